package rpc

import (
	"errors"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// ErrTooLong says that a call's fragments add up to more than MaxBody.
var ErrTooLong = errors.New("rpc: call too long")

// FackBody is the body of a fack packet.
type FackBody struct {
	Version               uint8
	Window                uint16
	MaxDatagram, MaxFrame uint32
	Serial                uint16
	Selective             []uint32
}

func (f *FackBody) walk(c *wire.Codec) {
	c.U8(&f.Version)
	c.Pad(1)
	c.U16(&f.Window)
	c.U32(&f.MaxDatagram, &f.MaxFrame)
	c.U16(&f.Serial)
	wire.List(c, &f.Selective, func(mask *uint32) { c.U32(mask) })
}

// ParseFack decodes the body of a fack packet.
func ParseFack(body []byte, little bool) (FackBody, error) {
	var f FackBody
	c := reader(body, little)
	if f.walk(c); c.Err() != nil {
		return FackBody{}, errShort
	}
	return f, nil
}

// Body encodes it.
func (f FackBody) Body(little bool) []byte {
	c := writer(little)
	f.walk(c)
	return c.Bytes()
}

// Assembly joins the fragments of one request or response. It takes them only in
// order, which is all that a window of one allows.
type Assembly struct {
	body []byte
	next uint16
}

// Add takes a packet, fragment or not, and returns a copy of the whole body once
// it is there.
func (a *Assembly) Add(p Packet) (body []byte, whole bool, err error) {
	if p.Flags&FlagFragment == 0 {
		return append([]byte{}, p.Body...), true, nil
	}
	if p.Fragment != a.next {
		return nil, false, nil
	}
	if len(a.body)+len(p.Body) > MaxBody {
		return nil, false, ErrTooLong
	}
	a.body, a.next = append(a.body, p.Body...), a.next+1
	if p.Flags&FlagLast == 0 {
		return nil, false, nil
	}
	body, a.body = a.body, nil
	return body, true, nil
}

func wantsFack(p Packet) bool { return p.Flags&(FlagFragment|FlagNoFack) == FlagFragment }

// fack answers p with the highest fragment that has arrived in order.
func (a *Assembly) fack(p Packet) Packet {
	const size = HeaderSize + MaxFragment
	f := p.about(Fack)
	f.Fragment = a.next - 1
	f.Body = FackBody{Window: 1, MaxDatagram: size, MaxFrame: size, Serial: p.Serial}.Body(p.Little)
	return f
}

// outgoing is a request or response that goes out a fragment at a time.
type outgoing struct {
	whole   Packet
	current int
	serial  uint16
}

func (o *outgoing) fragments() int { return max(1, (len(o.whole.Body)+MaxFragment-1)/MaxFragment) }

func (o *outgoing) onLast() bool { return o.current == o.fragments()-1 }

// packet is the current fragment.
func (o *outgoing) packet() []byte {
	p := o.whole
	if o.fragments() > 1 {
		p.Body = p.Body[o.current*MaxFragment:]
		p.Body = p.Body[:min(len(p.Body), MaxFragment)]
		p.Flags = p.Flags&FlagIdempotent | FlagFragment
		if o.onLast() {
			p.Flags |= FlagLast | FlagNoFack
		}
		p.Fragment, p.Serial = uint16(o.current), o.serial
		o.serial++
	}
	return p.Append(nil)
}

// acknowledge reports whether a fack makes way for the next fragment. A repeated
// fack must not, or each duplicate would double the traffic from then on.
func (o *outgoing) acknowledge(fack Packet) bool {
	next := int(fack.Fragment + 1)
	if next <= o.current || next >= o.fragments() {
		return false
	}
	o.current = next
	return true
}
