package gsd

import (
	"errors"
	"fmt"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

// plug is a module on its way into a slot.
type plug struct {
	module *Module
	choice int // index of the Choice that asked for it, or noChoice
	params map[string]string
}

func (pl plug) blame(err error) error {
	var param string
	if inner, ok := errors.AsType[*ChoiceError](err); ok {
		param, err = inner.Param, inner.Err
	}
	return &ChoiceError{pl.choice, param, fmt.Errorf("module %q: %w", pl.module.Key, err)}
}

// arrange decides which module goes into which slot.
func (f *File) arrange(choices []Choice) ([]plug, error) {
	if len(choices) == 0 {
		return f.standardPlugs()
	}
	if len(choices) > dp.MaxData {
		return nil, &ChoiceError{Module: dp.MaxData, Err: fmt.Errorf("PROFIBUS carries at most %d modules; choose fewer", dp.MaxData)}
	}
	keys := f.moduleKeys(func(*Module) bool { return true })
	var chosen []plug
	for i, c := range choices {
		index, err := find(keys, c.Module)
		if err != nil {
			return nil, &ChoiceError{Module: i, Err: fmt.Errorf("module %q: %w", shorten(c.Module, maxText), err)}
		}
		chosen = append(chosen, plug{&f.Modules[index], i, c.Params})
	}

	var plugs []plug
	if f.fixPresets {
		plugs = f.presets()
		for i := range plugs {
			if len(chosen) > 0 && chosen[0].module == plugs[i].module {
				plugs[i], chosen = chosen[0], chosen[1:]
			}
		}
	}
	for _, pl := range chosen {
		if f.fixPresets && pl.module.Preset {
			return nil, pl.blame(errors.New("it has a fixed slot; list it once, before the other modules and in the file's order, or leave it out"))
		}
		plugs = append(plugs, pl)
		if err := f.checkSlot(len(plugs), pl.module); err != nil {
			return nil, pl.blame(err)
		}
	}
	return plugs, nil
}

// standardPlugs is the station as the file has it before anything is chosen.
func (f *File) standardPlugs() ([]plug, error) {
	plugs := f.presets()
	for m := f.slotDefault(len(plugs) + 1); m != nil; m = f.slotDefault(len(plugs) + 1) {
		plugs = append(plugs, plug{module: m, choice: noChoice})
	}
	var err error
	switch {
	case len(plugs) > 0:
		return plugs, nil
	case len(f.Modules) == 1:
		return []plug{{module: &f.Modules[0], choice: noChoice}}, nil
	case len(f.Modules) == 0:
		err = errors.New("the GSD file has no module; get a complete file from the vendor")
	default:
		// Even for a compact station: its modules are layouts of its data, and
		// a guess could send outputs to the wrong place.
		err = fmt.Errorf("no module is chosen, and the GSD file has no default; choose %s", quoteList(f.moduleKeys(func(*Module) bool { return true })))
	}
	return nil, &ChoiceError{Module: noChoice, Err: err}
}

func (f *File) presets() []plug {
	var plugs []plug
	for i := range f.Modules {
		if f.Modules[i].Preset {
			plugs = append(plugs, plug{module: &f.Modules[i], choice: noChoice})
		}
	}
	return plugs
}

func (f *File) slotDefault(position int) *Module {
	if rule, ok := f.slots[position]; ok && rule.standard != noReference {
		for i := range f.Modules {
			if f.Modules[i].reference == rule.standard {
				return &f.Modules[i]
			}
		}
	}
	return nil
}

func (f *File) checkSlot(position int, m *Module) error {
	rule, ok := f.slots[position]
	fits := func(m *Module) bool { return m.reference == rule.standard || inRanges(rule.allowed, m.reference) }
	if !ok || len(rule.allowed) == 0 || m.reference == noReference || fits(m) {
		return nil
	}
	fitting := f.moduleKeys(fits)
	if len(fitting) == 0 { // the rule's references all dangle
		return nil
	}
	return fmt.Errorf("slot %d does not take it; choose %s", f.firstSlot+position-1, quoteList(fitting))
}

func (f *File) moduleKeys(keep func(*Module) bool) []string {
	var keys []string
	for i := range f.Modules {
		if keep(&f.Modules[i]) {
			keys = append(keys, f.Modules[i].Key)
		}
	}
	return keys
}
