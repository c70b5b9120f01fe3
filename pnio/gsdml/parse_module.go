package gsdml

import (
	"cmp"
	"errors"
	"math"
)

var errSafety = errors.New("it is for PROFIsafe, which needs a safety controller; choose a standard one")

// module reads a ModuleItem, or the part of an access point that is like one.
func (p *parser) module(e *element) *Module {
	var fault error
	info := e.first("ModuleInfo")
	m := &Module{
		ID:          e.short("ID"),
		Name:        cmp.Or(p.text(info.first("Name")), e.short("ID")),
		Info:        p.text(info.first("InfoText")),
		OrderNumber: info.first("OrderNumber").short("Value"),
		Ident:       uint32(number(e, "ModuleIdentNumber", required, math.MaxUint32, &fault)),
	}
	builtIn := func(e *element, subslots []Range) {
		m.Submodules = append(m.Submodules, SubmoduleUse{Submodule: p.submodule(e, m.Name), Virtual: true, Places: Places{Fixed: subslots}})
	}
	next := int64(1)
	for sub := range e.all("VirtualSubmoduleList", "VirtualSubmoduleItem") {
		subslots := p.numbers(sub, "FixedInSubslots")
		if subslots == nil {
			if sub.attr("FixedInSubslots") != "" || next > math.MaxUint16 {
				note(&fault, sub, "the subslot is unknown")
			}
			subslots = only(next)
		}
		next = max(next, subslots[len(subslots)-1].Max+1)
		builtIn(sub, subslots)
	}
	for sub := range e.all("SystemDefinedSubmoduleList", "*") {
		switch {
		case sub.is("InterfaceSubmoduleItem"):
			builtIn(sub, only(number(sub, "SubslotNumber", interfaceSubslot, math.MaxUint16, &fault)))
		case sub.is("PortSubmoduleItem"):
			builtIn(sub, only(number(sub, "SubslotNumber", required, math.MaxUint16, &fault)))
		}
	}
	physical := p.numbers(e, "PhysicalSubslots")
	for ref := range e.all("UseableSubmodules", "SubmoduleItemRef") {
		id := ref.short("SubmoduleItemTarget")
		if s := p.submodules[id]; s != nil {
			m.Submodules = append(m.Submodules, SubmoduleUse{Submodule: s, Places: p.places(ref, "Subslots", physical)})
		} else {
			p.warn(faultAt(ref, "there is no submodule %q", id))
		}
	}
	if m.Submodules == nil {
		note(&fault, e, "there is no submodule")
	}
	assignKeys(m.Submodules, func(u *SubmoduleUse) (string, *string) { return u.Submodule.Name, &u.Key })
	m.unusable = p.disable(m.Name, fault)
	return m
}

// submodule reads any kind. Old files leave the name to the module.
func (p *parser) submodule(e *element, moduleName string) *Submodule {
	var fault error
	info := e.first("ModuleInfo")
	s := &Submodule{
		ID:    e.short("ID"),
		Name:  cmp.Or(p.text(info.first("Name")), p.text(e), moduleName, e.short("ID")),
		Info:  p.text(info.first("InfoText")),
		API:   uint32(number(e, "API", 0, math.MaxUint32, &fault)),
		Ident: uint32(number(e, "SubmoduleIdentNumber", required, math.MaxUint32, &fault)),
	}
	s.Inputs, s.In = p.items(e.first("IOData", "Input"), &fault)
	s.Outputs, s.Out = p.items(e.first("IOData", "Output"), &fault)
	s.Records, s.ProcessAlarms = p.records(e, &fault), e.flag("MayIssueProcessAlarm", false)
	s.unusable = p.disable(s.Name, fault)
	if e.first("RecordDataList", "F_ParameterRecordDataItem") != nil {
		s.unusable = errSafety
	}
	return s
}

func (p *parser) items(list *element, fault *error) (items []Item, length int) {
	for e := range list.all("DataItem") {
		item := Item{Name: p.text(e), Type: e.short("DataType"), Offset: length, AsBits: e.flag("UseAsBits", false)}
		if item.Length = itemSizes[item.Type]; item.Length == 0 {
			item.Length = int(number(e, "Length", 0, math.MaxUint16, fault))
		}
		if item.Length == 0 {
			note(fault, e, "the length of a %q is unknown", item.Type)
		}
		for b := range e.all("BitDataItem") {
			var outside error
			offset := number(b, "BitOffset", required, int64(item.Length)*8-1, &outside)
			if p.warn(outside); outside == nil {
				item.Bits = append(item.Bits, Bit{p.text(b), int(offset)})
			}
		}
		items, length = append(items, item), length+item.Length
	}
	return items, length
}
