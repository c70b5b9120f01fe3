package engine

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/trace"
	"github.com/buskeeper/buskeeper/fdl"
)

const (
	// traceSlots hold a third of a second of a full bus at 1.5 Mbit/s.
	traceSlots = 4096
	slotBytes  = 48

	// The flags of a slot, above its length.
	slotSent    = 1 << 8
	slotDamaged = 1 << 9
	slotGoesOn  = 1 << 10 // the next slot has more of the same chunk
	slotFollows = 1 << 11 // and this one has more of the one before
)

// traceRing is every byte that a unit has sent and heard lately. The engine
// overwrites the oldest without a look at its readers, who notice that themselves.
type traceRing struct {
	written atomic.Uint64
	slots   [traceSlots]struct {
		at, head atomic.Uint64
		data     [slotBytes / 8]atomic.Uint64
	}
	// damaged counts parity and framing errors by the address that was last asked. The last is for none.
	damaged [fdl.Broadcast + 1]atomic.Uint64
	asked   uint64 // only the engine uses it
}

func (r *traceRing) sent(now time.Duration, frame []byte) {
	r.asked = fdl.Broadcast
	switch fdl.Kind(frame[0]) {
	case fdl.SD1, fdl.SD3:
		r.asked = uint64(frame[1] & fdl.Broadcast)
	case fdl.SD2:
		r.asked = uint64(frame[4] & fdl.Broadcast)
	}
	r.add(now, frame, slotSent)
}

func (r *traceRing) heard(now time.Duration, data []byte, damaged bool) {
	if damaged {
		r.damaged[r.asked].Add(1)
		r.add(now, data, slotDamaged)
	} else if len(data) > 0 {
		r.add(now, data, 0)
	}
}

func (r *traceRing) add(now time.Duration, data []byte, flags uint64) {
	for n, more := r.written.Load(), true; more; n, flags = n+1, flags|slotFollows {
		var part [slotBytes]byte
		size := copy(part[:], data)
		slot, head := &r.slots[n%traceSlots], flags|uint64(size)
		if data = data[size:]; len(data) > 0 {
			head |= slotGoesOn
		}
		slot.at.Store(uint64(now))
		slot.head.Store(head)
		for i := 0; i < size; i += 8 {
			slot.data[i/8].Store(binary.LittleEndian.Uint64(part[i:]))
		}
		r.written.Store(n + 1)
		more = len(data) > 0
	}
}

// read gives the whole chunks in up to most slots, and where to go on. It reports
// false, and no chunk, if the engine has overwritten the first.
func (r *traceRing) read(from uint64, most int) (chunks []trace.Chunk, next uint64, ok bool) {
	end := min(r.written.Load(), from+uint64(most))
	data := make([]byte, 0, (end-from)*slotBytes)
	start, whole := 0, false
	next = from
	for n := from; n < end; n++ {
		slot := &r.slots[n%traceSlots]
		head, before := slot.head.Load(), len(data)
		size := min(int(head&0xFF), slotBytes)
		for i := 0; i < size; i += 8 {
			data = binary.LittleEndian.AppendUint64(data, slot.data[i/8].Load())
		}
		if data = data[:before+size]; head&slotFollows == 0 {
			start, whole = before, true
		}
		if head&slotGoesOn != 0 {
			continue
		}
		if next = n + 1; whole {
			chunks = append(chunks, trace.Chunk{At: time.Duration(slot.at.Load()), Sent: head&slotSent != 0, Damaged: head&slotDamaged != 0, Data: data[start:]})
		}
	}
	if written := r.written.Load(); written >= from+traceSlots {
		return nil, written, false
	}
	return chunks, next, true
}

// forget clears the counters, and gives the position from which the ring is a new bus's.
func (r *traceRing) forget() uint64 {
	for i := range r.damaged {
		r.damaged[i].Store(0)
	}
	return r.written.Load()
}

// TracePosition is that of the present, less a number of slots. A slot is a short frame, or a part of a long one.
func (b *Bus) TracePosition(back uint64) uint64 {
	now := b.area.trace.written.Load()
	return now - min(back, now-b.traceFrom)
}

// Trace gives what has been on the line from a position on, and the next position.
// It reports false if that has been overwritten; the next is then the present.
func (b *Bus) Trace(from uint64, slots int) (chunks []trace.Chunk, next uint64, ok bool) {
	return b.area.trace.read(from, slots)
}

// ParityErrors counts the damaged characters that came while it was an address's
// turn to answer. For fdl.Broadcast they are those at any other time.
func (b *Bus) ParityErrors(address byte) uint64 { return b.area.trace.damaged[address].Load() }

// Baud is the line's rate, and whether that is more than the guess of a search.
func (b *Bus) Baud() (rate fdl.Baud, found bool) {
	if s := b.Status().Slave; s.Baud != 0 {
		return s.Baud, s.BaudFound
	}
	return fdl.Baud(b.plan.Serial.Baud), b.plan.Master != nil
}

// Address is a master's own.
func (b *Bus) Address() byte { return b.plan.Master.Bus.Address }
