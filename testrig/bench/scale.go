package main

import (
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

// scale compares a cost with that of a tenth of the work.
func (b *bench) scale() error {
	const cycle = 50 * time.Millisecond
	b.heading("CPU time for an exchange at a cycle of %v, both processes, %v each", cycle, b.Time)
	few, err := b.costOfOurs("12 slaves", 12, cycle)
	if err != nil {
		return err
	}
	many, err := b.costOfOurs("120 slaves", 120, cycle)
	if err != nil {
		return err
	}
	b.atMost("for a cycle, 120 slaves to 12", 10*ratio(many, few), 10)

	b.heading("Time that the logbook takes, with %d and %d entries; the best of 3", b.Entries/10, b.Entries)
	small, err := b.logbookTimes(b.Entries / 10)
	if err != nil {
		return err
	}
	large, err := b.logbookTimes(b.Entries)
	if err != nil {
		return err
	}
	for i, words := range logbookCommands {
		b.figure(fmt.Sprint(words), "%.3f s, %.3f s: %.1f times", small[i].Seconds(), large[i].Seconds(), ratio(large[i], small[i]))
	}
	return nil
}

var logbookCommands = [][]string{
	{"log", "add", "a note"}, {"log", "--last", "50"}, {"log", "--text", "nowhere"}, {"log", "verify"},
	{"log", "export"}, {"log", "export", "--format", "json"},
}

func (b *bench) logbookTimes(entries int) (times []time.Duration, err error) {
	err = b.scoped(func() error {
		d, err := b.startDaemon(nil, entries, "[universal.1]\n")
		if err != nil {
			return err
		}
		if err := d.settle(); err != nil {
			return err
		}
		for _, words := range logbookCommands {
			best := time.Hour
			for range 3 {
				began := hal.Now()
				if err := d.ctl(b.ctx, words...); err != nil {
					return err
				}
				best = min(best, hal.Now()-began)
			}
			times = append(times, best)
		}
		return nil
	})
	return times, err
}
