package rsg45

import (
	"fmt"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/pnio"
)

// The instrument's identity and limit on PROFINET.
const (
	VendorID = 0x0011
	DeviceID = 0x86FA
	Profile  = 0xF600
	// MaxCyclic is the most data, each way, in slots 2-4 together.
	MaxCyclic = 280
)

// ChannelSlot is a slot whose subslot n is channel n of one kind.
type ChannelSlot struct {
	Slot     uint16
	Ident    uint32
	Name     string
	Prefix   string // of its channels' names
	Channels int
}

// ChannelSlots are slots 2-4.
var ChannelSlots = []ChannelSlot{
	{2, 0x02000028, "Universal inputs", "u", datamgr.Universals},
	{3, 0x03000014, "Digital inputs", "d", datamgr.Digitals},
	{4, 0x0400000C, "Maths channels", "m", datamgr.Maths},
}

// datum is one of the things that a submodule can carry.
type datum struct {
	Name   string
	Form   Form
	Suffix string // that turns the channel's name into the point's
}

var (
	value   = datum{"value", Float32, ""}
	state   = datum{"state", StateWord, ""}
	total32 = datum{"total32", Float32, ".total"}
	total64 = datum{"total64", Float64, ".total"}
)

// Submodule is one of the fourteen.
type Submodule struct {
	Ident        uint32
	Gives, Takes []datum // to the controller, and from it
	Slots        []uint16
}

// Submodules lists them all.
var Submodules = []Submodule{
	{0x01000001, []datum{value}, nil, []uint16{2, 4}},
	{0x01000002, []datum{state}, nil, []uint16{3, 4}},
	{0x01000003, []datum{total32}, nil, []uint16{2, 3, 4}},
	{0x01000004, []datum{total64}, nil, []uint16{2, 3, 4}},
	{0x01000005, []datum{value, total32}, nil, []uint16{2, 4}},
	{0x01000006, []datum{value, total64}, nil, []uint16{2, 4}},
	{0x01000007, []datum{state, total32}, nil, []uint16{3}},
	{0x01000008, []datum{state, total64}, nil, []uint16{3}},
	{0x02000001, nil, []datum{value}, []uint16{2}},
	{0x02000002, nil, []datum{state}, []uint16{3}},
	{0x03000001, []datum{total32}, []datum{value}, []uint16{2}},
	{0x03000002, []datum{total64}, []datum{value}, []uint16{2}},
	{0x03000003, []datum{total32}, []datum{state}, []uint16{3}},
	{0x03000004, []datum{total64}, []datum{state}, []uint16{3}},
}

// Name is how a configuration and the GSDML call it, such as "in: total32, out: value".
func (s Submodule) Name() string {
	var parts []string
	for i, data := range [][]datum{s.Gives, s.Takes} {
		var names []string
		for _, d := range data {
			names = append(names, d.Name)
		}
		if len(names) > 0 {
			parts = append(parts, [...]string{"in: ", "out: "}[i]+strings.Join(names, " + "))
		}
	}
	return strings.Join(parts, ", ")
}

func size(data []datum) (n int) {
	for _, d := range data {
		n += d.Form.Size()
	}
	return n
}

// Plugged is a submodule in the subslot of a channel.
type Plugged struct {
	Slot    ChannelSlot
	Channel int
	Submodule
}

// Plug finds what a slot, a subslot and a submodule ident stand for.
func Plug(slot, subslot uint16, ident uint32) (Plugged, error) {
	s := slices.IndexFunc(ChannelSlots, func(c ChannelSlot) bool { return c.Slot == slot })
	m := slices.IndexFunc(Submodules, func(m Submodule) bool { return m.Ident == ident && slices.Contains(m.Slots, slot) })
	switch {
	case s < 0:
		return Plugged{}, fmt.Errorf("slot %d takes no module", slot)
	case subslot < 1 || int(subslot) > ChannelSlots[s].Channels:
		return Plugged{}, fmt.Errorf("slot %d has subslots 1 to %d, not %d", slot, ChannelSlots[s].Channels, subslot)
	case m < 0:
		return Plugged{}, fmt.Errorf("slot %d takes no submodule 0x%08X", slot, ident)
	}
	return Plugged{ChannelSlots[s], int(subslot), Submodules[m]}, nil
}

// FindChannel reads a channel's name, such as "u7".
func FindChannel(name string) (ChannelSlot, int, bool) {
	for _, s := range ChannelSlots {
		if n, ok := text.Numbered(name, s.Prefix, s.Channels); ok {
			return s, n, true
		}
	}
	return ChannelSlot{}, 0, false
}

// Wire is the submodule as PROFINET describes it.
func (p Plugged) Wire() pnio.Submodule {
	return pnio.Submodule{
		Slot: p.Slot.Slot, Subslot: uint16(p.Channel), ModuleIdent: p.Slot.Ident, SubmoduleIdent: p.Ident,
		InLen: size(p.Gives), OutLen: size(p.Takes),
	}
}

// Rack is a PROFINET layout. Its data is that of its submodules, one after the other.
type Rack []Plugged

// Lengths gives the bytes to the controller, and from it.
func (r Rack) Lengths() (in, out int) {
	for _, p := range r {
		in, out = in+size(p.Gives), out+size(p.Takes)
	}
	return in, out
}

// Items names each datum after its channel: for each submodule what it gives, then what it takes.
func (r Rack) Items() (items []Item) {
	var offsets [2]int
	for _, p := range r {
		for way, data := range [][]datum{p.Gives, p.Takes} {
			for _, d := range data {
				items = append(items, Item{Name: fmt.Sprint(p.Slot.Prefix, p.Channel, d.Suffix), Output: way == 1, Form: d.Form, Offset: offsets[way]})
				offsets[way] += d.Form.Size()
			}
		}
	}
	return items
}
