package hal

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode"
)

// unmark decodes a tty's input as it comes in reads of one size, with "!" for a damaged character.
func unmark(marked []byte, size int) (out []byte) {
	var m markDecoder
	dst := make([]byte, size)
	for src := range slices.Chunk(marked, size) {
		for len(src) > 0 {
			written, used, damaged := m.decode(dst, src)
			if out, src = append(out, dst[:written]...), src[used:]; damaged {
				out = append(out, '!')
			}
		}
	}
	return out
}

// FuzzInput takes its bytes as a tty's input, as a direction, and as an analog channel's file.
func FuzzInput(f *testing.F) {
	for _, seed := range []string{"\x68\xFF\xFF\xFF\x00\x10\xFF\x00\x00\x16", "gpio:pinctrl-bcm2711:11", "gpio:GPIO11", "kernel", "-0.125000\n"} {
		f.Add([]byte(seed), uint8(2))
	}
	path := filepath.Join(f.TempDir(), "in_voltage0_raw")
	f.Fuzz(func(t *testing.T, data []byte, piece uint8) {
		size := int(piece) + 1
		if whole, split := unmark(data, len(data)+1), unmark(data, size); !bytes.Equal(whole, split) {
			t.Errorf("whole [% X], in pieces [% X]", whole, split)
		}
		if got := unmark(bytes.ReplaceAll(data, []byte{0xFF}, []byte{0xFF, 0xFF}), size); !bytes.Equal(got, data) {
			t.Errorf("good characters become [% X]", got)
		}

		d, err := ParseDirection(string(data))
		if err == nil && d.String() != string(data) || err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
			t.Errorf("the direction is %v, %q", d, err)
		}

		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		v, err := readNumber(path, 0)
		if math.IsNaN(v) || math.IsInf(v, 0) || err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
			t.Errorf("the number is %v, %q", v, err)
		}
	})
}
