package main

import (
	"flag"
	"fmt"
	"testing"
	"time"
)

var (
	lossTime   = flag.Duration("loss.time", 2*time.Second, "for each way of losing, doubling and reordering frames")
	shortFlaps = flag.Int("flaps.short", 10, "how many times a link is lost for less than the watchdog")
	longFlaps  = flag.Int("flaps.long", 4, "how many times frames or a link are lost for longer")
)

// The ends of the relay.
const controllerEnd, deviceEnd = 0, 1

func startRelayedPair(t *testing.T) (*pnPair, *relay) {
	t.Helper()
	r := newRelay(t)
	t.Cleanup(func() {
		t.Logf("the relay itself stood still for up to %v", time.Duration(r.stall.Load()).Round(time.Millisecond))
	})
	return startPair(t, r.ends[controllerEnd].Namespace, r.ends[deviceEnd].Namespace), r
}

func TestConnectionHoldsThroughLossAndReordering(t *testing.T) {
	t.Parallel()
	p, r := startRelayedPair(t)
	// Only so many frames in a row may be missing.
	chance := min(0.3, float64(*pairWatchdog / *pairCycle)/200)
	delay := *pairWatchdog * 3 / 4
	before := [...]footprint{p.line.footprint(), p.rack.footprint()}
	for _, faults := range []impairment{{loss: chance}, {doubling: 0.5}, {delaying: chance, longestDelay: delay}, {chance / 2, 0.3, chance / 2, delay}} {
		r.impair(faults, faults)
		time.Sleep(*lossTime)
		p.expectHeld(fmt.Sprintf("%+v", faults))
	}
	t.Logf("%d frames lost, %d doubled and %d delayed", r.lost.Load(), r.doubled.Load(), r.delayed.Load())
	if r.lost.Load() == 0 || r.doubled.Load() == 0 || r.delayed.Load() == 0 {
		t.Error("a fault was never tried")
	}
	p.line.expectFlat("controller", before[0], 0)
	p.rack.expectFlat("device", before[1], 0)
}

func TestConnectionHoldsThroughShortFlaps(t *testing.T) {
	t.Parallel()
	p, r := startRelayedPair(t)
	before := [...]footprint{p.line.footprint(), p.rack.footprint()}
	for n := range *shortFlaps {
		r.flap(n%2, func() { time.Sleep(*pairWatchdog / 8) })
		p.expectHeld(fmt.Sprint("flap ", n))
	}
	p.line.expectFlat("controller", before[0], 15) // it notes that the link was lost
	p.rack.expectFlat("device", before[1], 0)
}

func TestConnectionComesBackAfterAnOutage(t *testing.T) {
	t.Parallel()
	p, r := startRelayedPair(t)
	cut := func(fromController, fromDevice float64) func(func()) {
		return func(while func()) {
			r.impair(impairment{loss: fromController}, impairment{loss: fromDevice})
			while()
			r.impair(impairment{}, impairment{})
		}
	}
	// In each, one of the two can tell the cause.
	outages := []struct {
		during  func(func())
		witness *daemon
		cause   string
	}{
		{cut(0, 1), p.line, "rack lost: watchdog"},
		{cut(1, 0), p.rack, "watchdog"},
		{func(while func()) { r.flap(controllerEnd, while) }, p.line, "no link"},
		{func(while func()) { r.flap(deviceEnd, while) }, p.rack, "no link"},
	}
	var slowest time.Duration
	before := [...]footprint{p.line.footprint(), p.rack.footprint()}
	for n := range *longFlaps {
		outage := outages[n%len(outages)]
		earlier := len(outage.witness.logbook())
		outage.during(func() {
			p.line.awaitQuality("rack.count", "bad")
			eventually(t, func() error { return unless(p.far.view().output == 0, "the output does not go safe") })
			if n < len(outages) { // later ones are summed up
				eventually(t, func() error { return containing(outage.witness.logbook()[earlier:], outage.cause) })
			}
		})
		mended := time.Now()
		p.settle()
		slowest = max(slowest, time.Since(mended))
		p.line.awaitQuality("rack.count", "good")
		p.expectHeld(fmt.Sprint("after outage ", n))
	}
	t.Logf("the slowest return took %v", slowest.Round(time.Millisecond))
	lines := 30 + *longFlaps
	p.line.expectFlat("controller", before[0], lines)
	p.rack.expectFlat("device", before[1], lines)
}
