package device

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
)

var (
	deviceAddress    = pnio.Address{Subslot: pnio.DeviceSubslot}
	interfaceAddress = pnio.Address{Subslot: pnio.InterfaceSubslot}
)

func portAddress(n int) pnio.Address { return pnio.Address{Subslot: pnio.InterfaceSubslot + uint16(n)} }

// isPhysical reports whether at is the place of the interface or of a port.
func isPhysical(at pnio.Address) bool {
	return at.API == 0 && at.Slot == 0 && at.Subslot >= pnio.InterfaceSubslot
}

func compareAddresses(a, b pnio.Address) int {
	return cmp.Or(cmp.Compare(a.API, b.API), cmp.Compare(a.Slot, b.Slot), cmp.Compare(a.Subslot, b.Subslot))
}

// ownAccessPoint is the device, the interface, and then the ports.
func (d *Device) ownAccessPoint() []pnio.Submodule {
	c := &d.cfg
	list := []pnio.Submodule{
		{Subslot: pnio.DeviceSubslot, ModuleIdent: c.ModuleIdent, SubmoduleIdent: c.DeviceIdent},
		{Subslot: pnio.InterfaceSubslot, ModuleIdent: c.ModuleIdent, SubmoduleIdent: c.InterfaceIdent},
	}
	for i, p := range c.Ports {
		list = append(list, pnio.Submodule{Subslot: portAddress(i + 1).Subslot, ModuleIdent: c.ModuleIdent, SubmoduleIdent: p.Ident})
	}
	return list
}

// accessPointFor is the access point that a controller with these expectations finds.
func (d *Device) accessPointFor(expected []pnio.Placement) []pnio.Submodule {
	list := d.ownAccessPoint()
	if !d.cfg.AdoptAccessPoint {
		return list
	}
	for _, e := range expected {
		i := 0
		switch n := int(e.Subslot) - pnio.InterfaceSubslot; {
		case isPhysical(e.Address()) && n <= maxPorts:
			i = 1 + n
		case e.Address() != deviceAddress:
			continue
		}
		for len(list) <= i {
			list = append(list, pnio.Submodule{Subslot: list[len(list)-1].Subslot + 1})
		}
		list[i].SubmoduleIdent = e.SubmoduleIdent
		for i := range list {
			list[i].ModuleIdent = e.ModuleIdent
		}
	}
	return list
}

func (d *Device) adopt(accessPoint []pnio.Submodule) {
	d.accessPoint = accessPoint
	for len(d.ports) < len(accessPoint)-2 {
		d.ports = append(d.ports, &port{number: len(d.ports) + 1})
	}
	for _, p := range d.ports[len(accessPoint)-2:] {
		d.diagnoses.set(portAddress(p.number), nil)
	}
	d.ports = d.ports[:len(accessPoint)-2]
}

// judge leaves to the application whatever has data, even in the access point.
func (d *Device) judge(expected []pnio.Placement, accessPoint []pnio.Submodule) ([]Verdict, error) {
	verdicts := make([]Verdict, len(expected))
	var theirs []pnio.Submodule
	var indices []int
	for i, e := range expected {
		if isPhysical(e.Address()) || e.Address() == deviceAddress && e.InLen+e.OutLen == 0 {
			verdicts[i] = Compare(e.Submodule, accessPoint)
		} else {
			theirs, indices = append(theirs, e.Submodule), append(indices, i)
		}
	}
	answers, err := d.app.Judge(theirs)
	if err != nil {
		return nil, fmt.Errorf("the layout is not accepted: %w", err)
	}
	if len(answers) != len(indices) {
		return nil, fmt.Errorf("the application judged %d submodules of %d", len(answers), len(indices))
	}
	for n, v := range answers {
		e := expected[indices[n]]
		if v.Match >= Substitute && (v.Real.InLen != e.InLen || v.Real.OutLen != e.OutLen) {
			v.Match = Wrong
		}
		switch {
		case v.Match >= Proper:
			v = Verdict{Proper, e.Submodule}
		case e.Address() == deviceAddress && v.Match == Absent:
			v = Verdict{Wrong, accessPoint[0]}
		case e.Slot == 0:
			v.Real.ModuleIdent = accessPoint[0].ModuleIdent
		}
		v.Real.API, v.Real.Slot, v.Real.Subslot = e.API, e.Slot, e.Subslot
		verdicts[indices[n]] = v
	}
	return verdicts, nil
}

