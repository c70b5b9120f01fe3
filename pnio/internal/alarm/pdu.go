// Package alarm is the acknowledged transport that carries alarms and aborts
// between a controller and a device. The payloads are in package blocks.
package alarm

import (
	"errors"
	"fmt"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// Frame IDs, and the VLAN tags that go with them.
const (
	FrameHigh, TagHigh = 0xFC01, 0xC000
	FrameLow, TagLow   = 0xFE01, 0xA000
)

// Type is a PDU's type, with the protocol version in the high half.
type Type uint8

// Types.
const (
	Data Type = 0x11
	Nack Type = 0x12
	Ack  Type = 0x13
	Err  Type = 0x14
)

func (t Type) String() string {
	if t < Data || t > Err {
		return fmt.Sprintf("type %#02x", uint8(t))
	}
	return [...]string{"DATA", "NACK", "ACK", "ERR"}[t-Data]
}

const (
	flagWindowOfOne = 0x01
	flagWantAck     = 0x10
)

// PDU is an alarm frame's payload.
type PDU struct {
	High            bool
	DstRef, SrcRef  uint16
	Type            Type
	Flags           uint8
	SendSeq, AckSeq uint16
	Payload         []byte
}

// Is reports whether a frame ID is an alarm's.
func Is(frameID uint16) bool { return frameID == FrameHigh || frameID == FrameLow }

func (p *PDU) walk(c *wire.Codec, id *uint16) {
	c.U16(id, &p.DstRef, &p.SrcRef)
	c.U8((*uint8)(&p.Type))
	c.U8(&p.Flags)
	c.U16(&p.SendSeq, &p.AckSeq)
	c.Slice(&p.Payload, c.Count(len(p.Payload), 2))
}

// Parse takes a payload from its frame ID on. Payload aliases it.
func Parse(payload []byte) (PDU, error) {
	var p PDU
	var id uint16
	c := wire.Reader(payload)
	p.walk(c, &id)
	switch {
	case c.Err() != nil || p.Type == Err && len(p.Payload) < 4:
		return PDU{}, errors.New("alarm: frame cut short")
	case !Is(id):
		return PDU{}, fmt.Errorf("alarm: frame ID %#04x", id)
	case p.Type < Data || p.Type > Err:
		return PDU{}, fmt.Errorf("alarm: unknown %v", p.Type)
	}
	p.High = id == FrameHigh
	return p, nil
}

// Append appends the payload from its frame ID on.
func (p PDU) Append(dst []byte) []byte {
	id := uint16(FrameLow)
	if p.High {
		id = FrameHigh
	}
	c := wire.Writer(dst)
	p.walk(c, &id)
	return c.Bytes()
}

// Status is the reason in an Err PDU.
func (p PDU) Status() (status uint32) {
	wire.Reader(p.Payload).U32(&status)
	return status
}
