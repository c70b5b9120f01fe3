package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

// memory runs the largest plant, with a console in use.
func (b *bench) memory() error {
	const slaves = 125
	b.heading("Memory of both processes that is not file cache, with %d slaves, every channel and %d logbook entries, over %v", slaves, b.Entries, b.Soak)
	l, err := b.newLine(slaves)
	if err != nil {
		return err
	}
	d, err := b.startDaemon(nil, b.Entries, l.config(100*time.Millisecond)+everyChannel())
	if err != nil {
		return err
	}
	pids, err := d.ready()
	if err != nil {
		return err
	}
	if err := d.blame(b.await(func() error {
		return errors.Join(d.allGood("u*", 40), d.allGood("d*", 20), d.allGood("m*", 12), d.allGood("limit*", 60))
	})); err != nil {
		return err
	}
	var samples []float64
	var s status
	for end := hal.Now() + b.Soak; hal.Now() < end || len(samples) < 3; {
		var points []struct{}
		mib, memoryErr := memoryOf(pids...)
		if err := errors.Join(memoryErr, d.ask(&s, "status"), d.ask(&points, "get", "*"), b.sleep(min(time.Second, b.Soak/6))); err != nil {
			return d.blame(err)
		}
		samples = append(samples, mib)
	}
	// The first third is left to the heap to find its size.
	third := len(samples) / 3
	first, second, last := slices.Max(samples[:third]), slices.Max(samples[third:2*third]), slices.Max(samples[2*third:])
	b.figure("the highest in each third", "%.1f, %.1f, %.1f MiB; %d cycles, %d slaves lost", first, second, last, s.Buses[0].Cycles, s.losses())
	if loss := regexp.MustCompile(`.* lost: .*`).FindString(d.said()); loss != "" {
		b.figure("the first loss", "%s", loss)
	}
	b.atMost("the highest, MiB", slices.Max(samples), 48)
	b.atMost("growth from the second third to the last, MiB", last-second, 1)
	return nil
}

// everyChannel feeds the whole data manager from the slaves. Their values are ramps, so limits and relays keep switching.
func everyChannel() string {
	var c strings.Builder
	table := func(count int, format string) {
		for n := 1; n <= count; n++ {
			fmt.Fprintf(&c, format+"\n", n, (n-1)%12+1)
		}
	}
	table(40, "[universal.%[1]d]\nsource = 's%[1]d.value'\ndamping = '1s'\ntotal = 'second'")
	table(16, "[digital.%[1]d]\nsource = 's%[1]d.pulse'\nfunction = 'pulse-counter'")
	for n := 1; n <= 4; n++ {
		fmt.Fprintf(&c, "[digital.%d]\nsource = 's%[1]d.pulse'\nfunction = 'control-input'\n[batch.%d]\ncontrol = 'd%[1]d'\n", 16+n, n)
	}
	table(12, "[maths.%[1]d]\nformula = 'sqrt(u%[1]d) + mean(u20, u30, u40)'\ntotal = 'hour'")
	table(60, "[limit.%[1]d]\nchannel = 'u%[2]d'\nkind = 'upper'\nvalue = 1%02[1]d\nrelay = %[2]d")
	table(12, "[relay.%[1]d]")
	c.WriteString("[link]\n")
	table(12, "'s%[1]d.drive' = 'm%[1]d'")
	return c.String()
}
