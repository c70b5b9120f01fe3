package bustest

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

func TestWatchdog(t *testing.T) {
	for _, c := range []dp.PeerConfig{
		peer(8, 2, 2),
		{Address: 8, Cfg: []byte{0x31}, Watchdog: 25 * ms, DPV1: true, Base1ms: true, UserPrm: []byte{dp.PrmBase1ms, 0, 0}},
	} {
		p := newPlant(t, 500000)
		m, s := p.running(config(5*ms, c))
		m.out[8] = []byte{1, 2}
		m.runCycles(3)
		p.record()
		fed := p.awaitRequest(8, fdl.NoSAP).end
		p.Run(ms)
		m.tap.Unplug()
		equalBytes(t, "outputs", s[0].Outputs(), 1, 2)
		p.await(time.Second, "the watchdog", func() bool { return !s[0].Status().OutputsValid })
		equal(t, "expiry", p.Now()-fed, c.Watchdog)
		equal(t, "setback", s[0].Status().Setback, dp.WatchdogExpired)
		equalBytes(t, "safe outputs", s[0].Outputs(), 0, 0)
	}
}

// Any request of its master's restarts a slave's watchdog, a probe too.
func TestSlaveThatIsNotHeardLetsGoOfItsOutputs(t *testing.T) {
	for _, cycle := range []time.Duration{0, 10 * ms} {
		p := newPlant(t, 500000)
		m, s := p.running(config(cycle, peer(8, 2, 2), peer(9, 2, 2)))
		m.runCycles(5)
		s[0].tap.Mute()
		p.Run(290 * ms)
		equal(t, "outputs valid within the watchdog time", s[0].Status().OutputsValid, true)
		p.Run(100 * ms)
		equal(t, "outputs valid after it", s[0].Status().OutputsValid, false)
		s[0].tap.Plug()
		m.awaitAll(100 * ms)
	}
}

func TestNewMasterLetsTheWatchdogOfAnUnheardSlaveRunOut(t *testing.T) {
	p := newPlant(t, 500000)
	old, s := p.running(config(10*ms, peer(8, 2, 2)))
	p.Detach(old.tap)
	p.record()
	p.master(old.cfg)
	p.awaitRequest(8, sapSetPrm)
	s[0].tap.Mute()
	p.Run(400 * ms)
	equal(t, "outputs valid", s[0].Status().OutputsValid, false)
}

func TestReadingItsDiagnosisDoesNotKeepALostSlaveAway(t *testing.T) {
	p := newPlant(t, 500000)
	m, s := p.running(config(10*ms, peer(8, 2, 2)))
	s[0].tap.Unplug()
	for i := range 10 {
		if i == 5 {
			s[0].tap.Plug()
		}
		m.do(dp.Job{Kind: dp.ReadDiagnosis, Address: 8})
		p.Run(100 * ms)
	}
	equal(t, "back", m.exchanging(), true)
}

func TestSlaveThatReturnsWithinItsWatchdogKeepsItsOutputs(t *testing.T) {
	for gap := 20 * ms; gap < 200*ms; gap += 30 * ms {
		p := newPlant(t, 500000)
		m, s := p.running(config(10*ms, peer(8, 2, 2)))
		m.runCycles(5)
		s[0].program = func(time.Duration) { equal(t, "outputs valid", s[0].Status().OutputsValid, true) }
		s[0].tap.Unplug()
		p.Run(gap)
		s[0].tap.Plug()
		m.awaitAll(70 * ms)
	}
}

func TestClearAndOperate(t *testing.T) {
	p := newPlant(t, 500000)
	failSafe := peer(9, 1, 2)
	failSafe.FailSafe = true
	m, s := p.running(config(50*ms, peer(8, 1, 2), failSafe))
	m.out[8], m.out[9] = []byte{1, 2}, []byte{3, 4}
	m.runCycles(2)
	p.Run(10 * ms)

	p.record()
	m.SetMode(p.Now(), dp.Clear)
	m.onOutputs = func(byte, []byte) { t.Error("outputs were asked for in Clear") }
	p.Run(3 * ms) // well before the next cycle
	equal(t, "outputs valid", s[0].Status().OutputsValid || s[1].Status().OutputsValid, false)
	s[1].Inputs()[0] = 7
	delivered, connection := m.delivered, m.reported[8].Connection
	m.runCycles(3)
	equal(t, "mode", m.Status().Mode, dp.Clear)
	equal(t, "deliveries", m.delivered, delivered)
	equalBytes(t, "inputs in Clear", m.in[9], 7)
	equalBytes(t, "outputs in Clear", p.requests(8, fdl.NoSAP)[0].Data, 0, 0)
	equalBytes(t, "outputs with Fail_Safe", p.requests(9, fdl.NoSAP)[0].Data)

	s[0].Restart()
	m.runCycles(8)
	equal(t, "a restarted slave is in Clear", s[0].Status().Cleared, true)

	m.onOutputs = nil
	m.SetMode(p.Now(), dp.Operate)
	p.await(time.Second, "delivery", func() bool { return m.delivered[9] > delivered[9] })
	equalBytes(t, "outputs", s[1].Outputs(), 3, 4)
	equal(t, "a new connection", m.reported[8].Connection != connection, true)
	wantConditions(t, m, 9, dp.Starting, dp.Exchanging)
}

