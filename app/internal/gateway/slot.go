// Package gateway describes DP slaves as slots of a PROFINET device: their
// submodules, their diagnoses, and a Feller controller's zones as plain data.
package gateway

import (
	"fmt"

	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// FirstSlot is the slot of DP address 0.
const FirstSlot = 100

// Idents. A module's has the slave's address and ident number in it, and a data
// submodule's its lengths, so a PLC notices when its project is out of date.
const (
	identSlave  = 0x10000000
	identFeller = 0x11000000
	identHead   = 0x10000001
	identData   = 0x12000000
)

// Slot is a module of the gateway.
type Slot struct {
	Number uint16
	Ident  uint32
	Name   string
	Parts  []Part

	address byte
	texts   []string // its GSD file's diagnosis texts
	alarms  bool     // its process alarms are enabled
}

// Part is a submodule, and where its data lies in the slave's.
type Part struct {
	pnio.Submodule
	Name            string
	InAt, OutAt     int
	Inputs, Outputs []gsdml.Item
	Optional        bool // a PLC's project may leave it out
}

func (s *Slot) add(p Part) {
	p.Slot, p.Subslot, p.ModuleIdent = s.Number, uint16(len(s.Parts)+1), s.Ident
	if n := len(s.Parts); n > 0 {
		last := &s.Parts[n-1]
		p.InAt, p.OutAt = last.InAt+last.InLen, last.OutAt+last.OutLen
	}
	s.Parts = append(s.Parts, p)
}

// newSlaveSlot has subslot 1: the slave itself, with no data.
func newSlaveSlot(name string, peer dp.PeerConfig, kind uint32, station *gsd.Station) *Slot {
	s := &Slot{Number: FirstSlot + uint16(peer.Address), Ident: kind | uint32(peer.Address)<<16 | uint32(peer.Ident), Name: name, address: peer.Address}
	if station != nil {
		s.texts = station.Texts()
		s.texts = s.texts[:min(len(s.texts), maxExtended)]
	}
	s.add(Part{Submodule: pnio.Submodule{SubmoduleIdent: identHead}, Name: fmt.Sprintf("%s, DP address %d", name, peer.Address)})
	return s
}

// Transparent is a slave whose DP slot n is subslot n+1. Its slots are the modules
// of its GSD file or, without one, its identifiers.
func Transparent(name string, peer dp.PeerConfig, station *gsd.Station) *Slot {
	s := newSlaveSlot(name, peer, identSlave, station)
	const enableProcessAlarm = 0x40 // in the second DP-V1 status byte
	s.alarms = peer.DPV1 && len(peer.UserPrm) > 1 && peer.UserPrm[1]&enableProcessAlarm != 0
	module := func(name string, in, out int) {
		s.add(Part{
			Submodule: pnio.Submodule{SubmoduleIdent: identData | uint32(in)<<8 | uint32(out), InLen: in, OutLen: out},
			Name:      name, Inputs: octets("Inputs", in), Outputs: octets("Outputs", out),
		})
	}
	if station != nil {
		for _, slot := range station.Slots {
			module(slot.Module.Key, slot.Module.In, slot.Module.Out)
		}
		return s
	}
	identifiers, _ := dp.ParseIdentifiers(peer.Cfg) // the configuration has been checked
	for i, id := range identifiers {
		module(fmt.Sprintf("DP slot %d (% X)", i+1, id.Raw), id.In, id.Out)
	}
	return s
}

func octets(name string, n int) []gsdml.Item {
	if n == 0 {
		return nil
	}
	return []gsdml.Item{{Name: name, Type: "OctetString", Length: n}}
}

// FrameBytes is what the slot takes of a PROFINET frame each way, status bytes included.
func (s *Slot) FrameBytes() (in, out int) {
	for _, p := range s.Parts {
		i, o := p.FrameBytes()
		in, out = in+i, out+o
	}
	return in, out
}

// Lengths are the slot's data bytes.
func (s *Slot) Lengths() (in, out int) {
	last := s.Parts[len(s.Parts)-1]
	return last.InAt + last.InLen, last.OutAt + last.OutLen
}

// Module is the slot for the GSDML. A new project starts with it plugged.
func (s *Slot) Module() gsdml.ModuleUse {
	m := &gsdml.Module{ID: fmt.Sprint("slot", s.Number), Name: s.Name, Info: s.Parts[0].Name, Ident: s.Ident}
	for _, p := range s.Parts {
		use := gsdml.SubmoduleUse{Virtual: !p.Optional, Submodule: &gsdml.Submodule{
			ID: fmt.Sprint(m.ID, "_", p.Subslot), Name: p.Name, Info: p.Name, Ident: p.SubmoduleIdent, Inputs: p.Inputs, Outputs: p.Outputs,
			ProcessAlarms: s.alarms,
		}}
		if here := []gsdml.Range{{Min: int64(p.Subslot), Max: int64(p.Subslot)}}; p.Optional {
			use.Allowed, use.Used = here, here
		} else {
			use.Fixed = here
		}
		m.Submodules = append(m.Submodules, use)
	}
	here := []gsdml.Range{{Min: int64(s.Number), Max: int64(s.Number)}}
	return gsdml.ModuleUse{Module: m, Places: gsdml.Places{Allowed: here, Used: here}}
}
