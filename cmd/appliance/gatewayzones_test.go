package main

import (
	"encoding/binary"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/rt"
	"github.com/buskeeper/buskeeper/testrig"
)

// zonePlant has a Feller controller of four zones in slot 107. Zone 1 starts at 180 °C, and zone 2 at 182.
type zonePlant struct {
	plcPlant
	oven   *testrig.Feller
	locked *testrig.LockedStation
}

func startZones(t *testing.T, writeInterval string) zonePlant {
	t.Helper()
	oven := must(testrig.NewFeller(testrig.FellerConfig{Address: 7, Rates: []fdl.Baud{testRate}, Zones: 4, Processing: 20 * time.Millisecond}))
	p := zonePlant{oven: oven, locked: testrig.Locked(oven)}
	p.plcPlant = startGateway(t, fmt.Sprintf(`[device.oven]
driver = "feller-fp"
bus = "field"
address = 7
watchdog = "5min"
zones = 4
zone_parameters = 2
write_interval = %q
gateway = true
`, writeInterval), p.locked)
	return p
}

func zoneSlot(zones ...uint16) []pnio.Submodule {
	slot := []pnio.Submodule{{Slot: 107, Subslot: 1, ModuleIdent: 0x110700A9, SubmoduleIdent: 0x10000001}}
	for _, zone := range zones {
		slot = append(slot, pnio.Submodule{Slot: 107, Subslot: zone + 1, ModuleIdent: 0x110700A9, SubmoduleIdent: 0x11000002, InLen: 23, OutLen: 5})
	}
	return slot
}

func goodFloat(v float32) string {
	return fmt.Sprintf("% X 80", binary.BigEndian.AppendUint32(nil, math.Float32bits(v)))
}

func (p zonePlant) want(zone uint16, setpoint float32) { p.plc.put(107, zone+1, goodFloat(setpoint)) }

func (p zonePlant) awaitSetpoint(zone uint16, setpoint float32) {
	p.t.Helper()
	p.plc.awaitInput(107, zone+1, "(.. ){5}"+goodFloat(setpoint)+".* 80 80")
}

// awaitHandshakes lets the controller take that many new requests.
func (p zonePlant) awaitHandshakes(n int) {
	p.t.Helper()
	p.locked.Do(func() { n += p.oven.Handshakes() })
	eventually(p.t, func() (err error) {
		p.locked.Do(func() { err = unless(p.oven.Handshakes() >= n, "the controller is not read") })
		return err
	})
}

// expectWrites counts once the controller has been read for long enough that any write would have been made.
func (p zonePlant) expectWrites(want int) {
	p.t.Helper()
	p.plc.awaitFrames(3)
	p.awaitHandshakes(10)
	if writes := p.writes(); writes != want {
		p.t.Errorf("the controller has taken %d writes, want %d", writes, want)
	}
}

// settledWrites counts once the last write has been withdrawn. It stands for a bus cycle
// after the PLC can see its effect, and meanwhile the controller may carry it out again.
func (p zonePlant) settledWrites() int {
	p.t.Helper()
	p.awaitHandshakes(1)
	return p.writes()
}

func (p zonePlant) writes() (n int) {
	p.locked.Do(func() { n = p.oven.EEPROMWrites() })
	return n
}

