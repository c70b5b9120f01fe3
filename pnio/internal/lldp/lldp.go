// Package lldp is the codec of the link layer discovery protocol, with PROFINET's
// extensions and its two ways of naming a port.
package lldp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// Multicast is the destination that no bridge forwards.
var Multicast = [6]byte{0x01, 0x80, 0xC2, 0, 0, 0x0E}

// Subtypes of an ID.
const (
	ChassisMAC = 4
	PortMAC    = 3
	Local      = 7
)

const (
	tlvEnd = iota
	tlvChassis
	tlvPort
	tlvTTL
	tlvPortDescription
	tlvSystemName
	tlvSystemDescription
	_
	tlvManagement
	tlvOrganization = 127

	// An organisation's number and its subtype.
	orgDelays     = 0x000ECF01
	orgPortStatus = 0x000ECF02
	orgMRP        = 0x000ECF04
	orgChassisMAC = 0x000ECF05
	orgPHY        = 0x00120F01

	maxText = 255
)

// profinetOID is 1.3.6.1.4.1.24686.
var profinetOID = []byte{0x2B, 6, 1, 4, 1, 0x81, 0xC0, 0x6E}

// ID names a chassis or a port. Value is text, or the bytes of an address.
type ID struct {
	Subtype uint8
	Value   string
}

// Delays are in nanoseconds; 0 is unknown.
type Delays struct{ RxLocal, RxRemote, TxLocal, TxRemote, Cable uint32 }

// PortStatus is the state of real-time classes 2 and 3.
type PortStatus struct{ Class2, Class3 uint16 }

// MRP marks a ring port.
type MRP struct {
	Domain wire.UUID
	Status uint16
}

// PHY is the port's negotiation and its result.
type PHY struct {
	Autonegotiation     uint8 // bit 0 supported, bit 1 on
	Advertised, MAUType uint16
}

// Advert is one LLDP frame's content. Zero and nil fields are absent.
type Advert struct {
	Chassis, Port ID
	TTL           uint16 // seconds

	PortDescription, SystemName, SystemDescription string

	Address          netip.Addr // the first IPv4 management address
	InterfaceSubtype uint8
	Interface        uint32

	Delays     *Delays
	PortStatus *PortStatus
	MRP        *MRP
	MAC        [6]byte // of the interface
	PHY        *PHY
}

// Parse takes a frame's payload and keeps no reference to it.
func Parse(payload []byte) (Advert, error) {
	var a Advert
	c := wire.Reader(payload)
	for n := 1; c.Left() > 0 || n <= tlvTTL; n++ {
		var value []byte
		head := c.Count(0, 2)
		kind := head >> 9
		if c.Slice(&value, head&0x1FF); c.Err() != nil {
			return Advert{}, errors.New("lldp: frame cut short")
		}
		if n <= tlvTTL && kind != n {
			return Advert{}, errors.New("lldp: chassis, port and time to live must come first")
		}
		if kind == tlvEnd {
			break
		}
		if err := a.take(kind, value); err != nil {
			return Advert{}, fmt.Errorf("lldp: TLV %d: %w", kind, err)
		}
	}
	return a, nil
}

func text(b []byte) string { return string(b[:min(len(b), maxText)]) }

func (a *Advert) take(kind int, value []byte) error {
	c := wire.Reader(value)
	switch kind {
	case tlvChassis, tlvPort:
		if len(value) < 2 {
			return wire.ErrShort
		}
		if id := (ID{value[0], text(value[1:])}); kind == tlvChassis {
			a.Chassis = id
		} else {
			a.Port = id
		}
	case tlvTTL:
		c.U16(&a.TTL)
	case tlvPortDescription:
		a.PortDescription = text(value)
	case tlvSystemName:
		a.SystemName = text(value)
	case tlvSystemDescription:
		a.SystemDescription = text(value)
	case tlvManagement:
		if len(value) >= 11 && value[0] == 5 && value[1] == 1 && !a.Address.IsValid() {
			a.Address = netip.AddrFrom4([4]byte(value[2:]))
			a.InterfaceSubtype, a.Interface = value[6], binary.BigEndian.Uint32(value[7:])
		}
	case tlvOrganization:
		var org uint32
		c.U32(&org)
		a.extension(c, org)
	}
	return c.Err()
}

