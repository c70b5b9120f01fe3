package testrig_test

import (
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/testrig"
)

const (
	output = 253
	actual = 254
	status = 255
)

// oven is a controller off the bus, whose zones have settled.
type oven struct {
	*testrig.Feller
	now time.Duration
}

func newOven(zones int) *oven {
	o := &oven{Feller: must(testrig.NewFeller(testrig.FellerConfig{Address: 1, Zones: zones}))}
	o.run(0)
	o.run(time.Minute)
	return o
}

func (o *oven) run(d time.Duration) {
	o.now += d
	o.Step(o.now)
}

func TestFellerZonesSettle(t *testing.T) {
	o := newOven(32)
	for zone := 1; zone <= 32; zone++ {
		if o.Value(zone, actual) != o.Value(zone, 0) || o.Value(zone, status) != 0x41 || (o.Value(zone, output) < 0) != (zone%4 == 0) {
			t.Errorf("zone %d: setpoint %d, actual %d, output %d, status %04X",
				zone, o.Value(zone, 0), o.Value(zone, actual), o.Value(zone, output), o.Value(zone, status))
		}
	}
	var pulsed [8]int16
	for range 40 {
		o.run(50 * time.Millisecond)
		for i := range pulsed {
			pulsed[i] |= o.Global(3, i+1)
		}
	}
	if pulsed != [8]int16{0x77, 0x77, 0x77, 0x77, 0x88, 0x88, 0x88, 0x88} {
		t.Errorf("the outputs that pulsed are %02X", pulsed)
	}
}

func TestFellerZoneReacts(t *testing.T) {
	type setting struct {
		parameter int
		value     int16
	}
	for _, c := range []struct {
		name      string
		settings  []setting
		after     time.Duration
		status    int16
		low, high int16 // the actual value
	}{
		{"setpoint up", []setting{{0, 300}}, 2 * time.Second, 0x0A40, 195, 210},
		{"setpoint down", []setting{{0, 100}}, 2 * time.Second, 0x0C40, 165, 175},
		{"setpoint reached", []setting{{0, 300}}, time.Minute, 0x0041, 300, 300},
		{"ramp", []setting{{7, 1}, {0, 300}}, 20 * time.Second, 0x0A40, 195, 200},
		{"low alarm", []setting{{1, 200}}, time.Second, 0x0042, 180, 180},
		{"high alarm", []setting{{2, 100}}, time.Second, 0x0044, 180, 180},
		{"output limit", []setting{{10, 10}}, 5 * time.Minute, 0x0240, 70, 70},
		{"off", []setting{{19, 0}}, 5 * time.Minute, 0x0001, 20, 20},
		{"manual", []setting{{19, 1}, {20, 20}}, 5 * time.Minute, 0x0021, 120, 120},
		{"setback", []setting{{19, 3}}, 5 * time.Minute, 0x0061, 50, 50},
		{"tuning", []setting{{status, 0x100}}, time.Second, 0x0141, 180, 180},
		{"tuned", []setting{{status, 0x100}}, 6 * time.Second, 0x0041, 180, 180},
		{"tuning stopped", []setting{{status, 0x100}, {status, 0}}, time.Second, 0x0041, 180, 180},
		{"tuning failed", []setting{{19, 0}, {status, 0x100}}, time.Second, 0x0081, 170, 179},
		{"sensor short", []setting{{status, 0x10}}, time.Second, 0x0050, 170, 179},
		{"heater fault", []setting{{status, 0x1000}}, time.Second, 0x1040, 170, 179},
	} {
		o := newOven(1)
		for _, s := range c.settings {
			if !o.SetValue(1, s.parameter, s.value) {
				t.Errorf("%s: %+v was refused", c.name, s)
			}
		}
		o.run(c.after)
		if got, v := o.Value(1, status), o.Value(1, actual); got != c.status || v < c.low || v > c.high {
			t.Errorf("%s: status %04X at %d °C, want %04X at %d-%d", c.name, got, v, c.status, c.low, c.high)
		}
	}
}

func TestFellerSensorBreak(t *testing.T) {
	o := newOven(1)
	o.BreakSensor(1, true)
	o.run(time.Second)
	if s, v, out := o.Value(1, status), o.Value(1, actual), o.Value(1, output); s != 0x48 || v != 9999 || out != 0 {
		t.Errorf("broken: status %04X, actual %d, output %d", s, v, out)
	}
	o.BreakSensor(1, false)
	o.run(time.Minute)
	if s := o.Value(1, status); s != 0x41 {
		t.Errorf("mended: status %04X", s)
	}
}

func TestFellerParametersHaveRanges(t *testing.T) {
	o := newOven(1)
	for parameter := range 25 {
		factory := o.Value(1, parameter)
		if o.SetValue(1, parameter, 1000) || o.SetValue(1, parameter, -101) || o.Value(1, parameter) != factory {
			t.Errorf("parameter %d took a value out of range", parameter)
		}
		if !o.SetValue(1, parameter, factory) {
			t.Errorf("parameter %d refuses its factory setting %d", parameter, factory)
		}
	}
}

func TestFellerSettingsActOnTheZones(t *testing.T) {
	for _, c := range []struct {
		name, write string
		parameter   int
		want        int16
	}{
		{"outputs disabled", "02 00 02 01 00 00", output, 0},
		{"alarm delay", "02 00 02 02 00 00 3C 00", status, 0x0041},
		{"setback", "02 00 02 10 00 00 00 00 00 00 00 00 01 00", status, 0x0260},
		{"second program", "02 00 02 20 00 00 00 00 00 00 00 00 00 00 02 00", 0, 170},
	} {
		b := newFellerBench(t, testrig.FellerConfig{})
		b.request(c.write)
		b.Run(2 * processing)
		if got := b.feller.Value(1, c.parameter); got != c.want {
			t.Errorf("%s: parameter %d is %#x, want %#x", c.name, c.parameter, got, c.want)
		}
	}
}
