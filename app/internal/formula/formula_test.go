package formula_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/formula"
)

// The names that begin with d are states.
var values = map[string]float64{"u1": 7, "u2": 2, "u1.total": 100, "oven-2.zone1.actual": 215, "io.in": 3, "zero": 0, "d1": 1, "d2": 0}

func compile(source string) (*formula.Formula, error) {
	f, err := formula.Compile(source, func(name string) (bool, error) {
		if _, ok := values[name]; !ok {
			return false, fmt.Errorf("there is no point %q", name)
		}
		return name[0] == 'd', nil
	})
	if err != nil {
		return nil, err
	}
	for i, name := range f.Names {
		f.Inputs()[i] = values[name]
	}
	return f, nil
}

func expect(t *testing.T, isState bool, results map[string]float64) {
	t.Helper()
	for source, want := range results {
		f, err := compile(source)
		if err != nil {
			t.Errorf("%.60s: %v", source, err)
		} else if got := f.Eval(); f.IsState != isState || math.IsNaN(got) != math.IsNaN(want) || math.Abs(got-want) > 1e-12 {
			t.Errorf("%.60s gives %v (a state: %v), want %v", source, got, f.IsState, want)
		}
	}
}

func TestValues(t *testing.T) {
	expect(t, false, map[string]float64{
		"u1 * 2 + 1": 15, "1 + 2 * 3": 7, "7 / 2": 3.5, "7.5 % 2": 1.5, "u2 ^ 3": 8, "2 ** 3 ** 2": 512, "-u2 ^ 2": -4, "+u1 - -1": 8,
		"1.5e3": 1500, "0x10": 16, "4000000000 * 4000000000": 1.6e19, "u1.total / 4": 25, "point('oven-2.zone1.actual')": 215, "io.in": 3,
		"d1 * u1 + d2": 7, "(u1 > 1) + true": 2, "d2 ? 1 : u2": 2, "u1 ? d1 : 5": 1, "zero != 0 ? u1 / zero : -1": -1,
		"abs(-3)": 3, "sqrt(16)": 4, "ln(exp(2))": 2, "log10(1000)": 3, "sin(pi / 2) + cos(0) + tan(0)": 2,
		"asin(1) + acos(1) + atan(1)": 0.75 * math.Pi, "round(2.5) + floor(-0.5) + ceil(0.1)": 3, "pow(2, 10)": 1024, "mod(-7, 3)": -1,
		"min(u1, u2, 5)": 2, "max(u1)": 7, "sum(u1, u2)": 9, "sum(u1, u2, d1)": 10, "mean(u1, u2, 3)": 4,
		strings.Repeat("d1+", 332) + "d1": 333, strings.Repeat("(", 400) + "1" + strings.Repeat(")", 400): 1,
	})
}

func TestStates(t *testing.T) {
	expect(t, true, map[string]float64{
		"d1": 1, "not d1": 0, "!u1": 0, "u1 >= 7 and u2 != 2": 0, "d2 or u1": 1, "d1 && !d2 || false": 1, "d1 == 1": 1,
		"1 < u2 < 3": 1, "1 < u1 <= 3": 0, "u1 > 1 ? d2 : d1": 0, "zero != 0 and 1 / zero > 1": 0,
	})
}

func TestUndefinedResultsAreNotHidden(t *testing.T) {
	nan := math.NaN()
	expect(t, false, map[string]float64{"u1 / zero": nan, "u1 % 0": nan, "ln(0)": nan, "(-1) ^ 0.5": nan, "min(1 / zero, 5)": nan, "1 / (1 / zero)": nan})
	expect(t, true, map[string]float64{"sqrt(-u1) > 1": nan, "u1 / zero > 5": nan, "not asin(2)": nan})
}

func TestRefusals(t *testing.T) {
	// Each level of these doubles the work of whatever walks the tree.
	chained := strings.Repeat("0<(", 100) + "u1" + strings.Repeat(")<1", 100)
	elvis := strings.Repeat("(", 100) + "u1" + strings.Repeat("?:1)", 100)
	for source, want := range map[string]string{
		"": "write a formula", "u1 +": "write a formula", "2,5 * u1": "write a formula", "u1 = 2": "write a formula",
		"u9": `no point "u9"`, "log(2)": `no function "log"`, "now()": "no function", "pow(2)": "takes 2", "min()": "takes 1",
		"point(u1)": "in quotes", "u1 + 'a'": "no place", "1..9": "no place", "u1 in [1]": "no place", "let a = 1; a": "no place",
		"map(1..9, #)": "no function", strings.Repeat("1+", 500) + "1": "longer than 1000",
		chained: "too involved", elvis: "too involved", "[" + elvis + "]": "no place",
		"u1" + strings.Repeat(".a", 400): "no point",
	} {
		if _, err := compile(source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: %v, want %q", source, err, want)
		}
	}
}

func FuzzCompile(f *testing.F) {
	for _, seed := range []string{"u1 * 2 + 1", "d1 ? sqrt(u1) : mean(u1, u2) % 3", "not (1 < u2 < 3) or point('io.in')", "u1.total ?: -2 ^ 9", "u1 | abs()"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, source string) {
		compiled, err := compile(source)
		if err != nil {
			if strings.Contains(err.Error(), "\n") {
				t.Errorf("the error is not for a user: %v", err)
			}
			return
		}
		v := compiled.Eval()
		if again := compiled.Eval(); !math.IsNaN(v) && (v != again || compiled.IsState && v != 0 && v != 1) {
			t.Errorf("it gives %v, and then %v", v, again)
		}
	})
}
