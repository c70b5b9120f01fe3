package testrig_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// The manual's two examples.
const (
	readActuals9To16 = "01 02 FE FF"
	setZone20To300   = "02 03 00 08 00 00 00 00 00 00 2C 01 00 00 00 00 00 00 00 00"
)

const (
	processing = 30 * time.Millisecond
	toggleBit  = 0x02
)

var fellerPeer = dp.PeerConfig{Address: 7, Ident: 0x00A9, InLen: 20, OutLen: 20, Watchdog: 500 * time.Millisecond}

type fellerBench struct {
	*bench
	feller *testrig.Feller
}

func newFellerBench(t *testing.T, cfg testrig.FellerConfig) fellerBench {
	cfg.Address, cfg.Rates = 7, []fdl.Baud{rate}
	feller := must(testrig.NewFeller(cfg))
	b := fellerBench{newBench(t, feller, fellerPeer), feller}
	b.Run(processing)
	return b
}

// window is the inputs without the toggle bit.
func (b fellerBench) window() []byte {
	in := bytes.Clone(b.inputs())
	in[3] &^= toggleBit
	return in
}

// request waits for the echo and withdraws at once. So that the echo cannot be
// a stale one, it first reads something else.
func (b fellerBench) request(request string) {
	b.t.Helper()
	other := "01 00 03 FF"
	if unhex(request)[2] == 3 {
		other = "01 00 00 FF"
	}
	for _, r := range []string{other, request} {
		b.out = unhex(r)
		b.await("the answer to "+r, func() bool {
			return bytes.Equal(b.inputs()[1:3], b.out[1:3]) && b.inputs()[3]&1 != 0
		})
	}
	b.out = nil
}

// expect compares the start of the window.
func (b fellerBench) expect(want string) {
	b.t.Helper()
	if got := b.window(); !bytes.HasPrefix(got, unhex(want)) {
		b.t.Errorf("the window is [% X], want [%s]", got, want)
	}
}

func (b fellerBench) toggles(d time.Duration) (n int) {
	last := b.inputs()[3] & toggleBit
	b.RunUntil(d, func() bool {
		if now := b.inputs()[3] & toggleBit; now != last {
			last = now
			n++
		}
		return false
	})
	return n
}

func TestFellerManualExamples(t *testing.T) {
	for _, cfg := range []testrig.FellerConfig{
		{}, {Profile: 2}, {InvalidWhileBusy: true}, {Lag: 3}, {Lag: 2, InvalidWhileBusy: true}, {Cfg: []byte{0xF9}},
	} {
		cfg.Zones = 24
		b := newFellerBench(t, cfg)
		b.feller.SetValue(9, 19, 0) // off, so that they stay as they are
		b.feller.SetValue(10, 19, 0)
		b.feller.SetValue(10, 22, -25)
		b.feller.SetValue(9, 254, 20)
		b.feller.SetValue(10, 254, -5)
		b.request(readActuals9To16)
		b.expect("03 02 FE 01 14 00 FB FF")

		b.request(setZone20To300)
		b.expect("03 03 00 01 D4 00 D6 00 D8 00 2C 01 DC 00 DE 00 E0 00 50 00")
		b.Run(10 * processing)
		if got := b.feller.EEPROMWrites(); got != 1+cfg.Lag {
			t.Errorf("%+v: %d EEPROM writes for a write withdrawn at once", cfg, got)
		}
		if err := b.Err(); err != nil {
			t.Error(err)
		}
	}
}

