package feller_test

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/feller"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

func TestManualsReadRequest(t *testing.T) {
	b := start(t, options{Zones: 16})
	want := append([]byte{0x01, 0x02, 0xFE, 0xFF}, make([]byte, 16)...)
	b.within(time.Second, "the request for the actual values of zones 9-16", func() bool { return bytes.Equal(b.sim.DP().Outputs(), want) })
	if err := b.bus.Err(); err != nil {
		t.Error(err)
	}
}

func TestEveryModelComesUpAndStaysUp(t *testing.T) {
	eachModel(t, func(t *testing.T, o options) {
		o.Zones = 11
		b := start(t, o)
		b.onStep = func() {
			if reason, _ := b.driver.Trouble(); reason != "" {
				t.Fatalf("at %v: %s", b.bus.Now(), reason)
			}
		}
		for name := range b.driver.Names() {
			p := b.driver.Point(name)
			b.within(patient, name, func() bool {
				s := p.Read()
				if o.NoHeaterCurrent && strings.HasSuffix(name, ".current") {
					return s.Quality == point.Bad && strings.HasPrefix(s.Reason, "the controller does not")
				}
				return s.Quality == point.Good
			})
		}
		if n := b.sim.EEPROMWrites(); n != 0 {
			t.Errorf("reading cost %d EEPROM writes", n)
		}
		if n := b.sim.Requests(1, current) + b.sim.Requests(2, current); o.NoHeaterCurrent && n > 2 {
			t.Errorf("asked %d times for a heater current that is not there", n)
		}
	})
}

func TestActualValuesRefreshMostOften(t *testing.T) {
	eachModel(t, func(t *testing.T, o options) {
		b := settled(t, o)
		requests := func() []int {
			return []int{b.sim.Requests(4, actual), b.sim.Requests(4, status), b.sim.Requests(4, setpoint)}
		}
		before := requests()
		if took := b.longestRefresh(170); took > 6 && !o.IgnoreUnknown {
			t.Errorf("a group waited %d handshakes; four groups need 4", took)
		}
		n := requests()
		for i := range n {
			n[i] -= before[i]
		}
		if n[0] < 170/6 || n[1] <= n[2] || n[2] == 0 {
			t.Errorf("requests for actual values, status and setpoints in 170 handshakes: %v", n)
		}
	})
}

func TestGlobalValues(t *testing.T) {
	b := start(t, options{Zones: 20})
	for name, want := range map[string]float64{
		"firmware_ident": 932, "firmware_version": 620, "firmware_day": 15, "firmware_month": 11, "firmware_year": 2006,
		"serial_number": 10007, "dip_switches": 7, "zones": 20, "current_monitoring": 1, "profile_version": 206,
	} {
		b.expect(name, want)
		if b.point(name).Set != nil {
			t.Errorf("%s is writable", name)
		}
	}
	for _, name := range []string{"zone18.heating", "zone20.cooling"} {
		b.expect(name, 1)
		b.expect(name, 0)
	}
	b.expect("zone18.cooling", 0)
	b.expect("zone18.current", 58)
	b.sim.SetValue(3, mode, 1)
	b.sim.SetValue(3, 20, 37)
	b.expect("zone3.output", 37)
}

// scripted is a controller that answers at once from a table, for what the simulator never says.
func scripted(t *testing.T, cfg feller.Config, answers map[[2]byte][]byte) *feller.Driver {
	t.Helper()
	dev := image.New(20, 20)
	dev.Down = ""
	d := feller.New("oven", cfg, dev)
	for now := tick; now < 20*time.Second; now += tick {
		d.Step(now)
		if dev.At, dev.Delivered = now, dev.Generation; dev.Out[3] != 0 {
			clear(dev.In)
			copy(dev.In, []byte{3, dev.Out[1], dev.Out[2], 0xFF})
			copy(dev.In[4:], answers[[2]byte(dev.Out[1:])])
		}
		if reason, _ := d.Trouble(); cfg.Zones == 0 && now > time.Second && !strings.Contains(reason, "set zones = N") {
			t.Fatalf("a controller that reports no zones is given as %q", reason)
		}
	}
	return d
}

