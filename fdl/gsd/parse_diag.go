package gsd

import "strings"

// diagTexts are the diagnosis texts of the device or of one module.
type diagTexts struct {
	plain    bitTexts           // for a device block of any content
	byType   map[byte]*bitTexts // for DP-V1 alarms and status
	channels map[int]string
}

// bitTexts explain a device block. Bit 0 is the lowest of the byte after the header.
type bitTexts struct {
	set, clear map[int]string
	areas      []*areaTexts
}

type areaTexts struct {
	first, last int
	values      map[int64]string
}

const (
	blockBits   = 62 * 8
	maxAreaBits = 32
)

// diagStatement reads diagnosis texts.
func (p *parser) diagStatement(s statement) bool {
	owner := p.file.diag
	if p.module != nil {
		owner = p.module.diag
	}
	key, typed := strings.CutPrefix(s.key, "x_")
	texts := &owner.plain
	if typed && p.diagType != nil {
		texts = p.diagType
	}
	switch key {
	case "unitdiagtype":
		p.blocks++
		p.diagType = &bitTexts{}
		switch kind, _, ok := parseSpan(s.value, 255); {
		case !ok:
			p.skip(s)
		case owner.byType[byte(kind)] != nil:
			p.diagType = owner.byType[byte(kind)]
		default:
			setEntry(&owner.byType, byte(kind), p.diagType)
		}
	case "endunitdiagtype":
		p.diagType = nil
	case "unit_diag_bit":
		p.numberedText(&texts.set, s, blockBits-1)
	case "unit_diag_not_bit", "unit_diag_!bit":
		p.numberedText(&texts.clear, s, blockBits-1)
	case "channel_diag":
		p.numberedText(&owner.channels, s, 31)
	case "unit_diag_area":
		p.blocks++
		first, last, ok := parseSpan(s.value, blockBits-1)
		p.diagArea = &areaTexts{first: first, last: last}
		if !ok || last-first >= maxAreaBits || len(texts.areas) == blockBits {
			p.skip(s)
			break
		}
		texts.areas = append(texts.areas, p.diagArea)
	case "value":
		if v, ok := parseNumber(s.arg); ok && p.diagArea != nil {
			setEntry(&p.diagArea.values, v, s.text())
			p.entries++
		} else {
			p.skip(s)
		}
	case "unit_diag_area_end":
		p.diagArea = nil
	default:
		return false
	}
	return true
}

func (p *parser) numberedText(texts *map[int]string, s statement, limit int64) {
	if n, ok := parseNumber(s.arg); ok && 0 <= n && n <= limit {
		setEntry(texts, int(n), s.text())
		p.entries++
	} else {
		p.skip(s)
	}
}

// setEntry makes the map on first use, since most modules have no texts.
func setEntry[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}
