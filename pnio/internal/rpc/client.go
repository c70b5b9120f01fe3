package rpc

import (
	"errors"
	"net/netip"
	"time"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// ErrTimeout says that a call got no response.
var ErrTimeout = errors.New("rpc: no answer")

// Client makes calls on one activity, one at a time, in little-endian order.
type Client struct {
	// Retry is the silence after which the client asks again, Tries how often it
	// does, and Limit how long a call may last on a server that says it is working.
	Retry time.Duration
	Tries int
	Limit time.Duration

	send         Send
	home, server netip.AddrPort
	next         Packet

	busy             bool
	out              outgoing
	in               Assembly
	arrived          bool // the server has the whole request
	silent           int
	retryAt, limitAt time.Duration
}

// Reply is how a call ended.
type Reply struct {
	Body   []byte // the caller's to keep
	Little bool
	Err    error // ErrTimeout, ErrTooLong or a Rejection
}

// Result decodes the reply to a PROFINET call.
func (r *Reply) Result() (Result, error) {
	if r.Err != nil {
		return Result{}, r.Err
	}
	return ParseResult(r.Body, r.Little)
}

// NewClient returns a client of one object on one server.
func NewClient(send Send, server netip.AddrPort, object, iface, activity wire.UUID) *Client {
	next := Packet{Little: true, Object: object, Interface: iface, Activity: activity, Version: 1}
	if iface == MapperInterface {
		next.Version = 3
	}
	return &Client{Retry: time.Second, Tries: 4, Limit: 300 * time.Second, send: send, home: server, server: server, next: next}
}

// Busy reports whether a call is open.
func (c *Client) Busy() bool { return c.busy }

// Call starts a PROFINET call, and abandons any that is open.
func (c *Client) Call(now time.Duration, op Op, args Args) { c.CallRaw(now, op, args.Body(true)) }

// CallRaw is Call for any little-endian body, which the client keeps.
func (c *Client) CallRaw(now time.Duration, op Op, body []byte) {
	p := c.next.about(Request)
	p.Flags, p.Op, p.Body = FlagIdempotent, op, body
	c.next.Seq++
	c.busy, c.out, c.in, c.arrived = true, outgoing{whole: p}, Assembly{}, false
	c.silent, c.retryAt, c.limitAt = 0, now+c.Retry, now+c.Limit
	c.send(c.server, c.out.packet())
}

// Hear takes any packet, ignores those of other calls, and returns the reply once
// the open call has ended.
func (c *Client) Hear(now time.Duration, from netip.AddrPort, p Packet) *Reply {
	if !c.busy || p.Activity != c.next.Activity || p.Seq != c.out.whole.Seq {
		return nil
	}
	// Servers may answer from another port, and Siemens controllers follow them.
	follow := func() {
		c.server = netip.AddrPortFrom(c.home.Addr(), from.Port())
		c.silent, c.retryAt = 0, now+c.Retry
	}
	switch p.Type {
	case Response:
		follow()
		c.arrived, c.next.Boot = true, p.Boot
		body, whole, err := c.in.Add(p)
		if wantsFack(p) && err == nil {
			c.send(c.server, c.in.fack(p).Append(nil))
		}
		if whole || err != nil {
			return c.end(Reply{Body: body, Little: p.Little, Err: err})
		}
	case Reject, Fault:
		c.next.Boot = 0
		return c.end(Reply{Err: p.Rejection()})
	case Working:
		follow()
		c.arrived = true
	case Fack:
		if c.out.acknowledge(p) {
			follow()
			c.send(c.server, c.out.packet())
		}
	case NoCall:
		if c.silent > 0 && c.pinging() {
			c.arrived, c.out.current, c.in = false, 0, Assembly{}
			c.send(c.server, c.out.packet())
		}
	}
	return nil
}

// pinging reports whether the current retry is a ping. Until the server is known
// to have the request, pings and repeats alternate, since some servers honour
// only one of the two.
func (c *Client) pinging() bool { return c.arrived || c.silent%2 == 0 }

// Step asks again after a silence, and returns the reply if it gives up.
func (c *Client) Step(now time.Duration) (wake time.Duration, reply *Reply) {
	if !c.busy {
		return wire.Never, nil
	}
	if now < c.retryAt {
		return c.retryAt, nil
	}
	if c.silent >= c.Tries || now >= c.limitAt {
		return wire.Never, c.end(Reply{Err: ErrTimeout})
	}
	c.silent, c.retryAt = c.silent+1, now+c.Retry
	if c.silent > 2 {
		c.server = c.home
	}
	if c.pinging() {
		c.send(c.server, c.out.whole.about(Ping).Append(nil))
	} else {
		c.send(c.server, c.out.packet())
	}
	return c.retryAt, nil
}

func (c *Client) end(r Reply) *Reply {
	c.busy, c.out, c.in = false, outgoing{}, Assembly{}
	return &r
}
