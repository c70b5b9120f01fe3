package fdl

import (
	"bytes"
	"testing"
	"time"
)

// idleUser has nothing to send.
type idleUser struct{}

func (idleUser) Tick(time.Duration) time.Duration             { return Never }
func (idleUser) Next(time.Duration) (*Request, time.Duration) { return nil, Never }
func (idleUser) Done(time.Duration, Result)                   {}

// The test plays master 1.
func TestMasterJoinsARing(t *testing.T) {
	p, _ := DefaultParams(testBaud, 2)
	p.SingleMaster = true
	m, err := NewMaster(p, idleUser{})
	if err != nil {
		t.Fatal(err)
	}
	const ownToken, ask = "DC 01 01", "10 02 01 49 4C 16"
	now := time.Duration(0)
	for _, c := range []struct{ name, hear, send string }{
		{"first rotation", ownToken, ""},
		{"not ready", ask, "10 01 02 10 13 16"},
		{"no token while listening", "DC 02 01", ""},
		{"second rotation", ownToken, ""},
		{"third rotation", ownToken, ""},
		{"ready", ask, "10 01 02 20 23 16"},
		{"the token goes back", "DC 02 01", "DC 01 02"},
		{"in the ring", ask, "10 01 02 30 33 16"},
		{"noise turns two tokens into ours", "DC 04 02 DC 07 02", ""},
		{"a stranger's token", "DC 02 00", ""},
		{"repeated", "DC 02 00", "DC 00 02"},
	} {
		now += testBaud.Bits(150)
		m.Hear(now, unhex(c.hear), false)
		got, wake := m.Step(now)
		if wake < now+testBaud.Bits(50) {
			got, _ = m.Step(wake)
		}
		if !bytes.Equal(got, unhex(c.send)) {
			t.Fatalf("%s: got [% X], want [%s]", c.name, got, c.send)
		}
		if got != nil {
			m.Step(wake)
		}
	}
}
