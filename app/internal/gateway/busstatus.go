package gateway

import (
	"encoding/binary"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// BusStatusSlot has a subslot for each DP master, in the order of the configuration.
const BusStatusSlot = 99

const (
	identBusStatus = 0x13000001
	addressBytes   = 16
	busStatusLen   = 2*addressBytes + 4 + 4 + 2
)

// BusStatuses is the slot that tells a PLC about these buses.
func BusStatuses(buses []string) *Slot {
	s := &Slot{Number: BusStatusSlot, Ident: identBusStatus, Name: "PROFIBUS status"}
	for _, bus := range buses {
		s.add(Part{
			Submodule: pnio.Submodule{SubmoduleIdent: identBusStatus, InLen: busStatusLen}, Name: "Bus " + bus,
			Inputs: []gsdml.Item{
				{Name: "Live list", Type: "OctetString", Length: addressBytes},
				{Name: "Exchanging", Type: "OctetString", Length: addressBytes},
				{Name: "Cycle counter", Type: "Unsigned32"},
				{Name: "Cycle time us", Type: "Unsigned32"},
				{Name: "Master mode", Type: "Unsigned16"},
			},
		})
	}
	return s
}

// BusStatus is a DP master's state.
type BusStatus struct {
	Running    bool
	Mode       dp.Mode
	Master     byte // its own address
	Live       fdl.AddressSet
	Exchanging [fdl.Broadcast]bool // by address
	Cycles     uint64
	Cycle      time.Duration
}

// Append appends the submodule's data. The mode is 0 offline, 1 Stop, 2 Clear, 3 Operate.
func (s BusStatus) Append(b []byte) []byte {
	if !s.Running {
		return append(b, make([]byte, busStatusLen)...)
	}
	b = appendList(b, func(a byte) bool { return s.Live.Has(a) || a == s.Master })
	b = appendList(b, func(a byte) bool { return s.Exchanging[a] })
	b = binary.BigEndian.AppendUint32(b, uint32(s.Cycles))
	b = binary.BigEndian.AppendUint32(b, uint32(s.Cycle.Microseconds()))
	return append(b, 0, byte(s.Mode)+1)
}

// appendList puts address a in bit a%8 of byte a/8.
func appendList(b []byte, has func(address byte) bool) []byte {
	var list [addressBytes]byte
	for a := range byte(fdl.Broadcast) {
		if has(a) {
			list[a/8] |= 1 << (a % 8)
		}
	}
	return append(b, list[:]...)
}