func TestMissedModeIsRepeated(t *testing.T) {
	p := newPlant(t, 500000)
	m, s := p.running(config(0, peer(8, 1, 2)))
	m.SetMode(p.Now(), dp.Clear)
	m.runCycles(3)
	p.record()
	m.SetMode(p.Now(), dp.Operate)
	f := p.awaitRequest(fdl.Broadcast, sapControl)
	s[0].tap.Unplug()
	p.Run(f.end - p.Now())
	s[0].tap.Plug()
	equal(t, "still in Clear", s[0].Status().Cleared, true)
	p.await(2*time.Second, "Operate", func() bool { return s[0].Status().OutputsValid })
}

func TestShutdownOrder(t *testing.T) {
	p := newPlant(t, 500000, singleMaster)
	m, s := p.running(config(100*ms, peer(8, 2, 2)))
	m.out[8] = []byte{1, 2}
	p.Run(150 * ms)
	p.record()
	m.SetMode(p.Now(), dp.Stop)
	p.await(5*ms, "Stop", func() bool { return m.Status().Mode == dp.Stop })
	p.Run(time.Second)
	sent := slices.DeleteFunc(slices.Clone(p.frames), func(f frame) bool { return !f.IsRequest() })
	equal(t, "requests", len(sent), 3)
	equalBytes(t, "Clear", sent[0].raw, 0x68, 0x07, 0x07, 0x68, 0xFF, 0x82, 0x46, 0x3A, 0x3E, 0x02, 0x00, 0x41, 0x16)
	equalBytes(t, "safe outputs", sent[1].Data, 0, 0)
	equal(t, "Unlock", [2]byte{byte(sent[2].DSAP), sent[2].Data[0]}, [2]byte{61, 0x40})
	equal(t, "setback", s[0].Status().Setback, dp.Released)
	equal(t, "Control in Stop", m.Control(dp.Sync, 0), dp.ErrStopped)

	m.SetMode(p.Now(), dp.Operate)
	m.awaitAll(time.Second)
	equal(t, "losses", m.counters(8).Losses, 0)
}

func TestStopAtAnyMomentReleasesEverySlave(t *testing.T) {
	for at := 4 * ms; at < 16*ms; at += 70 * time.Microsecond {
		p := newPlant(t, 500000, singleMaster)
		cfg := config(0, peer(8, 2, 2), peer(9, 0, 2), peer(10, 2, 2))
		slaves := []*slave{p.slaveFor(cfg.Peers[0]), p.slaveFor(cfg.Peers[1])}
		m := p.master(cfg)
		p.Run(at)
		m.SetMode(p.Now(), dp.Stop)
		p.Run(20 * ms)
		equal(t, "mode", m.Status().Mode, dp.Stop)
		for _, s := range slaves {
			equal(t, fmt.Sprint("owner after a Stop at ", at), s.Status().Owner, dp.NoMaster)
		}
	}
}

func grouped(address, groups byte) dp.PeerConfig {
	c := peer(address, 1, 1)
	c.Sync, c.Freeze, c.Groups = true, true, groups
	return c
}

func TestSyncAndFreezeReachTheirGroups(t *testing.T) {
	p := newPlant(t, 500000)
	m, s := p.running(config(5*ms, grouped(8, 0b01), grouped(9, 0b10)))
	set := func(v byte) {
		m.out[8], m.out[9], s[0].Inputs()[0], s[1].Inputs()[0] = []byte{v}, []byte{v}, v, v
	}
	control := func(c dp.Control, groups byte) {
		equal(t, "Control", m.Control(c, groups), nil)
		equal(t, "a second Control", m.Control(c, groups), dp.ErrPending)
		m.runCycles(3)
	}
	check := func(what string, want ...byte) {
		t.Helper()
		m.runCycles(2)
		equalBytes(t, what+": outputs", slices.Concat(s[0].Outputs(), s[1].Outputs()), want...)
		equalBytes(t, what+": inputs", slices.Concat(m.in[8], m.in[9]), want...)
	}
	set(1)
	control(dp.Sync|dp.Freeze, 0b01)
	set(2)
	check("held", 1, 2)
	equal(t, "reported", [4]bool{m.reported[8].Synced, m.reported[8].Frozen, m.reported[9].Synced, m.reported[9].Frozen}, [4]bool{true, true})
	control(dp.Sync|dp.Freeze, 0)
	set(3)
	check("moved on once", 2, 2)
	control(dp.Sync|dp.Unsync|dp.Freeze|dp.Unfreeze, 0b10)
	check("released", 2, 3)

	m.SetMode(p.Now(), dp.Clear)
	control(dp.Sync, 0)
	equal(t, "Sync keeps Clear", s[0].Status().Cleared && s[1].Status().Cleared, true)
}

func TestCyclicSyncAndFreezeAreSimultaneous(t *testing.T) {
	p := newPlant(t, 500000)
	cfg := config(5*ms, grouped(8, 1), grouped(9, 1))
	cfg.SyncGroups, cfg.FreezeGroups = 1, 1
	m, slaves := p.running(cfg)
	m.onOutputs = func(_ byte, out []byte) { out[0] = byte(m.Status().Cycles) }
	for _, s := range slaves {
		s.program = func(now time.Duration) { s.Inputs()[0] = byte(now / (50 * time.Microsecond)) }
	}
	m.runCycles(3)
	m.onExchanged = func(a byte, in []byte, _ bool) {
		if a == 9 {
			equalBytes(t, "samples of one cycle", in, m.in[8]...)
		}
	}
	equal(t, "outputs apart", p.RunUntil(100*ms, func() bool { return slaves[0].Outputs()[0] != slaves[1].Outputs()[0] }), false)
	within(t, "the outputs' age in cycles", m.Status().Cycles-uint64(slaves[0].Outputs()[0]), 0, 1)
}
