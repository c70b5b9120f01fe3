package rsg45

import (
	"fmt"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// GSDMLModules describes slots 2-4.
func GSDMLModules() (uses []gsdml.ModuleUse) {
	submodules := make([]*gsdml.Submodule, len(Submodules))
	for i, s := range Submodules {
		submodules[i] = &gsdml.Submodule{
			ID: fmt.Sprintf("channel_%08X", s.Ident), Name: s.Name(), Info: "Each value is followed by its status byte.", Ident: s.Ident,
			Inputs: dataItems(s.Gives), Outputs: dataItems(s.Takes),
		}
	}
	for _, slot := range ChannelSlots {
		m := &gsdml.Module{Name: slot.Name, Info: fmt.Sprintf("Subslot n is channel %sn.", slot.Prefix), Ident: slot.Ident}
		for i, s := range Submodules {
			if slices.Contains(s.Slots, slot.Slot) {
				m.Submodules = append(m.Submodules, gsdml.SubmoduleUse{
					Submodule: submodules[i], Places: gsdml.Places{Allowed: []gsdml.Range{{Min: 1, Max: int64(slot.Channels)}}},
				})
			}
		}
		uses = append(uses, gsdml.ModuleUse{Module: m, Places: gsdml.Places{Allowed: []gsdml.Range{{Min: int64(slot.Slot), Max: int64(slot.Slot)}}}})
	}
	return uses
}

func dataItems(data []datum) (items []gsdml.Item) {
	for _, d := range data {
		name := strings.ToUpper(d.Name[:1]) + d.Name[1:]
		kind := map[Form]string{Float32: "Float32", Float64: "Float64", StateWord: "Unsigned16"}[d.Form]
		items = append(items, gsdml.Item{Name: name, Type: kind}, gsdml.Item{Name: name + " status", Type: "Unsigned8"})
	}
	return items
}
