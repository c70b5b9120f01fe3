package feller_test

import (
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/feller"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

// linked is a bench on which a point follows source.
type linked struct {
	*bench
	source point.Sample
	err    error
}

func link(t *testing.T, name string) *linked {
	l := &linked{bench: connect(t, setup{config: feller.Config{Parameters: 30, WriteInterval: 30 * time.Second}})}
	p := l.point(name)
	l.onStep = func() { l.err = p.Follow(l.source) }
	l.awaitUp()
	return l
}

func TestLinkIsPaced(t *testing.T) {
	l := link(t, "zone1.setpoint")
	for i := range 300 {
		l.source = good(float64(50 + i))
		l.run(time.Second)
	}
	if n := len(l.relay.writes); n < 15 || n > 21 {
		t.Errorf("%d writes in five minutes, want a burst of 10 and then two a minute", n)
	}
	l.run(31 * time.Second)
	n := len(l.relay.writes)
	if l.run(2 * time.Minute); l.sim.Value(1, setpoint) != 349 || len(l.relay.writes) != n {
		t.Errorf("a steady source left %d, after %d more writes", l.sim.Value(1, setpoint), len(l.relay.writes)-n)
	}
}

func TestLinkLeavesTheControllerAloneWithABadSource(t *testing.T) {
	l := link(t, "zone1.setpoint")
	l.source = point.Sample{Number: 1e9}
	if l.run(5 * time.Second); len(l.relay.writes) != 0 || l.err != nil {
		t.Errorf("%d writes, error %v", len(l.relay.writes), l.err)
	}
}

func TestLinkUndoesAFrontPanelChange(t *testing.T) {
	l := link(t, "zone1.setpoint")
	l.source = good(180)
	l.sim.SetValue(1, setpoint, 20)
	l.within(30*time.Second, "the link", func() bool { return l.sim.Value(1, setpoint) == 180 })
}

func TestRefusedLinkWaitsForANewLimit(t *testing.T) {
	l := link(t, "zone1.setpoint")
	l.sim.SetValue(1, 23, 200)
	l.source = good(300)
	if l.run(2 * time.Minute); len(l.relay.writes) != 1 || l.err == nil {
		t.Fatalf("%d writes, error %v", len(l.relay.writes), l.err)
	}
	l.mustSet("zone1.param.max_value", 350)
	l.expect("zone1.setpoint", 300)
}

func TestLinkOutlivesARestart(t *testing.T) {
	l := link(t, "zone1.setpoint")
	l.begin("restart", 1)
	l.source = good(99)
	l.expect("zone1.setpoint", 99)
}

func TestLinkToWhatTheControllerLacksSaysSo(t *testing.T) {
	for name, want := range map[string]string{"zone20.setpoint": "has 8 zones", "zone1.param.30": "does not have this value"} {
		l := link(t, name)
		l.source = good(1)
		if l.run(20 * time.Second); l.err == nil || !strings.Contains(l.err.Error(), want) {
			t.Errorf("%s: %v, want %q", name, l.err, want)
		}
	}
}
