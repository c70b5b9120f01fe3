package engine

import (
	"testing"
	"time"
)

func TestChooseCore(t *testing.T) {
	for _, c := range []struct {
		wanted, isolated string
		core             int
		fails            bool
	}{
		{"", "3\n", -1, false},
		{"2", "3\n", 2, false},
		{"isolated", "\n", -1, false},
		{"isolated", "3\n", 3, false},
		{"isolated", "1,10-12\n", 12, false},
		{"-1", "", -1, true},
		{"1024", "", -1, true},
	} {
		if core, err := chooseCore(c.wanted, c.isolated); core != c.core || (err != nil) != c.fails {
			t.Errorf("%q with %q isolated gives %d, %v", c.wanted, c.isolated, core, err)
		}
	}
}

func TestTurningNeedsEveryLoop(t *testing.T) {
	e := &Engine{polledAt: time.Minute}
	expect := func(when string, turns bool) {
		t.Helper()
		if err := e.Turning(); (err == nil) != turns {
			t.Errorf("%s: %v", when, err)
		}
	}
	expect("without a process", false)
	e.process = &process{}
	expect("without a bus", true)
	b := &Bus{first: 1, startedAt: e.polledAt}
	e.buses[2] = b
	expect("before a loop's first turn", false)
	b.status.Value.Edition, b.status.Value.At = 1, e.polledAt
	expect("with its port closed", true)
	e.polledAt += 2 * stalledAfter
	expect("after it has stalled", false)
}
