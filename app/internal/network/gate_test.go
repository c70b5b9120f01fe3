package network

import (
	"net/netip"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
)

// through floods a gate for ten seconds at the frame rate of 100 Mbit/s, while one more
// station sends a hundred frames a second. It counts what passes of each.
func through(flooder func(n int) sender, flooderIsPeer bool, other sender, otherIsPeer bool) (flood, others int) {
	var g gate
	for n := range 1_488_000 {
		now := time.Hour + time.Duration(n)*time.Second/148_800
		if g.admits(now, flooder(n), flooderIsPeer) {
			flood++
		}
		if n%1488 == 0 && g.admits(now, other, otherIsPeer) {
			others++
		}
	}
	return flood, others
}

func TestAFloodLeavesRoomForOthers(t *testing.T) {
	one := func(int) sender { return sender{2} }
	crowd := func(n int) sender { return sender{2, 0, 0, byte(n >> 16), byte(n >> 8), byte(n)} }
	other := sender{4}
	for budgetOf(other) == budgetOf(one(0)) {
		other[5]++
	}
	for name, c := range map[string]struct {
		flooder                    func(int) sender
		flooderIsPeer, otherIsPeer bool
		want                       int
	}{
		"a stranger, beside another": {one, false, false, 100 + 10*500},
		"a crowd, beside a peer":     {crowd, false, true, 1000 + 10*2000},
		"a peer, beside a stranger":  {one, true, false, 200 + 10*2000},
		"a peer, beside another":     {one, true, true, 200 + 10*2000},
	} {
		if flood, others := through(c.flooder, c.flooderIsPeer, other, c.otherIsPeer); flood > c.want || flood < c.want-1 || others != 1000 {
			t.Errorf("%s: %d of the flood passed, want %d, and %d of the other's 1000", name, flood, c.want, others)
		}
	}
}

func TestAPeerReplacesItsPredecessor(t *testing.T) {
	var p peers
	ip := netip.MustParseAddr("192.168.0.10")
	p.set("rack", pnio.MAC{2, 1}, ip)
	p.set("tank", pnio.MAC{2, 2}, netip.Addr{})
	p.set("rack", pnio.MAC{2, 3}, ip)
	for s, want := range map[sender]bool{{2, 1}: false, {2, 2}: true, {2, 3}: true, {192, 168, 0, 10}: true, {}: false} {
		if p.has(s) != want {
			t.Errorf("% X is a peer: %v", s, !want)
		}
	}
}
