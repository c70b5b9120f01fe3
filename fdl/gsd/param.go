package gsd

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Param is a value in a block of user parameters.
type Param struct {
	Name    string // as in the file, with its blanks
	Key     string // selects this parameter and no other of its block; see [Module]
	Type    string // such as "Bit(3)", "BitArea(2-3)" or "Unsigned16"
	Default int64
	Ranges  []Range          // the allowed values; a single one has Min equal to Max
	Texts   map[int64]string // names for values; parameters may share the map

	offset, shift, bits int
}

// Allowed lists what the parameter can be set to, as in `0 = "off", 1 = "on"`
// or `0 to 255 (0 = "never")`.
func (p Param) Allowed() string {
	var named, spans []string
	for _, v := range p.namedValues() {
		named = append(named, fmt.Sprintf("%d = %q", v, p.Texts[v]))
	}
	var count int64
	for _, r := range p.Ranges {
		count += r.Max - r.Min + 1
		if r.Min == r.Max {
			spans = append(spans, strconv.FormatInt(r.Min, 10))
		} else {
			spans = append(spans, fmt.Sprintf("%d to %d", r.Min, r.Max))
		}
	}
	switch int64(len(named)) {
	case 0:
		return strings.Join(spans, ", ")
	case count:
		return strings.Join(named, ", ")
	}
	return strings.Join(spans, ", ") + " (" + strings.Join(named, ", ") + ")"
}

func (p Param) allows(v int64) bool { return v == p.Default || inRanges(p.Ranges, v) }

// namedValues leaves out the texts of a shared list that do not apply here.
func (p Param) namedValues() []int64 {
	values := slices.Sorted(maps.Keys(p.Texts))
	return slices.DeleteFunc(values, func(v int64) bool { return !inRanges(p.Ranges, v) })
}

// value reads a user's number or text.
func (p Param) value(input string) (int64, error) {
	input = strings.TrimSpace(input)
	number, isNumber := parseNumber(input)
	isNumber = isNumber && p.allows(number)
	if isNumber && hasHexPrefix(strings.TrimPrefix(input, "-")) {
		return number, nil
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
	switch len(meant) {
	case 0:
		return 0, fmt.Errorf("%q is not allowed; use %s", shorten(input, maxText), shorten(p.Allowed(), 1000))
	case 1:
		return meant[0], nil
	}
	slices.Sort(meant)
	return 0, fmt.Errorf("%q is ambiguous; write %s or %s", input, p.spellOut(meant[0]), p.spellOut(meant[1]))
}

// spellOut gives a value in hex, which is never taken for a text.
func (p Param) spellOut(v int64) string {
	if text, ok := p.Texts[v]; ok {
		return fmt.Sprintf(`"%#x" for %q`, v, text)
	}
	return fmt.Sprintf(`"%#x" for the number %d`, v, v)
}

// end is the offset after the parameter's last byte.
func (p Param) end() int { return p.offset + (p.bits+7)/8 }

// write replaces the parameter's own bits in block, high byte first.
func (p Param) write(block []byte, v int64) {
	mask := (int64(1)<<p.bits - 1) << p.shift
	v = v << p.shift & mask
	for i := p.end() - 1; i >= p.offset; i-- {
		block[i] = block[i]&^byte(mask) | byte(v)
		v, mask = v>>8, mask>>8
	}
}
