package rpc

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

var (
	clientAt = netip.MustParseAddrPort("192.0.2.1:34964")
	serverAt = netip.MustParseAddrPort("192.0.2.2:34964")
)

// fromServer is the boot time by which the test tells the directions apart.
const fromServer = 77

// pair is a client and an echoing server, with the packets between them.
type pair struct {
	client  *Client
	server  *Server
	now     time.Duration
	flying  []Packet
	served  []*Call
	replies []*Reply
	slow    bool
}

func newPair() *pair {
	p := new(pair)
	send := func(_ netip.AddrPort, b []byte) {
		packet, _ := Parse(b)
		p.flying = append(p.flying, packet)
	}
	p.server = &Server{Send: send, Interface: DeviceInterface, Boot: fromServer}
	p.client = NewClient(send, serverAt, Object(1, 2, 3), DeviceInterface, wire.UUID{1})
	return p
}

func (p *pair) keep(r *Reply) {
	if r != nil {
		p.replies = append(p.replies, r)
	}
}

func (p *pair) deliver(packet Packet) {
	if packet.Boot == fromServer {
		packet.Boot = 1
		p.keep(p.client.Hear(p.now, serverAt, packet))
		return
	}
	if call := p.server.Hear(p.now, clientAt, packet); call != nil {
		if p.served = append(p.served, call); !p.slow {
			p.server.respond(p.now, call, call.Body)
		}
	}
}

func (p *pair) tick() {
	p.now += 250 * time.Millisecond
	p.server.Step(p.now)
	_, reply := p.client.Step(p.now)
	p.keep(reply)
}

func (p *pair) run(d time.Duration) {
	for end := p.now + d; p.now < end; p.tick() {
		for len(p.flying) > 0 {
			packet := p.flying[0]
			p.flying = p.flying[1:]
			p.deliver(packet)
		}
	}
}

func TestEachCallRunsOnceOnABadNetwork(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := newPair()
		p.client.Tries = 100
		for n := range 3 {
			body := make([]byte, rapid.SampledFrom([]int{1, 1384, 1385, 2768, 6000}).Draw(t, "size"))
			for i := range body {
				body[i] = byte(i/7 + n)
			}
			p.client.CallRaw(p.now, Write, body)
			for range 40 {
				if len(p.flying) == 0 {
					p.tick()
					continue
				}
				i := rapid.IntRange(0, len(p.flying)-1).Draw(t, "next")
				packet := p.flying[i]
				fate := rapid.SampledFrom([]string{"arrives", "lost", "doubled"}).Draw(t, "fate")
				if fate != "doubled" {
					p.flying = slices.Delete(p.flying, i, i+1)
				}
				if fate != "lost" {
					p.deliver(packet)
				}
			}
			p.run(10 * time.Second)
			if len(p.served) != n+1 || len(p.replies) != n+1 || !bytes.Equal(p.replies[n].Body, body) {
				t.Fatalf("call %d: %d served, %d replies", n, len(p.served), len(p.replies))
			}
		}
	})
}

func TestAWorkingServerIsWaitedFor(t *testing.T) {
	p := newPair()
	p.slow = true
	p.client.CallRaw(0, Read, []byte{1})
	p.run(time.Minute)
	p.server.respond(p.now, p.served[0], []byte{2})
	p.run(time.Second)
	if len(p.served) != 1 || len(p.replies) != 1 || !bytes.Equal(p.replies[0].Body, []byte{2}) {
		t.Errorf("%d served, replies %+v", len(p.served), p.replies)
	}
}

func TestASilentServerTimesOut(t *testing.T) {
	p := newPair()
	p.client.CallRaw(0, Read, nil)
	for len(p.replies) == 0 {
		p.tick()
	}
	var sent []Type
	for _, packet := range p.flying {
		sent = append(sent, packet.Type)
	}
	if !errors.Is(p.replies[0].Err, ErrTimeout) || p.now != 5*time.Second || !slices.Equal(sent, []Type{Request, Request, Ping, Request, Ping}) {
		t.Errorf("%v at %v after %v", p.replies[0].Err, p.now, sent)
	}
}

func TestAnEndlessCallIsRejected(t *testing.T) {
	p := newPair()
	p.client.CallRaw(0, Write, make([]byte, MaxBody+1))
	p.run(time.Second)
	if len(p.served) != 0 || !errors.Is(p.replies[0].Err, ProtocolError) {
		t.Errorf("%d served, %v", len(p.served), p.replies[0].Err)
	}
}
