// Package ethernet is the framing that all PROFINET protocols share: the header,
// the VLAN tag, the frame ID, and as much of ARP, IPv4 and UDP as traces need.
package ethernet

import (
	"encoding/binary"
	"errors"
)

// EtherTypes.
const (
	TypeIPv4     = 0x0800
	TypeARP      = 0x0806
	TypeVLAN     = 0x8100
	TypePROFINET = 0x8892
	TypeLLDP     = 0x88CC
	TypeMRP      = 0x88E3
)

// MinFrame is the least size on the wire, without the checksum.
const MinFrame = 60

// ErrShort says that a frame ends inside a header.
var ErrShort = errors.New("ethernet: frame cut short")

// Broadcast is the address of all stations.
var Broadcast = [6]byte{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}

// Frame is an Ethernet frame without its checksum.
type Frame struct {
	Dst, Src [6]byte
	Tagged   bool
	TCI      uint16
	Type     uint16
	Payload  []byte // with any padding
}

// Parse does not allocate; Payload aliases b.
func Parse(b []byte) (Frame, error) {
	if len(b) < 14 {
		return Frame{}, ErrShort
	}
	f := Frame{Dst: [6]byte(b), Src: [6]byte(b[6:]), Type: binary.BigEndian.Uint16(b[12:]), Payload: b[14:]}
	if f.Type == TypeVLAN {
		if len(b) < 18 {
			return Frame{}, ErrShort
		}
		f.Tagged, f.TCI = true, binary.BigEndian.Uint16(b[14:])
		f.Type, f.Payload = binary.BigEndian.Uint16(b[16:]), b[18:]
	}
	return f, nil
}

// AppendHeader appends everything before the payload.
func (f Frame) AppendHeader(dst []byte) []byte {
	dst = append(append(dst, f.Dst[:]...), f.Src[:]...)
	if f.Tagged {
		dst = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(dst, TypeVLAN), f.TCI)
	}
	return binary.BigEndian.AppendUint16(dst, f.Type)
}

// Append appends the frame, padded to MinFrame.
func (f Frame) Append(dst []byte) []byte {
	end := len(dst) + MinFrame
	dst = append(f.AppendHeader(dst), f.Payload...)
	return append(dst, make([]byte, max(end-len(dst), 0))...)
}

// FrameID is the number that begins every PROFINET payload.
func (f Frame) FrameID() (id uint16, ok bool) {
	if f.Type != TypePROFINET || len(f.Payload) < 2 {
		return 0, false
	}
	return binary.BigEndian.Uint16(f.Payload), true
}

// The unicast frame IDs of the two real-time classes.
const (
	FirstClass2, LastClass2 = 0x8000, 0xBBFF
	FirstClass1, LastClass1 = 0xC000, 0xF7FF
)

// IsCyclic reports whether id is of real-time class 1 or 2, multicast included.
func IsCyclic(id uint16) bool { return id >= FirstClass2 && id <= 0xFBFF }
