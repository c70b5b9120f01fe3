package point_test

import (
	"bytes"
	"encoding/json"
	"math"
	"regexp"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

func fitForTerminal(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsGraphic(r) })
}

// FuzzTyped takes a text as a value of each kind, as a pattern, and as something to show.
func FuzzTyped(f *testing.F) {
	for _, seed := range []string{"21.5", "-1e-7", "0xFF", "0x0,0x21", "00 21", "On", "oven.*3.*l", "oven.zone3.acutal", "\x1b[2J\u202e\xff"} {
		f.Add(seed, "oven.zone3.actual")
	}
	f.Fuzz(func(t *testing.T, typed, name string) {
		for _, kind := range []point.Kind{point.Number, point.Bool, point.Bytes} {
			p := point.Point{Kind: kind}
			first, err := p.Parse(typed)
			if err != nil {
				if !fitForTerminal(err.Error()) || len(err.Error()) > 1000 {
					t.Errorf("the error is %q", err)
				}
				continue
			}
			// Fifteen digits are shown.
			again, err := p.Parse(p.Format(first))
			if err != nil || !bytes.Equal(again.Raw, first.Raw) || !(math.Abs(again.Number-first.Number) <= math.Abs(first.Number)*1e-14) {
				t.Errorf("first %+v, then %+v, %v", first, again, err)
			}
		}
		if shown := text.Printable(typed); !fitForTerminal(shown) {
			t.Errorf("it is shown as %q", shown)
		}
		if !utf8.ValidString(typed) || !utf8.ValidString(name) || name == "" || len(typed) > 200 {
			return
		}
		var back string
		encoded, err := text.JSON(typed)
		if err != nil || !fitForTerminal(strings.TrimSuffix(encoded, "\n")) || json.Unmarshal([]byte(encoded), &back) != nil || back != typed {
			t.Errorf("as JSON it is %q, %v", encoded, err)
		}

		var list point.List
		list.Add(&point.Point{Name: name, Read: func() point.Sample { return point.Sample{} }})
		want := regexp.MustCompile("(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(typed), `\*`, ".*") + "$").MatchString(name)
		if _, err := (point.Table{&list}).Match(typed); (err == nil) != want {
			t.Errorf("the match with %q gives %v", name, err)
		}
	})
}
