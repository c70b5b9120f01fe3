package gsdml

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// arrangeModules offers the access point first, and then its modules.
func arrangeModules(a *AccessPoint, choices []Choice) (*rack, *ChoiceError) {
	slots := newRack("slot")
	head := a.label()
	for _, u := range a.Modules {
		// Where they share a name, the module is meant.
		if fold(u.Module.Name) == fold(a.Name) {
			head.key, head.name = "access point "+a.Key, ""
		}
		if u.Module.ID == a.ID {
			head.id = ""
		}
	}
	slots.offer(head, Places{Fixed: only(int64(a.Slot))})
	for _, u := range a.Modules {
		slots.offer(u.Module.label(), u.Places)
	}
	var wishes []wish
	for _, c := range choices {
		wishes = append(wishes, wish{c.Module, c.Slot})
	}
	i, err := slots.arrange(wishes)
	if i != noChoice {
		return nil, refuse(err).inModule(i, choices[i].Module)
	}
	if err == nil && len(choices) == 0 {
		err = slots.fill(func(offer int) []Range {
			if offer == 0 || a.Modules[offer-1].Module.isSafety() {
				return nil
			}
			return slots.places[offer].Used
		})
		if len(slots.plugs) == 1 && len(a.Modules) == 1 {
			slots.plugOnly()
		}
	}
	if err != nil {
		return nil, refuse(err)
	}
	return slots, nil
}

// isSafety marks the defaults to leave out: a device runs without its safety part.
func (m *Module) isSafety() bool {
	return slices.ContainsFunc(m.Submodules, func(u SubmoduleUse) bool { return u.Fixed != nil && u.Submodule.isSafety() })
}

func (s *Submodule) isSafety() bool { return errors.Is(s.unusable, errSafety) }

func arrangeSubmodules(m *Module, choices []SubmoduleChoice) (*rack, *ChoiceError) {
	subslots := newRack("subslot")
	for _, u := range m.Submodules {
		subslots.offer(label{u.Key, u.Submodule.ID, u.Submodule.Name}, u.Places)
	}
	var wishes []wish
	for _, c := range choices {
		wishes = append(wishes, wish{c.Submodule, c.Subslot})
	}
	i, err := subslots.arrange(wishes)
	if i != noChoice {
		return nil, refuse(err).inSubmodule(i, choices[i].Submodule)
	}
	err = cmp.Or(err, subslots.fill(func(offer int) []Range {
		if m.Submodules[offer].Submodule.isSafety() {
			return nil
		}
		return m.Submodules[offer].Used
	}))
	if len(subslots.plugs) == 0 && len(m.Submodules) == 1 {
		subslots.plugOnly()
	}
	if err == nil && len(subslots.plugs) == 0 {
		err = fmt.Errorf("no submodule is chosen; choose %s", quoteKeys(subslots.labels))
	}
	if err != nil {
		return nil, refuse(err)
	}
	return subslots, nil
}
