package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// deaf is a master's program that wants nothing.
type deaf struct{}

func (deaf) Outputs(time.Duration, *dp.PeerStatus, []byte)         {}
func (deaf) Exchanged(time.Duration, *dp.PeerStatus, []byte, bool) {}
func (deaf) Changed(time.Duration, *dp.PeerStatus)                 {}
func (deaf) CycleStarted(_, _ time.Duration)                       {}
func (deaf) JobDone(time.Duration, *dp.JobResult)                  {}

// heldStation has been started by master 1, with no watchdog to free it.
func heldStation(address byte) fdl.Station {
	station, params := newIOStation(ioConfig(address)), must(fdl.DefaultParams(testRate, 1))
	master := must(dp.NewMaster(dp.MasterConfig{Bus: params, Peers: []dp.PeerConfig{{Address: address, Ident: 0x000B, Cfg: []byte{0x20, 0x10}}}}, deaf{}))
	master.SetMode(0, dp.Operate)
	bus := testrig.NewBus(params)
	bus.Attach(station)
	bus.Attach(must(fdl.NewMaster(params, master)))
	bus.Run(200 * time.Millisecond)
	return station
}

func TestStatusSaysWhy(t *testing.T) {
	t.Parallel()
	otherIdent, otherCfg := ioConfig(12), ioConfig(13)
	otherIdent.Ident, otherCfg.Cfg = 0x80B5, []byte{0x21, 0x11}
	l := newLine(t, newIOStation(ioConfig(8)), testrig.WithFaults(newIOStation(ioConfig(11)), testrig.Faults{Noise: 1}),
		newIOStation(otherIdent), newIOStation(otherCfg), heldStation(14))
	cases := []struct {
		address int
		state   string
		reason  []string
	}{
		{8, "exchanging", nil},
		{10, "absent", []string{"no answer", "address 10"}},
		{11, "absent", []string{"garbage", "baud rate", "wiring"}},
		{12, "refused", []string{"wrong ident", "0x000B", "0x80B5"}},
		{13, "refused", []string{"wrong identifiers", "20 10", "21 11"}},
		{14, "refused", []string{"another master", "address 1;"}},
	}
	config := l.master("field")
	for _, c := range cases {
		config += ioDevice(fmt.Sprint("at", c.address), "field", c.address)
	}
	d := startDaemon(t, config)
	for _, c := range cases {
		name := fmt.Sprint("at", c.address)
		d.awaitState(name, c.state, c.reason...)
		d.awaitLog(c.reason...)
		if r := d.get(name + ".in"); (r.Quality == "good") != (c.state == "exchanging") {
			t.Errorf("%+v, of a device that is %s", r, c.state)
		}
	}
	for _, row := range strings.Split(d.ctl("status").succeeded(t), "\n") {
		if len(row) > 80 {
			t.Errorf("wider than a terminal: %s", row)
		}
	}
}

func TestDeviceLostAndBack(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "")
	p.station.power(false)
	p.awaitState("io", "absent", "no answer")
	for _, r := range decode[[]reading](t, p.do("get", "*")) {
		if r.Quality != "bad" {
			t.Errorf("%+v, of a lost device", r)
		}
	}
	p.ctl("set", "io.out", "01").failed(t, "no answer")
	p.station.power(true)
	p.awaitValue("io.in", "5A")
	p.awaitLog("io lost: ", "io is back")
}

func TestLinkAcrossTwoBuses(t *testing.T) {
	t.Parallel()
	source, target := newIOStation(ioConfig(8)), newIOStation(ioConfig(8))
	d := startDaemon(t, newLine(t, source).master("east")+newLine(t, target).master("west")+
		ioDevice("a", "east", 8)+ioDevice("b", "west", 8)+"[link]\n\"b.out\" = \"a.in\"\n")
	d.do("set", "a.out", "77")
	target.awaitOutput(t, 0x77)
	source.power(false)
	d.awaitValue("b.in", "00")
	source.power(true)
	target.awaitOutput(t, 0x77)
}

func TestPortVanishesAndReturns(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "")
	p.line.unplug()
	p.awaitState("io", "offline", p.line.port)
	p.awaitQuality("io.in", "bad")
	p.line.plug()
	p.awaitValue("io.in", "5A")
	p.awaitLog("bus field does not run", "bus field runs")

	p.stop()
	p.line.unplug()
	p.start("")
	p.awaitState("io", "offline", p.line.port)
	p.line.plug()
	p.awaitExchanging()
}

