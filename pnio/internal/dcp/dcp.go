// Package dcp is the codec of the discovery and configuration protocol, by which
// stations are found, named and given addresses.
package dcp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// Frame IDs.
const (
	FrameHello            = 0xFEFC
	FrameGetSet           = 0xFEFD
	FrameIdentify         = 0xFEFE
	FrameIdentifyResponse = 0xFEFF
)

const (
	// maxData is the most that the blocks of one frame can take.
	maxData = 1500 - 12
	// maxBlocks is more than there are options. A frame has room for 744, which only a flood sends.
	maxBlocks = 64
)

// IdentifyMAC is where a search is sent.
var IdentifyMAC = [6]byte{0x01, 0x0E, 0xCF, 0, 0, 0}

// Service is what a message is about.
type Service uint8

// Services.
const (
	Get      Service = 3
	Set      Service = 4
	Identify Service = 5
	Hello    Service = 6
)

// Kind tells a request from a response.
type Kind uint8

// Kinds.
const (
	Request     Kind = 0
	Success     Kind = 1
	Unsupported Kind = 5
)

// Option is an option in the high byte and its suboption in the low one.
type Option uint16

// Options.
const (
	MAC          Option = 0x0101
	IP           Option = 0x0102
	IPSuite      Option = 0x0103
	StationType  Option = 0x0201
	Name         Option = 0x0202
	DeviceID     Option = 0x0203
	Role         Option = 0x0204
	Options      Option = 0x0205
	Alias        Option = 0x0206
	Instance     Option = 0x0207
	OEMID        Option = 0x0208
	Begin        Option = 0x0501
	End          Option = 0x0502
	Signal       Option = 0x0503
	Response     Option = 0x0504
	FactoryReset Option = 0x0505
	Reset        Option = 0x0506
	Initiative   Option = 0x0601
	All          Option = 0xFFFF
)

// Values of a block's Prefix.
const (
	Temporary = 0 // qualifier of a Set
	Permanent = 1
	IPIsSet   = 1 // information on an IP block
)

// Bits of the Role option.
const (
	RoleDevice     = 1
	RoleController = 2
)

// Block is one item of a message. In a Get request it has only an Option.
type Block struct {
	Option Option
	// Prefix is the qualifier in a Set request and the block information in a
	// response or Hello. Identify filters and Response blocks have none.
	Prefix uint16
	Value  []byte
}

// Size is the most that the block takes in a message.
func (b Block) Size() int { return 6 + len(b.Value) + len(b.Value)&1 }

// Answers answers a request's items in turn, for as long as one frame has room.
func Answers(items []Block, answer func(item Block) Block) (list []Block) {
	size := 0
	for _, item := range items {
		b := answer(item)
		if size += b.Size(); size > maxData {
			break
		}
		list = append(list, b)
	}
	return list
}

// Message is a DCP frame's payload. The frame ID follows from Service and Kind.
type Message struct {
	Service     Service
	Kind        Kind
	Xid         uint32
	DelayFactor uint16
	Blocks      []Block
}

// Is reports whether a frame ID is DCP's.
func Is(frameID uint16) bool { return frameID >= FrameHello && frameID <= FrameIdentifyResponse }

// FrameID is the ID that the message travels under.
func (m Message) FrameID() uint16 {
	switch {
	case m.Service == Hello:
		return FrameHello
	case m.Service != Identify:
		return FrameGetSet
	case m.Kind == Request:
		return FrameIdentify
	}
	return FrameIdentifyResponse
}

func (m Message) bareOptions() bool { return m.Service == Get && m.Kind == Request }

func (m Message) prefixed(o Option) bool { return o != Response && m.FrameID() != FrameIdentify }

// Parse takes a payload from its frame ID on. Values alias it.
func Parse(payload []byte) (Message, error) {
	var m Message
	var id, size uint16
	c := wire.Reader(payload)
	m.header(c, &id, &size)
	// Some stacks count the last block's padding without sending it.
	if c.Err() != nil || int(size) > c.Left()+1 {
		return Message{}, errors.New("dcp: message cut short")
	}
	if id != m.FrameID() {
		return Message{}, fmt.Errorf("dcp: service %d under frame ID %#04x", m.Service, id)
	}
	for c = wire.Reader(payload[c.Offset():][:min(int(size), c.Left())]); c.Left() > 0; {
		if len(m.Blocks) == maxBlocks {
			return Message{}, errors.New("dcp: too many blocks")
		}
		var b Block
		c.U16((*uint16)(&b.Option))
		if !m.bareOptions() {
			n := c.Count(0, 2)
			odd := n & 1
			if m.prefixed(b.Option) && n > 0 {
				c.U16(&b.Prefix)
				n -= 2
			}
			c.Slice(&b.Value, n)
			c.Pad(odd)
		}
		if c.Err() != nil {
			return Message{}, fmt.Errorf("dcp: block %v: %w", b.Option, c.Err())
		}
		m.Blocks = append(m.Blocks, b)
	}
	return m, nil
}

func (m *Message) header(c *wire.Codec, id, size *uint16) {
	c.U16(id)
	c.U8((*uint8)(&m.Service))
	c.U8((*uint8)(&m.Kind))
	c.U32(&m.Xid)
	c.U16(&m.DelayFactor, size)
}

// Append appends the payload from its frame ID on.
func (m Message) Append(dst []byte) []byte {
	id, size := m.FrameID(), uint16(0)
	c := wire.Writer(dst)
	m.header(c, &id, &size)
	start := len(c.Bytes())
	for _, b := range m.Blocks {
		c.U16((*uint16)(&b.Option))
		switch {
		case m.bareOptions():
			continue
		case m.prefixed(b.Option):
			c.Count(len(b.Value)+2, 2)
			c.U16(&b.Prefix)
		default:
			c.Count(len(b.Value), 2)
		}
		c.Rest(&b.Value)
		c.Pad(len(b.Value) & 1)
	}
	dst = c.Bytes()
	binary.BigEndian.PutUint16(dst[start-2:], uint16(len(dst)-start))
	return dst
}

// Frame is the message as an untagged Ethernet frame.
func (m Message) Frame(dst, src [6]byte) []byte {
	return ethernet.Frame{Dst: dst, Src: src, Type: ethernet.TypePROFINET, Payload: m.Append(nil)}.Append(nil)
}

// Find returns the first block with the option.
func (m Message) Find(o Option) (Block, bool) {
	for _, b := range m.Blocks {
		if b.Option == o {
			return b, true
		}
	}
	return Block{}, false
}

// ResponseDelay is how long a station waits before it answers an Identify, so that
// the answers to a search for everything do not arrive in one burst.
func ResponseDelay(mac [6]byte, factor uint16) time.Duration {
	if factor < 2 || factor > 6400 {
		return 0
	}
	return time.Duration(binary.BigEndian.Uint16(mac[4:])%factor) * 10 * time.Millisecond
}
