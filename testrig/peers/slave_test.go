//go:build peers

package peers_test

import (
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// countingSlave raises its input each time the master has answered the last one,
// so it only gets on while data flows both ways.
type countingSlave struct {
	*testrig.LockedStation
	slave  *testrig.Slave
	rounds int
}

func newCountingSlave(t *testing.T, address byte) *countingSlave {
	t.Helper()
	c := &countingSlave{}
	var err error
	c.slave, err = testrig.NewSlave(dp.SlaveConfig{
		Address: address, Rates: []fdl.Baud{baud}, Ident: 0x4224, Cfg: []byte{0x00, 0x20, 0x20, 0x10},
		Sync: true, Freeze: true,
	}, func(_ time.Duration, s *dp.Slave) {
		if b, out := byte(c.rounds), s.Outputs(); out[0] == b && out[1] == ^b {
			c.rounds++
		}
		s.Inputs()[0] = byte(c.rounds)
	})
	if err != nil {
		t.Fatal(err)
	}
	c.LockedStation = testrig.Locked(c.slave)
	return c
}

// awaitRounds waits for n more rounds.
func (c *countingSlave) awaitRounds(t *testing.T, n int) {
	t.Helper()
	c.Do(func() { n += c.rounds })
	await(t, "data both ways with our slave", c.LockedStation, func() bool { return c.rounds >= n })
	c.Do(func() {
		s := c.slave.DP()
		t.Logf("our slave: owner %d, %d rounds in %d exchanges, %d bad frames", s.Status().Owner, c.rounds, s.Exchanges(), s.Faults())
		if s.Faults() != 0 {
			t.Error("our slave heard bad frames")
		}
	})
}

func TestMasterWithOurSlave(t *testing.T)      { exchangeWithOurSlave(t, *masterProgram) }
func TestTokenMasterWithOurSlave(t *testing.T) { exchangeWithOurSlave(t, *tokenMasterProgram) }

func exchangeWithOurSlave(t *testing.T, program string) {
	pty, slave := openPty(t), newCountingSlave(t, 8)
	serve(t, pty, slave.LockedStation)
	stop := start(t, program, pty.Path(), 2, 8)
	slave.awaitRounds(t, rounds)

	stop()
	await(t, "the watchdog", slave.LockedStation, func() bool {
		return slave.slave.DP().Status().Setback == dp.WatchdogExpired
	})
}
