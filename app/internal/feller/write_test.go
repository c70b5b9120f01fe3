package feller_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/feller"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

func TestManualsWriteRequest(t *testing.T) {
	b := start(t, options{Zones: 24})
	b.mustSet("zone20.setpoint", 300)
	const want = "[02 03 00 08 00 00 00 00 00 00 2C 01 00 00 00 00 00 00 00 00]"
	if got := fmt.Sprintf("% X", b.relay.writes); got != want {
		t.Errorf("the writes were %s, want %s", got, want)
	}
}

func TestEveryParameterOfEveryZone(t *testing.T) {
	names := strings.Fields(`setpoint param.low_alarm param.high_alarm param.deviation_alarm param.heating_band
		param.heating_integral param.heating_derivative param.ramp_up param.ramp_down param.heating_cycle param.max_heating
		param.diagnosis_time param.standby_temperature param.cooling_medium param.cooling_band param.cooling_integral
		param.cooling_cycle param.max_cooling param.mean_output param.operating_mode param.preset_output param.sensor_type
		param.actual_offset param.max_value param.cooling_derivative`)
	ranges := map[int]int{9: 20, 13: 2, 19: 4, 21: 8}
	value := func(z, p int) int16 {
		if size, narrow := ranges[p]; narrow {
			return int16(z%(size-1) + 1)
		}
		return int16(20 + z + p)
	}
	for _, profile := range []int{206, 1} {
		b := start(t, options{Zones: 32, Profile: profile, Processing: 15 * ms})
		for z := 1; z <= 32; z++ {
			for p, name := range names {
				b.mustSet(zone(z, name), float64(value(z, p)))
			}
		}
		for z := 1; z <= 32; z++ {
			for p, name := range names {
				if got, s := b.sim.Value(z, p), b.read(zone(z, name)); got != value(z, p) || s.Number != float64(got) || s.Quality != point.Good {
					t.Fatalf("profile %d: %s is %d and reads %+v, want %d", profile, zone(z, name), got, s, value(z, p))
				}
			}
		}
	}
}

func TestGlobalSettings(t *testing.T) {
	for _, profile := range []int{206, 1} {
		b := start(t, options{Profile: profile})
		names := strings.Fields("outputs_enabled alarm_delay mains_60hz max_temperature setback setpoint_program plc_input_function digital_outputs")
		values := []int16{0, 12, 1, 450, 1, 2, 3, 0xA5}
		for i, name := range names {
			b.mustSet(name, float64(values[i]))
		}
		for i, name := range names {
			if got := b.sim.Global(2, i+1); got != values[i] {
				t.Errorf("profile %d: %s is %d, want %d", profile, name, got, values[i])
			}
		}
		b.expect("digital_inputs", 0xA5)
	}
}

func TestWritesOnlyAChange(t *testing.T) {
	eachModel(t, func(t *testing.T, o options) {
		b := start(t, o)
		for i, c := range []struct {
			panel  int16 // set at the front panel just before, if not 0
			value  float64
			writes int
		}{{0, 184, 0}, {0, 200, 1}, {0, 200, 1}, {0, 201, 2}, {150, 201, 3}, {170, 170, 3}} {
			if b.handshakes(2); c.panel != 0 {
				b.within(patient, "another request", func() bool { return b.dev.Out[2] != setpoint })
				b.sim.SetValue(3, setpoint, c.panel)
			}
			b.mustSet("zone3.setpoint", c.value)
			if got := b.sim.Value(3, setpoint); float64(got) != c.value || len(b.relay.writes) != c.writes {
				t.Fatalf("step %d: the setpoint is %d after %d writes", i, got, len(b.relay.writes))
			}
		}
		b.handshakes(3)
		stored := b.sim.EEPROMWrites()
		if b.handshakes(20); b.sim.EEPROMWrites() != stored || b.sim.Value(2, setpoint) != 182 {
			t.Errorf("a write was left standing, or reached zone 2 (%d)", b.sim.Value(2, setpoint))
		}
		if o.Processing >= 250*ms && stored > 3*(1+o.Lag) {
			t.Errorf("three writes were carried out %d times", stored)
		}
	})
}

// Writes to one word, back to back, have the same echo as each other and as the reads between them.
func TestStaleEchoIsNoAnswer(t *testing.T) {
	eachModel(t, func(t *testing.T, o options) {
		b := start(t, o)
		ended, held := 0, int16(180)
		values := []int16{100, 5000, 101, 100, -1, 5000, 102, 100}
		for _, v := range values {
			b.point("zone1.setpoint").Set(good(float64(v)), func(err error) {
				inRange := v >= 0 && v <= 400
				if ended++; inRange {
					held = v
				}
				if got := b.sim.Value(1, setpoint); got != held || (err == nil) != inRange || err != nil && !strings.Contains(err.Error(), "out of range") {
					t.Errorf("writing %d ended with %v while the controller held %d", v, err, got)
				}
			})
		}
		b.within(patient, "the writes", func() bool { return ended == len(values) })
	})
}

