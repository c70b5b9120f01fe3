// Package text has the small conversions between people's text and data.
package text

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Printable escapes whatever a terminal would act on rather than show.
func Printable(s string) string {
	if plainASCII(s, false) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1, r < ' ', r == 0x7F:
			fmt.Fprintf(&b, `\x%02X`, s[0])
		case !unicode.IsGraphic(r):
			fmt.Fprintf(&b, `\u%04X`, r)
		default:
			b.WriteRune(r)
		}
		s = s[size:]
	}
	return b.String()
}

// plainASCII reports whether s has nothing to escape. Most text has not, and an export is a million lines.
func plainASCII(s string, lines bool) bool {
	for i := range len(s) {
		if c := s[i]; (c < ' ' || c > '~') && (!lines || c != '\n' && c != '\t') {
			return false
		}
	}
	return true
}

// PrintableLines is Printable for text whose line ends and tabs are meant.
func PrintableLines(s string) string {
	if plainASCII(s, true) {
		return s
	}
	lines := strings.Split(s, "\n")
	for i, line := range lines {
		cells := strings.Split(line, "\t")
		for j, cell := range cells {
			cells[j] = Printable(cell)
		}
		lines[i] = strings.Join(cells, "\t")
	}
	return strings.Join(lines, "\n")
}

// Hex writes bytes as "00 21".
func Hex(b []byte) string { return fmt.Sprintf("% X", b) }

// ParseHex reads bytes as "00 21", "0021" or "0x00,0x21".
func ParseHex(s string) ([]byte, error) {
	out := []byte{}
	for _, word := range strings.FieldsFunc(s, func(r rune) bool { return unicode.IsSpace(r) || r == ',' || r == ':' }) {
		digits, prefixed := strings.CutPrefix(strings.ToLower(word), "0x")
		if prefixed && len(digits) == 1 {
			digits = "0" + digits
		}
		b, err := hex.DecodeString(digits)
		if err != nil || len(b) == 0 {
			return nil, fmt.Errorf("%s is not hex; write two digits a byte, as in \"20 10\"", Quote(word))
		}
		out = append(out, b...)
	}
	return out, nil
}

// Quote quotes a user's word for a message, cut to a length that fits one.
func Quote(s string) string {
	if runes := []rune(s); len(runes) > 60 {
		s = string(runes[:60]) + "..."
	}
	return strconv.Quote(s)
}

// Number writes v without the noise that binary fractions leave in the last digits.
func Number(v float64) string {
	if v == math.Trunc(v) && math.Abs(v) <= 1<<53 { // a counter's sixteenth digit is no noise
		return strconv.FormatInt(int64(v), 10)
	}
	rounded, err := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 15, 64), 64)
	if err != nil {
		rounded = v
	}
	if size := max(rounded, -rounded); size != 0 && (size < 1e-6 || size >= 1e15) {
		return strconv.FormatFloat(rounded, 'g', -1, 64)
	}
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// Single widens a float32 to the number that it was meant to be: 7.1, not 7.0999999.
func Single(v float32) float64 {
	var buf [24]byte
	wide, _ := strconv.ParseFloat(string(strconv.AppendFloat(buf[:0], float64(v), 'g', -1, 32)), 64)
	return wide
}

// List joins words as "a, b or c".
func List(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " or " + words[len(words)-1]
}

// JSON encodes v on one line. It also escapes the characters that JSON allows and a terminal obeys.
func JSON(v any) (string, error) {
	var encoded, b strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return "", err
	}
	if plainASCII(encoded.String(), true) {
		return encoded.String(), nil
	}
	b.Grow(encoded.Len())
	for _, r := range encoded.String() {
		if r < 0x7F || unicode.IsGraphic(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String(), nil
}
