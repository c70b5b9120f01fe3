package config_test

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/buskeeper/buskeeper/app/internal/config"
)

var anExport = config.Export{
	Text:     "# 20 °C\n#export: attachments\n#export: end\n[system]\n",
	Files:    map[string][]byte{"Ä b.gsd": []byte("\x00\xff\r\n\x1a"), "empty": {}},
	Retained: map[string][]byte{"address/plc": {5, 0}},
}

func TestExportAsPeopleSaveIt(t *testing.T) {
	packed := anExport.Pack()
	wide := []byte{0xFF, 0xFE}
	for _, unit := range utf16.Encode([]rune(packed)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, file := range map[string]string{
		"as it is": packed, "CRLF and a mark": "\uFEFF" + strings.ReplaceAll(packed, "\n", "\r\n"), "UTF-16": string(wide),
		"Windows-1252": strings.Replace(packed, "°", "\xB0", 1), "padded": packed + "\n\n\n", "no last line end": strings.TrimSpace(packed),
	} {
		if got, err := config.Unpack([]byte(file)); err != nil || !cmp.Equal(got, anExport) {
			t.Errorf("%s: %v\n%s", name, err, cmp.Diff(anExport, got))
		}
	}
	if got, err := config.Unpack([]byte(packed + "a = 1\n")); err != nil || got.Text != anExport.Text+"a = 1\n" {
		t.Errorf("with a line added: %q, %v", got.Text, err)
	}
}

func TestDamagedExportIsRefused(t *testing.T) {
	e := anExport
	e.Text = "[system]\n"
	packed := e.Pack()
	zeros := func(files, size int) string {
		head, one, _ := strings.Cut(config.Export{Files: map[string][]byte{"0": make([]byte, size)}}.Pack(), `#export: file "0"`)
		one, _, _ = strings.Cut(one, "#export: end")
		return head + numbered(files, func(i int) string { return fmt.Sprintf(`#export: file "%d"%s`, i, one) }) + "#export: end"
	}
	for file, want := range map[string]string{
		packed[:len(packed)-10]: "cut short", packed[:60]: "cut short",
		zeros(1, 8<<20+1): `"0" is altered, or too large`, zeros(5, 8<<20): `"4" is altered, or too large`, zeros(4097, 1): "more than 4096 attachments",
		config.Export{Text: strings.Repeat("\n", 3<<20)}.Pack():                 "limit of 1 MiB",
		strings.Replace(packed, "H4sIAAAAAAAA/2", "H4sIAAAAAAAA/3", 1):          "altered",
		strings.Replace(packed, "format 1", "format 2", 1):                      "update the appliance",
		strings.Replace(packed, "#export: retained", "x\n#export: retained", 1): "other text",
	} {
		if _, err := config.Unpack([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.300q gives %v, want %q", file, err, want)
		}
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add([]byte(anExport.Pack()))
	f.Add([]byte(config.Export{}.Pack()))
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := config.Unpack(data)
		if err != nil || e.Retained == nil {
			return
		}
		if again, err := config.Unpack([]byte(e.Pack())); err != nil || !cmp.Equal(again.Files, e.Files) || !cmp.Equal(again.Retained, e.Retained) {
			t.Errorf("packed again: %v", err)
		}
	})
}