func TestWritesThatCannotWork(t *testing.T) {
	b := start(t, options{Zones: 10, IgnoreUnknown: true})
	for _, c := range []struct {
		name  string
		value float64
		want  string
	}{
		{"zone1.setpoint", 40000, "outside the controller's -32768 to 32767"},
		{"zone11.setpoint", 100, "has 10 zones"},
		{"zone30.setpoint", 100, "has 10 zones"},
		{"restart", 0, "set it to on"},
	} {
		if err := b.set(c.name, c.value); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s = %v: %v, want %q", c.name, c.value, err, c.want)
		}
	}
	b.master.SetMode(b.bus.Now(), dp.Clear)
	b.dev.Held = "in Clear"
	err := b.set("zone1.setpoint", 100)
	b.master.SetMode(b.bus.Now(), dp.Operate)
	b.dev.Held = ""
	if b.run(5 * time.Second); err == nil || len(b.relay.writes) != 0 {
		t.Errorf("a write in Clear gave %v; sent were % X", err, b.relay.writes)
	}
}

func TestWriteInTenths(t *testing.T) {
	b := connect(t, setup{config: feller.Config{Scale: 0.1, Parameters: 4}})
	b.awaitUp()
	b.mustSet("zone1.setpoint", 21.7)
	b.mustSet("zone1.param.heating_band", 9)
	if got, band := b.sim.Value(1, setpoint), b.sim.Value(1, 4); got != 217 || band != 9 {
		t.Errorf("the controller holds %d and %d", got, band)
	}
}

func TestSelfTuning(t *testing.T) {
	for _, profile := range []int{206, 1} {
		b := start(t, options{Profile: profile})
		tuning := func(z int) bool { return b.sim.Value(z, status)&0x100 != 0 }
		b.mustSet("zone2.tuning", 1)
		b.mustSet("zone5.tuning", 1)
		b.mustSet("zone6.tuning", 1)
		b.mustSet("zone5.tuning", 0)
		if !tuning(2) || !tuning(6) || tuning(5) || tuning(1) {
			t.Errorf("profile %d: zones 1, 2, 5 and 6 tune: %v %v %v %v", profile, tuning(1), tuning(2), tuning(5), tuning(6))
		}
		b.expect("zone2.tuning", 0)
		b.expect("zone2.param.heating_band", 4)
		b.mustSet("zone3.param.operating_mode", 0)
		_ = b.set("zone3.tuning", 1) // it fails so soon that the answer may show either
		b.expect("zone3.tuning_failed", 1)
	}
}

func TestCommandsActOnce(t *testing.T) {
	eachModel(t, func(t *testing.T, o options) {
		for _, o.Pause = range []time.Duration{300 * ms, 8 * time.Second} {
			b := start(t, o)
			b.mustSet("zone1.setpoint", 99)
			b.mustSet("restart", 1)
			b.expect("zone1.setpoint", 99)
			b.mustSet("load_defaults", 1)
			if s := b.read("zone1.setpoint"); s.Usable() {
				t.Errorf("the old setpoint is still %+v", s)
			}
			b.expect("zone1.setpoint", 180)
			if b.handshakes(10); b.sim.Restarts() != 1 || b.sim.DefaultsLoaded() != 1 {
				t.Errorf("pause %v: %d restarts and %d loads of defaults", o.Pause, b.sim.Restarts(), b.sim.DefaultsLoaded())
			}
		}
	})
}

func TestCommandIsNeverRepeatedAfterALoss(t *testing.T) {
	for name, o := range map[string]options{"frozen": {}, "silent": {SilentPause: true}, "lag": {Lag: 3, Profile: 2}} {
		for delay := time.Duration(0); delay < 250*ms; delay += tick {
			for _, gap := range []time.Duration{15 * ms, 3 * time.Second} {
				o.Pause = 800 * ms // with the cable cut only the watchdog can withdraw it, so this must be longer
				b := start(t, o)
				command := b.begin("restart", 1)
				b.run(delay)
				b.tap.Unplug()
				b.run(gap)
				b.tap.Plug()
				b.run(3 * time.Second)
				b.awaitUp()
				if n := b.sim.Restarts(); n > 1 || !command.ended || command.err == nil && n != 1 ||
					n == 1 && command.err != nil && strings.Contains(command.err.Error(), "nothing was written") {
					t.Fatalf("%s, cut for %v after %v: %d restarts, outcome %+v", name, gap, delay, n, command)
				}
			}
		}
	}
}

// The master's probes must not keep the watchdog, and with it the command, alive.
func TestCommandIsNotRepeatedByAControllerThatIsNotHeard(t *testing.T) {
	for delay := time.Duration(0); delay < 150*ms; delay += tick {
		b := start(t, options{Pause: 800 * ms})
		b.begin("restart", 1)
		b.run(delay)
		b.tap.Mute()
		if b.run(5 * time.Second); b.sim.Restarts() > 1 {
			t.Fatalf("silent after %v: %d restarts", delay, b.sim.Restarts())
		}
	}
}
