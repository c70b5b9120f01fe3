package gsdml

import (
	"cmp"
	"errors"
	"fmt"
)

// modules returns the items, and the access point's references to them.
func (w *writer) modules(uses []ModuleUse) (items, refs []*element, err error) {
	var filled []Range
	for _, u := range uses {
		if u.Module == nil {
			return nil, nil, errors.New("a module is nil")
		}
		item, err := w.module(u.Module)
		if err = cmp.Or(checkPlaces(u.Places, "slot", &filled), err); err != nil {
			return nil, nil, fmt.Errorf("module %q: %w", u.Module.Name, err)
		}
		items = append(items, item)
		refs = append(refs, tag("ModuleItemRef", "ModuleItemTarget", item.attr("ID"),
			"AllowedInSlots", rangeList(u.Allowed), "UsedInSlots", rangeList(u.Used), "FixedInSlots", rangeList(u.Fixed)))
	}
	return items, refs, nil
}

func (w *writer) module(m *Module) (*element, error) {
	if m.Ident == 0 || len(m.Submodules) == 0 {
		return nil, errors.New("it needs an ident other than 0, and a submodule")
	}
	id := w.id(cmp.Or(tidy(m.ID), fmt.Sprintf("M%08X", m.Ident)))
	info := w.info(m.Name, m.Info).add(value("OrderNumber", m.OrderNumber))
	var virtual, refs []*element
	var filled, physical []Range
	listed := map[*Submodule]bool{}
	for _, u := range m.Submodules {
		if u.Submodule == nil || listed[u.Submodule] {
			return nil, errors.New("a submodule is nil or listed twice")
		}
		listed[u.Submodule] = true
		var e *element
		var err error
		if u.Virtual {
			if len(u.Fixed) == 0 {
				u.Fixed = only(1)
			}
			e, err = w.virtualSubmodule(u, id)
			virtual = append(virtual, e)
		} else {
			e, err = w.submoduleRef(u)
			refs, physical = append(refs, e), append(physical, u.all()...)
		}
		if err = cmp.Or(err, checkPlaces(u.Places, "subslot", &filled)); err != nil {
			return nil, fmt.Errorf("submodule %q: %w", u.Submodule.Name, err)
		}
	}
	return tag("ModuleItem", "ID", id, "ModuleIdentNumber", hex32(m.Ident), "PhysicalSubslots", rangeList(physical)).add(
		info, list("VirtualSubmoduleList", virtual), list("UseableSubmodules", refs)), nil
}

func (w *writer) virtualSubmodule(u SubmoduleUse, moduleID string) (*element, error) {
	if len(u.Allowed)+len(u.Used) > 0 {
		return nil, errors.New("a virtual one has only fixed subslots")
	}
	return w.submodule(tag("VirtualSubmoduleItem", "FixedInSubslots", rangeList(u.Fixed)), u.Submodule, moduleID+"_")
}

// submoduleRef lists a pluggable submodule once, however many modules take it.
func (w *writer) submoduleRef(u SubmoduleUse) (*element, error) {
	if w.pluggableIDs[u.Submodule] == "" {
		item, err := w.submodule(tag("SubmoduleItem"), u.Submodule, "")
		if err != nil {
			return nil, err
		}
		w.pluggable, w.pluggableIDs[u.Submodule] = append(w.pluggable, item), item.attr("ID")
	}
	return tag("SubmoduleItemRef", "SubmoduleItemTarget", w.pluggableIDs[u.Submodule],
		"AllowedInSubslots", rangeList(u.Allowed), "UsedInSubslots", rangeList(u.Used), "FixedInSubslots", rangeList(u.Fixed)), nil
}

// submodule completes e.
func (w *writer) submodule(e *element, s *Submodule, idPrefix string) (*element, error) {
	if len(s.Records) > 0 {
		return nil, errors.New("start-up records cannot be generated")
	}
	id := w.id(cmp.Or(tidy(s.ID), fmt.Sprintf("%sS%08X", idPrefix, s.Ident)))
	e.attrs = append(tag("", "ID", id, "SubmoduleIdentNumber", hex32(s.Ident), "API", when(s.API != 0, s.API), "MayIssueProcessAlarm", s.ProcessAlarms).attrs, e.attrs...)
	in, inErr := w.items("Input", s.Inputs)
	out, outErr := w.items("Output", s.Outputs)
	return e.add(tag("IOData").add(in, out), w.info(s.Name, s.Info)), cmp.Or(inErr, outErr)
}

func (w *writer) items(direction string, items []Item) (*element, error) {
	if len(items) == 0 {
		return nil, nil
	}
	e, total := tag(direction, "Consistency", "All items consistency"), 0
	for _, item := range items {
		length, err := itemLength(item)
		if err != nil {
			return nil, fmt.Errorf("item %q: %w", item.Name, err)
		}
		if total += length; total >= maxFrame {
			return nil, fmt.Errorf("item %q: more than %d bytes of data", item.Name, maxFrame-1)
		}
		data := tag("DataItem", "DataType", item.Type, "Length", when(itemSizes[item.Type] == 0, length),
			"UseAsBits", when(item.AsBits || len(item.Bits) > 0, true), "TextId", w.text(item.Name))
		for _, b := range item.Bits {
			data.add(tag("BitDataItem", "BitOffset", b.Offset, "TextId", w.text(b.Name)))
		}
		e.add(data)
	}
	return e, nil
}
