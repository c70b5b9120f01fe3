package rpc

import (
	"hash/crc32"
	"net/netip"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

const (
	maxActivities = 32
	// remember is how long an idle activity's last response is kept.
	remember = 30 * time.Second

	fragmentRetry = 500 * time.Millisecond
	fragmentTries = 4
)

// Call is a whole request, delivered once however often it is sent. Its Body is
// the receiver's to keep.
type Call struct {
	Packet
	From netip.AddrPort
}

// Server serves one interface. It remembers a bounded number of activities, and
// makes room at the cost of the one that has been idle longest.
type Server struct {
	Send      Send
	Interface wire.UUID
	// Boot differs from one start to the next, and is not 0.
	Boot uint32
	// Endpoints, if set, makes this the server that speaks for the socket: it
	// answers the endpoint mapper and rejects interfaces of neither role. Of the
	// servers that share a socket only one may set it.
	Endpoints func() []Endpoint
	// Pinned, if set, names the few activities that must not be forgotten.
	Pinned func(activity wire.UUID) bool

	activities []*activity
}

type activity struct {
	id    wire.UUID
	seq   uint32
	from  netip.AddrPort
	heard time.Duration

	// Checksums of the first packet of this call, and of the last Connect.
	sum, connectSum uint32

	in      Assembly
	running *Call
	out     *outgoing
	tries   int
	retryAt time.Duration
}

// Forget drops an activity, so that its next request is new whatever its number.
func (s *Server) Forget(id wire.UUID) {
	s.activities = slices.DeleteFunc(s.activities, func(a *activity) bool { return a.id == id })
}

func (s *Server) find(id wire.UUID) *activity {
	for _, a := range s.activities {
		if a.id == id {
			return a
		}
	}
	return nil
}

func (s *Server) pinned(a *activity) bool { return s.Pinned != nil && s.Pinned(a.id) }

func (s *Server) admit(id wire.UUID) *activity {
	if len(s.activities) >= maxActivities {
		var oldest *activity
		for _, a := range s.activities {
			if a.running == nil && !s.pinned(a) && (oldest == nil || a.heard < oldest.heard) {
				oldest = a
			}
		}
		if oldest == nil {
			return nil
		}
		s.Forget(oldest.id)
	}
	a := &activity{id: id}
	s.activities = append(s.activities, a)
	return a
}

// Hear takes any packet and ignores those that are for someone else. A Call that
// it returns must get a Reply or a Reject, at once or later; until then the server
// answers pings with "working".
func (s *Server) Hear(now time.Duration, from netip.AddrPort, p Packet) *Call {
	a := s.find(p.Activity)
	current := a != nil && a.seq == p.Seq
	ours := p.Interface == s.Interface ||
		s.Endpoints != nil && p.Interface != DeviceInterface && p.Interface != ControllerInterface
	switch {
	case p.Type == Request && ours:
		return s.request(now, from, p, a)
	case p.Type == Ping && current && (a.running != nil || a.out != nil):
		a.from, a.heard = from, now
		s.repeat(now, a, p)
	case p.Type == Ping && ours && (a == nil || p.Seq >= a.seq):
		s.tell(from, p.about(NoCall))
	case p.Type == Fack && current && a.out != nil && a.out.acknowledge(p):
		a.heard = now
		s.transmit(now, a, fragmentTries)
	case p.Type == Cancel && current:
		// The work cannot be recalled, and its response will still follow.
		ack := p.about(CancelAck)
		c := writer(p.Little)
		c.Pad(4)
		c.Array(p.Body[min(4, len(p.Body)):min(8, len(p.Body))])
		c.Pad(9 - c.Offset())
		ack.Body = c.Bytes()
		s.tell(from, ack)
	}
	return nil
}

func (s *Server) request(now time.Duration, from netip.AddrPort, p Packet, a *activity) *Call {
	if p.Interface != s.Interface && p.Interface != MapperInterface {
		s.tell(from, rejection(p, UnknownInterface))
		return nil
	}
	first := p.Flags&FlagFragment == 0 || p.Fragment == 0
	sum := crc32.ChecksumIEEE(p.Body)
	fresh := a == nil || p.Seq > a.seq
	if !fresh && first {
		// A controller that has restarted may use its old activity and numbers again.
		fresh = p.Seq == a.seq && sum != a.sum ||
			p.Seq < a.seq && p.Op == Connect && (sum != a.connectSum || !s.pinned(a))
	}
	if a == nil {
		if a = s.admit(p.Activity); a == nil {
			s.tell(from, rejection(p, TooBusy))
			return nil
		}
	}
	if fresh {
		*a = activity{id: a.id, seq: p.Seq, connectSum: a.connectSum}
	} else if p.Seq != a.seq {
		return nil
	}
	a.from, a.heard = from, now
	if a.running != nil || a.out != nil {
		s.repeat(now, a, p)
		return nil
	}
	if first {
		if a.sum = sum; p.Op == Connect {
			a.connectSum = sum
		}
	}
	body, whole, err := a.in.Add(p)
	if err != nil {
		s.Forget(a.id)
		s.tell(from, rejection(p, ProtocolError))
		return nil
	}
	if wantsFack(p) {
		s.tell(from, a.in.fack(p))
	}
	if !whole {
		return nil
	}
	p.Body = body
	a.running = &Call{p, from}
	if p.Interface == MapperInterface {
		s.serveMapper(now, a.running)
		return nil
	}
	return a.running
}

func (s *Server) repeat(now time.Duration, a *activity, p Packet) {
	if a.running != nil {
		s.tell(a.from, p.about(Working))
		return
	}
	// A client that repeats its request may have dropped the fragments it had.
	if p.Type == Request {
		a.out.current = 0
	}
	s.transmit(now, a, fragmentTries)
}

func (s *Server) tell(to netip.AddrPort, p Packet) {
	p.Boot = s.Boot
	s.Send(to, p.Append(nil))
}

func rejection(p Packet, code Rejection) Packet {
	c := writer(p.Little)
	c.U32((*uint32)(&code))
	p = p.about(Reject)
	p.Body = c.Bytes()
	return p
}

// Reply answers a PROFINET call in its own byte order. It does nothing if the
// client has since moved on to another call.
func (s *Server) Reply(now time.Duration, call *Call, r Result) {
	s.respond(now, call, r.Body(call.Little))
}

func (s *Server) respond(now time.Duration, call *Call, body []byte) {
	p := call.about(Response)
	p.Flags, p.Body = FlagLast|FlagNoFack, body
	s.finish(now, call, p)
}

// Reject refuses a call below the level of PROFINET.
func (s *Server) Reject(now time.Duration, call *Call, code Rejection) {
	s.finish(now, call, rejection(call.Packet, code))
}

func (s *Server) finish(now time.Duration, call *Call, p Packet) {
	a := s.find(call.Activity)
	if a == nil || a.running != call {
		return
	}
	p.Boot = s.Boot
	a.running, a.out, a.heard = nil, &outgoing{whole: p}, now
	s.transmit(now, a, fragmentTries)
}

func (s *Server) transmit(now time.Duration, a *activity, tries int) {
	a.tries, a.retryAt = tries, now+fragmentRetry
	if a.out.onLast() {
		a.tries = 0
	}
	s.Send(a.from, a.out.packet())
}

// Step repeats response fragments that got no fack, and forgets idle activities.
func (s *Server) Step(now time.Duration) (wake time.Duration) {
	wake = wire.Never
	idle := func(a *activity) bool { return a.running == nil && !s.pinned(a) }
	s.activities = slices.DeleteFunc(s.activities, func(a *activity) bool { return idle(a) && now >= a.heard+remember })
	for _, a := range s.activities {
		if a.tries > 0 && now >= a.retryAt {
			s.transmit(now, a, a.tries-1)
		}
		if a.tries > 0 {
			wake = min(wake, a.retryAt)
		}
		if idle(a) {
			wake = min(wake, a.heard+remember)
		}
	}
	return wake
}
