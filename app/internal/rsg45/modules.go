package rsg45

import "strings"

// MaxSlots is how many modules a PROFIBUS layout can have.
const MaxSlots = 16

// Module is one of the ten PROFIBUS modules.
type Module struct {
	Name       string // as in the GSD
	Identifier byte
	Output     bool // from the master
	Digital    bool
	Positions  int
}

// Modules lists them all.
var Modules = []Module{
	{Name: "1 AI-PA: 5 Byte", Identifier: 0x94, Positions: 1},
	{Name: "2 AI-PA: 10 Byte", Identifier: 0x99, Positions: 2},
	{Name: "3 AI-PA: 15 Byte", Identifier: 0x9E, Positions: 3},
	{Name: "4 AI-PA: 10 Word", Identifier: 0xD9, Positions: 4},
	{Name: "8 DI: 2 Byte", Identifier: 0x91, Positions: 8, Digital: true},
	{Name: "1 AO-PA: 5 Byte", Identifier: 0xA4, Positions: 1, Output: true},
	{Name: "2 AO-PA: 10 Byte", Identifier: 0xA9, Positions: 2, Output: true},
	{Name: "3 AO-PA: 15 Byte", Identifier: 0xAE, Positions: 3, Output: true},
	{Name: "4 AO-PA: 10 Word", Identifier: 0xE9, Positions: 4, Output: true},
	{Name: "8 DO: 2 Byte", Identifier: 0xA1, Positions: 8, Output: true, Digital: true},
}

// ShortName is the name without the length, such as "4 AI-PA".
func (m Module) ShortName() string {
	short, _, _ := strings.Cut(m.Name, ":")
	return short
}

// Size is the module's bytes of data.
func (m Module) Size() int {
	if m.Digital {
		return 2
	}
	return m.Positions * valueLen
}

// FindModule takes either form of a name, in any case and with any blanks.
func FindModule(name string) (Module, bool) {
	fold := func(s string) string { return strings.ToLower(strings.Join(strings.Fields(s), "")) }
	for _, m := range Modules {
		if n := fold(name); n == fold(m.Name) || n == fold(m.ShortName()) {
			return m, true
		}
	}
	return Module{}, false
}

// Slot is a module and the names of what its positions carry. An empty name
// leaves a position unused, and the zero Slot is an empty one.
type Slot struct {
	Module Module
	Names  []string
}

// Layout is the slots in order.
type Layout []Slot

// Identifiers is the layout as Chk_Cfg carries it.
func (l Layout) Identifiers() []byte {
	var cfg []byte
	for _, slot := range l {
		if slot.Module.Positions > 0 {
			cfg = append(cfg, slot.Module.Identifier)
		}
	}
	return cfg
}

// Items places every position of the layout, the unused ones too.
func (l Layout) Items() []Item {
	var items []Item
	var in, out int
	for _, slot := range l {
		m, offset := slot.Module, &in
		if m.Output {
			offset = &out
		}
		for i := range m.Positions {
			item := Item{Output: m.Output, Offset: *offset + i*valueLen}
			if m.Digital {
				item.Form, item.Offset, item.Bit = StateBit, *offset, i
			}
			if i < len(slot.Names) {
				item.Name = slot.Names[i]
			}
			items = append(items, item)
		}
		*offset += m.Size()
	}
	return items
}
