package engine

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
)

// slowUART is a real port that cannot go beyond 1.5 Mbit/s.
type slowUART struct {
	*hal.Serial
	rate int
}

func (p *slowUART) SetBaud(baud int) error {
	if baud > 1_500_000 {
		return errors.New("too fast")
	}
	p.rate = baud
	return p.Serial.SetBaud(baud)
}

// roleBench runs the slave role on virtual time. It plays master 2 and the supervisor.
type roleBench struct {
	t       *testing.T
	now     time.Duration
	role    *slaveRole
	uart    *slowUART
	bus     *Bus
	station *Station
	dev     *image.Device
	silent  bool // the supervisor
	stop    bool
	valid   bool
	fcb     bool
	frame   [fdl.MaxFrame]byte
}

var (
	roleCfg       = []byte{0x91, 0xA1}
	roleUndefined = []byte{0xEE, 0x18}
	// Lock, Sync, Freeze and a watchdog of 2 s; DP-V1 with diagnosis alarms.
	rolePrm = []byte{0xB8, 20, 10, 0, 0x42, 0x42, 0, 0x80, 0x20, 0}
)

func newRoleBench(t *testing.T) *roleBench {
	far, e := must(hal.OpenPty()), must(New(Options{})) // never polled, so it starts no process
	plan := Plan{
		Serial: hal.SerialConfig{Path: far.Path(), Baud: 19200},
		Slave:  &SlavePlan{Address: 5, Auto: true, Ident: 0x4242, Cfg: roleCfg, Undefined: roleUndefined},
	}
	b := &roleBench{t: t, now: time.Hour, bus: must(e.Add(plan)), dev: image.New(2, 2), uart: &slowUART{Serial: must(hal.OpenSerial(plan.Serial))}}
	t.Cleanup(func() { _ = errors.Join(b.uart.Close(), far.Close(), e.Close()) })
	b.station = b.bus.Attach(0, b.dev)
	b.role = must(newUnit(e.mem, b.bus.area, plan)).role.(*slaveRole)
	b.role.adopt(b.bus.edition)
	b.role.attach(b.uart)
	b.bus.status.Value.Edition, b.bus.down = b.bus.edition, ""
	b.dev.Put(0, []byte{0x11, 0x80})
	return b
}

// turn lets 10 ms pass, and gives what the role sends.
func (b *roleBench) turn() []byte {
	if b.now += 10 * time.Millisecond; !b.silent {
		b.role.mem.heartbeat.Store(int64(b.now))
	}
	b.station.Flush()
	b.role.tend(b.now, b.stop)
	frame, _ := b.role.Step(b.now)
	b.valid = b.station.Fetch()
	return frame
}

func (b *roleBench) wait(d time.Duration) {
	for end := b.now + d; b.now < end; {
		b.turn()
	}
}

func (b *roleBench) ask(sap fdl.SAP, data ...byte) fdl.Telegram {
	b.fcb = !b.fcb
	request := fdl.Telegram{DA: 5, SA: 2, DSAP: sap, SSAP: 62, FC: fdl.RequestFC(fdl.SRDHigh, b.fcb, true), Data: data}
	if sap == fdl.NoSAP || sap == 51 {
		request.SSAP = sap
	}
	b.role.Hear(b.now, request.Append(b.frame[:0]), false)
	return must(fdl.Parse(b.turn()))
}

func (b *roleBench) control(command byte) {
	b.role.Hear(b.now, append(b.frame[:0], 0x68, 7, 7, 0x68, 0xFF, 0x82, 0x46, 0x3A, 0x3E, command, 0, 0x3F+command, 0x16), false)
	b.turn()
}

func (b *roleBench) startUp() {
	b.turn()
	b.ask(61, rolePrm...)
	b.ask(62, roleCfg...)
	b.ask(60)
	b.exchange(0, 0x11, 0x80)
}

func (b *roleBench) expect(got []byte, want ...byte) {
	if !bytes.Equal(got, want) {
		b.t.Helper()
		b.t.Fatalf("got [% X], want [% X]", slices.Clone(got), slices.Clone(want))
	}
}

func (b *roleBench) exchange(output byte, inputs ...byte) {
	b.t.Helper()
	b.expect(b.ask(fdl.NoSAP, output, 0xFF).Data, inputs...)
}

// expectOutput takes -1 for outputs that are not valid.
func (b *roleBench) expectOutput(want int) {
	b.t.Helper()
	if b.valid != (want >= 0) || b.valid && int(b.dev.In[0]) != want {
		b.t.Fatalf("the supervisor has % X (valid: %v), want %d", b.dev.In, b.valid, want)
	}
}

func TestRoleFindsEveryRateOfItsUART(t *testing.T) {
	for _, rate := range []int{9600, 19200, 45450, 93750, 187500, 500000, 1500000} {
		b := newRoleBench(t)
		for end := b.now + 30*time.Second; b.uart.rate != rate; b.turn() {
			if b.role.Hear(b.now, []byte{0xFE, 0x00}, true); b.now > end {
				t.Fatalf("it never listens at %d", rate)
			}
		}
		b.wait(50 * time.Millisecond)
		b.startUp()
		for range 60 {
			b.wait(time.Second)
			b.exchange(1, 0x11, 0x80)
		}
		if s := b.role.slave.Status(); b.uart.rate != rate || int(s.Baud) != rate || !s.BaudFound {
			t.Errorf("at %d the port has %d, and the status is %+v", rate, b.uart.rate, s)
		}
	}
}

