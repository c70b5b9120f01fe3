package gsdml

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// builder is a station in the making.
type builder struct {
	Station
	frameIn, frameOut int // with status bytes
	recordBytes       int
}

// setting is a parameter, and the station's copy of its record.
type setting struct {
	*Param
	key    string
	record []byte
}

// plug adds a module, and returns its parameters.
func (b *builder) plug(slot uint16, m *Module, choice Choice) ([]setting, *ChoiceError) {
	if m.unusable != nil {
		return nil, refuse(m.unusable)
	}
	subslots, err := arrangeSubmodules(m, choice.Submodules)
	if err != nil {
		return nil, err
	}
	var all []setting
	// The submodules' own values come last, as the more specific.
	var own []func() *ChoiceError
	for _, subslot := range subslots.positions() {
		pl := subslots.plugs[subslot]
		use := m.Submodules[pl.offer]
		settings, err := b.add(Subslot{slot, uint16(subslot), m, use.Submodule, b.In, b.Out})
		if err != nil {
			return nil, refuse(err).inSubmodule(pl.choice, use.Key)
		}
		all = append(all, settings...)
		if pl.choice != noChoice {
			own = append(own, func() *ChoiceError {
				if err := setParams(settings, choice.Submodules[pl.choice].Params); err != nil {
					return err.inSubmodule(pl.choice, use.Key)
				}
				return nil
			})
		}
	}
	err = setParams(all, choice.Params)
	for _, set := range own {
		err = cmp.Or(err, set())
	}
	return all, err
}

func (b *builder) add(at Subslot) (settings []setting, err error) {
	s := at.Submodule
	if s.unusable != nil {
		return nil, s.unusable
	}
	b.Subslots = append(b.Subslots, at)
	b.In, b.Out = b.In+s.In, b.Out+s.Out
	// Data has a status byte in each frame. A submodule without any counts as an input.
	status := 1
	if s.In > 0 && s.Out > 0 {
		status = 2
	}
	b.frameIn, b.frameOut = b.frameIn+s.In+status, b.frameOut+s.Out+status
	for _, r := range s.Records {
		const overhead = 64 // a record's header; counted for parameters too, to bound their number
		if b.recordBytes += len(r.Data) + overhead*(1+len(r.Params)); b.recordBytes > maxRecordBytes {
			return nil, errors.New("the station has too many parameters; choose fewer modules")
		}
		data := slices.Clone(r.Data)
		b.Records = append(b.Records, StartupRecord{s.API, at.Slot, at.Number, r.Index, data})
		for i := range r.Params {
			settings = append(settings, setting{Param: &r.Params[i], record: data})
		}
	}
	return settings, nil
}

// checkLimits runs after each module, so as to name the first that does not fit.
// The device's limits are held against the bare data, since files disagree on
// whether they count status bytes.
func (b *builder) checkLimits(chosen bool) *ChoiceError {
	for _, l := range []struct {
		what, who   string
		have, limit int
		applies     bool // a file whose limits forbid what it prescribes has its limits wrong
	}{
		{"input bytes", "the device takes", b.In, b.AccessPoint.MaxIn, chosen},
		{"output bytes", "the device takes", b.Out, b.AccessPoint.MaxOut, chosen},
		{"input and output bytes", "the device takes", b.In + b.Out, b.AccessPoint.maxData, chosen},
		{"input and status bytes", "PROFINET carries", b.frameIn, maxFrame, true},
		{"output and status bytes", "PROFINET carries", b.frameOut, maxFrame, true},
	} {
		if l.applies && l.limit > 0 && l.have > l.limit {
			return refuse(fmt.Errorf("this makes %d %s, and %s at most %d; choose fewer or smaller modules", l.have, l.what, l.who, l.limit))
		}
	}
	return nil
}

func setParams(settings []setting, values map[string]string) *ChoiceError {
	if len(values) == 0 {
		return nil
	}
	assignKeys(settings, func(s *setting) (string, *string) { return s.Name, &s.key })
	labels := make([]label, len(settings))
	for i, s := range settings {
		labels[i] = label{key: s.key, name: s.Name}
	}
	setBy := map[int]string{}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		i, err := find(labels, name)
		if other, repeated := setBy[i]; err == nil && repeated {
			err = fmt.Errorf("already set as %q; remove one of the two", other)
		}
		if err == nil {
			setBy[i], err = name, settings[i].set(settings[i].record, values[name])
		}
		if err != nil {
			e := refuse(err).in("parameter", name)
			e.Param = name
			return e
		}
	}
	return nil
}
