package network

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
)

// rate is so many a second, after a burst.
type rate struct{ perSecond, burst int }

func (r rate) timeFor(frames int) time.Duration {
	return time.Duration(frames) * time.Second / time.Duration(r.perSecond)
}

var (
	peerRate     = rate{2000, 200}
	strangerRate = rate{500, 100}
	// crowdRate is for all strangers together. Its burst is a large network's answer to a scan.
	crowdRate = rate{2000, 1000}
)

// budget is the time by which what has passed so far is paid off.
type budget time.Duration

func (b budget) allows(now time.Duration, r rate) bool {
	return time.Duration(b)-now < r.timeFor(r.burst)
}

func (b *budget) spend(now time.Duration, r rate) {
	*b = max(*b, budget(now)) + budget(r.timeFor(1))
}

// sender is the source of a frame, or of a datagram with two zeros after it.
type sender [6]byte

func senderAt(ip netip.Addr) (s sender) {
	copy(s[:], ip.AsSlice())
	return s
}

// gate decides which of one socket's frames the loop gets to see. That bounds both the work
// and the answers that a flood can draw, and leaves room for those who take no part in it.
// Senders share a fixed number of budgets, so that there is nothing to grow.
type gate struct {
	peers, strangers [256]budget
	crowd            budget
}

var gateSeed = maphash.MakeSeed()

func budgetOf(s sender) uint8 { return uint8(maphash.Comparable(gateSeed, s)) }

func (g *gate) admits(now time.Duration, from sender, isPeer bool) bool {
	place := budgetOf(from)
	switch peer, stranger := &g.peers[place], &g.strangers[place]; {
	case isPeer && peer.allows(now, peerRate):
		peer.spend(now, peerRate)
	case !isPeer && stranger.allows(now, strangerRate) && g.crowd.allows(now, crowdRate):
		stranger.spend(now, strangerRate)
		g.crowd.spend(now, crowdRate)
	default:
		return false
	}
	return true
}

// peers are the stations that the appliance works with. One goroutine sets them, and any may ask.
type peers struct {
	byName map[string][2]sender
	all    atomic.Pointer[map[sender]bool]
}

func (p *peers) set(name string, mac pnio.MAC, ip netip.Addr) {
	addresses := [2]sender{sender(mac), senderAt(ip)}
	if p.byName[name] == addresses {
		return
	}
	if p.byName == nil {
		p.byName = map[string][2]sender{}
	}
	p.byName[name] = addresses
	all := map[sender]bool{}
	for _, both := range p.byName {
		all[both[0]], all[both[1]] = true, true
	}
	delete(all, sender{})
	p.all.Store(&all)
}

func (p *peers) has(s sender) bool {
	all := p.all.Load()
	return all != nil && (*all)[s]
}
