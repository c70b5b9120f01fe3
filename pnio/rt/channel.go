package rt

import (
	"encoding/binary"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
)

// maxAdvance is the most by which the standard lets a counter be ahead; beyond it, it is behind.
const maxAdvance = 0xF000

// Counters count a Channel's frames since Start.
type Counters struct {
	Sent     uint64
	Overruns uint64 // cycles in which nothing was sent
	Accepted uint64
	Stale    uint64 // repeated or overtaken
	Invalid  uint64 // of the wrong length, or marked as not to be used
}

// Channel is one connection's cyclic frames, both ways (PPM and CPM). The zero
// value is stopped. It holds no pointers, so a fixed array of them needs no heap.
//
// Each turn of the loop hears what has arrived, then asks Expired, then sends if
// Due, then sleeps until Wake or the next frame. Hearing first keeps a late
// wake-up of one's own from being taken for the peer's silence.
type Channel struct {
	plan    Plan
	running bool

	sendAt  time.Duration
	counter uint16
	frame   [MaxFrame]byte

	armed       bool
	expiresAt   time.Duration
	lastCounter uint16
	direct      bool // a frame has come from the peer's own address
	doubting    bool // one that may be a jump has been dropped, and none accepted since

	counters Counters
}

// Start runs p in place of whatever ran before. Send clocks are counted from time
// zero, so channels on one clock keep the spacing of their phases; the first frame
// is due within one period.
func (c *Channel) Start(now time.Duration, p Plan) error {
	if err := p.Check(); err != nil {
		return err
	}
	period := p.Send.Period()
	offset := time.Duration(p.Send.Phase-1) * time.Duration(p.Send.SendClock) * Tick
	first := now + ((offset-now)%period+period)%period
	*c = Channel{plan: p, running: true, sendAt: first, counter: uint16(first / Tick)}
	return nil
}

// Stop ends sending and receiving.
func (c *Channel) Stop() { c.running = false }

// Running reports whether the channel has started, and neither stopped nor expired.
func (c *Channel) Running() bool { return c.running }

// Plan is the plan last started.
func (c *Channel) Plan() Plan { return c.plan }

// Counters are the counts since Start.
func (c *Channel) Counters() Counters { return c.counters }

// Wake is the next time at which a frame is due or the watchdog expires.
func (c *Channel) Wake() time.Duration {
	switch {
	case !c.running:
		return pnio.Never
	case c.armed:
		return min(c.sendAt, c.expiresAt)
	}
	return c.sendAt
}

// Due reports whether it is time to Send.
func (c *Channel) Due(now time.Duration) bool { return c.running && now >= c.sendAt }

// Send builds the frame that is due, valid until the next call, or returns nil if
// none is. Data is the frame's whole data, status bytes included; what it lacks
// is sent as zeros, which mean bad.
//
// Late is the time since the deadline. Deadlines are absolute, so lateness does
// not add up. Cycles that have passed altogether are counted in missed and left
// out, since a burst would only carry the same data.
func (c *Channel) Send(now time.Duration, data []byte, status DataStatus) (frame []byte, late time.Duration, missed int) {
	if !c.Due(now) {
		return nil, 0, 0
	}
	s := c.plan.Send
	late = now - c.sendAt
	missed = int(late / s.Period())
	counter := c.counter + uint16(missed)*s.counterStep()
	c.sendAt, c.counter = c.sendAt+time.Duration(missed+1)*s.Period(), counter+s.counterStep()
	c.counters.Sent++
	c.counters.Overruns += uint64(missed)

	header := ethernet.Frame{Dst: c.plan.Peer, Src: c.plan.Local, Tagged: true, TCI: c.plan.Tag, Type: ethernet.TypePROFINET}
	frame = binary.BigEndian.AppendUint16(header.AppendHeader(c.frame[:0]), s.FrameID)
	body := frame[len(frame):][:s.Length]
	clear(body[copy(body, data):])
	frame = binary.BigEndian.AppendUint16(frame[:len(frame)+len(body)], counter)
	return append(frame, byte(status), 0), late, missed
}

// Owns reports whether frames with this key are the peer's. Both directions may use
// one frame ID, so the addresses count too.
func (c *Channel) Owns(k Key) bool {
	p := &c.plan
	return c.running && k.FrameID == p.Receive.FrameID && k.Dst == p.Local &&
		(k.Src == p.Peer || p.AnyPort && !c.direct && [3]byte(k.Src[:]) == [3]byte(p.Peer[:]))
}

// Received is an accepted frame.
type Received struct {
	Data   []byte // aliases the frame
	Status DataStatus
	First  bool // the first since Start
}

// Hear takes any frame, tagged or not. An accepted one arms or feeds the watchdog.
func (c *Channel) Hear(now time.Duration, frame []byte) (r Received, accepted bool) {
	key, body, ok := split(frame)
	if !ok || !c.Owns(key) {
		return Received{}, false
	}
	size := int(c.plan.Receive.Length)
	// Some drivers leave the checksum on, or pad a frame whose tag they removed.
	if extra := len(body) - size - trailerSize; extra != 0 && extra != 4 {
		c.counters.Invalid++
		return Received{}, false
	}
	counter, status := binary.BigEndian.Uint16(body[size:]), DataStatus(body[size+2])
	if body[size+3] != 0 || status&(Valid|Ignore) != Valid {
		c.counters.Invalid++
		return Received{}, false
	}
	// The counter of another source says nothing about the peer's.
	direct := key.Src == c.plan.Peer
	if c.armed && direct == c.direct && c.stale(now, counter) {
		c.counters.Stale++
		return Received{}, false
	}
	r = Received{Data: body[:size:size], Status: status, First: !c.armed}
	c.armed, c.expiresAt, c.lastCounter, c.direct = true, now+c.plan.Watchdog, counter, direct
	c.counters.Accepted++
	return r, true
}

// stale reports a frame that is no newer than the last. The counter wraps in 2 s, and the
// standard takes all that is over 128 ms behind for a jump ahead. We do so only after half a
// watchdog without other frames, and not if a delay that the watchdog allows explains it. A
// counter that has really jumped is still accepted before the watchdog runs out.
func (c *Channel) stale(now time.Duration, counter uint16) bool {
	advance, behind := counter-c.lastCounter, c.lastCounter-counter
	if advance == 0 || advance > maxAdvance && !c.doubting {
		return true
	}
	left := c.expiresAt - now
	c.doubting = behind < advance && (left > c.plan.Watchdog/2 || time.Duration(behind)*Tick+c.plan.Receive.Period() < left)
	return c.doubting
}

// Expired reports, once, that the watchdog has run out; the channel then stops.
// Before the first frame it cannot: that wait is the acyclic side's to limit.
func (c *Channel) Expired(now time.Duration) bool {
	if !c.running || !c.armed || now < c.expiresAt {
		return false
	}
	c.running = false
	return true
}
