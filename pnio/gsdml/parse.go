package gsdml

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
)

const (
	maxWarnings     = 100
	maxAccessPoints = 1024
	maxModules      = 1 << 14 // and as many submodules
)

// Parse reads a GSDML file of any version, in UTF-8, UTF-16 or the encoding that
// it declares. It opens no other file, and expands no entity that the file defines.
func Parse(data []byte) (*File, error) {
	f, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("gsdml: %w", err)
	}
	return f, nil
}

// parser holds the lists that the rest of a file refers to by ID.
type parser struct {
	file        File
	texts       map[string]string
	values      map[string]map[int64]string
	submodules  map[string]*Submodule
	modules     map[string]*Module
	recordBytes int
}

func parse(data []byte) (*File, error) {
	switch {
	case len(data) == 0:
		return nil, errors.New("the file is empty; get it again from the vendor")
	case len(data) > MaxSize:
		return nil, fmt.Errorf("the file is larger than %d MiB; remove the languages that you do not need", MaxSize>>20)
	case bytes.HasPrefix(data, []byte("PK\x03\x04")):
		return nil, errors.New("this is a ZIP or GSDX archive; unpack it and use the GSDML-*.xml inside")
	}
	text, err := decode(data)
	if err != nil {
		return nil, err
	}
	root, err := readTree(text)
	if err != nil {
		return nil, err
	}
	body := root.first("ProfileBody")
	app := body.first("ApplicationProcess")
	for _, list := range []string{"ModuleList", "SubmoduleList"} {
		n := 0
		for e := range app.all(list, "*") {
			if n++; n > maxModules {
				return nil, fmt.Errorf("line %d: more than %d modules or submodules; %s", e.line, maxModules, isItRight)
			}
		}
	}
	p := &parser{texts: map[string]string{}, values: map[string]map[int64]string{}, submodules: map[string]*Submodule{}, modules: map[string]*Module{}}
	for e := range app.all("ExternalTextList", "PrimaryLanguage", "Text") {
		p.texts[e.short("TextId")] = e.short("Value")
	}
	if err := p.readIdentity(body); err != nil {
		return nil, err
	}
	for e := range app.all("ValueList", "ValueItem") {
		p.values[e.short("ID")] = p.valueTexts(e)
	}
	for e := range app.all("SubmoduleList", "*") {
		p.submodules[e.short("ID")] = p.submodule(e, "")
	}
	for e := range app.all("ModuleList", "ModuleItem") {
		m := p.module(e)
		p.modules[m.ID], p.file.Modules = m, append(p.file.Modules, m)
	}
	for e := range app.all("DeviceAccessPointList", "DeviceAccessPointItem") {
		if len(p.file.AccessPoints) == maxAccessPoints {
			return nil, fmt.Errorf("line %d: more than %d access points; %s", e.line, maxAccessPoints, isItRight)
		}
		p.file.AccessPoints = append(p.file.AccessPoints, p.accessPoint(e))
	}
	if p.file.AccessPoints == nil {
		return nil, errors.New("the file has no DeviceAccessPointItem, so it describes no PROFINET device")
	}
	for e := range app.all("ChannelDiagList", "*") {
		if t, ok := p.errorText(e); ok {
			p.file.Errors = append(p.file.Errors, t)
		}
	}
	assignKeys(p.file.Modules, func(m **Module) (string, *string) { return (*m).Name, &(*m).Key })
	assignKeys(p.file.AccessPoints, func(a **AccessPoint) (string, *string) { return (*a).Name, &(*a).Key })
	file := p.file // a copy, which lets the lists go
	return &file, nil
}

func (p *parser) readIdentity(body *element) error {
	e := body.first("DeviceIdentity")
	if e == nil {
		return errors.New("the file has no DeviceIdentity, so it describes no PROFINET device")
	}
	var fault error
	f := &p.file
	f.VendorID = uint16(number(e, "VendorID", required, math.MaxUint16, &fault))
	f.DeviceID = uint16(number(e, "DeviceID", required, math.MaxUint16, &fault))
	f.Vendor, f.Info = e.first("VendorName").short("Value"), p.text(e.first("InfoText"))
	f.Family = body.first("DeviceFunction", "Family").short("ProductFamily")
	return fault
}

// text returns what an element's TextId stands for, or else the ID.
func (p *parser) text(e *element) string {
	id := e.short("TextId")
	text, ok := p.texts[id]
	if !ok && id != "" {
		p.warn(faultAt(e, "there is no text %q", id))
		return id
	}
	return text
}

// warn does nothing with nil.
func (p *parser) warn(fault error) {
	switch w := &p.file.Warnings; {
	case fault == nil || len(*w) > maxWarnings:
	case len(*w) == maxWarnings:
		*w = append(*w, "further warnings are left out")
	default:
		*w = append(*w, fault.Error())
	}
}

// disable explains a fault for which a module or submodule cannot be chosen.
func (p *parser) disable(name string, fault error) error {
	if fault == nil {
		return nil
	}
	p.warn(fmt.Errorf("%w; %q cannot be used", fault, name))
	return fmt.Errorf("the GSDML file is faulty (%w); ask the vendor for a newer one", fault)
}

func faultAt(e *element, format string, args ...any) error {
	return fmt.Errorf("line %d: %s", e.line, fmt.Sprintf(format, args...))
}

// note keeps the first fault.
func note(fault *error, e *element, format string, args ...any) {
	if *fault == nil {
		*fault = faultAt(e, format, args...)
	}
}

const required = -1

// number reads an attribute from 0 to limit. After a fault it gives the value
// for an absent one, or 0.
func number(e *element, name string, absent, limit int64, fault *error) int64 {
	s := e.attr(name)
	if v, ok := parseNumber(s); ok && v >= 0 && v <= limit {
		return v
	}
	if s != "" || absent == required {
		note(fault, e, "%s is %q and not a number from 0 to %d", name, shorten(s, 40), limit)
	}
	return max(absent, 0)
}

// numbers reads a list of 16-bit numbers, such as slots.
func (p *parser) numbers(e *element, name string) []Range {
	list, ok := parseRanges(e.attr(name))
	if !ok || !within(list, 0, math.MaxUint16) {
		p.warn(faultAt(e, "%s is unreadable", name))
		return nil
	}
	return list
}

// places reads the three lists for unit, which is "Slots" or "Subslots".
func (p *parser) places(e *element, unit string, physical []Range) Places {
	places := Places{p.numbers(e, "AllowedIn"+unit), p.numbers(e, "UsedIn"+unit), p.numbers(e, "FixedIn"+unit)}
	if cmp.Or(e.attr("AllowedIn"+unit), e.attr("UsedIn"+unit), e.attr("FixedIn"+unit)) == "" {
		places.Allowed = physical
	}
	return places
}
