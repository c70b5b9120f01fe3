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

var (
	declaredEncoding = regexp.MustCompile(`(?i)<\?xml[^>]*encoding\s*=\s*["']([\w.:-]{1,40})`)
	reference        = regexp.MustCompile(`&(#?\w{1,12};)?`)
)

// decode returns the file as UTF-8, without what encoding/xml would refuse
// needlessly. Lines keep their numbers.
func decode(data []byte) (string, error) {
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	enc, err := detectEncoding(data)
	if err == nil {
		data, err = enc.NewDecoder().Bytes(data)
	}
	if err != nil {
		return "", err
	}
	if bytes.Count(data, []byte("&")) > maxReferences {
		return "", fmt.Errorf("more than %d character references", maxReferences)
	}
	text := strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(string(data))
	text = strings.Map(func(r rune) rune {
		if r == '\n' {
			return r
		}
		return blankOut(r)
	}, text)
	return reference.ReplaceAllStringFunc(stripRemarks(text), mendReference), nil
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
// not update when it saves the file in another encoding.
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
		return encoding.Nop, nil
	}
	match := declaredEncoding.FindSubmatch(data[:min(len(data), 8192)])
	if match == nil || bytes.HasPrefix(bytes.ToLower(match[1]), []byte("utf")) {
		return charmap.Windows1252, nil // has every printable character of Latin-1 in the same place
	}
	enc, err := htmlindex.Get(string(match[1]))
	if err != nil || enc == encoding.Replacement {
		return nil, fmt.Errorf("the encoding %q is unknown; save the file as UTF-8", match[1])
	}
	return enc, nil
}

// stripRemarks drops comments, which in real files hold "--", and declarations,
// which decode has made untrue.
func stripRemarks(text string) string {
	var b strings.Builder
	b.Grow(len(text))
	for {
		i := strings.IndexByte(text, '<')
		if i < 0 {
			return b.String() + text
		}
		b.WriteString(text[:i])
		text = text[i:]
		end := "?>"
		if strings.HasPrefix(text, "<!--") {
			end = "-->"
		} else if !strings.HasPrefix(text, "<?") {
			b.WriteByte('<')
			text = text[1:]
			continue
		}
		var remark string
		remark, text, _ = strings.Cut(text, end)
		b.WriteString(strings.Repeat("\n", strings.Count(remark, "\n")))
	}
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
