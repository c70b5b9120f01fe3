package engine

import (
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// gatewayBench turns the network's loop by hand, with a PLC across a cable. It plays
// the supervisor, and the thread of a DP master whose slave has one byte each way.
type gatewayBench struct {
	t          *testing.T
	role       *networkRole
	wire, far  *hal.Ethernet
	channel    *Channel
	station    *Station
	plc        rt.Channel
	mode       rt.DataStatus
	outputs    [pnio.MinCyclicData]byte // data, IOPS, IOCS
	inputs     [3]byte                  // likewise
	slave      input
	supervisor time.Duration // how long it has been silent
	buf        [rt.MaxFrame]byte
}

func newGatewayBench(t *testing.T) *gatewayBench {
	b := &gatewayBench{t: t, mode: rt.Running}
	near, far := haltest.Cable(t, "pn0")
	for space, socket := range map[*hal.Namespace]**hal.Ethernet{near: &b.wire, far: &b.far} {
		if err := space.Do(func() (err error) {
			*socket, err = hal.OpenEthernet(hal.EthernetConfig{Interface: "pn0", EtherType: 0x8892})
			return err
		}); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { (*socket).Close() })
	}
	e := must(New(Options{})) // never polled, so it starts no process
	t.Cleanup(func() { e.Close() })
	field, plan := must(e.Add(Plan{Master: &dp.MasterConfig{}})), Plan{Network: &NetworkPlan{Interface: "pn0"}}
	b.station = field.Attach(8, image.New(1, 1))
	b.station.Route(true, false)
	b.slave = input{Edition: b.station.edition, Valid: true}
	bus := must(e.Add(plan))
	b.role, bus.down = newNetworkRole(e.mem, bus.area, *plan.Network), ""
	b.role.adopt(bus.edition)

	stream := rt.Stream{FrameID: 0x8000, Length: pnio.MinCyclicData, SendClock: 32, Reduction: 1, Phase: 1}
	ours := rt.Plan{Local: b.wire.MAC(), Peer: b.far.MAC(), Send: stream, Receive: stream, Watchdog: time.Hour}
	theirs := ours
	theirs.Local, theirs.Peer = ours.Peer, ours.Local
	if err := b.plc.Start(hal.Now(), theirs); err != nil {
		t.Fatal(err)
	}
	at := pnio.Offsets{Data: 0, IOPS: 1, IOCS: 2}
	parts := []Part{{Placement: pnio.Placement{Submodule: pnio.Submodule{Slot: 108, Subslot: 2, InLen: 1, OutLen: 1}, Input: at, Output: at}, Good: true}}
	b.channel = bus.Open(0, ours, parts)
	b.channel.SetRoutes([]Route{{Station: b.station, MaxAge: time.Hour, Parts: parts}})
	b.channel.Flush(rt.Running)
	return b
}

func (b *gatewayBench) until(what string, done func() bool) {
	for now, end := hal.Now(), hal.Now()+time.Minute; !done(); now = hal.Now() {
		b.role.mem.heartbeat.Store(int64(now - b.supervisor))
		b.slave.At = now
		b.station.area.input.Write(&b.slave)
		if frame, _, _ := b.plc.Send(now, b.outputs[:], b.mode); frame != nil && b.far.Send(frame) != nil {
			b.t.Fatal("the PLC cannot send")
		}
		b.role.tend(now, false)
		if _, _, err := b.role.turn(now, 0, b.wire); err != nil || now > end {
			b.t.Fatal("waiting for " + what + " failed")
		}
		for n := 1; n > 0; {
			n, _ = b.far.Receive(b.buf[:], 0)
			if got, ok := b.plc.Hear(now, b.buf[:n]); ok {
				b.inputs = [3]byte(got.Data)
			}
		}
		b.station.Fetch()
	}
}

func TestGatewayLoopAllocatesNothing(t *testing.T) {
	b := newGatewayBench(t)
	scene := func() {
		for i := range byte(20) {
			b.outputs[0], b.outputs[1] = i, pnio.Good
			b.slave.Data.Set([]byte{^i})
			b.until("data both ways", func() bool {
				return b.station.FedByPLC() && b.station.dev.Out[0] == i && b.inputs == [3]byte{^i, pnio.Good, pnio.Good}
			})
		}
		b.mode = rt.Stopped
		b.until("STOP", func() bool { return !b.station.FedByPLC() })
		b.mode = rt.Running

		b.slave.Valid = false // and the supervisor has not seen it yet
		b.until("the slave's loss", func() bool { return b.inputs == [3]byte{} })
		b.slave.Valid = true
		b.until("its return", func() bool { return b.inputs[1] == pnio.Good })

		outages := b.channel.Fetch().Outages
		b.supervisor = time.Hour
		b.until("the supervisor's loss", func() bool { return b.inputs == [3]byte{} && b.channel.Fetch().Outages == outages+1 })
		b.supervisor = 0
	}
	// The runtime may allocate once, for a thread or a type assertion's cache. Our code would every time.
	allocations := testing.AllocsPerRun(1, scene)
	for tries := 1; tries < 4 && allocations > 0; tries++ {
		allocations = testing.AllocsPerRun(1, scene)
	}
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