func TestStatusBitsByName(t *testing.T) {
	bits := map[string]int{
		"ok": 0, "low_alarm": 1, "high_alarm": 2, "sensor_break": 3, "sensor_short": 4, "tuning_failed": 7, "tuning": 8,
		"low_deviation_alarm": 9, "high_deviation_alarm": 10, "setpoint_change_alarm": 11, "heater_fault": 12,
	}
	for bit := range 13 {
		word := 1 << bit
		d := scripted(t, feller.Config{Zones: 2, Scale: 1}, map[[2]byte][]byte{{1, status}: {0, 0, byte(word), byte(word >> 8)}})
		want := map[string]float64{"status": float64(word), "mode": map[int]float64{5: 1, 6: 2}[bit]}
		for name, at := range bits {
			want[name] = point.FromBool(at == bit)
		}
		for name, v := range want {
			if s := d.Point("oven.zone2." + name).Read(); s.Quality != point.Good || s.Number != v {
				t.Errorf("with bit %d set, %s is %+v", bit, name, s)
			}
		}
	}
}

func TestWordsAreSignedLowByteFirstAndScaled(t *testing.T) {
	d := scripted(t, feller.Config{Zones: 2, Scale: 0.5}, map[[2]byte][]byte{
		{1, actual}: {0x2C, 0x01, 0xFB, 0xFF}, {1, output}: {0x9C, 0xFF}, {0, 0}: {10: 0x50, 11: 0xC3},
	})
	for name, want := range map[string]float64{"zone1.actual": 150, "zone2.actual": -2.5, "zone1.output": -100, "serial_number": 50000} {
		if s := d.Point("oven." + name).Read(); s.Quality != point.Good || s.Number != want {
			t.Errorf("%s is %+v, want %v", name, s, want)
		}
	}
}

func TestControllerThatReportsNoZones(t *testing.T) {
	if s := scripted(t, feller.Config{Scale: 1}, nil).Point("oven.zone1.actual").Read(); s.Usable() {
		t.Errorf("zone 1 is %+v", s)
	}
}

func TestNames(t *testing.T) {
	b := start(t, options{Zones: 10})
	names := slices.Collect(b.driver.Names())
	if !slices.Contains(names, "oven.zone10.actual") || slices.Contains(names, "oven.zone11.actual") || slices.Contains(names, "oven.restart") {
		t.Errorf("the list does not suit ten zones: %v", names)
	}
	for _, name := range []string{"oven", "oven.zone0.actual", "oven.zone33.actual", "oven.zone01.actual", "oven.zone1.param.0", "oven.zone1.param.25", "oven.zone1.", "ovens.zones"} {
		if b.driver.Point(name) != nil {
			t.Errorf("there is a point %s", name)
		}
	}
	for _, name := range []string{"zone11.actual", "zone11.heating", "zone32.setpoint"} {
		if s := b.read(name); s.Usable() {
			t.Errorf("%s is %+v", name, s)
		}
	}
	if !b.point("zone2.param.1").Overlaps(b.point("zone2.param.low_alarm")) || b.point("zone2.param.1").Overlaps(b.point("zone3.param.1")) {
		t.Error("a parameter's number and name are not one word")
	}
}

func TestBrokenSensorNeverPassesForATemperature(t *testing.T) {
	b := start(t, options{Zones: 32})
	p, neighbour := b.point("zone19.actual"), b.point("zone18.actual")
	b.onStep = func() {
		if s := p.Read(); s.Usable() && s.Number > 500 || neighbour.Read().Quality != point.Good {
			t.Fatalf("zone 19 is %+v, and zone 18 %+v", s, neighbour.Read())
		}
	}
	for phase := range 25 {
		b.sim.BreakSensor(19, true)
		b.within(3*time.Second, "the fault", func() bool { return p.Read().Fault == point.InputFault })
		b.handshakes(phase)
		b.sim.BreakSensor(19, false)
		b.within(3*time.Second, "a good reading", func() bool { return p.Read().Quality == point.Good })
		b.handshakes(phase)
	}
	b.sim.SetValue(19, status, 1<<4)
	b.within(3*time.Second, "the short", func() bool { return p.Read().Reason == "sensor short" })
}

