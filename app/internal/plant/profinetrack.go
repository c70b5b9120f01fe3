package plant

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/gateway"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/storage"
)

// This file is the layout of the PROFINET device. In slots 2-4 the controller alone
// fixes it; the appliance checks it, adopts it and keeps it.

// storedSubmodule is how an adopted layout is retained.
type storedSubmodule struct {
	Slot    uint16 `json:"slot"`
	Subslot uint16 `json:"subslot"`
	Ident   uint32 `json:"ident"`
}

func (r *deviceRole) rackKey() string { return "layout/" + r.cfg.Name }

func encodeRack(rack rsg45.Rack) []byte {
	list := []storedSubmodule{}
	for _, p := range rack {
		list = append(list, storedSubmodule{p.Slot.Slot, uint16(p.Channel), p.Ident})
	}
	data, _ := json.Marshal(list) // plain numbers
	return data
}

func (r *deviceRole) restoreRack(env *Env) {
	var list []storedSubmodule
	if json.Unmarshal(env.stored(r.rackKey(), 0), &list) == nil {
		r.adopted = rsg45.Rack{}
	}
	for _, s := range list {
		if p, err := rsg45.Plug(s.Slot, s.Subslot, s.Ident); err == nil {
			r.adopted = append(r.adopted, p)
		}
	}
	r.useRack(r.adopted)
	r.Bind(r.items, r.image, r.plant.Points)
}

// useRack makes a new image, so that nothing of another layout's data stays.
func (r *deviceRole) useRack(rack rsg45.Rack) {
	toPLC, fromPLC := rack.Lengths()
	r.rack, r.items, r.image = rack, rack.Items(), image.New(fromPLC, toPLC)
}

func (r *deviceRole) adopt(rack rsg45.Rack) {
	value := storage.Value{Key: r.rackKey(), Data: encodeRack(rack)}
	if r.adopted != nil && slices.Equal(value.Data, encodeRack(r.adopted)) {
		return
	}
	r.adopted = append(rsg45.Rack{}, rack...)
	in, out := rack.Lengths()
	r.plant.env.retain(value, "the PLC's layout is known only until the next start")
	r.plant.env.Log.Add(logbook.PLC, r.cfg.Name, fmt.Sprintf("bus %s: adopted the PLC's layout: %d submodules, %d bytes to it and %d from it", r.cfg.Name, len(rack), in, out))
}

// shownRack is the layout in use, or the last adopted, or else one that suits the channels.
func (r *deviceRole) shownRack() rsg45.Rack {
	switch {
	case r.connection != nil:
		return r.rack
	case r.adopted != nil:
		return r.adopted
	}
	return naturalRack(r.plant.Data.Config())
}

func naturalRack(c *datamgr.Config) (rack rsg45.Rack) {
	add := func(slot uint16, i int, ident uint32) {
		p, _ := rsg45.Plug(slot, uint16(i+1), ident)
		if in, out := append(slices.Clip(rack), p).Lengths(); max(in, out) <= rsg45.MaxCyclic {
			rack = append(rack, p)
		}
	}
	const givesValue, givesState, takesValue, takesState = 0x01000001, 0x01000002, 0x02000001, 0x02000002
	for i, u := range c.Universal {
		if u != nil {
			add(2, i, map[bool]uint32{false: givesValue, true: takesValue}[u.Source == datamgr.Fieldbus])
		}
	}
	for i, d := range c.Digital {
		if d != nil {
			add(3, i, map[bool]uint32{false: givesState, true: takesState}[d.Source == datamgr.Fieldbus])
		}
	}
	for i, m := range c.Maths {
		if m != nil {
			add(4, i, givesValue)
		}
	}
	return rack
}

// Submodules implements device.Application.
func (r *deviceRole) Submodules() (all []pnio.Submodule) {
	for _, p := range r.shownRack() {
		all = append(all, p.Wire())
	}
	return append(all, r.gateway.submodules(r.connection == nil)...)
}

// Judge implements device.Application. What is wrong with a layout is a difference
// for the PLC to show, not a reason to refuse the rest.
func (r *deviceRole) Judge(expected []pnio.Submodule) ([]device.Verdict, error) {
	var rack rsg45.Rack
	verdicts, present := make([]device.Verdict, len(expected)), r.gateway.submodules(false)
	r.judged.excess, r.judged.valid = "", true
	for i, e := range expected {
		slot := slices.IndexFunc(rsg45.ChannelSlots, func(s rsg45.ChannelSlot) bool { return s.Slot == e.Slot && e.API == 0 })
		if slot < 0 {
			verdicts[i] = device.Compare(e, present)
			r.judged.valid = r.judged.valid && (e.Slot == 0 || e.Slot >= gateway.BusStatusSlot)
			continue
		}
		verdicts[i].Real.ModuleIdent = rsg45.ChannelSlots[slot].Ident
		p, err := rsg45.Plug(e.Slot, e.Subslot, e.SubmoduleIdent)
		switch in, out := append(slices.Clip(rack), p).Lengths(); {
		case err != nil:
			verdicts[i] = device.Compare(e, r.Submodules())
			verdicts[i].Match, verdicts[i].Real.ModuleIdent = min(verdicts[i].Match, device.Wrong), rsg45.ChannelSlots[slot].Ident
		case p.Wire() != e:
			verdicts[i] = device.Verdict{Match: device.Wrong, Real: p.Wire()}
		case r.judged.excess != "":
		case max(in, out) > rsg45.MaxCyclic:
			r.judged.excess = fmt.Sprintf("the PLC's layout differs: slots 2-4 take at most %d bytes each way, and from %v on they have more", rsg45.MaxCyclic, e.Address())
		default:
			verdicts[i], rack = device.Verdict{Match: device.Proper, Real: e}, append(rack, p)
		}
		r.judged.valid = r.judged.valid && verdicts[i].Match == device.Proper
	}
	return verdicts, nil
}

func (r *deviceRole) slots() []Slot {
	slots := []Slot{}
	for _, p := range r.shownRack() {
		slot := Slot{Slot: int(p.Slot.Slot), Subslot: p.Channel, Module: p.Name(), Identifier: fmt.Sprintf("0x%08X", p.Ident)}
		for _, it := range (rsg45.Rack{p}).Items() {
			slot.Channels = append(slot.Channels, it.Name)
		}
		slots = append(slots, slot)
	}
	for _, s := range r.gateway.slots() {
		for _, p := range s.Parts {
			slots = append(slots, Slot{Slot: int(p.Slot), Subslot: int(p.Subslot), Module: p.Name, Identifier: fmt.Sprintf("0x%08X", p.SubmoduleIdent), Channels: []string{}})
		}
	}
	return slots
}

// ReadRecord implements device.Application.
func (r *deviceRole) ReadRecord(at device.Record, maxLen int, done func([]byte, pnio.Status)) {
	if record, ok := profileRecord(at); ok {
		r.Records.Read(record, func(data []byte, err error) { done(data, recordStatus(err)) })
		return
	}
	r.gateway.read(at, maxLen, done)
}

// WriteRecord implements device.Application.
func (r *deviceRole) WriteRecord(at device.Record, data []byte, done func(pnio.Status)) {
	if record, ok := profileRecord(at); ok {
		r.Records.Write(record, slices.Clone(data), func(err error) { done(recordStatus(err)) })
		return
	}
	r.gateway.write(at, slices.Clone(data), done)
}

func profileRecord(at device.Record) (rsg45.Record, bool) {
	record, known := rsg45.Profinet.Record(int(at.Index))
	return record, known && at.Address == pnio.Address{Subslot: pnio.DeviceSubslot}
}