func filled[T any](p **T) *T {
	if *p == nil {
		*p = new(T)
	}
	return *p
}

func (a *Advert) extension(c *wire.Codec, org uint32) {
	switch org {
	case orgDelays:
		d := filled(&a.Delays)
		c.U32(&d.RxLocal, &d.RxRemote, &d.TxLocal, &d.TxRemote, &d.Cable)
	case orgPortStatus:
		s := filled(&a.PortStatus)
		c.U16(&s.Class2, &s.Class3)
	case orgMRP:
		m := filled(&a.MRP)
		c.UUID(&m.Domain)
		c.U16(&m.Status)
	case orgChassisMAC:
		c.Array(a.MAC[:])
	case orgPHY:
		p := filled(&a.PHY)
		c.U8(&p.Autonegotiation)
		c.U16(&p.Advertised, &p.MAUType)
	}
}

// Append appends the frame's payload.
func (a Advert) Append(dst []byte) []byte {
	tlv := func(kind int, value []byte) {
		dst = append(binary.BigEndian.AppendUint16(dst, uint16(kind<<9|len(value))), value...)
	}
	extension := func(org uint32, present bool) {
		if present {
			c := wire.Writer(nil)
			c.U32(&org)
			a.extension(c, org)
			tlv(tlvOrganization, c.Bytes())
		}
	}
	tlv(tlvChassis, append([]byte{a.Chassis.Subtype}, text([]byte(a.Chassis.Value))...))
	tlv(tlvPort, append([]byte{a.Port.Subtype}, text([]byte(a.Port.Value))...))
	tlv(tlvTTL, binary.BigEndian.AppendUint16(nil, a.TTL))
	for i, s := range []string{a.PortDescription, a.SystemName, a.SystemDescription} {
		if s != "" {
			tlv(tlvPortDescription+i, []byte(text([]byte(s))))
		}
	}
	if a.Address.IsValid() {
		ip := ethernet.IP4(a.Address)
		v := binary.BigEndian.AppendUint32([]byte{5, 1, ip[0], ip[1], ip[2], ip[3], a.InterfaceSubtype}, a.Interface)
		tlv(tlvManagement, append(append(v, byte(len(profinetOID))), profinetOID...))
	}
	extension(orgDelays, a.Delays != nil)
	extension(orgPortStatus, a.PortStatus != nil)
	extension(orgMRP, a.MRP != nil)
	extension(orgChassisMAC, a.MAC != [6]byte{})
	extension(orgPHY, a.PHY != nil)
	tlv(tlvEnd, nil)
	return dst
}

// Frame is the advert as an Ethernet frame from the port with address src.
func (a Advert) Frame(src [6]byte) []byte {
	return ethernet.Frame{Dst: Multicast, Src: src, Type: ethernet.TypeLLDP, Payload: a.Append(nil)}.Append(nil)
}

// Names are the sender's port and station, whichever form it uses.
func (a Advert) Names() (port, station string) {
	port, station = a.Port.text(PortMAC), a.Chassis.text(ChassisMAC)
	if p, s, dotted := strings.Cut(port, "."); dotted {
		return p, s
	}
	return port, station
}

func (id ID) text(macSubtype uint8) string {
	if id.Subtype == macSubtype && len(id.Value) == 6 {
		return macName([6]byte([]byte(id.Value)))
	}
	return id.Value
}

// macName stands in for the name of a station that has none.
func macName(mac [6]byte) string { return strings.ReplaceAll(fmt.Sprintf("% X", mac), " ", "-") }

// PortName is the name of port n, counted from 1.
func PortName(n int) string { return fmt.Sprintf("port-%03d", n) }

// IDs are what port n of a station announces. System is its system identification.
func IDs(legacy bool, station, system string, mac [6]byte, n int) (chassis, port ID) {
	switch {
	case legacy && station == "":
		return ID{ChassisMAC, string(mac[:])}, ID{Local, PortName(n)}
	case legacy:
		return ID{Local, station}, ID{Local, PortName(n)}
	case station == "":
		station = macName(mac)
	}
	return ID{Local, system}, ID{Local, PortName(n) + "." + station}
}
