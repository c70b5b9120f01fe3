package main

import (
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// awaitExchanges lets the master poll the station some more, and gives its output then.
func (s *ioStation) awaitExchanges(t *testing.T, n uint64) byte {
	t.Helper()
	s.Do(func() { n += s.slave.DP().Exchanges() })
	eventually(t, func() (err error) {
		s.Do(func() { err = unless(s.slave.DP().Exchanges() >= n, "the station is not polled") })
		return err
	})
	return s.view().output
}

func TestOutputsWithoutThePLC(t *testing.T) {
	t.Parallel()
	failSafe := ioConfig(10)
	failSafe.FailSafe = true
	plain, held, substituting, own := newIOStation(ioConfig(8)), newIOStation(ioConfig(9)), newIOStation(failSafe), newIOStation(ioConfig(11))
	p := startGateway(t, gatewayDevice("plain", 8)+gatewayDevice("held", 9)+"hold_outputs = true\n"+
		gatewayDevice("substituting", 10)+"fail_safe = true\n"+ioDevice("own", "field", 11), plain, held, substituting, own)
	plc := p.plc
	p.do("set", "own.out", "11")
	expect := func(plcGives bool, holding byte) {
		t.Helper()
		want := map[bool]byte{true: 0x5A}[plcGives]
		plain.awaitOutput(t, want)
		substituting.awaitOutput(t, want)
		held.awaitOutput(t, holding)
		// Only a telegram without data leaves a slave to its own substitutes.
		eventually(t, func() error {
			return unless(substituting.view().OutputsValid == plcGives, "the Fail_Safe slave has %+v", substituting.view())
		})
		if got := held.awaitExchanges(t, 5); got != holding || own.view().output != 0x11 {
			t.Errorf("the holding slave has %02X, want %02X; the appliance's own has %02X", got, holding, own.view().output)
		}
	}
	p.awaitState("plain", "exchanging", "safe until the PLC")
	expect(false, 0)
	for _, slot := range []uint16{108, 109, 110} {
		plc.put(slot, 2, "5A")
	}
	plc.connect(slices.Concat(ioSlot(8), ioSlot(9), ioSlot(10))...)
	expect(true, 0x5A)
	p.awaitValue("plain.out", "5A")

	plc.setMode(rt.Stopped)
	plc.put(109, 2, "33")
	expect(false, 0x5A)
	plc.awaitInput(109, 3, "5A 80")
	p.awaitQuality("plain.out", "bad")
	plc.setMode(rt.Running)
	expect(true, 0x33)

	for _, bad := range []bool{true, false} {
		plc.with(func() { plc.bad[subslot(108, 2)], plc.bad[subslot(109, 2)], plc.bad[subslot(110, 2)] = bad, bad, bad })
		expect(!bad, 0x33)
	}
	plc.with(func() { plc.mute = true })
	expect(false, 0x33)

	// What is no longer to be held goes, and does not come back.
	p.awaitBus("plc", "absent", "watchdog")
	p.change("device.held.hold_outputs", "")
	expect(false, 0)
	p.change("device.held.hold_outputs", "true")
	expect(false, 0)
}

// startRunningGateway has the PLC's 5A go through the slave in slot 108, and u1 through m1.
func startRunningGateway(t *testing.T, watchdog string) (plcPlant, *ioStation) {
	t.Helper()
	station := newIOStation(ioConfig(8))
	p := newPLCPlant(t).run(everyChannel + rackDevice + newLine(t, station).master("field") + strings.Replace(gatewayDevice("io", 8), "5min", watchdog, 1))
	p.plc.put(108, 2, "5A")
	p.plc.put(2, 1, sevenAndAHalf)
	p.plc.connect(append(ioSlot(8), channelAt(2, 1, 0x02000001), channelAt(4, 1, 0x01000001))...)
	p.awaitFlow()
	return p, station
}

func (p plcPlant) awaitFlow() {
	p.t.Helper()
	p.plc.awaitInput(108, 3, "5A 80")
	p.plc.awaitInput(4, 1, "41 80 00 00 80 80")
}

func TestGatewayWithAFrozenSupervisor(t *testing.T) {
	t.Parallel()
	p, station := startRunningGateway(t, "5min")
	p.plc.with(func() { p.plc.alarms = nil })
	p.signal(syscall.SIGSTOP)
	p.plc.awaitInput(108, 3, "00 00")
	p.plc.awaitInput(4, 1, "(00 )*00")
	station.awaitOutput(t, 0)
	p.signal(syscall.SIGCONT)
	p.awaitFlow()
	p.plc.awaitAlarms("108/3 0B")
	p.plc.awaitAlarms("4/1 0B")
	p.plc.expectStartUps(1)
	p.awaitLog("bus plc marked its data as bad")
}

func TestGatewayWithAKilledSupervisor(t *testing.T) {
	t.Parallel()
	p, station := startRunningGateway(t, "5min")
	var last []byte
	p.plc.with(func() { p.plc.heard = func(time.Duration) { last = p.plc.input(108, 3) } })
	p.cutPower()
	p.plc.awaitState(controller.Down)
	p.plc.with(func() {
		if v := station.view(); !slices.Equal(last, []byte{0, 0}) || v.output != 0 || v.Owner != dp.NoMaster {
			t.Errorf("the PLC was left with % X, and the slave with %+v", last, v)
		}
	})
	p.run("").awaitFlow()
}

func TestGatewayWithoutItsEngine(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			p, station := startRunningGateway(t, "2s")
			drops := station.view().drops
			check(syscall.Kill(p.status().Engine.PID, signal))
			p.plc.await(func() error { return unless(p.plc.startUps > 1, "the PLC keeps its connection") })
			p.awaitFlow()
			if station.view().drops == drops {
				t.Error("the slave's outputs were never safe")
			}
			p.awaitLog("No cyclic measurement transfer")
		})
	}
}