// present lists the real submodules in the order of their addresses.
func (d *Device) present() []pnio.Submodule {
	list := slices.Concat(d.accessPoint, d.app.Submodules())
	slices.SortStableFunc(list, func(a, b pnio.Submodule) int { return compareAddresses(a.Address(), b.Address()) })
	return slices.CompactFunc(list, func(a, b pnio.Submodule) bool { return a.Address() == b.Address() })
}

func (d *Device) exists(at pnio.Address) bool {
	here := func(s pnio.Submodule) bool { return s.Address() == at }
	return d.io != nil && d.io.owns(at) || slices.ContainsFunc(d.accessPoint, here) || slices.ContainsFunc(d.app.Submodules(), here)
}

// entry returns the last of list, after appending fresh unless that one is the same.
func entry[T any](list *[]T, fresh T, same func(*T) bool) *T {
	if len(*list) == 0 || !same(&(*list)[len(*list)-1]) {
		*list = append(*list, fresh)
	}
	return &(*list)[len(*list)-1]
}

// identification is one block, or none if there is nothing to list.
func identification(kind blocks.Type, list []pnio.Submodule) []blocks.Block {
	if len(list) == 0 {
		return nil
	}
	b := &blocks.Identification{Kind: kind}
	for _, s := range slices.SortedFunc(slices.Values(list), func(a, b pnio.Submodule) int { return compareAddresses(a.Address(), b.Address()) }) {
		api := entry(&b.APIs, blocks.IdentAPI{API: s.API}, func(a *blocks.IdentAPI) bool { return a.API == s.API })
		m := entry(&api.Modules, blocks.IdentModule{Slot: s.Slot, Ident: s.ModuleIdent}, func(m *blocks.IdentModule) bool { return m.Slot == s.Slot })
		m.Submodules = append(m.Submodules, blocks.IdentSubmodule{Subslot: s.Subslot, Ident: s.SubmoduleIdent})
	}
	return []blocks.Block{b}
}

var identStates = [...]uint16{Absent: blocks.StateAbsent, Wrong: blocks.StateWrong, Substitute: blocks.StateSubstitute, Proper: 0}

// moduleDiff is one block, or none if all is as expected and free of diagnoses.
func (d *Device) moduleDiff(r *relation) []blocks.Block {
	order := make([]int, len(r.expected))
	usable := map[uint16]bool{}
	for i, e := range r.expected {
		order[i] = i
		usable[e.Slot] = usable[e.Slot] || r.verdicts[i].Match >= Substitute
	}
	slices.SortFunc(order, func(a, b int) int { return compareAddresses(r.expected[a].Address(), r.expected[b].Address()) })
	b := &blocks.ModuleDiff{}
	for _, i := range order {
		e, v := r.expected[i], r.verdicts[i]
		state := identStates[v.Match]
		// Until the parameters end, a port's diagnoses stem from the last project.
		if v.Match >= Substitute && (r.phase > parameters || !isPhysical(e.Address())) {
			state |= summarize(d.diagnoses.at[e.Address()]).state
		}
		if state == 0 {
			continue
		}
		module := blocks.DiffModule{Slot: e.Slot, Ident: v.Real.ModuleIdent, State: blocks.ModuleWrong}
		switch {
		case v.Match == Absent && module.Ident == 0 && !usable[e.Slot]:
			module.State = blocks.ModuleAbsent
		case module.Ident == e.ModuleIdent || v.Match == Absent && module.Ident == 0:
			module.Ident, module.State = e.ModuleIdent, blocks.ModuleProper
		case usable[e.Slot]:
			module.State = blocks.ModuleSubstitute
		}
		api := entry(&b.APIs, blocks.DiffAPI{API: e.API}, func(a *blocks.DiffAPI) bool { return a.API == e.API })
		m := entry(&api.Modules, module, func(m *blocks.DiffModule) bool { return m.Slot == e.Slot })
		if m.State == blocks.ModuleAbsent && module.State != blocks.ModuleAbsent {
			m.Ident, m.State = module.Ident, module.State
		}
		m.Submodules = append(m.Submodules, blocks.DiffSubmodule{Subslot: e.Subslot, Ident: v.Real.SubmoduleIdent, State: blocks.StateFormat | state})
	}
	if len(b.APIs) == 0 {
		return nil
	}
	for _, api := range b.APIs {
		for i, m := range api.Modules {
			if m.State == blocks.ModuleAbsent {
				api.Modules[i].Submodules = nil
			}
		}
	}
	return []blocks.Block{b}
}
