package engine

import (
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// cabledPort is a real port with a slave at the far end, which runs while the unit waits.
type cabledPort struct {
	port
	far   *hal.Pty
	slave *dp.Slave
	cut   bool
	buf   [fdl.MaxFrame]byte
}

func (p *cabledPort) Receive(buf []byte, deadline time.Duration) (int, bool, error) {
	soon := func() time.Duration { return min(deadline, hal.Now()+100*time.Microsecond) }
	n, _, err := p.far.Receive(p.buf[:], soon())
	if !p.cut && err == nil {
		p.slave.Hear(hal.Now(), p.buf[:n], false)
		if frame, _ := p.slave.Step(hal.Now()); frame != nil {
			err = p.far.Send(frame)
		}
	}
	if err != nil {
		return 0, false, err
	}
	return p.port.Receive(buf, soon())
}

// masterBench turns a unit's loop by hand, and plays the supervisor in between.
type masterBench struct {
	t       *testing.T
	mem     *memory
	unit    *unit
	port    *cabledPort
	link    fdl.Station
	bus     *Bus
	station *Station
	dev     *image.Device
	silent  bool // the supervisor's heart stands still
	valid   bool
}

func newMasterBench(t *testing.T) *masterBench {
	const rate = 500_000
	far, cfg := must(hal.OpenPty()), []byte{0x21, 0x11}
	t.Cleanup(func() { far.Close() })
	params := must(fdl.DefaultParams(rate, 2))
	params.SingleMaster, params.SlotTime, params.Retries = true, params.Baud.InBits(30*time.Millisecond), 3
	plan := Plan{
		Serial: hal.SerialConfig{Path: far.Path(), Baud: rate},
		Master: &dp.MasterConfig{Bus: params, Cycle: 2 * time.Millisecond, Peers: []dp.PeerConfig{{Address: 8, Ident: 0x000B, Cfg: cfg}}},
	}
	e := must(New(Options{})) // never polled, so it starts no process
	t.Cleanup(func() { e.Close() })
	b := &masterBench{t: t, mem: e.mem, bus: must(e.Add(plan)), dev: image.New(2, 2)}
	b.bus.SetMode(dp.Operate)
	b.station = b.bus.Attach(8, b.dev)
	b.unit = must(newUnit(b.mem, b.bus.area, plan))
	b.unit.role.adopt(b.bus.edition)
	b.port = &cabledPort{port: must(b.unit.open()), far: far, slave: must(dp.NewSlave(dp.SlaveConfig{Address: 8, Rates: []fdl.Baud{rate}, Ident: 0x000B, Cfg: cfg}))}
	t.Cleanup(func() { b.port.Close() })
	b.unit.status.PortOpen, b.link = true, b.unit.role.(*masterRole).attach(b.port)
	b.until("data exchange", func() bool { return b.valid })
	return b
}

func (b *masterBench) until(what string, done func() bool) {
	for now, end := hal.Now(), hal.Now()+time.Minute; !done(); {
		if !b.silent {
			b.mem.heartbeat.Store(int64(now))
		}
		b.station.Flush()
		b.unit.role.tend(now, false)
		var err error
		if now, err = b.unit.turn(now, b.port, b.link); err != nil || now > end {
			b.t.Fatal("waiting for " + what + " failed")
		}
		b.bus.status.Refresh(&b.bus.area.status) // poll would take the jobs' results
		b.bus.down = ""
		b.valid = b.station.Fetch()
	}
}

func (b *masterBench) cycles(n uint64) {
	n += b.bus.area.cycles.Load()
	b.until("cycles", func() bool { return b.bus.area.cycles.Load() >= n })
}

func (b *masterBench) put(first byte, once image.Once) {
	b.dev.Out[0], b.dev.Once = first, once
	b.dev.Changed()
}

func (b *masterBench) awaitOutput(first byte) {
	b.until("the output", func() bool { return b.port.slave.Outputs()[0] == first })
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	b := newMasterBench(t)
	slave, area := b.port.slave, b.bus.area
	job, fault := command{Edition: b.bus.edition, Job: dp.Job{ID: 1, Kind: dp.ReadCfg, Address: 8}}, []byte{0x02, 0x01}
	var answer result
	var change Change
	scene := func() {
		for i := range byte(50) {
			slave.Inputs()[0] = i
			b.put(i, image.Once{})
			b.until("an exchange", func() bool { return b.dev.In[0] == i && slave.Outputs()[0] == i })
		}
		area.commands.Push(&job)
		b.until("the job", func() bool { return area.results.Pop(&answer) })

		area.changes.Drain()
		slave.SetDiagnosis(dp.DiagExtDiag, fault)
		b.until("the diagnosis", func() bool { return b.bus.NextChange(&change) && len(change.Peer.Diagnosis.Bytes()) == 8 })
		slave.SetDiagnosis(0, nil)

		b.port.cut = true
		b.until("the loss", func() bool { return !b.valid })
		b.port.cut = false
		b.until("the return", func() bool { return b.valid && slave.Outputs()[0] != 0 })

		b.silent = true
		b.mem.heartbeat.Store(int64(hal.Now() - time.Hour))
		b.awaitOutput(0)
		b.silent = false
		b.awaitOutput(49)
	}
	// The runtime may allocate once, for a thread or a type assertion's cache. Our code would every time.
	allocations := testing.AllocsPerRun(1, scene)
	for tries := 1; tries < 4 && allocations > 0; tries++ {
		allocations = testing.AllocsPerRun(1, scene)
	}
	if allocations != 0 || len(answer.Job.Data.Bytes()) != 2 {
		t.Errorf("%v allocations; the job gave % X", allocations, answer.Job.Data.Bytes())
	}
}

func TestCommandIsWithdrawnWithoutTheSupervisor(t *testing.T) {
	b := newMasterBench(t)
	b.put(7, image.Once{Set: true, Connection: b.dev.Connection, Answer: [4]byte{0xA0}, Mask: [4]byte{0xF0}})
	b.awaitOutput(7)
	b.port.slave.Inputs()[0] = 0xA5
	b.awaitOutput(0)
	b.port.slave.Inputs()[0] = 0
	if b.cycles(5); b.dev.In[0] != 0xA5 || b.port.slave.Outputs()[0] != 0 {
		t.Errorf("the inputs are % X, and the outputs % X", b.dev.In, b.port.slave.Outputs())
	}
	b.put(1, image.Once{})
	b.until("fresh inputs", func() bool { return b.dev.In[0] == 0 })
}

func TestCommandEndsWithItsConnection(t *testing.T) {
	b := newMasterBench(t)
	connection := b.dev.Connection
	b.put(7, image.Once{Set: true, Connection: connection, Answer: [4]byte{0xFF}, Mask: [4]byte{0xFF}})
	b.awaitOutput(7)
	b.port.slave.Restart()
	b.until("a new connection", func() bool {
		if b.port.slave.Outputs()[0] != 0 {
			t.Fatal("the command went out again")
		}
		return b.valid && b.dev.Connection != connection && b.port.slave.Status().OutputsValid
	})
}

func TestLastChangeOutlivesAFullQueue(t *testing.T) {
	b := newMasterBench(t)
	var change Change
	for b.bus.area.changes.Push(&change) {
		change.At++
	}
	b.port.cut = true
	b.until("the loss", func() bool { return !b.valid })
	b.until("the report", func() bool { return b.bus.NextChange(&change) && change.Peer.Condition == dp.NoAnswer })
}

// latePort is silent, and returns so long after each deadline.
type latePort struct {
	port
	by time.Duration
}

func (p latePort) Receive(_ []byte, deadline time.Duration) (int, bool, error) {
	hal.SleepUntil(deadline + p.by)
	return 0, false, nil
}

func TestWakeUpsShowALateTimer(t *testing.T) {
	b := newMasterBench(t)
	b.bus.area.wakeUps.reset()
	for range 20 { // the slave's silence makes it wait for a slot time
		if _, err := b.unit.turn(hal.Now(), latePort{b.port, 3 * time.Millisecond}, b.link); err != nil {
			t.Fatal(err)
		}
	}
	if got := b.bus.WakeUps(); got.P50 < 3000 {
		t.Errorf("wake-ups that are 3 ms late show as %+v", got)
	}
}
