package controller

import (
	"fmt"
	"maps"
	"slices"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
)

// DifferenceKind is how a submodule is not as expected.
type DifferenceKind uint8

// Kinds of difference. Only a Substitute has usable data.
const (
	Substitute DifferenceKind = iota + 1 // another one, which the device takes as good
	Wrong
	Absent
	Pulled   // during this connection
	Locked   // by another controller or a supervisor
	NotReady // there, but not through with its parameters
	Refused  // plugged during this connection, and did not take its parameters
)

func (k DifferenceKind) String() string {
	return nameOf(k, "as expected", "substitute", "wrong", "absent", "pulled", "in use by another controller", "not ready", "parameters refused")
}

func (k DifferenceKind) takesParameters() bool { return k == 0 || k == Substitute || k == NotReady }

// Difference is an expected submodule that is not simply there.
type Difference struct {
	Kind                        DifferenceKind
	Expected                    pnio.Submodule
	ModuleIdent, SubmoduleIdent uint32      // of what is there, if anything is
	Code                        pnio.Status // why it Refused
}

func (d Difference) String() string {
	e := d.Expected
	head := fmt.Sprintf("%v: %v", e.Address(), d.Kind)
	expected := fmt.Sprintf("expected module %#08x submodule %#08x", e.ModuleIdent, e.SubmoduleIdent)
	switch {
	case d.Kind == Wrong && d.ModuleIdent == e.ModuleIdent && d.SubmoduleIdent == e.SubmoduleIdent:
		return fmt.Sprintf("%s, %s, which is there, but perhaps not with %d input and %d output bytes", head, expected, e.InLen, e.OutLen)
	case d.Kind == Wrong || d.Kind == Substitute:
		return fmt.Sprintf("%s, %s, found module %#08x submodule %#08x", head, expected, d.ModuleIdent, d.SubmoduleIdent)
	case d.Kind == Absent || d.Kind == Pulled:
		return head + ", " + expected
	case d.Code != 0:
		return head + ", " + d.Code.String()
	}
	return head
}

func (k *connection) listDifferences() (list []Difference) {
	for _, p := range k.Placements {
		if diff, ok := k.differences[p.Address()]; ok {
			list = append(list, diff)
		}
	}
	return list
}

// replaceDiff takes the list that comes with ApplicationReady. Not every device
// repeats it there, so without one the list from Connect stands.
func (k *connection) replaceDiff(diff *blocks.ModuleDiff) {
	maps.DeleteFunc(k.differences, func(_ pnio.Address, d Difference) bool { return diff != nil || d.Kind == NotReady })
	k.takeDiff(diff)
}

func (k *connection) takeDiff(diff *blocks.ModuleDiff) {
	if diff == nil {
		return
	}
	for _, api := range diff.APIs {
		for _, m := range api.Modules {
			for _, p := range k.Placements {
				if p.API == api.API && p.Slot == m.Slot {
					k.compare(p.Submodule, m)
				}
			}
		}
	}
}

func (k *connection) compare(expected pnio.Submodule, m blocks.DiffModule) {
	diff := Difference{Expected: expected, ModuleIdent: m.Ident}
	i := slices.IndexFunc(m.Submodules, func(s blocks.DiffSubmodule) bool { return s.Subslot == expected.Subslot })
	if i >= 0 {
		s := m.Submodules[i]
		diff.Kind, diff.SubmoduleIdent = submoduleKind(s.State), s.Ident
		if s.State&blocks.StateFormat != 0 && s.State&(blocks.StateFault|blocks.StateDemanded|blocks.StateRequired) != 0 {
			k.diagnosesStale = true
		}
	}
	switch {
	case m.State == blocks.ModuleAbsent:
		diff = Difference{Kind: Absent, Expected: expected}
	case m.State == blocks.ModuleWrong && (len(m.Submodules) == 0 || diff.Kind == Absent):
		diff.Kind = Wrong
	}
	if diff.Kind != 0 {
		k.differences[expected.Address()] = diff
	}
}

// plainStates is the coding of devices from before the state had bit fields.
var plainStates = map[uint16]DifferenceKind{0: Absent, 1: Wrong, 2: Locked, 4: NotReady, 7: Substitute}

func submoduleKind(state uint16) DifferenceKind {
	switch ident, owner := state&blocks.StateIdentMask, state&blocks.StateOwnerMask; {
	case state&blocks.StateFormat == 0:
		return plainStates[state]
	case ident == blocks.StateAbsent:
		return Absent
	case ident == blocks.StateWrong:
		return Wrong
	case owner == blocks.StateReadyPending:
		return NotReady
	case owner != 0:
		return Locked
	case ident == blocks.StateSubstitute:
		return Substitute
	}
	return 0
}
