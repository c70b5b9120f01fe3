package gsdml

import "fmt"

// Choice is a module to plug, with its submodules and values for some of their
// parameters. A value is a decimal number, a number with 0x, or one of the
// parameter's texts; see [Param.Allowed] for the other types.
type Choice struct {
	Module     string // its key or ID
	Slot       int    // 0 takes the next that fits
	Submodules []SubmoduleChoice
	Params     map[string]string // of all its submodules; repeats are numbered in the order of subslots
}

// SubmoduleChoice is a submodule to plug, or one that is there already and is
// named for the sake of its parameters.
type SubmoduleChoice struct {
	Submodule string // its key or ID
	Subslot   int    // 0 takes the next that fits
	Params    map[string]string
}

// Station is a device with its modules plugged and its parameters set.
type Station struct {
	AccessPoint *AccessPoint
	Subslots    []Subslot       // what the controller expects, by slot and then subslot
	Records     []StartupRecord // what it writes before PrmEnd, in order
	In, Out     int             // data lengths in bytes, without status bytes
}

// Subslot is a plugged submodule, which has the API, the lengths and the items.
type Subslot struct {
	Slot, Number        uint16
	Module              *Module
	Submodule           *Submodule
	InOffset, OutOffset int // where its data starts in the station's; not a place in a frame
}

// StartupRecord is a record with its address.
type StartupRecord struct {
	API                  uint32
	Slot, Subslot, Index uint16
	Data                 []byte
}

// ChoiceError says which argument of [File.Configure] is at fault.
type ChoiceError struct {
	AccessPoint bool   // the access point is at fault
	Module      int    // index of the Choice, or -1 for the device as a whole
	Submodule   int    // index of the SubmoduleChoice, or -1
	Param       string // the parameter as the caller spelt it, or empty
	Err         error  // cause and remedy; it names the module, submodule and parameter
}

func (e *ChoiceError) Error() string { return "gsdml: " + e.Err.Error() }

func (e *ChoiceError) Unwrap() error { return e.Err }

func refuse(err error) *ChoiceError {
	return &ChoiceError{Module: noChoice, Submodule: noChoice, Err: err}
}

// in names the thing in which the error lies.
func (e *ChoiceError) in(kind, name string) *ChoiceError {
	e.Err = fmt.Errorf("%s %q: %w", kind, shorten(name, maxText), e.Err)
	return e
}

func (e *ChoiceError) inModule(choice int, name string) *ChoiceError {
	e.Module = choice
	return e.in("module", name)
}

func (e *ChoiceError) inSubmodule(choice int, name string) *ChoiceError {
	e.Submodule = choice
	return e.in("submodule", name)
}

// Configure plugs modules into an access point and sets the parameters of the
// access point's own submodules. The access point may be left empty if there is
// only one. Names match in any case and with any run of blanks for another.
//
// What the file fixes is always plugged. Its default modules, or else its only
// module, are plugged if there is no list; its default submodules stay wherever
// no other is chosen. Defaults for PROFIsafe are left out. A Choice that names the
// access point chooses that one's submodules. Every error is a [*ChoiceError].
func (f *File) Configure(accessPoint string, modules []Choice, params map[string]string) (*Station, error) {
	a, err := f.accessPoint(accessPoint)
	if err != nil {
		err.AccessPoint = true
		return nil, err
	}
	slots, err := arrangeModules(a, modules)
	if err != nil {
		return nil, err
	}
	b := builder{Station: Station{AccessPoint: a}}
	for _, slot := range slots.positions() {
		pl := slots.plugs[slot]
		m, choice, deviceParams := &a.Module, Choice{}, params
		if pl.offer > 0 {
			m, deviceParams = a.Modules[pl.offer-1].Module, nil
		}
		if pl.choice != noChoice {
			choice = modules[pl.choice]
		}
		plugged, err := b.plug(uint16(slot), m, choice)
		if err == nil {
			err = b.checkLimits(pl.choice != noChoice)
		}
		if err != nil {
			return nil, err.inModule(pl.choice, m.Key)
		}
		if err := setParams(plugged, deviceParams); err != nil {
			return nil, err
		}
	}
	return &b.Station, nil
}

func (f *File) accessPoint(name string) (*AccessPoint, *ChoiceError) {
	var labels []label
	for _, a := range f.AccessPoints {
		labels = append(labels, a.label())
	}
	if tidy(name) == "" {
		if len(labels) != 1 {
			return nil, refuse(fmt.Errorf("no access point is chosen; choose %s", quoteKeys(labels)))
		}
		return f.AccessPoints[0], nil
	}
	i, err := find(labels, name)
	if err != nil {
		return nil, refuse(err).in("access point", name)
	}
	return f.AccessPoints[i], nil
}

func (m *Module) label() label { return label{m.Key, m.ID, m.Name} }
