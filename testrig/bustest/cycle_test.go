package bustest

import (
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

func TestCycleTimeFollowsTheFormula(t *testing.T) {
	for _, c := range []struct{ slaves, size, cycles, bits int }{
		{1, 2, 2000, 360},
		{1, 20, 1000, 756},
		{1, 244, 200, 5684},
		{32, 2, 50, 32*290 + 70},
		{125, 2, 10, 125*290 + 70},
	} {
		p := newPlant(t, 1500000)
		m, _ := p.running(config(0, peers(c.slaves, c.size, c.size)...))
		want := p.bits(c.bits)
		equal(t, "BusTime", m.cfg.BusTime(), want)
		m.runCycles(2)
		start := p.Now()
		m.runCycles(uint64(c.cycles))
		got := (p.Now() - start) / time.Duration(c.cycles)
		t.Logf("%d slaves of %d bytes: %v, %+.2f %%", c.slaves, c.size, got, 100*float64(got-want)/float64(want))
		within(t, "cycle", got, want, want*102/100)
	}
}

// punctual demands that no cycle of a run starts late, and that none is skipped.
func (m *master) punctual(run func()) {
	p := m.plant
	p.t.Helper()
	m.runCycles(3)
	m.latest = 0
	start, before := p.Now(), m.Status()
	run()
	equal(p.t, "worst lateness", m.latest, 0)
	equal(p.t, "overruns", m.Status().Overruns-before.Overruns, 0)
	equal(p.t, "cycles", m.Status().Cycles-before.Cycles, uint64((p.Now()-start)/m.cfg.Cycle))
}

func TestFixedCycleIsKept(t *testing.T) {
	for _, cycle := range []time.Duration{ms, 1700 * time.Microsecond, 10 * ms, 100 * ms} {
		p := newPlant(t, 1500000)
		m, _ := p.running(config(cycle, peers(2, 2, 2)...))
		m.punctual(func() { p.Run(2 * time.Second) })
	}
}

func TestCycleThatJustFitsHasNoOverruns(t *testing.T) {
	p := newPlant(t, 500000, singleMaster)
	m, _ := p.running(config(p.bits(361), peer(8, 2, 2)))
	p.Run(time.Second) // to catch up after the start
	m.punctual(func() { p.Run(500 * ms) })
}

func TestOverrunsAreCounted(t *testing.T) {
	p := newPlant(t, 500000, singleMaster)
	m, s := p.running(config(ms, peer(8, 2, 2)))
	m.runCycles(5)
	before := m.Status().Overruns
	s[0].dropReplies(1) // costs 321 bits, and 140 are spare
	m.runCycles(10)
	equal(t, "overruns", m.Status().Overruns-before, 2)
	equal(t, "lateness", m.latest >= p.bits(181), true)

	p = newPlant(t, 500000, singleMaster)
	m, _ = p.running(config(ms, peer(8, 244, 244)))
	m.runCycles(2)
	before = m.Status().Overruns
	p.Run(time.Second)
	within(t, "overruns on a bus that is far too slow", m.Status().Overruns-before, 988, 1012)
}

func TestMinSlaveInterval(t *testing.T) {
	p := newPlant(t, 1500000)
	c := peer(9, 2, 2)
	c.MinInterval = 2 * ms
	p.record()
	m, _ := p.running(config(0, peer(8, 2, 2), c))
	m.runCycles(50)
	polls := slices.DeleteFunc(p.frames, func(f frame) bool { return !f.IsRequest() || f.DA != 9 || f.FC.Function() != fdl.SRDHigh })
	for i, f := range polls[1:] {
		within(t, "interval", f.start-polls[i].start, 2*ms, 2200*time.Microsecond)
	}
}

func TestAbsentSlavesLeaveAFixedCycleAlone(t *testing.T) {
	for _, cycle := range []time.Duration{ms, 3 * ms, 10 * ms} {
		p := newPlant(t, 1500000)
		cfg := config(cycle, peers(60, 2, 2)...)
		p.slaveFor(cfg.Peers[0])
		m := p.master(cfg)
		p.Run(500 * ms)
		m.punctual(func() { p.Run(time.Second) })
		p.slaveFor(cfg.Peers[40])
		m.awaitCondition(200*ms, cfg.Peers[40].Address, dp.Exchanging)
	}
}

func TestAbsentSlavesStarveNoWatchdog(t *testing.T) {
	for _, cycle := range []time.Duration{0, 20 * ms, 150 * ms} {
		p := newPlant(t, 187500, slotTime(1500)) // 8 ms, so one round of probes takes a second
		cfg := config(cycle, peers(125, 2, 2)...)
		p.slaveFor(cfg.Peers[0])
		p.slaveFor(cfg.Peers[124])
		m := p.master(cfg)
		m.awaitCondition(5*time.Second, 125, dp.Exchanging)
		p.slaveFor(cfg.Peers[60])
		m.awaitCondition(15*time.Second, 61, dp.Exchanging)
		p.Run(2 * time.Second)
		wantConditions(t, m, 0, dp.Starting, dp.Exchanging)
		wantConditions(t, m, 125, dp.Starting, dp.Exchanging)
	}
}

func TestSuddenLossOfManyStarvesNoWatchdog(t *testing.T) {
	for name, c := range map[string]struct {
		slaves, inputs int
		slot, watchdog time.Duration
		lost           func(i int) bool
	}{
		// The silence adds up to more than a watchdog, so the first slaves need feeding in between.
		"the far end":            {40, 2, 12 * ms, 300 * ms, func(i int) bool { return i >= 3 }},
		"the far end, unwatched": {40, 2, 30 * ms, 0, func(i int) bool { return i >= 3 }},
		// With retries it would.
		"the near end": {40, 2, 5 * ms, 300 * ms, func(i int) bool { return i < 37 }},
		// Even without them it would, so the survivors have to be found out of turn.
		"the near end, slowly": {40, 2, 12 * ms, 300 * ms, func(i int) bool { return i < 37 }},
		"the middle":           {125, 2, 10 * ms, 500 * ms, func(i int) bool { return i >= 5 && i < 120 }},
		"both ends":            {125, 2, 10 * ms, 500 * ms, func(i int) bool { return i < 90 || i >= 100 }},
		"three segments":       {125, 2, 10 * ms, 500 * ms, func(i int) bool { return i%42 < 32 }},
		// Each missed acknowledge casts doubt on the others'.
		"slaves without inputs": {80, 0, ms / 5, 100 * ms, func(i int) bool { return i < 8 }},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPlant(t, 1500000, slotTime(fdl.Baud(1500000).InBits(c.slot)), singleMaster)
			cfg := config(0, peers(c.slaves, c.inputs, 2)...)
			for i := range cfg.Peers {
				cfg.Peers[i].Watchdog = c.watchdog
			}
			m, slaves := p.running(cfg)
			for i, s := range slaves {
				if c.lost(i) {
					s.tap.Unplug()
				}
			}
			p.Run(150*c.slot + 300*ms)
			for i, peer := range cfg.Peers {
				if c.lost(i) {
					equal(t, "a lost slave", m.reported[peer.Address].Condition, dp.NoAnswer)
				} else {
					wantConditions(t, m, peer.Address, dp.Starting, dp.Exchanging)
				}
			}
		})
	}
}

func TestFeedingSlowSlavesNeverStallsTheCycle(t *testing.T) {
	p := newPlant(t, 1500000, slotTime(60000), singleMaster) // 40 ms
	cfg := config(0, peers(12, 2, 2)...)
	var slaves []*slave
	for _, c := range cfg.Peers[:6] {
		slaves = append(slaves, p.slaveFor(c, testrig.ReplyDelay(35*ms)))
	}
	for _, c := range cfg.Peers[6:] {
		slaves = append(slaves, p.slaveFor(c))
	}
	m := p.master(cfg)
	m.awaitAll(5 * time.Second)
	slaves[6].tap.Unplug()
	cycles := m.Status().Cycles
	p.Run(3 * time.Second)
	within(t, "cycles", m.Status().Cycles-cycles, 8, 15)
}
