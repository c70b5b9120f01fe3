package gsdml

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// Range is the numbers from Min to Max, both included.
type Range struct{ Min, Max int64 }

func only(v int64) []Range { return []Range{{v, v}} }

// inRanges wants them as union gives them.
func inRanges(ranges []Range, v int64) bool {
	i, _ := slices.BinarySearchFunc(ranges, v, func(r Range, v int64) int { return cmp.Compare(r.Max, v) })
	return i < len(ranges) && ranges[i].Min <= v
}

func within(ranges []Range, lo, hi int64) bool {
	return !slices.ContainsFunc(ranges, func(r Range) bool { return r.Min < lo || r.Max > hi || r.Min > r.Max })
}

// union returns the fewest ranges, ascending, that cover the lists.
func union(lists ...[]Range) []Range {
	all := slices.Concat(lists...)
	slices.SortFunc(all, func(a, b Range) int { return cmp.Compare(a.Min, b.Min) })
	var merged []Range
	for _, r := range all {
		if last := len(merged) - 1; last >= 0 && (r.Min <= merged[last].Max || r.Min-1 == merged[last].Max) {
			merged[last].Max = max(merged[last].Max, r.Max)
		} else {
			merged = append(merged, r)
		}
	}
	return merged
}

func (p Places) all() []Range { return union(p.Allowed, p.Used, p.Fixed) }

// splitBase takes off a prefix of 0x. A leading zero does not mean octal.
func splitBase(s string) (digits string, base int) {
	sign, rest := "", s
	if strings.HasPrefix(s, "-") {
		sign, rest = "-", s[1:]
	}
	if strings.HasPrefix(rest, "0x") || strings.HasPrefix(rest, "0X") {
		return sign + rest[2:], 16
	}
	return s, 10
}

func parseNumber(s string) (int64, bool) {
	digits, base := splitBase(s)
	v, err := strconv.ParseInt(digits, base, 64)
	return v, err == nil
}

// splitSpan reads "3" or "1..4".
func splitSpan(s string) (lo, hi string) {
	if lo, hi, isSpan := strings.Cut(s, ".."); isSpan {
		return lo, hi
	}
	return s, s
}

var closeSpans = strings.NewReplacer(" .. ", "..", " ..", "..", ".. ", "..")

// parseRanges reads a list such as "-5..-1 3 8..9".
func parseRanges(s string) ([]Range, bool) {
	var list []Range
	for _, span := range splitList(closeSpans.Replace(s)) {
		first, last := splitSpan(span)
		lo, loOK := parseNumber(first)
		hi, hiOK := parseNumber(last)
		if !loOK || !hiOK {
			return nil, false
		}
		list = append(list, Range{min(lo, hi), max(lo, hi)})
	}
	return union(list), true
}

func splitList(s string) []string {
	return strings.FieldsFunc(s, func(r rune) bool { return r == ' ' || r == ',' || r == ';' })
}

// parseBytes reads a list such as "0x01,0xFF".
func parseBytes(s string) ([]byte, bool) {
	var data []byte
	for _, field := range splitList(s) {
		v, ok := parseNumber(field)
		if !ok || v < 0 || v > 255 {
			return nil, false
		}
		data = append(data, byte(v))
	}
	return data, true
}

// formatRanges puts between into each range, and separator between them.
func formatRanges(ranges []Range, between, separator string) string {
	spans := make([]string, len(ranges))
	for i, r := range ranges {
		spans[i] = strconv.FormatInt(r.Min, 10)
		if r.Max != r.Min {
			spans[i] += between + strconv.FormatInt(r.Max, 10)
		}
	}
	return strings.Join(spans, separator)
}