func TestFellerAnswers(t *testing.T) {
	for _, c := range []struct {
		name, request, answer string
		cfg                   testrig.FellerConfig
	}{
		{name: "identity", request: "01 00 00 FF", answer: "03 00 00 01 A4 03 6C 02 0F 00 0B 00 D6 07 17 27 07 00 08 00"},
		{name: "profile 2.06", request: "01 00 01 FF", answer: "03 00 01 01 01 00 CE 00"},
		{"profile 2.0", "01 00 01 FF", "03 00 01 01 00 00 02 00", testrig.FellerConfig{Profile: 2, NoHeaterCurrent: true}},
		{"no profile version", "01 00 01 FF", "03 00 01 01 01 00 00 00", testrig.FellerConfig{Profile: 1}},
		{name: "one setting", request: "02 00 02 02 00 00 05 00", answer: "03 00 02 01 01 00 05 00 00 00 90 01 00 00 01 00"},
		{name: "bad setting", request: "02 00 02 20", answer: "04 00 02 01 01 00 00 00 00 00 90 01 00 00 01 00"},
		{name: "read-only global", request: "02 00 00 01", answer: "04 00 00 01 A4 03"},
		{name: "write-only global", request: "01 00 04 FF", answer: "04 00 04 01"},
		{name: "unknown command", request: "02 00 04 01 03 00", answer: "04 00 04 01"},
		{name: "output level", request: "01 01 FD FF", answer: "03 01 FD 01 64 00 64 00 64 00"},
		{name: "one of two out of range", request: "02 01 00 03 91 01 64 00", answer: "04 01 00 01 B4 00 64 00 B8 00"},
		{name: "negative value", request: "02 01 16 01 FE FF", answer: "03 01 16 01 FE FF 00 00"},
		{name: "read-only value", request: "02 01 FD 01", answer: "04 01 FD 01 64 00"},
		{name: "self-tuning", request: "02 01 FF 01 00 01", answer: "03 01 FF 01 40 03 40 02"},
		{name: "last parameter", request: "01 01 18 FF", answer: "03 01 18 01 01 00"},
		{name: "unknown parameter", request: "01 01 19 FF", answer: "04 01 19 01 00 00"},
		{name: "unknown group", request: "01 02 00 FF", answer: "04 02 00 01 00 00"},
		{name: "heater current", request: "01 01 FC FF", answer: "03 01 FC 01 29 00 2A 00"},
		{"no heater current", "01 01 FC FF", "04 01 FC 01 00 00", testrig.FellerConfig{NoHeaterCurrent: true}},
		{"missing zone", "02 01 00 02 00 00 64 00", "04 01 00 01 B4 00 00 00", testrig.FellerConfig{Zones: 1}},
		{"no mask before 2.0", "02 01 00 02 00 00 64 00", "03 01 00 01 00 00 64 00 00 00", testrig.FellerConfig{Profile: 1, Zones: 3}},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newFellerBench(t, c.cfg)
			b.request(c.request)
			b.expect(c.answer)
		})
	}
}

func TestFellerLeavesTheOldAnswerStanding(t *testing.T) {
	b := newFellerBench(t, testrig.FellerConfig{NoHeaterCurrent: true, IgnoreUnknown: true})
	b.request("01 01 00 FF")
	for _, ignored := range []string{"02 01 00 00 64 00", "07 01 01 FF", "01 01 FC FF"} {
		b.out = unhex(ignored)
		b.Run(10 * processing)
		b.expect("03 01 00 01 B4 00")
	}
	if f := b.feller; f.EEPROMWrites() != 0 || f.Requests(1, 252) != 1 {
		t.Errorf("%d writes and %d requests for the heater current", f.EEPROMWrites(), f.Requests(1, 252))
	}
}

func TestFellerEchoesBeforeTheDataIsValid(t *testing.T) {
	b := newFellerBench(t, testrig.FellerConfig{InvalidWhileBusy: true, Lag: 2})
	b.request("01 01 00 FF")
	b.out = unhex("01 01 02 FF")
	b.await("the echo", func() bool { return b.inputs()[2] == 2 })
	b.Run(2 * processing)
	b.expect("03 01 02 00 B4 00")
	b.Run(processing)
	if b.RunUntil(10*processing, func() bool { return b.inputs()[3]&1 == 0 }) {
		t.Error("a standing read turned invalid again")
	}
	b.expect("03 01 02 01 90 01")
}

func TestFellerCountsAStandingWrite(t *testing.T) {
	b := newFellerBench(t, testrig.FellerConfig{Zones: 24})
	b.out = unhex(setZone20To300)
	b.await("the write", func() bool { return b.feller.Value(20, 0) == 300 })
	b.Run(10*processing + processing/2)
	if f := b.feller; f.EEPROMWrites() != 11 || f.Handshakes() != 1 || f.Requests(3, 0) != 1 {
		t.Errorf("%d writes, %d handshakes, %d requests; want 11, 1, 1", f.EEPROMWrites(), f.Handshakes(), f.Requests(3, 0))
	}
}

