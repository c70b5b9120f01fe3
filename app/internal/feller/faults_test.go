package feller_test

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// watched is one word of the controller, with when it last held each value.
type watched struct {
	zone, parameter int
	point           *point.Point
	held            map[float64]time.Duration
}

var (
	campaignCycles = flag.Int("cycles", 100_000, "the least number of bus cycles in the fault campaign")
	campaignSeed   = flag.Uint64("seed", 0, "of the fault campaign's first round; each further round takes the next")
)

// TestFaultCampaign checks that a good value is one that its own word held shortly
// before the value's time, that a confirmed write has acted, and that no command
// acts twice. -seed N -cycles 1 repeats one round.
func TestFaultCampaign(t *testing.T) {
	names := slices.Sorted(maps.Keys(models))
	names = slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, "slow") })
	total, seed := map[string]int{}, *campaignSeed
	for failures := 0; total["cycles"] < *campaignCycles; seed++ {
		name := names[seed%uint64(len(names))]
		rounds := total["rounds"]
		t.Run(fmt.Sprintf("seed=%d, %s", seed, name), func(t *testing.T) { newStorm(t, models[name], seed, total).play() })
		if total["rounds"] == rounds { // it has failed, or -run or -failfast has left it out
			if failures++; failures == 10 || *campaignCycles == 1 {
				t.Fatalf("%d rounds did not come to their end", failures)
			}
		}
	}
	for _, what := range slices.Sorted(maps.Keys(total)) {
		t.Logf("%12d %s", total[what], what)
	}
	needed := []string{"flipped", "lost", "late", "split", "doubled", "good readings", "writes confirmed", "commands that acted", "faults amid a command"}
	for _, s := range scenes {
		needed = append(needed, s.name)
	}
	for _, what := range needed {
		if total[what] == 0 && seed-*campaignSeed > 1 { // one round cannot hold every kind
			t.Errorf("the campaign had no %s", what)
		}
	}
}

// transit is a controller's lag, and a gap that the watchdog bridges.
const transit = 700 * ms

// storm is one round.
type storm struct {
	*bench
	*rand.Rand
	total map[string]int
	words []*watched

	hungAt, lastHang time.Duration // a short hang holds an answer up
	readings         int
	command          *outcome
	mayAct, acted    [2]int // restarts and loads of defaults
}

func newStorm(t *testing.T, o options, seed uint64, total map[string]int) *storm {
	o.Zones = 16
	s := &storm{bench: start(t, o), Rand: rand.New(rand.NewPCG(seed, 1)), total: total, hungAt: fdl.Never}
	for _, z := range []int{1, 2, 9} {
		for p, name := range map[int]string{setpoint: "setpoint", 1: "param.1", actual: "actual"} {
			s.words = append(s.words, &watched{z, p, s.point(zone(z, name)), map[float64]time.Duration{}})
		}
	}
	slices.SortFunc(s.words, func(x, y *watched) int { return strings.Compare(x.point.Name, y.point.Name) })
	s.tap.Unplug() // so that every good value is from after the watch began
	s.run(time.Second)
	s.tap.Plug()
	s.onStep = func() {
		s.checkValues()
		s.checkCommands()
	}
	return s
}

func (s *storm) checkValues() {
	now := s.bus.Now()
	for _, w := range s.words {
		w.held[float64(s.sim.Value(w.zone, w.parameter))] = now
		v := w.point.Read()
		if !v.Usable() {
			continue
		}
		at, held := w.held[v.Number]
		if s.readings++; w.parameter == actual { // it can pass a value between two looks
			at, held = max(at, w.held[v.Number-1], w.held[v.Number+1]), true
		}
		if !held || at < v.At-transit-s.lastHang || v.Number == 9999 || now-s.hungAt > 9*time.Second {
			s.Fatalf("at %v %s is %+v; the controller last held that at %v", now, w.point.Name, v, at)
		}
	}
}

// checkCommands lets each command act once, until the next is given.
func (s *storm) checkCommands() {
	for i, n := range [2]int{s.sim.Restarts(), s.sim.DefaultsLoaded()} {
		if n == s.acted[i] {
			continue
		}
		s.mayAct[i] -= n - s.acted[i]
		s.total["commands that acted"] += n - s.acted[i]
		if s.acted[i] = n; s.mayAct[i] < 0 {
			s.Fatalf("at %v %s acted twice, or unasked", s.bus.Now(), commands[i])
		}
		if c := s.command; c.ended && c.err != nil && strings.Contains(c.err.Error(), "nothing was written") {
			s.Fatalf("at %v %s acted after %q", s.bus.Now(), commands[i], c.err)
		}
	}
}

var commands = [2]string{"restart", "load_defaults"}

func (s *storm) running() bool { return s.read("zone1.status").Usable() }

func (s *storm) upTo(d time.Duration) time.Duration { return time.Duration(s.Int64N(int64(d))) }

