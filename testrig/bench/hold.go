package main

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"time"
)

// hold runs a connection with the watchdog that a PLC has by default.
func (b *bench) hold() error {
	const cycle, factor = 2 * time.Millisecond, 3
	b.heading("PROFINET at %v with watchdog factor %d, under load for %v", cycle, factor, b.Hold)
	p, err := b.newPair(cycle, factor)
	if err != nil {
		return err
	}
	var frames capture
	var machine wakeUps
	var before, after status
	if err := b.underLoad(p.ours, func() (err error) {
		var watching sync.WaitGroup
		var watchErr error
		// On every core, and above the engine, so that it shows nothing of ours as the machine's.
		watching.Go(func() { machine, watchErr = b.cyclictest(b.Hold+2*time.Second, "--smp", "--priority=80") })
		defer func() { watching.Wait(); err = errors.Join(err, watchErr) }()
		if err := b.sleep(time.Second); err != nil {
			return err
		}
		if before, err = p.plc.status(); err != nil {
			return err
		}
		if frames, err = b.capture(p.controller, b.Hold); err != nil {
			return err
		}
		after, err = p.plc.status()
		return err
	}); err != nil {
		return err
	}
	// Our controller forgives a silence while it is stalled itself. A PLC would not, so the capture decides.
	all := silences(frames, factor*cycle)
	ours := slices.DeleteFunc(slices.Clone(all), func(s stall) bool { return s.explainedBy(machine.stalls, cycle, factor*cycle) })
	b.figure("cyclictest, on every core", "%v; %d times over 1 ms", machine.spread, len(machine.stalls))
	b.figure("the device's gaps, error", "%v; %d frames", frames.gapErrors(cycle), len(frames.heard))
	b.figure("connections that our controller lost", "%d", after.losses()-before.losses())
	b.figure("silences that a PLC would drop for", "%d", len(all))
	b.atMost("of those, not shown to be the machine's", float64(len(ours)), 0)
	return nil
}

// silences are the times without a frame, one way or the other, that outlast a watchdog. Those that overlap are one.
func silences(c capture, watchdog time.Duration) (merged []stall) {
	var found []stall
	for _, times := range [][]time.Duration{c.heard, c.sent} {
		times = slices.Concat([]time.Duration{c.from}, times, []time.Duration{c.to})
		for i := 1; i < len(times); i++ {
			if times[i]-times[i-1] >= watchdog {
				found = append(found, stall{times[i-1], times[i]})
			}
		}
	}
	slices.SortFunc(found, func(a, b stall) int { return cmp.Compare(a.from, b.from) })
	for _, s := range found {
		if last := len(merged) - 1; last >= 0 && s.from <= merged[last].to {
			merged[last].to = max(merged[last].to, s.to)
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}

// explainedBy reports that the machine stood still between the frame that was next due and the
// end of the watchdog. A millisecond is allowed, as cyclictest sees a stall only once it is due itself.
func (s stall) explainedBy(stalls []stall, cycle, watchdog time.Duration) bool {
	from, to := s.from+cycle, s.from+watchdog
	return slices.ContainsFunc(stalls, func(m stall) bool { return min(m.to, to)-max(m.from, from) >= to-from-1200*time.Microsecond })
}
