package gsd

import (
	"fmt"
	"strings"
)

// definition is an ExtUserPrmData block: a parameter that has no place yet.
type definition struct {
	Param
	textRef  int64
	textLine int // of a Prm_Text_Ref that is still to be resolved, or 0
}

var integerTypes = map[string]struct {
	name   string
	bits   int
	signed bool
}{
	"unsigned8": {"Unsigned8", 8, false}, "unsigned16": {"Unsigned16", 16, false}, "unsigned32": {"Unsigned32", 32, false},
	"signed8": {"Signed8", 8, true}, "signed16": {"Signed16", 16, true}, "signed32": {"Signed32", 32, true},
}

// definitionStatement reads PrmText and ExtUserPrmData blocks.
func (p *parser) definitionStatement(s statement) bool {
	switch s.key {
	case "prmtext":
		p.blocks++
		p.textList = map[int64]string{}
		if id, ok := parseNumber(s.value); ok {
			p.textLists[id] = p.textList
		} else {
			p.skip(s)
		}
	case "text":
		if v, ok := parseNumber(s.arg); ok && p.textList != nil && len(p.textList) < maxList {
			p.textList[v] = s.text()
			p.entries++
		} else {
			p.skip(s)
		}
	case "endprmtext":
		p.textList = nil
	case "extuserprmdata":
		p.blocks++
		p.openDefinition(s)
	case "prm_text_ref":
		id, ok := parseNumber(s.value)
		if !ok || p.definition == nil {
			p.skip(s)
			break
		}
		p.definition.Texts, p.definition.textRef, p.definition.textLine = p.textLists[id], id, s.line
	case "endextuserprmdata":
		p.definition = nil
	default:
		if _, ok := integerTypes[s.key]; !ok && s.key != "bit" && s.key != "bitarea" {
			return false
		}
		if p.definition == nil || !p.readType(&p.definition.Param, s) {
			p.skip(s)
		}
	}
	return true
}

func (p *parser) openDefinition(s statement) {
	number, name, _ := cutString(s.value)
	p.definition = &definition{Param: Param{Name: name}}
	id, ok := parseNumber(number)
	if !ok {
		p.skip(s)
		return
	}
	if p.definitions[id] != nil {
		p.warn(s.line, "ExtUserPrmData %d is defined again; this one holds from here on", id)
	}
	p.definitions[id] = p.definition
}

// readType reads a line of type, default and allowed values.
func (p *parser) readType(param *Param, s statement) bool {
	standard, list, ok := cutNumber(s.value)
	if !ok {
		return false
	}
	t, integer := integerTypes[s.key]
	if integer {
		param.Type, param.shift, param.bits = t.name, 0, t.bits
	} else {
		first, last, ok := parseSpan(s.arg, 7)
		if !ok {
			return false
		}
		param.Type, param.shift, param.bits = fmt.Sprintf("BitArea(%d-%d)", first, last), first, last-first+1
		if first == last {
			param.Type = fmt.Sprintf("Bit(%d)", first)
		}
	}

	size := int64(1) << param.bits
	whole := Range{0, size - 1}
	fits := whole
	if integer { // files mix up signed and unsigned types, so either reading of the bits may stand
		fits.Min = -size / 2
	}
	if t.signed {
		whole = Range{-size / 2, size/2 - 1}
	}
	ranges, ok := parseRanges(strings.ReplaceAll(list, "..", "-"))
	if !ok {
		p.warn(s.line, "cannot read the allowed values of %q; all that fit its type are allowed", tidy(param.Name))
	}
	param.Ranges, p.entries = nil, p.entries+len(ranges)
	for _, r := range ranges {
		if t.signed && r.Min > r.Max && r.Min > whole.Max { // as in 0x8000-0x7FFF
			r.Min -= size
		}
		r = Range{max(min(r.Min, r.Max), fits.Min), min(max(r.Min, r.Max), fits.Max)}
		if r.Min <= r.Max {
			param.Ranges = append(param.Ranges, r)
		}
	}
	if param.Ranges == nil {
		param.Ranges = []Range{whole}
	}

	if t.signed && standard > whole.Max && inRanges(param.Ranges, standard-size) {
		standard -= size
	}
	if !inRanges(param.Ranges, standard) {
		p.warn(s.line, "the default %d of %q is not among its allowed values; used all the same", standard, tidy(param.Name))
	}
	if standard < fits.Min || standard > fits.Max {
		standard &= size - 1
	}
	param.Default = standard
	return true
}

// resolveTexts finds a list of texts that stood below its use.
func (p *parser) resolveTexts(d *definition) {
	if d.Texts == nil && d.textLine != 0 {
		if d.Texts = p.textLists[d.textRef]; d.Texts == nil {
			p.warn(d.textLine, "there is no PrmText %d; %q takes numbers only", d.textRef, tidy(d.Name))
		}
		d.textLine = 0
	}
}
