package controller_test

import (
	"net/netip"
	"slices"
	"sort"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/pcap"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

const (
	ms      = time.Millisecond
	latency = 100 * time.Microsecond
)

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Errorf(format string, args ...any)
}

func check(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// machine is a station's software.
type machine interface {
	HearFrame(now time.Duration, frame []byte)
	HearUDP(now time.Duration, from netip.AddrPort, payload []byte)
	Step(now time.Duration) time.Duration
}

// network is a switch on virtual time. A machine runs only when it has heard
// something or asked to, so a missing wake-up time fails the test.
type network struct {
	t      tester
	now    time.Duration
	hosts  []*host
	flying []pcap.Packet // by time of arrival
	// sent has all but the cyclic frames, unless forget is set.
	sent   []pcap.Packet
	forget bool
	// fate gives the delay of each copy of a frame that arrives.
	fate func(frame []byte) []time.Duration
}

// host is a station's operating system: it does IP and answers ARP.
type host struct {
	n       *network
	mac     pnio.MAC
	ip      netip.Addr
	machine machine
	wake    time.Duration
	off     bool
}

func (n *network) attach(mac pnio.MAC, ip netip.Addr) *host {
	h := &host{n: n, mac: mac, ip: ip}
	n.hosts = append(n.hosts, h)
	return h
}

func (h *host) SendFrame(frame []byte) {
	n := h.n
	frame = slices.Clone(frame)
	if _, cyclic := rt.Peek(frame); !cyclic && !n.forget {
		n.sent = append(n.sent, pcap.Packet{Time: n.now, Frame: frame})
	}
	delays := []time.Duration{latency}
	if n.fate != nil {
		delays = n.fate(frame)
	}
	for _, delay := range delays {
		i := sort.Search(len(n.flying), func(i int) bool { return n.flying[i].Time > n.now+delay })
		n.flying = slices.Insert(n.flying, i, pcap.Packet{Time: n.now + delay, Frame: frame})
	}
}

func (h *host) SendUDP(dst netip.AddrPort, payload []byte) {
	for _, to := range h.n.hosts {
		if to.ip == dst.Addr() && h.ip.IsValid() {
			d := ethernet.Datagram{Src: netip.AddrPortFrom(h.ip, pnio.UDPPort), Dst: dst, Payload: payload}
			h.SendFrame(ethernet.Frame{Dst: to.mac, Src: h.mac, Type: ethernet.TypeIPv4, Payload: d.Append(nil)}.Append(nil))
		}
	}
}

func (h *host) hear(frame []byte) {
	f, _ := ethernet.Parse(frame)
	if h.off || f.Src == h.mac || f.Dst != h.mac && f.Dst[0]&1 == 0 {
		return
	}
	if a, err := ethernet.ParseARP(f.Payload); f.Type == ethernet.TypeARP && err == nil && !a.Reply && a.TargetIP == h.ip {
		answer := ethernet.ARP{Reply: true, SenderMAC: h.mac, SenderIP: h.ip, TargetMAC: a.SenderMAC, TargetIP: a.SenderIP}
		h.SendFrame(ethernet.Frame{Dst: f.Src, Src: h.mac, Type: ethernet.TypeARP, Payload: answer.Append(nil)}.Append(nil))
	}
	if h.machine == nil {
		return
	}
	// The buffer is spoilt afterwards, as a socket's would be.
	buffer := slices.Clone(frame)
	f, _ = ethernet.Parse(buffer)
	if d, err := ethernet.ParseDatagram(f.Payload); f.Type == ethernet.TypeIPv4 && err == nil {
		h.machine.HearUDP(h.n.now, d.Src, d.Payload)
	} else {
		h.machine.HearFrame(h.n.now, buffer)
	}
	clear(buffer)
	h.wake = h.n.now
}

// within runs until done, and reports whether that came in time.
func (n *network) within(limit time.Duration, done func() bool) bool {
	end := n.now + limit
	for _, h := range n.hosts {
		h.wake = n.now // the test may have called its machine
	}
	for spins := 0; ; spins++ {
		next := pnio.Never
		for _, h := range n.hosts {
			if h.off || h.machine == nil {
				continue
			}
			if h.wake <= n.now {
				h.wake = h.machine.Step(n.now)
			}
			next = min(next, h.wake)
		}
		if len(n.flying) > 0 {
			next = min(next, n.flying[0].Time)
		}
		switch {
		case done():
			return true
		case next > end:
			n.now = end
			return false
		case next > n.now:
			n.now, spins = next, 0
		case spins > 100:
			n.t.Fatalf("time stands still at %v", n.now)
		}
		for len(n.flying) > 0 && n.flying[0].Time <= n.now {
			frame := n.flying[0].Frame
			n.flying = n.flying[1:]
			for _, h := range n.hosts {
				h.hear(frame)
			}
		}
	}
}

func (n *network) run(d time.Duration) { n.within(d, func() bool { return false }) }

// lose drops the frames that match, until the next call.
func (n *network) lose(match func(frame []byte) bool) {
	n.fate = func(frame []byte) []time.Duration {
		if match(frame) {
			return nil
		}
		return []time.Duration{latency}
	}
}

func packetOf(frame []byte) (rpc.Packet, bool) {
	f, _ := ethernet.Parse(frame)
	d, _ := ethernet.ParseDatagram(f.Payload)
	p, err := rpc.Parse(d.Payload)
	return p, f.Type == ethernet.TypeIPv4 && err == nil
}

func isRPC(kind rpc.Type, op rpc.Op) func(frame []byte) bool {
	return func(frame []byte) bool {
		p, ok := packetOf(frame)
		return ok && p.Type == kind && p.Op == op
	}
}

func isCyclicFrom(mac pnio.MAC) func(frame []byte) bool {
	return func(frame []byte) bool {
		k, ok := rt.Peek(frame)
		return ok && k.Src == mac
	}
}

func (n *network) frames(match func(frame []byte) bool) (list [][]byte) {
	for _, p := range n.sent {
		if match(p.Frame) {
			list = append(list, p.Frame)
		}
	}
	return list
}

func ipOf(prefix string) pnio.IPConfig { return pnio.IPConfig{Address: netip.MustParsePrefix(prefix)} }

func each[C any](t *testing.T, cases map[string]C, test func(t *testing.T, c C)) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) { test(t, c) })
	}
}