func TestFellerThroughTheEngine(t *testing.T) {
	t.Parallel()
	oven := must(testrig.NewFeller(testrig.FellerConfig{Address: 7, Rates: []fdl.Baud{testRate}, Zones: 24, Processing: 50 * time.Millisecond, Pause: time.Second}))
	locked := testrig.Locked(oven)
	d := startDaemon(t, newLine(t, locked).master("field")+"[device.oven]\ndriver = \"feller-fp\"\nbus = \"field\"\naddress = 7\nwatchdog = \"5min\"\n")
	d.awaitExchanging()
	d.do("set", "oven.zone20.setpoint", "300")
	d.ctl("set", "oven.zone20.setpoint", "998").failed(t, "out of range", "keeps 300")
	var before int
	locked.Do(func() { before = oven.EEPROMWrites() })
	d.do("set", "oven.zone20.setpoint", "300")
	locked.Do(func() {
		if oven.Value(20, 0) != 300 || oven.EEPROMWrites() != before {
			t.Errorf("the setpoint is %d, and setting it again cost %d writes", oven.Value(20, 0), oven.EEPROMWrites()-before)
		}
	})
	d.ctl("set", "oven.load_defaults", "on").succeeded(t)
	d.awaitValue("oven.zone20.setpoint", 76.0)
	locked.Do(func() {
		if oven.Hang(true); oven.DefaultsLoaded() != 1 {
			t.Errorf("the defaults were loaded %d times", oven.DefaultsLoaded())
		}
	})
	d.awaitState("oven", "faulty")
	d.awaitQuality("oven.zone1.actual", "bad")
	locked.Do(func() { oven.Hang(false) })
	d.awaitLog("oven has no valid values", "oven has valid values again")
}

func TestLearntIdentIsHeldOverARestart(t *testing.T) {
	t.Parallel()
	recorder := func(ident uint16) fdl.Station {
		return must(testrig.NewSlave(dp.SlaveConfig{Address: 5, Rates: []fdl.Baud{testRate}, Ident: ident, Cfg: []byte{0x94}, DPV1: true},
			func(_ time.Duration, s *dp.Slave) { copy(s.Inputs(), []byte{0x40, 0xF0, 0x00, 0x00, 0x80}) }))
	}
	l := newLine(t, recorder(0x1234))
	config := l.master("field") + `[device.recorder]
driver = "rsg45"
bus = "field"
address = 5
modules = [{ type = "1 AI-PA", points = ["flow"] }]
`
	d := startDaemon(t, config)
	d.awaitValue("recorder.flow", 7.5)
	d.awaitLog("recorder has ident 0x1234")
	d.stop()
	l.unplug()
	l.stations[0] = recorder(0x4321)
	l.plug()
	d.start(config)
	d.awaitState("recorder", "refused", "0x1234", "set ident = 0x4321")
	d.stop()
	d.start(config + "ident = 0x4321\n")
	d.awaitValue("recorder.flow", 7.5)
}

const ioGSD = `#Profibus_DP
Vendor_Name = "Acme"
Ident_Number = 0x000B
500_supp = 1
MaxTsdr_500 = 100
Unit_Diag_Bit(0) = "fan stopped"
Module = "8 out, 8 in" 0x20,0x10
EndModule
`

const gsdDevice = `[device.io]
driver = "generic"
bus = "field"
address = 8
watchdog = "5min"
gsd = "IO.GSD"
`

func TestGSDIsStoredAndNamesTheDiagnosis(t *testing.T) {
	t.Parallel()
	station := newIOStation(ioConfig(8))
	l, d := newLine(t, station), newDaemon(t)
	gsd := writeFile(d.home, "IO.GSD", ioGSD)
	d.start(l.master("field") + gsdDevice).stop()
	check(os.Remove(gsd))
	d.start("").awaitExchanging()

	awaitDiagnosis := func(want ...string) {
		t.Helper()
		eventually(t, func() error {
			s := d.device("io")
			return unless(s.State == "exchanging" && slices.Equal(s.Diagnosis, want), "%+v, want the diagnosis %q", s, want)
		})
	}
	station.Do(func() { station.slave.DP().SetDiagnosis(dp.DiagExtDiag, []byte{0x02, 0x01}) })
	awaitDiagnosis("device: fan stopped")
	expectText(t, d.ctl("status").succeeded(t), "fan stopped")
	station.Do(func() { station.slave.DP().SetDiagnosis(0, nil) })
	awaitDiagnosis()
	d.awaitLog("io diagnosis: device: fan stopped", "io diagnosis: cleared")
}

func TestFlappingIsSummarised(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "")
	for range 30 {
		p.station.Do(func() { p.station.slave.DP().Restart() })
		p.station.awaitOutput(t, 0x5A)
	}
	p.stop()
	log := p.start("").logbook()
	expectText(t, log, "io is flapping", "io changed ")
	if n := strings.Count(log, "io lost"); n > 12 {
		t.Errorf("%d losses were logged singly:\n%s", n, log)
	}
}
