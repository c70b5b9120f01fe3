package text_test

import (
	"bytes"
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

func TestPrintable(t *testing.T) {
	for in, want := range map[string]string{
		"215 °C": "215 °C", "a\x1b[2J": `a\x1B[2J`, "\r\n\t\x7f": `\x0D\x0A\x09\x7F`, "\u009b\u202e": `\u009B\u202E`, "\xff\x9b": `\xFF\x9B`,
	} {
		if got := text.Printable(in); got != want {
			t.Errorf("%q gives %s, want %s", in, got, want)
		}
	}
	if got := text.PrintableLines("a\tb\r\nc"); got != "a\tb\\x0D\nc" {
		t.Errorf("lines give %q", got)
	}
}

func TestNothingThatATerminalObeysGetsThrough(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		var b []byte
		for range 8 {
			b = utf8.AppendRune(b, rune(random.IntN(1<<(5+random.IntN(16)))))
		}
		s := string(b)
		encoded, err := text.JSON(s)
		var back string
		if err != nil || json.Unmarshal([]byte(encoded), &back) != nil || back != s {
			t.Fatalf("%q came back from JSON as %q, error %v", s, back, err)
		}
		s += string([]byte{byte(random.Uint32())})
		for _, out := range []string{encoded, text.Printable(s), text.Quote(s), text.Table([][]string{{s, s}}), text.Wrap(s, "", 999)} {
			if !utf8.ValidString(out) || strings.ContainsFunc(strings.TrimSuffix(out, "\n"), func(r rune) bool { return !unicode.IsGraphic(r) }) {
				t.Fatalf("%q gives %q", s, out)
			}
		}
	}
}

func TestHex(t *testing.T) {
	want := []byte{0x00, 0x2A}
	for _, s := range []string{"00 2A", "002a", "0x00,0x2A", "0X0, 0x2a", "00:2a", " 00\u00a02A\n"} {
		if got, err := text.ParseHex(s); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%q gives % X, %v", s, got, err)
		}
	}
	for _, s := range []string{"0", "0 2A", "0x", "2G", "-1", "0x123"} {
		if got, err := text.ParseHex(s); err == nil {
			t.Errorf("%q gives % X", s, got)
		}
	}
	if got := text.Hex(want); got != "00 2A" {
		t.Errorf("Hex gives %q", got)
	}
}

func TestNumber(t *testing.T) {
	tenth := 0.1
	for _, c := range []struct {
		v    float64
		want string
	}{
		{3 * tenth, "0.3"}, {math.Copysign(0, -1), "0"}, {-21.5, "-21.5"}, {4294967295, "4294967295"}, {1e-7, "1e-07"},
		{1<<53 - 1, "9007199254740991"}, {1e21, "1e+21"}, {math.MaxFloat64, "1.7976931348623157e+308"}, {text.Single(7.1), "7.1"},
	} {
		if got := text.Number(c.v); got != c.want {
			t.Errorf("%v gives %s, want %s", c.v, got, c.want)
		}
	}
}

func TestSuggest(t *testing.T) {
	choices := slices.Values([]string{"status", "get", "log", "watchdog", "baud"})
	for word, want := range map[string]string{
		"stats": "status", "STATUS": "status", "gte": "get", "wachtdog": "watchdog", "buad": "baud", "reboot": "", "": "", strings.Repeat("x", 1<<20): "",
	} {
		if want != "" {
			want = `did you mean "` + want + `"?`
		}
		if got := text.Suggest(word, choices, ""); got != want {
			t.Errorf("%.20q gives %q, want %q", word, got, want)
		}
	}
}

func TestLayout(t *testing.T) {
	if got, want := text.Table([][]string{{"20 °C", "good"}, {"1", "bad", "x"}, {"", ""}}), "20 °C  good\n1      bad  x\n\n"; got != want {
		t.Errorf("the table is %q, want %q", got, want)
	}
	if got, want := text.Wrap("one two three unbreakable", "  ", 9), "  one two\n  three\n  unbreakable\n"; got != want {
		t.Errorf("wrapped is %q, want %q", got, want)
	}
	if got := text.List([]string{"a", "b", "c"}); got != "a, b or c" {
		t.Errorf("the list is %q", got)
	}
}
