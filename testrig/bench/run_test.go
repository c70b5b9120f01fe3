// The race detector would slow the simulated slaves until the master loses them.
//go:build !race

package main

import (
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/hal/haltest"
)

func TestMain(m *testing.M) {
	runChild()
	os.Exit(m.Run())
}

// The figures are the machine's, so this asks only that there is each of them.
func TestEveryMeasureGivesItsFigures(t *testing.T) {
	haltest.Namespace(t)
	haltest.NeedTools(t, "cyclictest", "cc")
	haltest.Need(t, exec.Command("chrt", "-f", "80", "true").Run())
	var out strings.Builder
	o := options{Cyclictest: "cyclictest", Time: time.Second, Hold: time.Second, Soak: time.Second, Entries: 1000}
	if err := run(t.Context(), o, &out); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	for _, want := range []string{
		"PROFINET device, cycles' starts", "DP master, wake-ups", "a bare loop in C", "give --pyprofibus", "off the formula", "ours to the fewest",
		"ours, under load", "give --p-net", "shows its value as good", "120 slaves to 12", "[log export]", "not shown to be the machine's", "the highest, MiB",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is missing", want)
		}
	}
	if strings.Contains(out.String(), "NaN") || t.Failed() {
		t.Errorf("the report:\n%s", &out)
	}
}