func TestSetpointsAreWrittenOnlyWhenThePLCMeansThem(t *testing.T) {
	t.Parallel()
	p := startZones(t, "0s")
	plc := p.plc
	p.want(1, 0)
	plc.put(107, 3, "43 96 00 00 4B") // not good
	plc.connect(zoneSlot(1, 2)...)
	p.awaitSetpoint(1, 180)
	p.expectWrites(0)

	plc.put(107, 2, "43 96 00 00 80")
	plc.awaitInput(107, 2, "4.( ..){3} 80 43 96 00 00 80( ..){4} 80( ..){4} 80 0. .. 80 80 80")
	writes := p.settledWrites()
	p.locked.Do(func() { p.oven.SetValue(1, 0, 250) }) // at its own panel
	p.awaitSetpoint(1, 250)
	p.expectWrites(writes)

	plc.setMode(rt.Stopped)
	p.want(1, 100)
	p.expectWrites(writes)
	p.want(1, 0)
	plc.setMode(rt.Running)
	p.expectWrites(writes)
	p.want(1, 200)
	p.awaitSetpoint(1, 200)
	p.want(1, 0)
	p.awaitSetpoint(1, 0)

	// A project without the zone must not inherit the last one's setpoint.
	p.want(1, 210)
	p.awaitSetpoint(1, 210)
	plc.release()
	writes = p.settledWrites()
	p.locked.Do(func() { p.oven.SetValue(1, 0, 250) })
	p.awaitValue("oven.zone1.setpoint", 250.0)
	plc.connect(zoneSlot(2)...)
	p.expectWrites(writes)
	p.ctl("set", "oven.zone1.setpoint", "100").failed(t, "the PLC owns it")
}

func TestSetpointThatChangesBackWhileItIsWritten(t *testing.T) {
	t.Parallel()
	p := startZones(t, "0s")
	p.want(1, 180)
	p.plc.connect(zoneSlot(1)...)
	p.awaitSetpoint(1, 180)
	for p.writes() == 0 { // a busy supervisor can miss so short a change
		p.want(1, 300)
		p.plc.awaitFrames(2)
		p.want(1, 180)
		p.plc.awaitFrames(30)
	}
	p.plc.awaitFrames(10)
	p.awaitSetpoint(1, 180)
}

func TestSetpointsArePaced(t *testing.T) {
	t.Parallel()
	p := startZones(t, "1h")
	p.plc.connect(zoneSlot(1)...)
	const burst = 10
	for i := range burst {
		p.want(1, float32(200+i))
		p.awaitSetpoint(1, float32(200+i))
	}
	writes := p.settledWrites()
	p.want(1, 300)
	p.expectWrites(writes)
}

func TestZoneRecordsAndFaults(t *testing.T) {
	t.Parallel()
	p := startZones(t, "0s")
	plc := p.plc
	plc.connect(zoneSlot(1, 2)...)
	p.awaitSetpoint(2, 182)
	plc.expectWrite(107, 3, 2, "43 96 00 00", "")
	plc.expectRead(107, 3, 2, "43 96 00 00 80")
	p.awaitValue("oven.zone2.param.high_alarm", 300.0)
	plc.expectRead(107, 3, 0, "43 36 00 00 80")
	plc.expectRead(107, 1, 16, "40 80 00 00 80")
	plc.expectWrite(107, 3, 0, "43 96 00 00", "!DF80B600")
	plc.expectWrite(107, 3, 254, "43 96 00 00", "!DF80B600")
	plc.expectWrite(107, 3, 2, "01 2C", "!DF80B100")
	plc.expectWrite(107, 3, 2, "46 FA 00 00", "!DF80B700") // 32,000
	plc.expectWrite(107, 3, 2, "7F C0 00 00", "!DF80B700") // not a number
	plc.expectRead(107, 3, 3, "!DE80B000")
	plc.expectRead(107, 1, 22, "!DE80B000")

	p.want(1, 998)
	eventually(t, func() error { return containing(p.do("status"), "oven.zone1.setpoint cannot take the PLC's 998") })
	p.locked.Do(func() { p.oven.BreakSensor(2, true) })
	plc.awaitInput(107, 3, "(.. ){4}24 43 36 00 00 80.*")

	// What the PLC asks for while the controller is away is written when it is back.
	p.locked.Do(func() { p.oven.Power(false) })
	plc.awaitInput(107, 2, "(00 )*00")
	plc.awaitDiagnoses("107/1 8000 8002 100 2")
	p.want(1, 220)
	plc.with(func() { plc.alarms = nil })
	p.locked.Do(func() { p.oven.Power(true) })
	plc.awaitAlarms("107/2 0B")
	p.awaitSetpoint(1, 220)
}
