package config

import (
	"bytes"
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
)

// decodeText takes a file as editors save it, and gives UTF-8 with LF line ends.
// What is neither UTF-16 nor UTF-8 is read as Windows-1252: only comments, labels
// and units can hold such bytes.
func decodeText(data []byte) (_ string, err error) {
	switch {
	case len(data) < 2:
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		data, err = utf16.UTF16(utf16.LittleEndian, utf16.UseBOM).NewDecoder().Bytes(data)
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		data, err = utf16.UTF16(utf16.BigEndian, utf16.UseBOM).NewDecoder().Bytes(data)
	}
	if err != nil || bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("this is not a text file; save the configuration as UTF-8")
	}
	data = bytes.TrimSuffix(bytes.TrimPrefix(data, []byte("\uFEFF")), []byte("\x1A"))
	legacy := !utf8.Valid(data) && !mostlyUTF8(data)
	var b strings.Builder
	b.Grow(len(data))
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if legacy || r == utf8.RuneError && size == 1 {
			r, size = charmap.Windows1252.DecodeByte(data[0]), 1
		}
		if data = data[size:]; r != '\r' {
			b.WriteRune(r)
		} else if !bytes.HasPrefix(data, []byte("\n")) && !bytes.HasPrefix(data, []byte("\r\n")) { // a second conversion makes CR CR LF
			b.WriteByte('\n')
		}
	}
	return b.String(), nil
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
