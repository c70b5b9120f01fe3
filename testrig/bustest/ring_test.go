package bustest

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// ringMember starts a master at an address, and a slave of its own 40 above it.
func (p *plant) ringMember(address byte) *master {
	cfg := config(10*ms, peer(address+40, 2, 2))
	cfg.Bus = p.params
	cfg.Bus.Address = address
	p.slaveFor(cfg.Peers[0])
	return p.master(cfg)
}

// awaitRing waits until the masters know each other and nobody else, and have their slaves.
func (p *plant) awaitRing(limit time.Duration, masters ...*master) {
	p.t.Helper()
	p.await(limit, "the ring", func() bool {
		for _, m := range masters {
			s := m.link.Status()
			if s.State != fdl.InRing || s.Others.Len() != len(masters)-1 || !m.exchanging() {
				return false
			}
			for _, other := range masters {
				if other != m && !s.Others.Has(other.cfg.Bus.Address) {
					return false
				}
			}
		}
		return true
	})
}

// undisturbed demands that the masters go on with their cycles, and have never lost a slave.
func (p *plant) undisturbed(masters ...*master) {
	p.t.Helper()
	var cycles []uint64
	for _, m := range masters {
		cycles = append(cycles, m.Status().Cycles)
	}
	p.Run(500 * ms)
	for i, m := range masters {
		within(p.t, "cycles", m.Status().Cycles-cycles[i], 49, 51)
		equal(p.t, "losses", m.counters(m.cfg.Peers[0].Address).Losses, 0)
	}
}

func claims(masters ...*master) (n uint64) {
	for _, m := range masters {
		n += m.link.Status().Claims
	}
	return n
}

func TestClaimAfterSilence(t *testing.T) {
	p := newPlant(t, 500000)
	p.record()
	p.ringMember(3)
	p.Run(10 * ms)
	equal(t, "first frame", p.frames[0].start, p.bits((6+2*3)*200))
	equalBytes(t, "claim", slices.Concat(p.frames[0].raw, p.frames[1].raw), 0xDC, 3, 3, 0xDC, 3, 3)
}

func TestListenBeforeSpeaking(t *testing.T) {
	p := newPlant(t, 500000, singleMaster) // so nobody invites the newcomer
	first := p.ringMember(5)
	p.awaitRing(time.Second, first)
	first.SetMode(p.Now(), dp.Stop) // the quietest that a master gets
	second := p.ringMember(0)
	p.Observe(func(f testrig.BusFrame) { equal(t, "the newcomer spoke", f.From == second.tap, false) })
	p.Run(2 * time.Second)
	equal(t, "state", second.link.Status().State, fdl.Listening)
	equal(t, "it knows the first", second.link.Status().Others.Has(5), true)
}

func TestLowestAddressClaims(t *testing.T) {
	p := newPlant(t, 500000)
	a, b, c := p.ringMember(7), p.ringMember(1), p.ringMember(4)
	p.awaitRing(3*time.Second, a, b, c)
	equal(t, "claims", [3]uint64{claims(a), claims(b), claims(c)}, [3]uint64{0, 1, 0})
	p.undisturbed(a, b, c)
}

func TestMasterThatWasNotReadyIsAskedAgainAtOnce(t *testing.T) {
	p := newPlant(t, 500000)
	p.awaitRing(100*ms, p.ringMember(0), p.ringMember(1))
}

func TestJoiningAndLeaving(t *testing.T) {
	for _, order := range [][3]byte{{1, 2, 3}, {3, 2, 1}, {0, 30, 9}, {20, 0, 85}} {
		t.Run(fmt.Sprint(order), func(t *testing.T) {
			p := newPlant(t, 500000)
			var ring []*master
			for _, a := range order {
				ring = append(ring, p.ringMember(a))
				p.awaitRing(5*time.Second, ring...)
			}
			p.undisturbed(ring...)
			equal(t, "claims", claims(ring...), 1)
			for len(ring) > 1 {
				ring[0].tap.Unplug()
				ring = ring[1:]
				p.awaitRing(2*time.Second, ring...)
				p.undisturbed(ring...)
			}
		})
	}
}

