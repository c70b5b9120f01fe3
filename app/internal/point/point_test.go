package point_test

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

func table(names ...string) point.Table {
	var list point.List
	for _, name := range names {
		list.Add(&point.Point{Name: name})
	}
	list.AddUnlisted(&point.Point{Name: "oven.restart"})
	return point.Table{&list}
}

func TestMatch(t *testing.T) {
	points := table("oven.zone1.actual", "oven.zone10.actual", "oven.zone1.setpoint", "u1")
	for pattern, want := range map[string]string{
		"*": "oven.zone1.actual oven.zone10.actual oven.zone1.setpoint u1", "oven.zone1.*": "oven.zone1.actual oven.zone1.setpoint",
		"*.actual": "oven.zone1.actual oven.zone10.actual", "u1**": "u1", "oven.restart": "oven.restart",
	} {
		if got, err := points.Match(pattern); err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s matches %v, error %v", pattern, got, err)
		}
	}
	for pattern, want := range map[string]string{
		"oven.zone1.actaul": `did you mean "oven.zone1.actual"?`, "u?": "no point", "": "no point", "u1*1": "no point matches", "oven.r*": "no point matches",
	} {
		if _, err := points.Match(pattern); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", pattern, err, want)
		}
	}
	if got, err := table().Match("*"); err != nil || len(got) != 0 {
		t.Errorf("an empty table gives %v, %v", got, err)
	}
}

func TestMatchAgreesWithARegularExpression(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	word := func(letters string) (s string) {
		for range 1 + random.IntN(6) {
			s += string(letters[random.IntN(len(letters))])
		}
		return s
	}
	for range 5000 {
		name, pattern := word("ab."), word("ab.**")
		want := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$").MatchString(name)
		if got, err := table(name).Match(pattern); (err == nil && slices.Contains(got, name)) != want {
			t.Fatalf("%s on %s gives %v, %v", pattern, name, got, err)
		}
	}
}

func TestParseAndFormat(t *testing.T) {
	for kind, cases := range map[point.Kind]map[string]string{
		point.Number: {"215": "215", "-21.5": "-21.5", "+1e3": "1000", "0xFF": "255", "010": "10", "21,5": "", "NaN": "", "inf": "", "1e999": "", "20 C": "", "": ""},
		point.Bool:   {"ON": "true", "1": "true", "false": "false", "2": "", "": ""},
		point.Bytes:  {"0a0B": "0A 0B", "A": ""},
	} {
		p := &point.Point{Kind: kind}
		for typed, want := range cases {
			if s, err := p.Parse(typed); (err != nil) != (want == "") || err == nil && (p.Format(s) != want || s.Quality != point.Good) {
				t.Errorf("%q gives %s and %v, want %q", typed, p.Format(s), err, want)
			}
		}
	}
	if got := (&point.Point{}).Format(point.Sample{Number: 71 * 0.1}); got != "7.1" {
		t.Errorf("a float32 is shown as %s", got)
	}
}

func TestQualityOnlyFalls(t *testing.T) {
	s := point.Sample{Quality: point.Good}.Worsen(point.Uncertain, "first").Worsen(point.Uncertain, "second").Worsen(point.Good, "")
	if s.Quality != point.Uncertain || s.Reason != "first" || !s.Usable() {
		t.Errorf("%+v", s)
	}
	if s = s.Spoil(point.InputFault, "break").Spoil(point.AboveRange, "high"); s.Usable() || s.Fault != point.InputFault || s.Reason != "break" {
		t.Errorf("%+v", s)
	}
}