func (s *storm) play() {
	for range 100 {
		s.operate()
		if s.IntN(4) > 0 && s.awaitCommandAtController() {
			s.total["faults amid a command"]++
			s.run(s.upTo(30 * ms))
			s.strike()
		} else if s.run(s.upTo(300 * ms)); s.IntN(4) == 0 {
			s.strike()
		}
		s.run(s.upTo(1500 * ms))
	}
	s.bus.SetFaults(testrig.BusFaults{})
	for _, w := range s.words {
		s.sim.BreakSensor(w.zone, false)
	}
	s.run(10 * time.Second)
	for _, w := range s.words {
		s.within(2*time.Minute, w.point.Name, func() bool {
			v := w.point.Read()
			return v.Quality == point.Good && v.Number == float64(s.sim.Value(w.zone, w.parameter))
		})
	}
	struck := s.bus.Struck()
	for what, n := range map[string]int{
		"rounds": 1, "cycles": int(s.master.Status().Cycles), "good readings": s.readings,
		"flipped": struck.Noise, "lost": struck.Lost, "late": struck.Late, "split": struck.Split, "doubled": struck.Doubled,
	} {
		s.total[what] += n
	}
}

// awaitCommandAtController finds the moment at which a fault could make a command act twice.
func (s *storm) awaitCommandAtController() bool {
	for ; s.command != nil && !s.command.ended; s.step() {
		if bytes.HasPrefix(s.sim.DP().Outputs(), []byte{2, 0, 4}) {
			return true
		}
	}
	return false
}

func (s *storm) strike() {
	if scene := scenes[s.IntN(len(scenes))]; scene.play(s) {
		s.total[scene.name]++
	}
}

// operate does what a user or the process might, or changes the quality of the line.
func (s *storm) operate() {
	w, v := s.words[s.IntN(len(s.words))], int16(s.IntN(300))
	switch action := s.IntN(12); {
	case action < 5 && w.parameter != actual:
		begun := s.bus.Now()
		w.point.Set(good(float64(v)), func(err error) {
			if err != nil {
				return
			}
			if s.total["writes confirmed"]++; w.held[float64(v)] < begun-transit {
				s.Errorf("%s = %d was confirmed, but never held", w.point.Name, v)
			}
		})
	case action < 7 && w.parameter != actual:
		s.sim.SetValue(w.zone, w.parameter, v)
	case action < 7:
		s.sim.BreakSensor(w.zone, v%2 == 0)
		s.run(time.Second)
	case action < 9 && (s.command == nil || s.command.ended) && s.running():
		i := s.IntN(len(commands))
		s.mayAct = [2]int{}
		s.mayAct[i], s.command = 1, s.begin(commands[i], 1)
	case action >= 9:
		share := float64(v%3) / 30
		s.bus.SetFaults(testrig.BusFaults{Seed: s.Uint64(), Noise: share, Lost: share, Late: share / 4, Split: share / 4, Doubled: share / 4})
	}
}

// outage may outlast the controller's pause after a command.
func (s *storm) outage() time.Duration {
	return s.upTo([]time.Duration{100 * ms, time.Second, 4 * time.Second}[s.IntN(3)])
}

// disturb lasts for an outage, and reports whether the master noticed.
func (s *storm) disturb(end func()) bool {
	_, counters := s.master.Peer(7)
	before := counters.Losses + counters.Retries
	s.run(s.outage())
	end()
	return counters.Losses+counters.Retries > before
}

func (s *storm) visit(guest fdl.Station, opts ...testrig.TapOption) bool {
	tap := s.bus.Attach(guest, opts...)
	return s.disturb(func() { s.bus.Detach(tap) })
}

// scenes are the faults of whole stations. Each reports whether it came about.
var scenes = []struct {
	name string
	play func(*storm) bool
}{
	{"cut cables", func(s *storm) bool {
		s.tap.Unplug()
		return s.disturb(s.tap.Plug)
	}},
	{"controllers not heard", func(s *storm) bool {
		s.tap.Mute()
		return s.disturb(s.tap.Plug)
	}},
	{"power cuts", func(s *storm) bool {
		s.sim.Power(false)
		return s.disturb(func() { s.sim.Power(true) })
	}},
	{"hangs", func(s *storm) bool {
		wasUp := s.running()
		s.sim.Hang(true)
		s.hungAt, s.lastHang = s.bus.Now(), s.upTo(12*time.Second)
		s.run(s.lastHang)
		s.sim.Hang(false)
		s.hungAt = fdl.Never
		return wasUp
	}},
	{"master restarts", func(s *storm) bool {
		wasUp := s.running()
		s.total["cycles"] += int(s.master.Status().Cycles)
		s.bus.Detach(s.masterTap)
		s.relay = relay{}
		s.run(tick + s.outage())
		s.bootMaster()
		return wasUp
	}},
	{"babbling stations", func(s *storm) bool {
		chars := [][]byte{{0xE5}, {0xDC, 5, 5}, {0x68, 0xF9, 0xF9, 0x68}, {byte(s.Uint32()), byte(s.Uint32())}}[s.IntN(4)]
		return s.visit(&testrig.Babbler{Baud: rate, Chars: bytes.Repeat(chars, 8), Pause: s.upTo(3 * ms)})
	}},
	{"duplicate addresses", func(s *storm) bool {
		twin := must(dp.NewSlave(dp.SlaveConfig{Address: 7, Rates: []fdl.Baud{rate}, Ident: 0x0A35, Cfg: []byte{0x10}}))
		return s.visit(twin, testrig.ReplyDelay(rate.Bits(s.IntN(30))))
	}},
}
