package main

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// longestTick is a little more than a served station waits between two steps.
const longestTick = 25 * time.Millisecond

// timedStation is a slave with a clock of its own, which stands still while the machine
// stalls. Its watchdog runs on that clock, and so does what it measures.
type timedStation struct {
	slave          *dp.Slave
	machine, clock time.Duration

	struckAt, safeAfter time.Duration // 0 until then
	byWatchdog          bool
}

func (s *timedStation) tick(now time.Duration) {
	s.clock, s.machine = s.clock+min(now-s.machine, longestTick), now
}

func (s *timedStation) observe() {
	if s.struckAt != 0 && s.safeAfter == 0 && s.slave.Outputs()[0] == 0 {
		status := s.slave.Status()
		s.safeAfter, s.byWatchdog = s.clock-s.struckAt, status.State == dp.WaitPrm && status.Setback == dp.WatchdogExpired
	}
}

func (s *timedStation) Hear(now time.Duration, data []byte, damaged bool) {
	s.tick(now)
	s.slave.Hear(s.clock, data, damaged)
	s.observe()
}

func (s *timedStation) Step(now time.Duration) ([]byte, time.Duration) {
	s.tick(now)
	send, wake := s.slave.Step(s.clock)
	if s.observe(); wake != fdl.Never {
		wake += now - s.clock
	}
	return send, wake
}

func TestOutputsAreSafeWithinTheWatchdog(t *testing.T) {
	t.Parallel()
	const watchdog = time.Second
	for _, c := range []struct {
		name   string
		engine bool
		signal syscall.Signal
	}{
		{"supervisor killed", false, syscall.SIGKILL}, {"supervisor frozen", false, syscall.SIGSTOP},
		{"engine killed", true, syscall.SIGKILL}, {"engine frozen", true, syscall.SIGSTOP},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := &timedStation{slave: must(dp.NewSlave(ioConfig(8)))}
			station := testrig.Locked(s)
			d := startDaemon(t, newLine(t, station).master("field")+strings.Replace(ioDevice("io", "field", 8), "5min", watchdog.String(), 1))
			d.do("set", "io.out", "5A")
			await := func(what string, test func() bool) {
				t.Helper()
				eventually(t, func() (err error) {
					station.Do(func() { err = unless(test(), "the station is not %s: %+v", what, *s.slave.Status()) })
					return err
				})
			}
			victim := d.cmd.Process.Pid
			if c.engine {
				victim = d.status().Engine.PID
			}
			await("switched on", func() bool {
				if s.slave.Outputs()[0] == 0x5A && s.slave.Status().Watchdog == watchdog {
					check(syscall.Kill(victim, c.signal))
					s.struckAt = s.clock
				}
				return s.struckAt != 0
			})
			if c.signal == syscall.SIGSTOP { // its threads run on until one of them has taken the signal
				eventually(t, func() error {
					return containing(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", victim)))), ") T ")
				})
				station.Do(func() { s.struckAt = s.clock })
			}
			await("safe", func() bool { return s.safeAfter != 0 })
			t.Logf("safe after %v; by its own watchdog: %v", s.safeAfter.Round(time.Millisecond), s.byWatchdog)
			// A last telegram may be on its way, and the station sees its watchdog's end at its next step.
			if s.safeAfter > watchdog+3*longestTick {
				t.Errorf("the outputs were live for %v, with a watchdog of %v", s.safeAfter, watchdog)
			}
			if !c.engine {
				d.signal(syscall.SIGCONT)
			}
			if c.engine || c.signal == syscall.SIGSTOP {
				await("switched on again", func() bool { return s.slave.Outputs()[0] == 0x5A })
			}
		})
	}
}