func TestChangeDisturbsOnlyWhatItChanges(t *testing.T) {
	t.Parallel()
	station, changed, added := newIOStation(ioConfig(8)), newIOStation(ioConfig(9)), newIOStation(ioConfig(10))
	p := newPLCPlant(t).run(everyChannel + rackDevice + newLine(t, station, changed, added).master("field") +
		gatewayDevice("io", 8) + gatewayDevice("changed", 9) + ioDevice("added", "field", 10))
	plc := p.plc
	plc.put(2, 1, sevenAndAHalf)
	plc.put(108, 2, "5A")
	plc.put(109, 2, "77")
	plc.put(110, 2, "11")
	project := slices.Concat(ioSlot(8), ioSlot(9), ioSlot(10))
	plc.connect(append(project, channelAt(2, 1, 0x02000001), channelAt(4, 1, 0x01000001))...)
	p.awaitFlow()
	p.awaitBus("plc", "exchanging", "slot 110", "there is nothing")
	drops := station.view().drops
	plc.with(func() {
		plc.alarms = nil
		plc.heard = func(time.Duration) {
			if in, value := plc.input(108, 3), plc.input(4, 1); !slices.Equal(in, []byte{0x5A, 0x80}) || value[4] != 0x80 {
				t.Errorf("the PLC has % X and % X", in, value)
			}
		}
	})

	p.change("maths.1.formula", `"u1"`, "profinet.plc.status_monitor", "true")
	plc.awaitInput(4, 1, sevenAndAHalf+" 80")
	p.change("device.changed.watchdog", `"4min"`)
	plc.awaitAlarms("109/3 0B")
	plc.awaitInput(109, 3, "77 80")
	p.change("profinet.line.role", `"controller"`, "profinet.line.interface", `"pn0"`)
	p.awaitBus("line", "running")
	p.change("profinet.line", "")
	plc.awaitFrames(10)
	plc.expectStartUps(1)
	if plc.with(func() { plc.heard = nil }); station.view().drops != drops {
		t.Error("a slave that did not change has lost its outputs")
	}

	// These change the rack, which the PLC learns only by a new start-up.
	p.do("set", "added.out", "22")
	p.change("device.added.gateway", "true")
	plc.awaitInput(110, 3, "11 80")
	p.change("device.changed.gateway", "")
	p.awaitBus("plc", "exchanging", "slot 109", "there is nothing")
	changed.awaitOutput(t, 0)
	p.do("set", "changed.out", "44")
	changed.awaitOutput(t, 0x44)
	plc.awaitDiagnoses()
}