func TestRoleCountsPulsesOfOneCycle(t *testing.T) {
	b := newRoleBench(t)
	b.startUp()
	for range 1000 {
		b.exchange(0x02, 0x11, 0x80)
		b.exchange(0x00, 0x11, 0x80)
	}
	if got := fmt.Sprint(b.dev.Rises(0, 0), b.dev.Rises(0, 1)); got != "0 1000" {
		t.Errorf("the counts are %s", got)
	}
}

func TestRoleObeysGlobalControl(t *testing.T) {
	const clear, unfreeze, freeze, unsync, sync = 0x02, 0x04, 0x08, 0x10, 0x20
	b := newRoleBench(t)
	b.startUp()
	b.control(sync)
	b.exchange(1, 0x11, 0x80)
	b.expectOutput(0)
	b.control(sync)
	b.expectOutput(1)

	b.control(unsync | freeze)
	b.dev.Put(0, []byte{0x22})
	b.turn()
	b.exchange(2, 0x11, 0x80)
	b.expectOutput(2)
	b.control(freeze)
	b.exchange(2, 0x22, 0x80)

	b.control(unfreeze | clear)
	b.expectOutput(-1)
	b.exchange(3, 0x22, 0x80)
	b.expectOutput(-1)
	b.control(0)
	b.expectOutput(-1)
	b.exchange(4, 0x22, 0x80)
	b.expectOutput(4)
	b.ask(fdl.NoSAP) // Fail_Safe
	b.expectOutput(-1)
}

func TestRoleLosesItsMaster(t *testing.T) {
	b := newRoleBench(t)
	b.startUp()
	b.wait(1900 * time.Millisecond)
	b.expectOutput(0)
	b.wait(200 * time.Millisecond)
	b.expectOutput(-1)
	b.expect(b.ask(60).Data, 0x02, 0x05, 0x00, 0xFF, 0x42, 0x42)

	b.startUp()
	for range 210 { // these feed the watchdog, but bring no outputs
		b.ask(60)
	}
	b.expectOutput(-1)

	b.ask(61, 0x80, 1, 1, 0, 0x42, 0x42, 0) // no watchdog
	b.exchange(7, 0x11, 0x80)
	b.wait(2900 * time.Millisecond)
	b.expectOutput(7)
	b.wait(200 * time.Millisecond)
	b.expectOutput(-1)
}

func TestRoleWithoutItsSupervisor(t *testing.T) {
	b := newRoleBench(t)
	b.startUp()
	b.silent = true
	b.wait(510 * time.Millisecond)
	b.exchange(0, roleUndefined...)
	b.ask(51, 0x5F, 0, 2, 2, 6, 1)
	b.expect(b.ask(51).Data, 0xDF, 0x80, 0xC3, 0)
	b.silent = false
	b.turn()
	b.exchange(0, 0x11, 0x80)
	if _, waits := b.bus.NextRequest(new(dp.RecordRequest)); waits {
		t.Error("the refused write would be carried out later")
	}

	b.stop = true
	b.turn()
	b.exchange(0, roleUndefined...)
	if b.role.tend(b.now, true) || !b.role.tend(b.now+time.Second, true) {
		t.Error("it leaves the bus before the PLC has the bad status, or not at all")
	}
}

func TestRoleReportsAFaultUntilItIsGone(t *testing.T) {
	b := newRoleBench(t)
	b.startUp()
	b.bus.SetFaulty(true)
	b.turn()
	if b.ask(fdl.NoSAP, 0, 0).FC.Status() != fdl.DH {
		t.Fatal("no diagnosis is announced")
	}
	b.expect(b.ask(60).Data, 0x08, 0x0C, 0, 2, 0x42, 0x42, 5, 0x81, 0, 1, 1, 5, 0x01, 0, 1, 1)
	b.bus.SetFaulty(false)
	b.ask(51, 0x5C, 0, 1, 1)
	b.expect(b.ask(51).Data, 0x5C, 0, 1, 1)
	b.expect(b.ask(60).Data, 0x00, 0x0C, 0, 2, 0x42, 0x42, 5, 0x01, 0, 2, 1)
}

func TestRoleAllocatesNothing(t *testing.T) {
	b := newRoleBench(t)
	area := b.bus.area
	var asked request
	var status unitStatus
	answer := command{Edition: b.bus.edition}
	answer.Job.Data.Set([]byte{0x00, 0x21})
	allocations := testing.AllocsPerRun(2, func() {
		b.wait(25 * time.Second) // the watchdog, and the search through every rate
		b.startUp()
		for i := range byte(50) {
			b.exchange(i, 0x11, 0x80)
			b.role.report(&status)
		}
		b.ask(51, 0x5E, 0, 2, 2)
		area.requests.Pop(&asked)
		answer.Job.ID = asked.Record.ID
		area.commands.Push(&answer)
		b.turn()
		b.expect(b.ask(51).Data, 0x5E, 0, 2, 2, 0x00, 0x21)
		for _, faulty := range [...]bool{true, false} {
			b.bus.SetFaulty(faulty)
			b.control(0x02)
			b.ask(60)
		}
		area.news.Drain()
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
