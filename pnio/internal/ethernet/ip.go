package ethernet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
)

// ErrNotUDP says that a packet is of another protocol, or an IP fragment.
var ErrNotUDP = errors.New("ethernet: not a whole UDP datagram")

// Datagram is UDP over IPv4.
type Datagram struct {
	Src, Dst netip.AddrPort
	Payload  []byte
}

// ParseDatagram takes a frame's payload. It checks no checksum, since frames
// recorded on their sender do not have one yet.
func ParseDatagram(b []byte) (Datagram, error) {
	if len(b) < 20 {
		return Datagram{}, ErrShort
	}
	header := int(b[0]&15) * 4
	if b[0]>>4 != 4 || header < 20 || b[9] != 17 || binary.BigEndian.Uint16(b[6:])&0x3FFF != 0 {
		return Datagram{}, ErrNotUDP
	}
	if len(b) < header+8 {
		return Datagram{}, ErrShort
	}
	udp := b[header:]
	size := int(binary.BigEndian.Uint16(udp[4:]))
	if size < 8 || size > len(udp) {
		return Datagram{}, ErrShort
	}
	return Datagram{
		Src:     netip.AddrPortFrom(netip.AddrFrom4([4]byte(b[12:])), binary.BigEndian.Uint16(udp)),
		Dst:     netip.AddrPortFrom(netip.AddrFrom4([4]byte(b[16:])), binary.BigEndian.Uint16(udp[2:])),
		Payload: udp[8:size],
	}, nil
}

// Append appends the IP packet, with no UDP checksum.
func (d Datagram) Append(dst []byte) []byte {
	h := [28]byte{0: 0x45, 8: 64, 9: 17}
	binary.BigEndian.PutUint16(h[2:], uint16(28+len(d.Payload)))
	*(*[4]byte)(h[12:]), *(*[4]byte)(h[16:]) = IP4(d.Src.Addr()), IP4(d.Dst.Addr())
	var sum uint32
	for i := 0; i < 20; i += 2 {
		sum += uint32(binary.BigEndian.Uint16(h[i:]))
	}
	sum = sum&0xFFFF + sum>>16
	binary.BigEndian.PutUint16(h[10:], ^uint16(sum+sum>>16))
	binary.BigEndian.PutUint16(h[20:], d.Src.Port())
	binary.BigEndian.PutUint16(h[22:], d.Dst.Port())
	binary.BigEndian.PutUint16(h[24:], uint16(8+len(d.Payload)))
	return append(append(dst, h[:]...), d.Payload...)
}

// IP4 is a's four bytes, or zeros if it is no IPv4 address.
func IP4(a netip.Addr) [4]byte {
	if a = a.Unmap(); a.Is4() {
		return a.As4()
	}
	return [4]byte{}
}

// ARP asks for, or tells, the MAC of an IPv4 address.
type ARP struct {
	Reply                bool
	SenderMAC, TargetMAC [6]byte
	SenderIP, TargetIP   netip.Addr
}

var arpPrefix = []byte{0, 1, 8, 0, 6, 4, 0}

// ParseARP takes a frame's payload.
func ParseARP(b []byte) (ARP, error) {
	if len(b) < 28 {
		return ARP{}, ErrShort
	}
	if !bytes.HasPrefix(b, arpPrefix) || b[7] != 1 && b[7] != 2 {
		return ARP{}, errors.New("ethernet: not an ARP request or reply for IPv4")
	}
	return ARP{
		Reply:     b[7] == 2,
		SenderMAC: [6]byte(b[8:]), SenderIP: netip.AddrFrom4([4]byte(b[14:])),
		TargetMAC: [6]byte(b[18:]), TargetIP: netip.AddrFrom4([4]byte(b[24:])),
	}, nil
}

// Append appends the frame's payload.
func (a ARP) Append(dst []byte) []byte {
	op := byte(1)
	if a.Reply {
		op = 2
	}
	sender, target := IP4(a.SenderIP), IP4(a.TargetIP)
	dst = append(append(dst, arpPrefix...), op)
	dst = append(append(dst, a.SenderMAC[:]...), sender[:]...)
	return append(append(dst, a.TargetMAC[:]...), target[:]...)
}
