package main

import (
	"fmt"
	"time"
)

// lateness sets the engine's own histogram beside cyclictest's, taken at the same time and priority.
func (b *bench) lateness() error {
	b.heading("Lateness of a 1 ms cycle under load, %v each", b.Time)
	if err := b.scoped(func() error {
		p, err := b.newPair(time.Millisecond, lenientWatchdog)
		if err != nil {
			return err
		}
		return b.latenessOf("PROFINET device", p.ours)
	}); err != nil {
		return err
	}
	l, err := b.newLine(1)
	if err != nil {
		return err
	}
	d, err := b.startDaemon(nil, b.Entries, l.config(time.Millisecond))
	if err != nil {
		return err
	}
	if _, err := d.ready(); err != nil {
		return err
	}
	return b.latenessOf("DP master", d)
}

func (b *bench) latenessOf(name string, d *daemon) error {
	return b.underLoad(d, func() error {
		machine, err := b.cyclictest(b.Time, "--priority=49")
		if err != nil {
			return err
		}
		s, err := d.status()
		if err != nil {
			return err
		}
		bus := s.Buses[0]
		if bus.Cycles == 0 {
			return d.blame(fmt.Errorf("the %s has run no cycle", name))
		}
		ours := bus.Lateness.spread()
		b.figure(name+", cycles' starts", "%v; %d cycles, %d overruns, %d devices lost", ours, bus.Cycles, bus.Overruns, s.losses())
		if bus.WakeUps != nil { // its starts also wait for the last cycle's reply
			ours = bus.WakeUps.spread()
			b.figure(name+", wake-ups", "%v", ours)
		}
		b.figure("cyclictest meanwhile", "%v", machine.spread)
		b.atMost("p99, ours to cyclictest's", ratio(ours.p99, machine.p99), 1.5)
		return nil
	})
}
