// Package snmp is the SNMP v1 and v2c agent of a conformance class B device. It serves
// the system and interfaces groups of MIB-II, and the LLDP-MIB with its PROFINET and
// IEEE 802.3 extensions. It keeps no state: each request is answered from a snapshot.
package snmp

import (
	"net/netip"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
)

// UDPPort is where an agent listens.
const UDPPort = 161

// Labels are the three texts that a manager may write.
type Labels struct{ Contact, Name, Location string }

// Device is a snapshot of all that the agent shows.
type Device struct {
	Description string
	Uptime      time.Duration
	Labels      Labels

	Station   string     // the PROFINET name
	Chassis   ID         // as LLDP announces it
	Address   netip.Addr // zero without one
	Interface Interface  // the one that has Address; its ifIndex follows the ports'
	Ports     []Port     // port n has the ifIndex n
}

// ID is an LLDP chassis or port ID. Value is text, or the bytes of an address.
type ID struct {
	Subtype uint8
	Value   string
}

// Interface is a row of the interfaces table.
type Interface struct {
	Description   string
	MAC           pnio.MAC
	Speed         int // in Mbit/s
	Enabled, Link bool

	InBytes, InDiscards, InErrors    uint64
	OutBytes, OutDiscards, OutErrors uint64
}

// Port is an Ethernet socket of the device.
type Port struct {
	Interface
	ID         ID
	Domain     [16]byte // of MRP; zero outside a ring
	PHY        PHY
	Neighbours []Neighbour
}

// PHY is a port's negotiation and its result, coded as in LLDP.
type PHY struct {
	Autonegotiation     uint8 // bit 0 supported, bit 1 on
	Advertised, MAUType uint16
}

// Neighbour is what the other end of a port's cable announces.
type Neighbour struct {
	Since         time.Duration // the device's Uptime when it was first heard
	Chassis, Port ID
	Station       string

	PortDescription string

	Address          netip.Addr // zero without one
	InterfaceSubtype uint8
	Interface        uint32

	TxDelay, RxDelay uint32 // in nanoseconds; 0 is unknown
	Domain           [16]byte
	PHY              PHY // zero if it announces none
}
