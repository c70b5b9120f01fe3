package gsd

import (
	"bytes"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
)

// decode returns the file as UTF-8 with LF line ends and nothing in it that a
// terminal would obey.
func decode(data []byte) (text string, err error) {
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	if wide := detectUTF16(data); wide != nil {
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", err
		}
	}
	legacy := !utf8.Valid(data) && !mostlyUTF8(data)
	var b strings.Builder
	b.Grow(len(data))
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if legacy || r == utf8.RuneError && size == 1 {
			r, size = charmap.Windows1252.DecodeByte(data[0]), 1 // has every printable character of Latin-1 in the same place
		}
		switch data = data[size:]; {
		case r >= ' ' && r <= '~', r == '\t':
			b.WriteByte(byte(r))
		case r == '\r' && (bytes.HasPrefix(data, []byte("\n")) || bytes.HasPrefix(data, []byte("\r\n"))):
			// CR CR LF is what a CRLF file becomes in a second conversion.
		case r == '\r' || r == '\n':
			if bytes.HasPrefix(data, []byte("\x1A")) { // DOS ends a file with Ctrl-Z, and may leave old bytes behind it
				return b.String(), nil
			}
			b.WriteByte('\n')
		case r == '\uFEFF' || unicode.Is(unicode.Bidi_Control, r):
		case unicode.IsControl(r) || r == '\u2028' || r == '\u2029':
			b.WriteByte(' ')
		default:
			b.WriteRune(r)
		}
	}
	return b.String(), nil
}

// detectUTF16 gives nil for any other encoding.
func detectUTF16(data []byte) encoding.Encoding {
	// Without a mark, UTF-16 shows in the zero half of each ASCII character.
	head := data[:min(len(data), 256)]
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE}), zeros[1]-zeros[0] > len(head)/4:
		return utf16.UTF16(utf16.LittleEndian, utf16.UseBOM)
	case bytes.HasPrefix(data, []byte{0xFE, 0xFF}), zeros[0]-zeros[1] > len(head)/4:
		return utf16.UTF16(utf16.BigEndian, utf16.UseBOM)
	}
	return nil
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
