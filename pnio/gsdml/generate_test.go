package gsdml_test

import (
	"bytes"
	"encoding/xml"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

func gateway() gsdml.Description {
	value := &gsdml.Submodule{Name: "Value", Ident: 1, Inputs: []gsdml.Item{{Name: "Value", Type: "Float32"}, {Name: "Status", Type: "Unsigned8"}}}
	state := &gsdml.Submodule{Name: "State", Ident: 2, Outputs: []gsdml.Item{{Name: "State", Type: "Unsigned8", Bits: []gsdml.Bit{{Name: "On"}}}}}
	raw := &gsdml.Submodule{Name: "Data", Ident: 3, API: 0x4600, Inputs: []gsdml.Item{{Name: "Data", Type: "OctetString", Length: 20}}}
	channels := func(name string, ident uint32) *gsdml.Module {
		return &gsdml.Module{Name: name, Ident: ident, Submodules: []gsdml.SubmoduleUse{
			{Submodule: value, Places: gsdml.Places{Allowed: span(1, 40), Used: span(1, 1)}},
			{Submodule: state, Places: gsdml.Places{Allowed: span(1, 20)}},
		}}
	}
	slave := &gsdml.Module{Name: "<Oven>\x00 \"1\"\xFF", Ident: 0xA9, Submodules: []gsdml.SubmoduleUse{
		{Submodule: &gsdml.Submodule{Name: "Slave"}, Virtual: true},
		{Submodule: raw, Virtual: true, Places: gsdml.Places{Fixed: span(2, 2)}},
	}}
	return gsdml.Description{
		VendorID: 0xFFFF, DeviceID: 1, Vendor: "Bus & Co.", Product: "Gate-way", StationName: "gateway", OrderNumber: "G-1", Hardware: "1", Software: "V1.0",
		Date:             time.Date(2026, 3, 4, 0, 0, 0, 0, time.UTC),
		AccessPointIdent: 0x10, DeviceIdent: 1, InterfaceIdent: 2, PortIdents: []uint32{3, 4}, Instance: 1,
		MinDeviceInterval: time.Millisecond, MaxIn: 1440, MaxOut: 300,
		Modules: []gsdml.ModuleUse{
			{Module: channels("Inputs", 0x20), Places: gsdml.Places{Used: span(2, 2)}},
			{Module: channels("Maths", 0x30), Places: gsdml.Places{Allowed: span(3, 4)}},
			{Module: slave, Places: gsdml.Places{Fixed: span(108, 108)}},
			{Module: slave, Places: gsdml.Places{Allowed: span(109, 109)}},
		},
		Errors: []gsdml.ErrorText{{Type: 0x108, Text: "Oven", Help: "Look", Extended: []gsdml.ErrorText{{Type: 1, Text: "fan stopped"}}}},
	}
}

func generate(t failer, d gsdml.Description) string {
	t.Helper()
	data, err := gsdml.Generate(d)
	if err != nil {
		t.Fatalf("%v", err)
	}
	// Unlike Parse, this forgives nothing.
	if err := xml.NewDecoder(bytes.NewReader(data)).Decode(new(struct{})); err != nil {
		t.Fatalf("%v", err)
	}
	return string(data)
}

func TestGenerate(t *testing.T) {
	text := generate(t, gateway())
	same(t, text, generate(t, gateway()))
	same(t, 2, strings.Count(text, "<SubmoduleItem "))
	f := parse(t, text)
	a := f.AccessPoints[0]
	same(t, []any{[]string(nil), "Bus & Co.", `<Oven> "1"`, "M000000A9_2"}, []any{f.Warnings, f.Vendor, f.Modules[2].Name, f.Modules[3].ID})
	same(t, []gsdml.Range{{Min: 0, Max: 0}, {Min: 2, Max: 4}, {Min: 108, Max: 109}}, a.PhysicalSlots)
	same(t, []any{time.Millisecond, []int{32}, []int{1}, 1440, 300}, []any{a.MinDeviceInterval, a.SendClocks, a.RTClasses, a.MaxIn, a.MaxOut})
	same(t, []bool{true, true, true, true, true}, []bool{a.LegacyStartup, a.AdvancedStartup, a.MultipleWrite, a.DeviceAccess, a.MRP})
	st := configure(t, f, "", nil, nil)
	same(t, "0.1=10/1 0.8000=10/2 0.8001=10/3 0.8002=10/4 2.1=20/1 108.1=A9/0 108.2=A9/3", layout(st, 0))
	same(t, 25, st.In)
	same(t, gateway().Errors, f.Errors)
}

func TestGeneratePromises(t *testing.T) {
	for _, c := range []struct {
		ports  []uint32
		classB bool
		want   string
	}{
		{[]uint32{3}, false, `Class="A"`},
		{[]uint32{3}, true, `Class="B" SNMP`},
		{[]uint32{3, 4}, false, `Class="B" SNMP MediaRedundancy Ringport`},
	} {
		d := gateway()
		d.PortIdents, d.ClassB, d.Modules, d.Errors = c.ports, c.classB, nil, nil
		text := generate(t, d)
		var found []string
		for _, word := range strings.Fields(`Class="A" Class="B" SNMP MediaRedundancy Ringport RT_CLASS_3 Boundary Hello PROFIenergy Shared ModuleList`) {
			if strings.Contains(text, word) {
				found = append(found, word)
			}
		}
		same(t, c.want, strings.Join(found, " "))
	}
}

func TestFileName(t *testing.T) {
	d := gateway()
	same(t, "GSDML-V2.35-Bus_Co-Gate_way-20260304.xml", d.FileName())
	d.Product, d.Date = "../", d.Date.Add(time.Hour+time.Second)
	same(t, "GSDML-V2.35-Bus_Co-Unnamed-20260304-010001.xml", d.FileName())
}

func TestGenerateErrors(t *testing.T) {
	type description = *gsdml.Description
	first := func(d description) *gsdml.Submodule { return d.Modules[0].Module.Submodules[0].Submodule }
	for want, spoil := range map[string]func(description){
		"may be 0":                   func(d description) { d.DeviceID = 0 },
		"need names":                 func(d description) { d.Vendor = "\x01" },
		"station name":               func(d description) { d.StationName = "a_b" },
		"one or two":                 func(d description) { d.PortIdents = nil },
		"multiple of 31.25µs":        func(d description) { d.MinDeviceInterval++ },
		"from 1 to 1440":             func(d description) { d.MaxIn++ },
		"module is nil":              func(d description) { d.Modules[0].Module = nil },
		"ident other than 0":         func(d description) { d.Modules[0].Module.Ident = 0 },
		"it has no slot":             func(d description) { d.Modules[0].Used = nil },
		"slots must be from 1":       func(d description) { d.Modules[0].Used = span(0, 0) },
		"slot 108 is filled twice":   func(d description) { d.Modules[0].Used = span(100, 110) },
		"subslot 1 is filled twice":  func(d description) { d.Modules[2].Module.Submodules[1].Fixed = nil },
		"listed twice":               func(d description) { d.Modules[0].Module.Submodules[1].Submodule = first(d) },
		"only fixed subslots":        func(d description) { d.Modules[0].Module.Submodules[0].Virtual = true },
		"records cannot":             func(d description) { first(d).Records = make([]gsdml.Record, 1) },
		`no type "Real"`:             func(d description) { first(d).Inputs[0].Type = "Real" },
		"cannot be 0 bytes":          func(d description) { first(d).Inputs[0].Type = "OctetString" },
		"cannot be 3 bytes":          func(d description) { first(d).Inputs[0].Length = 3 },
		"more than 1439 bytes":       func(d description) { first(d).Inputs[0] = gsdml.Item{Type: "OctetString", Length: 1439} },
		"bit 8 is outside":           func(d description) { first(d).Inputs[1].Bits = []gsdml.Bit{{Offset: 8}} },
		"error type 0x0006":          func(d description) { d.Errors[0].Type = 6 },
		"0x0108: error type 0x0000":  func(d description) { d.Errors[0].Extended[0].Type = 0 },
		"extended type cannot be ex": func(d description) { d.Errors[0].Extended[0].Extended = gateway().Errors },
	} {
		d := gateway()
		spoil(&d)
		_, err := gsdml.Generate(d)
		wantError(t, err, want)
	}
}
