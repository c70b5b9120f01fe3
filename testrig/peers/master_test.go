//go:build peers

package peers_test

import (
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

const invertingSlave = 11

// countingMaster raises its outputs each time the slave has returned them inverted.
type countingMaster struct {
	*testrig.LockedStation
	link     *fdl.Master
	peer     *dp.PeerStatus
	counters *dp.PeerCounters
	rounds   int
}

func (c *countingMaster) Outputs(_ time.Duration, _ *dp.PeerStatus, out []byte) {
	out[0], out[1] = byte(c.rounds>>8), byte(c.rounds)
}

func (c *countingMaster) Exchanged(_ time.Duration, _ *dp.PeerStatus, in []byte, _ bool) {
	if ^in[0] == byte(c.rounds>>8) && ^in[1] == byte(c.rounds) {
		c.rounds++
	}
}

func (*countingMaster) Changed(time.Duration, *dp.PeerStatus) {}
func (*countingMaster) CycleStarted(_, _ time.Duration)       {}
func (*countingMaster) JobDone(time.Duration, *dp.JobResult)  {}

func newCountingMaster(t *testing.T, address byte, ident uint16) *countingMaster {
	t.Helper()
	params, err := fdl.DefaultParams(baud, address)
	if err != nil {
		t.Fatal(err)
	}
	params.SlotTime, params.HSA = slotTime, hsa
	c := &countingMaster{}
	master, err := dp.NewMaster(dp.MasterConfig{Bus: params, Peers: []dp.PeerConfig{
		{Address: invertingSlave, Ident: ident, Cfg: []byte{0x11, 0x21}, Watchdog: 2 * time.Second},
	}}, c)
	if err != nil {
		t.Fatal(err)
	}
	if c.link, err = fdl.NewMaster(params, master); err != nil {
		t.Fatal(err)
	}
	master.SetMode(hal.Now(), dp.Operate)
	c.peer, c.counters = master.Peer(invertingSlave)
	c.LockedStation = testrig.Locked(c.link)
	return c
}

// awaitRounds waits for n more rounds.
func (c *countingMaster) awaitRounds(t *testing.T, n int) {
	t.Helper()
	c.Do(func() { n += c.rounds })
	await(t, "data both ways with our master", c.LockedStation, func() bool { return c.rounds >= n })
	c.Do(func() {
		status := c.link.Status()
		t.Logf("our master: %d rounds in %d exchanges, %d retries, %d losses, %d bad frames, %d token claims",
			c.rounds, c.counters.Exchanges, c.counters.Retries, c.counters.Losses, status.Faults, status.Claims)
		if status.Faults != 0 {
			t.Errorf("our master heard bad frames, lastly: %v", status.LastFault)
		}
	})
}

func TestSlaveWithOurMaster(t *testing.T) {
	pty, master := openPty(t), newCountingMaster(t, 2, 0x002B)
	start(t, *slaveProgram, pty.Path(), "0x002B")
	serve(t, pty, master.LockedStation)
	master.awaitRounds(t, rounds)
}

func TestSlaveWithWrongIdent(t *testing.T) {
	pty, master := openPty(t), newCountingMaster(t, 2, 0x1234)
	start(t, *slaveProgram, pty.Path(), "0x002B")
	serve(t, pty, master.LockedStation)
	await(t, "WrongIdent", master.LockedStation, func() bool { return master.peer.Condition == dp.WrongIdent })
	master.Do(func() {
		if p := master.peer; p.Ident != 0x002B || p.WantIdent != 0x1234 || master.counters.Exchanges != 0 {
			t.Errorf("found ident %04X, wanted %04X, after %d exchanges", p.Ident, p.WantIdent, master.counters.Exchanges)
		}
	})
}
