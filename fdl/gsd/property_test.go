package gsd_test

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"pgregory.net/rapid"
)

// TestMain fixes the seed; -rapid.seed on the command line still overrides it.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "50170"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// The model holds a block as a string of binary digits, and so shares no
// arithmetic with the package.
func TestParameterReplacesOnlyItsOwnBits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		constants := rapid.SliceOfN(rapid.Byte(), 4, 12).Draw(t, "constants")
		offset := rapid.IntRange(0, len(constants)-4).Draw(t, "offset")
		width := rapid.SampledFrom([]int{1, 2, 3, 5, 7, 8, 16, 32}).Draw(t, "width")
		kind, start, lowest := fmt.Sprintf("Unsigned%d", width), 8*offset, int64(0)
		if width < 8 {
			first := rapid.IntRange(0, 8-width).Draw(t, "first bit")
			kind, start = fmt.Sprintf("BitArea(%d-%d)", first, first+width-1), start+8-first-width
		} else if rapid.Bool().Draw(t, "signed") {
			kind, lowest = fmt.Sprintf("Signed%d", width), -1<<(width-1)
		}
		highest := lowest + 1<<width - 1
		standard := rapid.Int64Range(lowest, highest).Draw(t, "default")
		value := rapid.Int64Range(lowest, highest).Draw(t, "value")

		digits := func(block []byte) (s string) {
			for _, b := range block {
				s += fmt.Sprintf("%08b", b)
			}
			return s
		}
		model := func(v int64) string {
			s := digits(constants)
			return s[:start] + fmt.Sprintf("%064b", uint64(v))[64-width:] + s[start+width:]
		}
		var list []string
		for _, b := range constants {
			list = append(list, fmt.Sprintf(rapid.SampledFrom([]string{"%d", "%03d", "0x%02X", "%#x"}).Draw(t, "format"), b))
		}
		comma := rapid.SampledFrom([]string{",", " , ", ",\\\n", ", \\ ; more\n\t"}).Draw(t, "comma")
		text := fmt.Sprintf("%sExtUserPrmData = 1 \"p\"\n%s %d %d-%d\nEndExtUserPrmData\n"+
			"Ext_User_Prm_Data_Ref(%d) = 1\nExt_User_Prm_Data_Const(0) = %s\nModule = \"m\" 0x10\nEndModule\n",
			head, kind, standard, lowest, highest, offset, strings.Join(list, comma))
		if rapid.Bool().Draw(t, "upper case") {
			text = strings.ToUpper(text)
		}

		f, err := gsd.Parse([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		st, err := f.Configure(nil, values{"p": strconv.FormatInt(value, 10)})
		if err != nil {
			t.Fatal(err)
		}
		if digits(f.Prm) != model(standard) || digits(st.Prm) != model(value) || len(f.Warnings) != 0 {
			t.Fatalf("default %s, want %s; set %s, want %s; warnings %q", digits(f.Prm), model(standard), digits(st.Prm), model(value), f.Warnings)
		}
		for _, v := range []int64{lowest - 1, highest + 1} {
			if _, err := f.Configure(nil, values{"p": strconv.FormatInt(v, 10)}); err == nil {
				t.Fatalf("%d was accepted", v)
			}
		}
	})
}

func FuzzFile(f *testing.F) {
	f.Add([]byte(head+rack), []byte{0x42, 0x01, 0x80, 0x41, 0x06})
	f.Add([]byte(head+diagnosing+typedTexts), []byte{0x06, 0x81, 0x00, 0x02, 0x02, 0x07})
	f.Add([]byte(head+"FixPresetModules=1\nModule=\"\x1B\t\x9B\" 0\n1\nPreset=1\nSlot(2)=\"\" 1 1-2"), []byte{0x05, 0x82, 0, 0, 0xFF})
	f.Fuzz(func(t *testing.T, data, ext []byte) {
		printable := func(texts ...string) {
			for _, s := range texts {
				if !utf8.ValidString(s) || strings.ContainsFunc(s, unicode.IsControl) {
					t.Fatalf("%q is not fit for a terminal", s)
				}
			}
		}
		file, err := gsd.Parse(data)
		if err != nil {
			printable(err.Error())
			return
		}
		printable(file.Vendor, file.Model, file.Revision)
		printable(file.Warnings...)
		check := func(choices []gsd.Choice, params values) *gsd.Station {
			st, err := file.Configure(choices, params)
			if err != nil {
				printable(err.Error())
				return nil
			}
			in, out, ok := dp.DataLengths(st.Cfg)
			if !ok || in != st.In || out != st.Out || len(st.Cfg) == 0 || max(in, out, len(st.Cfg)) > dp.MaxData || len(st.Prm) > 237 {
				t.Fatalf("%+v cannot go on the bus", st)
			}
			if params == nil && !bytes.HasPrefix(st.Prm, file.Prm) {
				t.Fatalf("parameters % X lack the device's % X", st.Prm, file.Prm)
			}
			printable(gsd.Describe(ext, st, false)...)
			printable(gsd.Describe(ext, st, true)...)
			return st
		}
		check(nil, nil)
		for i, m := range file.Modules[:min(len(file.Modules), 8)] {
			printable(m.Key)
			st := check(choose(m.Key), nil)
			if st != nil && !m.Preset && st.Slots[len(st.Slots)-1].Module != &file.Modules[i] {
				t.Fatalf("%q selects another module", m.Key)
			}
			for _, p := range file.Params[:min(len(file.Params), 4)] {
				printable(p.Key, p.Allowed())
				if check(choose(m.Key), values{p.Key: fmt.Sprintf("%#x", p.Ranges[0].Max)}) == nil && st != nil {
					t.Fatalf("%q refuses a value within its range", p.Key)
				}
			}
		}
	})
}
