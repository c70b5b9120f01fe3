package gsd

import (
	"slices"
	"strconv"
	"strings"
)

// Range is the numbers from Min to Max, both included.
type Range struct{ Min, Max int64 }

func inRanges(ranges []Range, v int64) bool {
	return slices.ContainsFunc(ranges, func(r Range) bool { return r.Min <= v && v <= r.Max })
}

// maxList is far beyond any real list of numbers or texts.
const maxList = 4096

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func hasHexPrefix(s string) bool {
	return strings.HasPrefix(s, "0x") || strings.HasPrefix(s, "0X")
}

// cutNumber reads a leading number. A leading zero does not mean octal.
func cutNumber(s string) (v int64, rest string, ok bool) {
	s, negative := strings.CutPrefix(strings.TrimSpace(s), "-")
	if !negative {
		s = strings.TrimPrefix(s, "+")
	}
	base, digits := 10, "0123456789"
	if hasHexPrefix(s) {
		s, base, digits = s[2:], 16, "0123456789abcdefABCDEF"
	}
	rest = strings.TrimLeft(s, digits)
	v, err := strconv.ParseInt(s[:len(s)-len(rest)], base, 48) // leaves room for sums
	if negative {
		v = -v
	}
	glued, _ := cutWord(rest)
	return v, strings.TrimSpace(rest), err == nil && glued == ""
}

// parseNumber reads a number that stands alone.
func parseNumber(s string) (int64, bool) {
	v, rest, ok := cutNumber(s)
	return v, ok && rest == ""
}

// parseRanges reads a list of numbers and ranges, such as "-5--1, 3, 8-9".
func parseRanges(s string) ([]Range, bool) {
	var list []Range
	for {
		s = strings.TrimLeft(s, ", \t\\")
		if s == "" {
			return list, true
		}
		var r Range
		var ok bool
		r.Min, s, ok = cutNumber(s)
		r.Max = r.Min
		if upper, isRange := strings.CutPrefix(s, "-"); ok && isRange {
			r.Max, s, ok = cutNumber(upper)
		}
		if !ok || len(list) == maxList {
			return nil, false
		}
		list = append(list, r)
	}
}

// parseBytes reads a list of bytes. Negative ones are two's complement.
func parseBytes(s string) ([]byte, bool) {
	list, ok := parseRanges(s)
	data := make([]byte, len(list))
	for i, r := range list {
		if r.Min != r.Max || r.Min < -128 || r.Min > 255 {
			return nil, false
		}
		data[i] = byte(r.Min)
	}
	return data, ok
}

// parseSpan reads one number or one range, within 0 to limit.
func parseSpan(s string, limit int64) (first, last int, ok bool) {
	list, ok := parseRanges(s)
	if !ok || len(list) != 1 {
		return 0, 0, false
	}
	lo, hi := min(list[0].Min, list[0].Max), max(list[0].Min, list[0].Max)
	return int(lo), int(hi), lo >= 0 && hi <= limit
}
