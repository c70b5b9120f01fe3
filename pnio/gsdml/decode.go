package gsdml

import (
	"bytes"
	"fmt"
	"html"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const maxReferences = 1_000_000

var declaredEncoding = regexp.MustCompile(`(?i)<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)`)

// decode returns the file as UTF-8, without what encoding/xml would refuse
// needlessly. Lines keep their numbers.
func decode(data []byte) (string, error) {
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	enc, err := detectEncoding(data)
	if enc != nil {
		data, err = enc.NewDecoder().Bytes(data)
	}
	if err != nil {
		return "", err
	}
	if bytes.Count(data, []byte("&")) > maxReferences {
		return "", fmt.Errorf("more than %d character references; %s", maxReferences, isItRight)
	}
	var b strings.Builder
	b.Grow(len(data))
	remarkEnd := "" // within a comment, which in real files holds "--", or a declaration, which is untrue by now
	starts := func(s string) bool { return bytes.HasPrefix(data, []byte(s)) }
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		switch {
		case r == '\r' && (starts("\r\n") || starts("\r\r\n")):
		case r == '\r' || r == '\n':
			b.WriteByte('\n')
		case remarkEnd != "":
			if starts(remarkEnd) {
				size, remarkEnd = len(remarkEnd), ""
			}
		case r == '<' && starts("<!--"):
			remarkEnd = "-->"
		case r == '<' && starts("<?"):
			remarkEnd = "?>"
		case r == '&':
			size = referenceSize(data)
			b.WriteString(mendReference(string(data[:size])))
		case r == utf8.RuneError && size == 1:
			b.WriteRune(blankOut(charmap.Windows1252.DecodeByte(data[0])))
		default:
			b.WriteRune(blankOut(r))
		}
		data = data[size:]
	}
	return b.String(), nil
}

// referenceSize measures what begins with an ampersand. A bare one has the size 1.
func referenceSize(data []byte) int {
	name, _, closed := bytes.Cut(data[1:min(len(data), 15)], []byte(";"))
	word := bytes.TrimPrefix(name, []byte("#"))
	if !closed || len(word) == 0 || bytes.ContainsFunc(word, func(r rune) bool { return r > 'z' || !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
		return 1
	}
	return len(name) + 2
}

// mendReference deals with a bare ampersand, HTML's entities and references to
// control characters, all of which get into files that are edited by hand.
func mendReference(ref string) string {
	if ref == "&" {
		return "&amp;"
	}
	meant := tidy(html.UnescapeString(ref))
	if meant == "" {
		return " "
	}
	return html.EscapeString(meant)
}

// detectEncoding trusts the bytes before the declaration, which an editor does
// not update when it saves the file in another encoding. It gives nil for UTF-8.
func detectEncoding(data []byte) (encoding.Encoding, error) {
	// Without a mark, UTF-16 shows in the zero half of each ASCII character.
	head := data[:min(len(data), 256)]
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE, 0, 0}), bytes.HasPrefix(data, []byte{0, 0, 0xFE, 0xFF}):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM), nil
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE}), zeros[1]-zeros[0] > len(head)/4:
		return utf16.UTF16(utf16.LittleEndian, utf16.UseBOM), nil
	case bytes.HasPrefix(data, []byte{0xFE, 0xFF}), zeros[0]-zeros[1] > len(head)/4:
		return utf16.UTF16(utf16.BigEndian, utf16.UseBOM), nil
	case utf8.Valid(data):
		return nil, nil
	}
	match := declaredEncoding.FindSubmatch(data[:min(len(data), 8192)])
	name := "windows-1252" // has every printable character of Latin-1 in the same place
	if match != nil && !bytes.HasPrefix(bytes.ToLower(match[1]), []byte("utf")) {
		name = string(match[1])
	}
	enc, err := htmlindex.Get(name)
	switch {
	case err != nil || enc == encoding.Replacement:
		return nil, fmt.Errorf("the encoding %q is unknown; save the file as UTF-8", shorten(name, 40))
	case enc == charmap.Windows1252 && mostlyUTF8(data):
		return nil, nil
	}
	return enc, nil
}

// mostlyUTF8 tells UTF-8 with a stray byte from a legacy code page, in which a pair
// such as "ß“" can pass for a character of a rare script.
func mostlyUTF8(data []byte) bool {
	score := 0
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if data = data[size:]; r == utf8.RuneError && size == 1 {
			score--
		} else if size > 2 || size == 2 && unicode.In(r, unicode.Latin, unicode.Greek, unicode.Cyrillic, unicode.Common) {
			score++
		}
	}
	return score >= 0
}

// unprintable is true of what a terminal would obey or XML forbids.
func unprintable(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == 0x7F
	}
	return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) || r == 0xFEFF || r == 0xFFFE || r == 0xFFFF
}

func blankOut(r rune) rune {
	if unprintable(r) {
		return ' '
	}
	return r
}

// tidy makes a text one printable line, with single blanks and none at its ends.
func tidy(s string) string {
	return strings.Join(strings.FieldsFunc(strings.ToValidUTF8(s, " "), func(r rune) bool {
		return unicode.IsSpace(r) || unprintable(r)
	}), " ")
}

// shorten cuts s to at most limit bytes.
func shorten(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit-3], "") + "..."
}
