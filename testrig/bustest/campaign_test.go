package bustest

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/testrig"
)

var (
	campaignCycles = flag.Int("cycles", 60_000, "the least number of bus cycles in the fault campaign")
	campaignSeed   = flag.Uint64("seed", 0, "of the fault campaign's first round; each further round takes the next")
)

// TestFaultCampaign runs rounds of random faults, each on a plant of its own. See
// cell for what is checked. -seed N -cycles 1 repeats one round, and shows
// the frames before a failure.
func TestFaultCampaign(t *testing.T) {
	total, seed := tally{}, *campaignSeed
	for failures := 0; total["cycles"] < *campaignCycles; seed++ {
		rounds := total["rounds"]
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { newRound(t, seed, total).play() })
		if total["rounds"] == rounds { // it has failed, or -run or -failfast has left it out
			if failures++; failures == 10 || *campaignCycles == 1 {
				t.Fatalf("%d rounds did not come to their end", failures)
			}
		}
	}
	for _, what := range slices.Sorted(maps.Keys(total)) {
		t.Logf("%12d %s", total[what], what)
	}
	if seed-*campaignSeed == 1 {
		return // one round cannot hold every kind
	}
	needed := []string{"flipped", "lost", "late", "split", "doubled", "inputs checked", "outputs checked", "writes confirmed", "writes in doubt"}
	for _, s := range scenes {
		needed = append(needed, s.name)
	}
	for _, what := range needed {
		if total[what] == 0 {
			t.Errorf("the campaign had no %s", what)
		}
	}
}

type tally map[string]int

// round is a plant with one or two masters.
type round struct {
	*plant
	*rand.Rand
	total tally
	cells []*cell
	wire  wire

	inputs, outputs, writes int // checked; too frequent for the tally
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func newRound(t *testing.T, seed uint64, total tally) *round {
	dice := rand.New(rand.NewPCG(seed, 1))
	r := &round{Rand: dice, total: total}
	r.plant = newPlant(t, pick[fdl.Baud](dice, 1500000, 1500000, 3000000, 12000000), func(p *fdl.Params) { p.HSA = 5 })
	r.Observe(r.wire.note)
	if *campaignCycles == 1 {
		r.record()
	}
	cycle := pick(dice, 0, 0, 0, 0, 4*ms)
	rate := pick(dice, 0.001, 0.01, 0.03)
	faults := testrig.BusFaults{Seed: seed, Noise: rate, Lost: rate, Late: rate, Split: rate, Doubled: rate}
	var port []testrig.TapOption
	switch dice.IntN(5) {
	case 0:
		// The copy of a master's own frame is rightly taken for a twin's.
		port, faults.Doubled = append(port, testrig.Echo()), 0
	case 1:
		port = append(port, testrig.ReceiveFIFO(8, r.bits(32)))
	}
	for _, address := range pick(dice, []byte{1}, []byte{1, 3}) {
		r.cells = append(r.cells, newCell(r, address, cycle, port))
	}
	r.SetFaults(faults)
	return r
}

func (r *round) play() {
	for range 40 {
		c, s := pick(r.Rand, r.cells...), pick(r.Rand, scenes...)
		if s.play(r, c, pick(r.Rand, c.devices...)) {
			r.total[s.name]++
		}
		r.pass(r.upTo(200 * ms))
	}
	r.SetFaults(testrig.BusFaults{})
	r.await(4*time.Second, "every slave to come back", func() bool {
		return !slices.ContainsFunc(r.cells, func(c *cell) bool { return !c.exchanging() || c.link.Status().Others.Len() != len(r.cells)-1 })
	})
	r.pass(watchdog)
	r.ClearErr()
	for _, c := range r.cells {
		c.staysUp(func() { r.pass(50 * ms) })
		c.retire()
	}
	struck := r.Struck()
	for what, n := range (tally{
		"rounds": 1, "seconds on the bus": int(r.Now() / time.Second),
		"inputs checked": r.inputs, "outputs checked": r.outputs, "writes confirmed": r.writes,
		"flipped": struck.Noise, "lost": struck.Lost, "late": struck.Late, "split": struck.Split, "doubled": struck.Doubled,
	}) {
		r.total[what] += n
	}
}

func (r *round) upTo(d time.Duration) time.Duration { return time.Duration(r.Int64N(int64(d))) }

// outage is mostly one that the watchdogs bridge.
func (r *round) outage() time.Duration { return r.upTo(pick(r.Rand, 5*ms, 20*ms, 20*ms, 4*watchdog)) }

func (r *round) pass(d time.Duration) {
	for ; d > 0; d -= 5 * ms {
		r.Run(min(d, 5*ms))
		for _, c := range r.cells {
			c.checkAges()
		}
	}
}
