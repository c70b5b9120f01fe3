package datamgr_test

import (
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

func TestChainSettlesInOneScan(t *testing.T) {
	r := managertest.New(t, `
universal.1 = { source = "m1" }
universal.2 = { source = "x.a" }
digital.1 = { source = "m3" }
maths.1 = { formula = "m2 + 1" }
maths.2 = { formula = "u2 * 2" }
maths.3 = { formula = "u1 > 6" }`)
	r.Give("x.a", 3)
	r.Expect("u1", 7)
	if r.Expect("d1", 1); r.Point("m3").Kind != point.Bool || r.Point("m1").Kind != point.Number {
		t.Error("a formula's kind is wrong")
	}
}

func TestQualityFlowsThroughFormulas(t *testing.T) {
	r := managertest.New(t, `
universal.1 = { source = "x.a", substitute = 2 }
maths.1 = { formula = "u1 / x.b" }
maths.2 = { formula = "m1 > 0" }`)
	r.ExpectQuality("m1", point.Bad, "invalid calculation")
	r.Give("x.b", 4)
	r.ExpectQuality("m2", point.Good, "")
	r.Lose("x.a")
	r.Expect("m1", 0.5)
	r.ExpectQuality("m1", point.Uncertain, "u1 is uncertain")
	r.ExpectQuality("m2", point.Uncertain, "m1 is uncertain")
	r.Lose("x.b")
	r.ExpectQuality("m1", point.Bad, "x.b is bad")
	r.ExpectQuality("m2", point.Bad, "m1 is bad")
}

func TestMathsTotalsAndOperatingTime(t *testing.T) {
	r := managertest.New(t, `
maths.1 = { formula = "x.a * 2", total = "minute" }
maths.2 = { formula = "x.a > 40" }`)
	r.Next()
	for _, v := range []float64{30, 60, 0} {
		r.Set("x.a", v)
		r.Run(2 * time.Second)
	}
	r.Expect("m1.total", 6)
	r.Expect("m1.operating_time", 4)
	r.Expect("m2.total", 2)
	if names, _ := r.Table.Match("m2*"); len(names) != 2 || r.Point("m2.total.day").Unit != "s" {
		t.Errorf("a state's points are %v", names)
	}
}

func TestRefusedConfigurations(t *testing.T) {
	const limit = "universal.1 = {}\nlimit.1 = { channel = \"u1\", "
	for toml, want := range map[string]string{
		`maths.1.formula = "m1 + 1"`: "maths.1.formula: this makes a loop, m1 reads m1",
		"maths.1.formula = \"u1\"\nmaths.2.formula = \"m1.total\"\nuniversal.1.source = \"m2\"": "u1 reads m2 reads m1 reads u1",
		`maths.1.formula = "flow * 2"`:                                        `there is no point "flow"`,
		`maths.1.formula = "u41"`:                                             `there is no point "u41"`,
		`maths.1.formula = "u3"`:                                              "add a [universal.3] table",
		`maths.1.formula = "relay2"`:                                          "add a [relay.2] table",
		`maths.1.formula = "x.raw"`:                                           "raw bytes",
		`digital.1.source = "x.z"`:                                            "digital.1.source: there is no point",
		`universal.1.source = "gpio:GPIO5"`:                                   "no source for this input",
		`universal.1.source = "iio:device0/in_voltage0"`:                      "raw file",
		`universal.1.range = [5, 1]`:                                          "from the lower end",
		`universal.1.cutoff = 1`:                                              "apply to a total",
		`universal.41 = {}`:                                                   "from 1 to 40",
		`digital.1.factor = 2`:                                                "pulse-counter",
		`data.scan = "9ms"`:                                                   "10ms",
		`data.users = { TOOLONGID = "x" }`:                                    "up to 8 and 20",
		limit + `kind = "in-band", value = 5, value2 = 5 }`:                   "make value2 the greater",
		limit + `kind = "out-of-band", value = 0, value2 = 2, hysteresis=1 }`: "never go off",
		limit + `kind = "gradient", value = 5 }`:                              "span",
		limit + `kind = "upper", value = 5, span = 3 }`:                       "does not belong",
		limit + `kind = "upper", value = 5, delay = 100000 }`:                 "99999",
		limit + `kind = "upper", value = 5, relay = 2 }`:                      "relay 2 is not configured",
		`relay.1.output = "x.a"`:                                              "cannot switch x.a",
		"relay.1.output = \"x.out\"\nrelay.2.output = \"x.out\"":              "one owner",
		"relay.1.output = \"gpio:GPIO5\"\ndigital.1.source = \"gpio:GPIO5\"":  "GPIO5",
		"universal.1 = {}\nbatch.1.counter = \"u1\"":                          "has a total",
		"digital.1 = {}\nbatch.1.control = \"d1\"":                            "no control input",
	} {
		if got := managertest.Problems(t, toml); !strings.Contains(got, want) {
			t.Errorf("%s\ngives %q, want %q", toml, got, want)
		}
	}
}
