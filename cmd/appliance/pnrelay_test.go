package main

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mdlayher/packet"
	"github.com/vishvananda/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/hal/haltest"
)

// impairment is what a relay does to the frames of one direction. The numbers are chances.
type impairment struct {
	loss, doubling, delaying float64
	longestDelay             time.Duration
}

// relay is a bad cable between two private networks. Not every kernel has netem.
type relay struct {
	ends                   [2]lanPort
	from                   [2]atomic.Pointer[impairment]
	lost, doubled, delayed atomic.Int64
	stall                  atomic.Int64 // the longest that this process has not run, which the stations take for a broken cable
}

func newRelay(t *testing.T) *relay {
	r, middle := &relay{}, &lan{t: t, space: haltest.Namespace(t)}
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	var sockets [2]*packet.Conn
	for i, name := range []string{"left", "right"} {
		r.ends[i] = lanPort{haltest.Namespace(t), middle, name}
		check(middle.space.Connect(name, r.ends[i].Namespace, "pn0"))
		sockets[i] = r.ends[i].listen(
			bpf.LoadExtension{Num: bpf.ExtType},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_OUTGOING, SkipTrue: 1},
			bpf.RetConstant{Val: 0xFFFF},
			bpf.RetConstant{Val: 0})
	}
	r.impair(impairment{}, impairment{})
	for i := range sockets {
		running.Go(func() { r.carry(t, i, sockets[i], sockets[1-i]) })
	}
	running.Go(func() {
		for t.Context().Err() == nil {
			from := time.Now()
			time.Sleep(10 * time.Millisecond)
			r.stall.Store(max(r.stall.Load(), int64(time.Since(from))))
		}
	})
	return r
}

func (r *relay) impair(fromLeft, fromRight impairment) {
	r.from[0].Store(&fromLeft)
	r.from[1].Store(&fromRight)
}

func (r *relay) carry(t *testing.T, end int, in, out *packet.Conn) {
	random := rand.New(rand.NewPCG(1, uint64(end)))
	for buf := make([]byte, 2048); ; {
		n, _, err := in.ReadFrom(buf)
		if err != nil && t.Context().Err() != nil {
			return
		} else if err != nil { // the link has gone down
			continue
		}
		frame, faults := slices.Clone(buf[:n]), r.from[end].Load()
		if n >= 42 && binary.BigEndian.Uint16(frame[12:]) == 0x0800 && frame[23] == unix.IPPROTO_UDP {
			clear(frame[40:42]) // a virtual adapter leaves the checksum unfinished
		}
		send := func() { _, _ = out.WriteTo(frame, &packet.Addr{HardwareAddr: frame[:6]}) } // the link may be down
		copies := 1
		if random.Float64() < faults.loss {
			copies = 0
			r.lost.Add(1)
		} else if random.Float64() < faults.doubling {
			copies = 2
			r.doubled.Add(1)
		}
		for range copies {
			if random.Float64() >= faults.delaying {
				send()
				continue
			}
			r.delayed.Add(1)
			time.AfterFunc(time.Duration(random.Int64N(int64(faults.longestDelay))), send)
		}
	}
}

// flap takes the carrier from one end for a while.
func (r *relay) flap(end int, while func()) {
	r.ends[end].apply(netlink.LinkSetDown)
	while()
	r.ends[end].apply(netlink.LinkSetUp)
}
