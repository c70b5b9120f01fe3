//go:build peers

package peers_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

// lateStation is switched on after the others on its port, which relays every
// frame between them and the peer.
type lateStation struct {
	fdl.Station
	on bool
}

func (l *lateStation) Hear(now time.Duration, data []byte, damaged bool) {
	if l.on {
		l.Station.Hear(now, data, damaged)
	}
}

func (l *lateStation) Step(now time.Duration) ([]byte, time.Duration) {
	if !l.on {
		return nil, fdl.Never
	}
	return l.Station.Step(now)
}

// tokenCounter counts the tokens on the bus by sender and receiver.
type tokenCounter struct {
	rx     *fdl.Receiver
	passes map[[2]byte]int
}

func (c *tokenCounter) Hear(now time.Duration, data []byte, damaged bool) {
	c.rx.Feed(now, data, damaged, func(t fdl.Telegram, fault fdl.Fault) {
		if fault == 0 && t.Kind == fdl.Token {
			c.passes[[2]byte{t.SA, t.DA}]++
		}
	})
}

func (*tokenCounter) Step(time.Duration) ([]byte, time.Duration) { return nil, fdl.Never }

func TestTokenRing(t *testing.T) {
	for _, addresses := range [][2]byte{{1, 3}, {3, 1}} {
		for _, weAreFirst := range []bool{true, false} {
			ours, theirs := addresses[0], addresses[1]
			t.Run(fmt.Sprintf("ours=%d,theirs=%d,oursFirst=%t", ours, theirs, weAreFirst), func(t *testing.T) {
				formRing(t, ours, theirs, weAreFirst)
			})
		}
	}
}

func formRing(t *testing.T, ours, theirs byte, weAreFirst bool) {
	ourSlave, err := testrig.NewSlave(dp.SlaveConfig{
		Address: invertingSlave, Rates: []fdl.Baud{baud}, Ident: 0x002B, Cfg: []byte{0x11, 0x21},
	}, func(_ time.Duration, s *dp.Slave) {
		s.Inputs()[0], s.Inputs()[1] = ^s.Outputs()[0], ^s.Outputs()[1]
	})
	if err != nil {
		t.Fatal(err)
	}
	pty, master, theirSlave := openPty(t), newCountingMaster(t, ours, 0x002B), newCountingSlave(t, 8)
	late := &lateStation{Station: master.link, on: weAreFirst}
	master.LockedStation = testrig.Locked(late)
	tokens := &tokenCounter{rx: fdl.NewReceiver(baud, time.Second), passes: map[[2]byte]int{}}
	watcher := testrig.Locked(tokens)
	serve(t, pacedPort{pty}, master.LockedStation, ourSlave, theirSlave.LockedStation, watcher)

	if weAreFirst {
		master.awaitRounds(t, 10)
	}
	stopPeer := start(t, *tokenMasterProgram, pty.Path(), theirs, 8)
	theirSlave.awaitRounds(t, 10)
	master.Do(func() { late.on = true })
	master.awaitRounds(t, 10)

	watcher.Do(func() { clear(tokens.passes) })
	theirSlave.awaitRounds(t, 100)
	master.awaitRounds(t, 10)
	watcher.Do(func() {
		t.Logf("tokens, by sender and receiver: %v", tokens.passes)
		if len(tokens.passes) != 2 || tokens.passes[[2]byte{ours, theirs}] == 0 || tokens.passes[[2]byte{theirs, ours}] == 0 {
			t.Error("the token did not just go back and forth")
		}
	})
	master.Do(func() {
		status := master.link.Status()
		if status.State != fdl.InRing || status.Others.Len() != 1 || !status.Others.Has(theirs) {
			t.Errorf("our master's view of the ring is %+v", status)
		}
		if !weAreFirst && status.Claims != 0 {
			t.Error("our master made a token of its own instead of joining")
		}
	})

	stopPeer()
	await(t, "the ring to close", master.LockedStation, func() bool { return master.link.Status().Others.Len() == 0 })
	master.awaitRounds(t, 10)
}

// pacedPort gives our frames their wire time. Without it the peer would see a
// request, its reply and the token arrive in the same instant.
type pacedPort struct{ *hal.Pty }

func (p pacedPort) Send(frame []byte) error {
	hal.SleepUntil(hal.Now() + baud.Chars(len(frame)))
	return p.Pty.Send(frame)
}