func TestJoiningAMasterThatNeverPauses(t *testing.T) {
	for address, limit := range map[byte]time.Duration{0: 7 * time.Second, 1: 7 * time.Second, 3: 7 * time.Second, 60: 70 * time.Second} {
		p := newPlant(t, 187500, slotTime(1875)) // 10 ms
		first, _ := p.running(config(0, peer(8, 2, 2)))
		p.Run(8 * time.Second) // the sweep has left the low addresses behind
		p.awaitRing(limit, first, p.ringMember(address))
	}
}

func TestTokenIsSentThreeTimes(t *testing.T) {
	p := newPlant(t, 500000)
	a, b := p.ringMember(1), p.ringMember(2)
	p.awaitRing(3*time.Second, a, b)
	p.record()
	p.awaitRequest(41, fdl.NoSAP)
	b.tap.Unplug()
	p.record()
	p.Run(50 * ms)
	passes := slices.DeleteFunc(p.frames, func(f frame) bool { return !bytes.Equal(f.raw, []byte{0xDC, 2, 1}) })
	equal(t, "passes", len(passes), 3)
	equal(t, "claims", claims(a), 1)
}

func TestLostToken(t *testing.T) {
	p := newPlant(t, 500000)
	a, b, c := p.ringMember(1), p.ringMember(2), p.ringMember(3)
	p.awaitRing(3*time.Second, a, b, c)
	p.record()
	p.awaitRequest(42, fdl.NoSAP)
	b.tap.Unplug()
	p.awaitRing(100*ms, a, c)
	equal(t, "claims", claims(a, c), 2)
	p.undisturbed(a, c)
}

func TestMasterWithoutTheTokenKeepsNoInputsValid(t *testing.T) {
	p := newPlant(t, 500000)
	c := peer(8, 2, 2)
	c.Watchdog = 0
	m, _ := p.running(config(10*ms, c))
	var thief script
	for at := p.Now() + 5*ms; at < time.Second; at += ms {
		thief.send(at, 0xDC, 1, 1)
	}
	p.Attach(&thief)
	m.awaitCondition(600*ms, 8, dp.Unpolled)
	m.awaitAll(time.Second)
	p.ClearErr()
}

func TestTwoTokensBecomeOne(t *testing.T) {
	for shift := time.Duration(0); shift < 10*ms; shift += 1100 * time.Microsecond {
		p := newPlant(t, 500000)
		a, b := p.ringMember(1), p.ringMember(2)
		b.tap.Unplug()
		p.Run(100*ms + shift)
		equal(t, "claims", claims(a, b), 2)
		b.tap.Plug()
		p.awaitRing(4*time.Second, a, b)
		p.ClearErr()
		p.Run(200 * ms)
		equal(t, "both exchange", a.exchanging() && b.exchanging(), true)
	}
}

func TestDuplicateAddress(t *testing.T) {
	p := newPlant(t, 500000)
	first := p.ringMember(2)
	p.awaitRing(time.Second, first)
	second := p.master(first.cfg)
	p.Run(100 * ms)
	equal(t, "state", second.link.Status().State, fdl.DuplicateAddress)
	p.Run(3 * time.Second)
	p.undisturbed(first)
	first.tap.Unplug()
	p.awaitRing(3*time.Second, second)
}

func TestRunningMasterNoticesItsTwin(t *testing.T) {
	p := newPlant(t, 500000, singleMaster)
	first := p.ringMember(2)
	p.Run(103 * ms)
	second := p.master(first.cfg)
	second.tap.Unplug()
	p.Run(100 * ms)
	second.tap.Plug()
	p.await(time.Second, "one to go offline", func() bool {
		return first.link.Status().State == fdl.DuplicateAddress || second.link.Status().State == fdl.DuplicateAddress
	})
	p.ClearErr()
}

func TestLongCycleIsSharedOverSeveralTokens(t *testing.T) {
	p := newPlant(t, 500000, func(p *fdl.Params) { p.TokenRotation = 3000 })
	small := p.ringMember(50)
	big, _ := p.running(config(0, peers(20, 30, 30)...)) // 18000 bits
	p.awaitRing(10*time.Second, small, big)
	p.undisturbed(small)
	equal(t, "the long cycle's losses", big.counters(20).Losses, 0)
}
