// Package rpc is connectionless DCE/RPC as PROFINET uses it: the packets, the
// endpoint mapper, and a Client and a Server that both roles share.
package rpc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

const (
	// Port is where both roles listen.
	Port = 34964
	// HeaderSize is what precedes a packet's body.
	HeaderSize = 80
	// MaxFragment is the most body that one packet carries.
	MaxFragment = 1384
	// MaxBody bounds a reassembled call: a record of 64 KiB with its headers.
	MaxBody = 1<<16 + 128
)

// Send puts one datagram on the network.
type Send func(dst netip.AddrPort, payload []byte)

// Type is a packet's type.
type Type uint8

// Types.
const (
	Request Type = iota
	Ping
	Response
	Fault
	Working
	NoCall
	Reject
	Ack
	Cancel
	Fack
	CancelAck
)

var typeNames = [...]string{"request", "ping", "response", "fault", "working", "nocall", "reject", "ack", "cancel", "fack", "cancel ack"}

func (t Type) String() string {
	if int(t) < len(typeNames) {
		return typeNames[t]
	}
	return fmt.Sprintf("type %d", uint8(t))
}

// Bits of Packet.Flags.
const (
	FlagLast       = 0x02
	FlagFragment   = 0x04
	FlagNoFack     = 0x08
	FlagIdempotent = 0x20
)

// Op is an operation of the PROFINET interfaces.
type Op uint16

// Operations.
const (
	Connect Op = iota
	Release
	Read
	Write
	Control
	ReadImplicit

	// Lookup belongs to the endpoint mapper's interface.
	Lookup Op = 2
	// LookupFree ends a lookup early.
	LookupFree Op = 4
)

var opNames = [...]string{"Connect", "Release", "Read", "Write", "Control", "ReadImplicit"}

func (o Op) String() string {
	if int(o) < len(opNames) {
		return opNames[o]
	}
	return fmt.Sprintf("operation %d", uint16(o))
}

// Rejection is the code in a reject or fault packet.
type Rejection uint32

// Rejections.
const (
	BadOperation     Rejection = 0x1C010002
	UnknownInterface Rejection = 0x1C010003
	WrongBootTime    Rejection = 0x1C010006
	ProtocolError    Rejection = 0x1C01000B
	TooBusy          Rejection = 0x1C010014
)

var rejectionNames = map[Rejection]string{
	BadOperation: "unknown operation", UnknownInterface: "unknown interface or object",
	WrongBootTime: "the server has restarted", ProtocolError: "protocol error", TooBusy: "server too busy",
}

func (r Rejection) Error() string {
	if s, ok := rejectionNames[r]; ok {
		return "rpc: call rejected: " + s
	}
	return fmt.Sprintf("rpc: call rejected with code %#08x", uint32(r))
}

// Interfaces.
var (
	DeviceInterface     = profinetUUID(1, 0x00A0, 0x2442, 0xDF7D)
	ControllerInterface = profinetUUID(2, 0x00A0, 0x2442, 0xDF7D)
	MapperInterface     = wire.UUID{0xE1, 0xAF, 0x83, 0x08, 0x5D, 0x1F, 0x11, 0xC9, 0x91, 0xA4, 0x08, 0x00, 0x2B, 0x14, 0xA0, 0xFA}
)

func profinetUUID(kind byte, a, b, c uint16) wire.UUID {
	return wire.UUID{0xDE, 0xA0, 0, kind, 0x6C, 0x97, 0x11, 0xD1, 0x82, 0x71,
		byte(a >> 8), byte(a), byte(b >> 8), byte(b), byte(c >> 8), byte(c)}
}

// Object is the UUID of one instance of a device or controller.
func Object(instance, deviceID, vendorID uint16) wire.UUID {
	return profinetUUID(0, instance, deviceID, vendorID)
}

// SplitObject undoes Object. OK is false for a UUID of another form.
func SplitObject(u wire.UUID) (instance, deviceID, vendorID uint16, ok bool) {
	be := binary.BigEndian
	instance, deviceID, vendorID = be.Uint16(u[10:]), be.Uint16(u[12:]), be.Uint16(u[14:])
	return instance, deviceID, vendorID, u == Object(instance, deviceID, vendorID)
}

// Unique is a station's nth UUID since the start that boot names, for activities
// and connections. Two roles on one interface must use different ranges of n.
func Unique(mac [6]byte, boot, n uint32) wire.UUID {
	u := wire.UUID{4: byte(boot >> 8), byte(boot), 0x10 | byte(boot>>24)&0x0F, byte(boot >> 16), 0x80, byte(boot >> 28)}
	binary.BigEndian.PutUint32(u[:], n)
	copy(u[10:], mac[:])
	return u
}

// Packet is one datagram.
type Packet struct {
	Type                        Type
	Flags, Flags2               uint8
	Little                      bool // the byte order of the header and of NDR data
	Object, Interface, Activity wire.UUID
	Boot, Version, Seq          uint32
	Op                          Op
	InterfaceHint, ActivityHint uint16
	Fragment, Serial            uint16
	Body                        []byte
}

func (p *Packet) walk(c *wire.Codec) {
	head := [8]byte{4, byte(p.Type), p.Flags, p.Flags2, 7: byte(p.Serial >> 8)}
	if p.Little {
		head[4] = 0x10
	}
	c.Array(head[:])
	p.Type, p.Flags, p.Flags2, p.Little = Type(head[1]), head[2], head[3], head[4]&0x10 != 0
	c.Little = p.Little
	c.UUID(&p.Object)
	c.UUID(&p.Interface)
	c.UUID(&p.Activity)
	c.U32(&p.Boot, &p.Version, &p.Seq)
	c.U16((*uint16)(&p.Op), &p.InterfaceHint, &p.ActivityHint)
	size := c.Count(len(p.Body), 2)
	c.U16(&p.Fragment)
	c.Pad(1) // no authentication
	p.Serial = uint16(head[7])<<8 | uint16(c.Count(int(p.Serial&0xFF), 1))
	c.Slice(&p.Body, size)
}

var (
	errNotRPC = errors.New("rpc: not a connectionless RPC packet")
	errShort  = errors.New("rpc: packet cut short")
)

// Parse decodes a datagram. Body aliases it.
func Parse(b []byte) (Packet, error) {
	if len(b) < HeaderSize || b[0] != 4 || Type(b[1]) > CancelAck {
		return Packet{}, errNotRPC
	}
	var p Packet
	c := wire.Reader(b)
	if p.walk(c); c.Err() != nil {
		return Packet{}, errShort
	}
	return p, nil
}

// Append appends the datagram.
func (p Packet) Append(dst []byte) []byte {
	c := wire.Writer(dst)
	p.walk(c)
	return c.Bytes()
}

// about is an empty packet of type t on the same call as p.
func (p Packet) about(t Type) Packet {
	return Packet{
		Type: t, Little: p.Little, Object: p.Object, Interface: p.Interface, Activity: p.Activity,
		Boot: p.Boot, Version: p.Version, Seq: p.Seq, Op: p.Op, InterfaceHint: 0xFFFF, ActivityHint: 0xFFFF,
	}
}

// Rejection is the code in a Reject or Fault packet.
func (p Packet) Rejection() (r Rejection) {
	reader(p.Body, p.Little).U32((*uint32)(&r))
	return r
}

func reader(b []byte, little bool) *wire.Codec {
	c := wire.Reader(b)
	c.Little = little
	return c
}

func writer(little bool) *wire.Codec {
	c := wire.Writer(nil)
	c.Little = little
	return c
}
