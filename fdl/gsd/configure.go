package gsd

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

// Choice is a module to plug, and values for some of its parameters. A value is
// a decimal number, a number with 0x, or one of the parameter's texts.
type Choice struct {
	Module string
	Params map[string]string
}

// Station is a slave with its modules plugged and its parameters set.
type Station struct {
	Cfg     []byte // the data of Chk_Cfg
	Prm     []byte // the user parameters of Set_Prm, without the DP-V1 bits that a master adds
	In, Out int    // data lengths in bytes
	Slots   []Slot // Slots[i] is slot i+1 to DP-V1

	file *File
}

// Slot is a plugged module.
type Slot struct {
	Number              int // as the vendor counts: from Modul_Offset, or else from 1
	Module              *Module
	InOffset, OutOffset int // where its data starts in the station's
}

// ChoiceError says which argument of [File.Configure] is at fault.
type ChoiceError struct {
	Module int    // index of the Choice, or -1 for the device as a whole
	Param  string // the parameter as the caller spelt it, or empty
	Err    error  // cause and remedy; it names the module and the parameter
}

func (e *ChoiceError) Error() string { return "gsd: " + e.Err.Error() }

func (e *ChoiceError) Unwrap() error { return e.Err }

// noChoice stands for the device, and for a module that the file plugs.
const noChoice = -1

// Configure plugs modules in the order given and sets the device's parameters.
// Names match in any case and with any run of blanks for another.
//
// Presets that the file fixes come first, whether listed or not; nothing else is
// added to a list. Without a list the station has the file's presets and slot
// defaults, or else its only module. Every error is a [*ChoiceError].
func (f *File) Configure(modules []Choice, params map[string]string) (*Station, error) {
	if f.StationType != 0 {
		return nil, &ChoiceError{Module: noChoice, Err: errors.New("the GSD file describes a master; use the slave's file")}
	}
	plugs, err := f.arrange(modules)
	if err != nil {
		return nil, err
	}
	st := &Station{file: f}
	if st.Prm, err = override(f.Prm, f.Params, params); err != nil {
		return nil, err
	}
	for i, pl := range plugs {
		m := pl.module
		if m.unusable != nil {
			return nil, pl.blame(m.unusable)
		}
		prm, err := override(m.Prm, m.Params, pl.params)
		if err != nil {
			return nil, pl.blame(err)
		}
		st.Slots = append(st.Slots, Slot{Number: f.firstSlot + i, Module: m, InOffset: st.In, OutOffset: st.Out})
		st.Cfg, st.Prm = append(st.Cfg, m.Cfg...), append(st.Prm, prm...)
		st.In, st.Out = st.In+m.In, st.Out+m.Out
		if err := st.checkLimits(pl); err != nil {
			return nil, pl.blame(err)
		}
	}
	return st, nil
}

// override returns a copy of block with the user's values in it.
func override(block []byte, params []Param, values map[string]string) ([]byte, error) {
	block = slices.Clone(block)
	keys := make([]string, len(params))
	for i, p := range params {
		keys[i] = p.Key
	}
	setBy := map[int]string{}
	set := func(name string) error {
		i, err := find(keys, name)
		if err != nil {
			return err
		}
		if other, ok := setBy[i]; ok {
			return fmt.Errorf("already set as %q; remove one of the two", other)
		}
		setBy[i] = name
		v, err := params[i].value(values[name])
		if err == nil {
			params[i].write(block, v)
		}
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if err := set(name); err != nil {
			return nil, &ChoiceError{noChoice, name, fmt.Errorf("parameter %q: %w", shorten(name, maxText), err)}
		}
	}
	return block, nil
}

// checkLimits runs after each module, so as to name the first that does not fit.
func (st *Station) checkLimits(last plug) error {
	own := st.file.limits
	if last.choice == noChoice || len(st.Slots) == 1 && (!st.file.Modular || len(st.file.Modules) == 1) {
		// A file whose limits forbid what it prescribes has its limits wrong.
		own = limits{noLimit, noLimit, noLimit, noLimit, noLimit}
	}
	for _, l := range []struct {
		what         string
		have         int
		device, wire int
	}{
		{"modules", len(st.Slots), max(own.modules, 1), noLimit},
		{"input bytes", st.In, own.in, dp.MaxData},
		{"output bytes", st.Out, own.out, dp.MaxData},
		{"input and output bytes", st.In + st.Out, own.data, noLimit},
		{"identifier bytes", len(st.Cfg), noLimit, dp.MaxData},
		{"parameter bytes", len(st.Prm), own.prm, maxPrm},
	} {
		if limit := min(l.device, l.wire); l.have > limit {
			who := "the device takes"
			if l.wire < l.device {
				who = "PROFIBUS carries"
			}
			return fmt.Errorf("this makes %d %s, and %s at most %d; choose fewer or smaller modules", l.have, l.what, who, limit)
		}
	}
	return nil
}