func TestFellerToggleBit(t *testing.T) {
	for profile, want := range map[int]int{1: 0, 2: 0, 202: 10, 206: 10} {
		b := newFellerBench(t, testrig.FellerConfig{Profile: profile})
		if got := b.toggles(10 * processing); got != want {
			t.Errorf("profile %d: %d toggles in ten cycles, want %d", profile, got, want)
		}
	}
}

func TestFellerHangs(t *testing.T) {
	b := newFellerBench(t, testrig.FellerConfig{})
	b.request("01 01 00 FF")
	b.feller.Hang(true)
	b.out = unhex("02 01 00 01 64 00")
	if n := b.toggles(time.Second); n != 0 || b.peer.Condition != dp.Exchanging {
		t.Errorf("%d toggles and condition %v in a hang", n, b.peer.Condition)
	}
	b.expect("03 01 00 01 B4 00")
	b.feller.Hang(false)
	b.Run(2 * processing)
	b.expect("03 01 00 01 64 00")
}

func TestFellerCommandsPauseTheTransfer(t *testing.T) {
	for _, c := range []struct {
		command            byte
		silent             bool
		lag                int
		defaults, restarts int
		setpoint           int16
	}{
		{1, false, 0, 1, 0, 180}, {1, true, 2, 1, 0, 180}, {2, false, 2, 0, 1, 100}, {2, true, 0, 0, 1, 100},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			b := newFellerBench(t, testrig.FellerConfig{SilentPause: c.silent, Lag: c.lag})
			f := b.feller
			f.SetValue(1, 0, 100)
			command := fmt.Sprintf("02 00 04 01 %02X 00", c.command)
			b.request(command)
			b.expect("03 00 04 01")
			if n := b.toggles(1900 * time.Millisecond); n != 0 || (b.peer.Condition == dp.Exchanging) == c.silent {
				t.Errorf("%d toggles and condition %v in the pause", n, b.peer.Condition)
			}
			b.Run(2 * time.Second)
			b.expect("00 00 00 00")
			if f.DefaultsLoaded() != c.defaults || f.Restarts() != c.restarts || f.Value(1, 0) != c.setpoint {
				t.Errorf("%d loads, %d restarts, setpoint %d", f.DefaultsLoaded(), f.Restarts(), f.Value(1, 0))
			}

			b.out = unhex(command)
			b.await("a standing command to be repeated", func() bool { return f.DefaultsLoaded()+f.Restarts() == 3 })
		})
	}
}

func TestFellerKeepsItsSettingsWithoutPower(t *testing.T) {
	b := newFellerBench(t, testrig.FellerConfig{})
	b.request("02 01 00 01 64 00")
	b.feller.Power(false)
	b.awaitCondition(dp.NoAnswer)
	b.feller.Power(true)
	b.awaitCondition(dp.Exchanging)
	b.Run(processing)
	b.expect("00 00 00 00")
	b.request("01 01 00 FF")
	b.expect("03 01 00 01 64 00")
}

func TestFellerFindsTheRate(t *testing.T) {
	f := must(testrig.NewFeller(testrig.FellerConfig{Address: 7}))
	newBench(t, f, fellerPeer, testrig.FollowRate(func() fdl.Baud { return f.DP().Status().Baud }))
	if got := f.DP().Status().Baud; got != rate {
		t.Errorf("it settled on %d", got)
	}
}

func TestFellerRefusesBadConfigurations(t *testing.T) {
	for _, cfg := range []testrig.FellerConfig{
		{}, {Address: 33}, {Address: 1, Zones: 33}, {Address: 1, Zones: -1}, {Address: 1, Cfg: []byte{0x59}},
		{Address: 1, Processing: time.Nanosecond}, {Address: 1, Lag: -1},
	} {
		if _, err := testrig.NewFeller(cfg); err == nil {
			t.Errorf("%+v passed", cfg)
		}
	}
}
