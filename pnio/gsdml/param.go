package gsdml

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Param is a value in a record.
type Param struct {
	Name    string
	Key     string           // selects this parameter and no other of its submodule; see [Module]
	Type    string           // as in GSDML, such as "Bit", "Unsigned16" or "VisibleString"
	Default string           // as the file writes it
	Ranges  []Range          // the allowed values, if they are whole numbers
	Texts   map[int64]string // names for values; parameters may share the map

	kind         paramKind
	offset, size int          // in bytes
	shift, bits  int          // of a number, within those bytes
	spans        [][2]float64 // the allowed floating-point values, or nil for all
}

type paramKind int

const (
	kindOther paramKind = iota // such as a date
	kindUnsigned
	kindSigned
	kindBoolean
	kindFloat
	kindText
	kindBytes
)

var errUnfit = errors.New("does not fit")

func (p Param) isInteger() bool {
	return p.kind == kindUnsigned || p.kind == kindSigned || p.kind == kindBoolean
}

// whole is the range of an integer's type, as far as an int64 reaches.
func (p Param) whole() Range {
	switch p.kind {
	case kindBoolean:
		return Range{0, 1}
	case kindSigned:
		return Range{math.MinInt64 >> (64 - p.bits), math.MaxInt64 >> (64 - p.bits)}
	}
	return Range{0, math.MaxInt64 >> max(63-p.bits, 0)}
}

// Allowed lists what the parameter can be set to, as in `0 = "off", 1 = "on"`
// or `0 to 255 (0 = "never")`.
func (p Param) Allowed() string {
	switch p.kind {
	case kindText:
		return fmt.Sprintf("a text of up to %d bytes", p.size)
	case kindBytes:
		return fmt.Sprintf(`up to %d bytes, written as "0x01,0xFF"`, p.size)
	case kindFloat:
		var spans []string
		for _, s := range p.spans {
			spans = append(spans, fmt.Sprintf("%g to %g", s[0], s[1]))
		}
		return cmp.Or(strings.Join(spans, ", "), "a number")
	}
	var named []string
	for _, v := range slices.Sorted(maps.Keys(p.Texts)) {
		if inRanges(p.Ranges, v) {
			named = append(named, fmt.Sprintf("%d = %q", v, p.Texts[v]))
		}
	}
	var count float64
	for _, r := range p.Ranges {
		count += float64(r.Max) - float64(r.Min) + 1
	}
	switch float64(len(named)) {
	case 0:
		return formatRanges(p.Ranges, " to ", ", ")
	case count:
		return strings.Join(named, ", ")
	}
	return formatRanges(p.Ranges, " to ", ", ") + " (" + strings.Join(named, ", ") + ")"
}

// set writes a user's value into record.
func (p Param) set(record []byte, input string) error {
	literal, err := input, error(nil)
	switch {
	case p.isInteger():
		literal, err = p.resolve(tidy(input))
	case p.kind == kindFloat:
		literal = tidy(input)
		v, _ := strconv.ParseFloat(literal, 64) // writeLiteral refuses what is no number
		if p.spans != nil && !slices.ContainsFunc(p.spans, func(s [2]float64) bool { return s[0] <= v && v <= s[1] }) {
			err = errUnfit
		}
	}
	if err == nil {
		err = p.writeLiteral(record, literal)
	}
	if errors.Is(err, errUnfit) {
		return fmt.Errorf("%q is not allowed; use %s", shorten(input, maxText), shorten(p.Allowed(), 1000))
	}
	return err
}

func (p Param) allows(v int64) bool {
	if inRanges(p.Ranges, v) {
		return true
	}
	usual, ok := parseNumber(p.Default)
	return ok && v == usual
}

// resolve turns a user's number or text into a number.
func (p Param) resolve(input string) (string, error) {
	number, isNumber := parseNumber(input)
	isNumber = isNumber && p.allows(number)
	if _, base := splitBase(input); isNumber && base == 16 {
		return input, nil
	}
	var exact, meant []int64
	folded := fold(input)
	for v, text := range p.Texts {
		if fold(text) == folded && p.allows(v) {
			meant = append(meant, v)
			if text == input {
				exact = append(exact, v)
			}
		}
	}
	if exact != nil { // "mV" is not "MV"
		meant = exact
	}
	if isNumber && !slices.Contains(meant, number) {
		meant = append(meant, number)
	}
	slices.Sort(meant)
	truth, isTruth := p.truth(folded)
	switch {
	case len(meant) == 1:
		return strconv.FormatInt(meant[0], 10), nil
	case len(meant) > 1:
		return "", fmt.Errorf("%q is ambiguous; write %s or %s", input, p.spellOut(meant[0]), p.spellOut(meant[1]))
	case isTruth && p.Texts == nil && p.allows(truth): // with texts, 1 may well mean "off"
		return folded, nil
	}
	if _, ok := p.beyondInt64(input); ok && p.allows(math.MaxInt64) {
		return input, nil
	}
	return "", errUnfit
}

// spellOut gives a value in hex, which is never taken for a text.
func (p Param) spellOut(v int64) string {
	if text, ok := p.Texts[v]; ok {
		return fmt.Sprintf(`"%#x" for %q`, v, text)
	}
	return fmt.Sprintf(`"%#x" for the number %d`, v, v)
}

// truth reads "true" and "false" for a parameter of two values.
func (p Param) truth(s string) (v int64, ok bool) {
	if s == "true" {
		v = 1
	}
	return v, (s == "true" || s == "false") && p.whole() == Range{0, 1}
}

// beyondInt64 reads the upper half of an Unsigned64.
func (p Param) beyondInt64(s string) (uint64, bool) {
	digits, base := splitBase(s)
	v, err := strconv.ParseUint(digits, base, 64)
	return v, err == nil && v > math.MaxInt64 && p.kind == kindUnsigned && p.bits == 64
}

// writeLiteral takes a value as a file writes it, and checks only that it fits the type.
func (p Param) writeLiteral(record []byte, s string) error {
	switch p.kind {
	case kindText, kindBytes:
		data, ok := []byte(s), true
		if p.kind == kindBytes {
			data, ok = parseBytes(s)
		}
		if !ok || len(data) > p.size {
			return errUnfit
		}
		field := record[p.offset:][:p.size]
		clear(field[copy(field, data):])
		for i := len(data); i < len(field) && p.Type == "VisibleString"; i++ {
			field[i] = ' ' // the type has no NUL
		}
	case kindFloat:
		v, err := strconv.ParseFloat(s, p.bits)
		switch {
		case err != nil:
			return errUnfit
		case p.bits == 32:
			p.writeBits(record, uint64(math.Float32bits(float32(v))))
		default:
			p.writeBits(record, math.Float64bits(v))
		}
	default:
		v, ok := parseNumber(s)
		if !ok {
			v, ok = p.truth(s)
		}
		if large, isLarge := p.beyondInt64(s); isLarge {
			v = int64(large)
		} else if !ok || !inRanges([]Range{p.whole()}, v) {
			return errUnfit
		}
		p.writeBits(record, uint64(v))
	}
	return nil
}

// writeBits replaces the parameter's own bits in record, high byte first.
func (p Param) writeBits(record []byte, v uint64) {
	mask := uint64(math.MaxUint64) >> (64 - p.bits) << p.shift
	v = v << p.shift & mask
	for i := p.offset + p.size - 1; i >= p.offset; i-- {
		record[i] = record[i]&^byte(mask) | byte(v)
		v, mask = v>>8, mask>>8
	}
}
