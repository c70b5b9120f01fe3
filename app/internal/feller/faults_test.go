package feller_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/testrig"
)

// watched is one word of the controller, with when it last held each value.
type watched struct {
	zone, parameter int
	point           *point.Point
	held            map[float64]time.Duration
}

// A good value is one that its own word held shortly before the value's time, a
// confirmed write has acted, and no command acts twice.
func TestNoValueIsEverGoodAndWrong(t *testing.T) {
	names := slices.Sorted(maps.Keys(models))
	names = slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, "slow") })
	for seed := range uint64(2 * len(names)) {
		name := names[int(seed)%len(names)]
		t.Run(fmt.Sprint(name, ", seed ", seed), func(t *testing.T) {
			t.Parallel()
			o := models[name]
			o.Zones = 16
			storm(start(t, o), rand.New(rand.NewPCG(seed, 1)))
		})
	}
}

func storm(b *bench, random *rand.Rand) {
	var words []*watched
	for _, z := range []int{1, 2, 9} {
		for p, name := range map[int]string{setpoint: "setpoint", 1: "param.1", actual: "actual"} {
			words = append(words, &watched{z, p, b.point(zone(z, name)), map[float64]time.Duration{}})
		}
	}
	slices.SortFunc(words, func(x, y *watched) int { return strings.Compare(x.point.Name, y.point.Name) })
	b.tap.Unplug() // so that every good value is from after the watch began
	b.run(time.Second)
	b.tap.Plug()

	const transit = 700 * ms // a controller's lag, and a gap that the watchdog bridges
	goodSeen, confirmed, commands := 0, 0, 0
	hungAt, lastHang := fdl.Never, time.Duration(0) // a short hang holds an answer up
	b.onStep = func() {
		for _, w := range words {
			w.held[float64(b.sim.Value(w.zone, w.parameter))] = b.bus.Now()
			s := w.point.Read()
			if !s.Usable() {
				continue
			}
			at, held := w.held[s.Number]
			if goodSeen++; w.parameter == actual && !held { // it can pass a value between two looks
				at, held = max(w.held[s.Number-1], w.held[s.Number+1]), true
			}
			if !held || at < s.At-transit-lastHang || s.Number == 9999 || b.bus.Now()-hungAt > 9*time.Second {
				b.Fatalf("at %v %s is %+v; the controller last held that at %v", b.bus.Now(), w.point.Name, s, at)
			}
		}
	}
	for range 100 {
		w, v := words[random.IntN(len(words))], int16(random.IntN(300))
		switch action := random.IntN(16); {
		case action < 6 && w.parameter != actual:
			begun := b.bus.Now()
			w.point.Set(good(float64(v)), func(err error) {
				if err != nil {
					return
				}
				if confirmed++; w.held[float64(v)] < begun-transit {
					b.Errorf("%s = %d was confirmed, but never held", w.point.Name, v)
				}
			})
		case action < 8 && w.parameter != actual:
			b.sim.SetValue(w.zone, w.parameter, v)
		case action < 8:
			b.sim.BreakSensor(w.zone, v%2 == 0)
			b.run(time.Second)
		case action == 8:
			commands++
			b.begin("restart", 1)
		case action == 9:
			b.tap.Unplug()
			b.run(time.Duration(v) * 3 * ms)
			b.tap.Plug()
		case action == 10:
			b.sim.Power(false)
			b.run(time.Duration(v) * ms)
			b.sim.Power(true)
		case action == 11:
			b.sim.Hang(true)
			hungAt, lastHang = b.bus.Now(), time.Duration(v)*40*ms
			b.run(lastHang)
			b.sim.Hang(false)
			hungAt = fdl.Never
		default:
			share := float64(v%3) / 30
			b.bus.SetFaults(testrig.BusFaults{Seed: random.Uint64(), Noise: share, Lost: share, Late: share / 4, Split: share / 4, Doubled: share / 4})
		}
		b.run(time.Duration(random.IntN(1500)) * ms)
	}
	b.bus.SetFaults(testrig.BusFaults{})
	for _, w := range words {
		b.sim.BreakSensor(w.zone, false)
	}
	b.run(10 * time.Second)
	for _, w := range words {
		b.within(2*time.Minute, w.point.Name, func() bool {
			s := w.point.Read()
			return s.Quality == point.Good && s.Number == float64(b.sim.Value(w.zone, w.parameter))
		})
	}
	if b.sim.Restarts() > commands || b.sim.DefaultsLoaded() > 0 || goodSeen == 0 || confirmed == 0 {
		b.Errorf("%d restarts for %d commands, %d loads of defaults, %d good readings, %d writes confirmed",
			b.sim.Restarts(), commands, b.sim.DefaultsLoaded(), goodSeen, confirmed)
	}
}
