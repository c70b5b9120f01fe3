package datamgr_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

const limitOnRelay = input + "[limit.1]\nchannel = 'u1'\nkind = 'upper'\nvalue = 1\nrelay = 1\n[relay.1]\n"

func TestRelayWhoseLimitCannotBeJudged(t *testing.T) {
	for relay, want := range map[string][2]float64{"": {0, 0}, "safe = true": {1, 1}, "hold = true": {0, 1}} {
		r := managertest.New(t, limitOnRelay+relay)
		for before := range 2 {
			r.Give("x.a", float64(before))
			r.Expect("relay1", float64(before))
			r.Lose("x.a")
			r.Expect("relay1", want[before])
		}
	}
}

func TestRelayOnALine(t *testing.T) {
	r := managertest.New(t, limitOnRelay+"output = 'gpio:GPIO26'\ninvert = true")
	r.Give("x.a", 1)
	r.Run(time.Second)
	r.Stop()
	if line := r.Outputs["GPIO26"]; !slices.Equal(line.Levels(), []bool{true, false, true}) || !line.Closed() {
		t.Errorf("the line was %v", line.Levels())
	}
}

func TestALineIsGuardedWithTheSafeLevelInForce(t *testing.T) {
	const relay = limitOnRelay + "output = 'gpio:GPIO26'\n"
	r := managertest.New(t, relay)
	for _, c := range []struct {
		keys string
		want bool
	}{{"", false}, {"safe = true", true}, {"safe = true\ninvert = true", false}, {"invert = true", true}} {
		r.Reconfigure(relay + c.keys)
		if r.Next(); r.SafeLevels["GPIO26"] != c.want {
			t.Errorf("with %q the safe level is not %v", c.keys, c.want)
		}
	}
}

func TestRelayOnAPoint(t *testing.T) {
	r := managertest.New(t, limitOnRelay+"output = 'x.out'")
	r.Give("x.a", 1)
	r.Expect("x.out", 1)
	r.Reconfigure(limitOnRelay)
	r.Expect("x.out", 0)
}

func TestFailingRelayLine(t *testing.T) {
	r := managertest.New(t, "relay.1 = { mode = 'remote', output = 'gpio:GPIO26' }")
	r.Outputs["GPIO26"].Fail(errors.New("unplugged"))
	if err := r.SetRelay(1, true, nil); err == nil || len(r.Warnings()) != 1 {
		t.Fatalf("the error is %v, and the warnings %q", err, r.Warnings())
	}
	r.ExpectQuality("relay1", point.Bad, "cannot be switched")
	r.Run(3 * time.Second)
	if r.ExpectLog(); r.Outputs["GPIO26"].Level() || len(r.Warnings()) != 0 {
		t.Error("a refused command acted later, or the warning stays")
	}
	if err := r.SetRelay(1, true, nil); err != nil || !r.Outputs["GPIO26"].Level() {
		t.Error("the relay does not switch again:", err)
	}
}

func TestRemoteRelaysAndTheirPLC(t *testing.T) {
	r := managertest.New(t, `
relay.1 = {}
relay.2 = { mode = "remote" }
relay.3 = { mode = "remote", hold = true }
relay.4 = { mode = "remote" }
relay.5 = { mode = "remote" }
relay.12 = { mode = "remote", safe = true }`)
	if r.RelayStates() != 0x800 || r.SetRelay(1, true, nil) == nil || r.SetRelay(6, true, nil) == nil {
		t.Fatalf("the states are %03X, or a relay that is not remote obeys", r.RelayStates())
	}
	err := errors.Join(r.SetRelay(2, true, "a"), r.SetRelay(3, true, "a"), r.SetRelay(4, true, "b"), r.SetRelay(5, true, nil), r.SetRelay(12, false, "a"))
	if r.Next(); err != nil || r.RelayStates() != 0x01E {
		t.Fatalf("the states are %03X: %v", r.RelayStates(), err)
	}
	if r.ReleaseRelays("a"); r.RelayStates() != 0x81C {
		t.Errorf("without the PLC the states are %03X", r.RelayStates())
	}
}

func TestRelayIsFreeOnceItsLinkIsGone(t *testing.T) {
	const toml = "relay.1.mode = 'remote'"
	r := managertest.New(t, toml)
	target := r.Point("relay1")
	if err := target.Follow(point.Sample{Number: 1, Quality: point.Good}); err != nil || r.SetRelay(1, false, nil) == nil {
		t.Fatal("a command overrides the link:", err)
	}
	r.Reconfigure(toml)
	err := target.Follow(point.Sample{}) // as the plant ends a link
	if r.Expect("relay1", 0); errors.Join(err, r.SetRelay(1, true, nil)) != nil {
		t.Error("the relay takes no command")
	}
}