func TestHangAndRecovery(t *testing.T) {
	eachModel(t, func(t *testing.T, o options) {
		b := start(t, o)
		b.handshakes(30)
		b.sim.Hang(true)
		write := b.begin("zone1.setpoint", 99)
		handshake := time.Duration(o.Lag+1)*cmp.Or(o.Processing, 30*ms) + 50*ms
		b.within(max(3*time.Second, 10*handshake), "bad values", func() bool { return !b.read("zone1.actual").Usable() && write.ended })
		b.run(10 * handshake)
		want := "toggle bit stands still"
		if o.Profile != 0 {
			want = "does not answer requests"
		}
		b.run(time.Minute)
		for name := range b.driver.Names() {
			if s := b.driver.Point(name).Read(); s.Usable() || !strings.Contains(s.Reason, want) {
				t.Fatalf("%s is %+v", name, s)
			}
		}
		if write.err == nil || b.set("zone1.setpoint", 98) == nil {
			t.Error("a hung controller confirmed a write")
		}
		b.sim.SetValue(1, setpoint, 123)
		b.sim.Hang(false)
		b.awaitUp()
		if s := b.read("zone1.setpoint"); s.Number != 123 || b.sim.EEPROMWrites() != 0 {
			t.Errorf("after the hang the setpoint is %+v, with %d writes", s, b.sim.EEPROMWrites())
		}
	})
}

// The simulated controller's cycle is 30 ms.
func TestToggleHiddenByTheBusCycle(t *testing.T) {
	for _, cycle := range []time.Duration{60 * ms, 120 * ms, 60*ms + 30*time.Microsecond, 61 * ms, 300 * ms} {
		for _, first := range []time.Duration{cycle, 20 * ms} {
			b := connect(t, setup{cycle: first})
			b.awaitUp()
			b.run(5 * time.Second)
			b.setCycle(cycle)
			b.onStep = func() {
				if reason, _ := b.driver.Trouble(); reason != "" {
					t.Fatalf("cycle %v after %v, at %v: %s", cycle, first, b.bus.Now(), reason)
				}
			}
			b.run(70 * time.Second)
			b.mustSet("zone1.setpoint", 99)
			b.onStep = func() {}
			b.sim.Hang(true)
			b.within(max(3*time.Second, 20*cycle), "bad values", func() bool { return !b.read("zone1.actual").Usable() })
			b.run(5 * time.Second)
			b.sim.Hang(false)
			b.awaitUp()
		}
	}
}

func TestHangEndsAlthoughTheToggleIsHidden(t *testing.T) {
	b := connect(t, setup{cycle: 60 * ms})
	b.awaitUp()
	for hang := 3 * time.Second; hang < 3200*ms; hang += 3 * tick { // each shifts the controller's cycle
		b.handshakes(15)
		b.sim.Hang(true)
		b.run(hang)
		b.sim.Hang(false)
		b.within(5*time.Second, "the controller", b.up)
	}
}

func TestToggleThatStopsAmidAnswers(t *testing.T) {
	b := start(t, options{})
	b.run(time.Second)
	b.relay.stuck = 0x02
	b.within(3*time.Second, "bad values", func() bool { return !b.read("zone1.actual").Usable() })
	if b.run(time.Minute); !strings.Contains(b.read("zone1.actual").Reason, "toggle bit stands still") {
		t.Errorf("zone 1 is %+v", b.read("zone1.actual"))
	}
	b.relay.stuck = 0
	b.awaitUp()
}

func TestLossMakesEveryValueBad(t *testing.T) {
	b := start(t, options{})
	b.tap.Unplug()
	b.run(200 * ms)
	for name := range b.driver.Names() {
		if s := b.driver.Point(name).Read(); s.Usable() {
			t.Fatalf("%s is %+v", name, s)
		}
	}
	b.sim.SetValue(2, 1, 33)
	b.tap.Plug()
	b.within(patient, "a good value", func() bool { return b.read("zone2.param.1").Usable() })
	if s := b.read("zone2.param.1"); s.Number != 33 {
		t.Errorf("a value from before the loss came back as good: %+v", s)
	}
}

func TestOlderSpareTakesOver(t *testing.T) {
	b := start(t, options{Zones: 16})
	b.run(time.Second)
	b.tap.Unplug()
	b.run(time.Second)
	b.fit(options{Profile: 1})
	b.run(20 * time.Second)
	b.mustSet("zone2.setpoint", 99)
	if !b.up() || b.sim.Value(1, setpoint) != 180 || b.read("zone9.actual").Usable() {
		t.Errorf("zone 1 has the setpoint %d and reads %+v; zone 9 reads %+v", b.sim.Value(1, setpoint), b.read("zone1.actual"), b.read("zone9.actual"))
	}
}
