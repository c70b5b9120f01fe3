package gsd_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/google/go-cmp/cmp"
)

type values = map[string]string

func TestConfigure(t *testing.T) {
	f := parse(t, rack)
	st, err := f.Configure([]gsd.Choice{
		{Module: "2 ai"},
		{Module: " 8  DI/8 do"},
		{Module: "2 AI#2", Params: values{"filter": "OFF", "Filter#2": "0x2"}},
	}, values{"alarm": "on", "Zero point": "-100", "Gain": "50"})
	if err != nil {
		t.Fatal(err)
	}
	if got, want := hexOf(st.Cfg), "51 20 10 42 84 08 05"; got != want {
		t.Errorf("cfg %s, want %s", got, want)
	}
	if got, want := hexOf(st.Prm), "81 FF 9C 02 21 04 00 08 00"; got != want {
		t.Errorf("prm %s, want %s", got, want)
	}
	want := []gsd.Slot{
		{Number: 1, Module: &f.Modules[0]},
		{Number: 2, Module: &f.Modules[1], InOffset: 4},
		{Number: 3, Module: &f.Modules[2], InOffset: 5, OutOffset: 1},
	}
	if !slices.Equal(st.Slots, want) || st.In != 10 || st.Out != 1 {
		t.Errorf("slots %v, in %d, out %d", st.Slots, st.In, st.Out)
	}
	// Alarm's default clears the bit that the constant sets.
	if got := hexOf(f.Prm) + ", " + hexOf(f.Modules[2].Prm); got != "01 FF FE 00, 04 04 00" {
		t.Errorf("the file's defaults are now %s", got)
	}
}

func TestTextsThatLookLikeNumbers(t *testing.T) {
	f := parse(t, rack)
	for input, want := range map[string]byte{"0": 0, "0x1": 1, "50": 2, "3": 3, "mV": 3, "MV": 4} {
		st, err := f.Configure(choose("2 AO"), values{"Gain": input})
		if err != nil || st.Prm[3] != want {
			t.Errorf("%q: station %v, error %v, want %d", input, st, err, want)
		}
	}
}

func TestChoiceErrors(t *testing.T) {
	f := parse(t, rack)
	one := choose("2 AO")
	for _, c := range []struct {
		modules     []gsd.Choice
		params      values
		index       int
		param, want string
	}{
		{nil, nil, -1, "", `choose "2 AI", "8 DI/8 DO", "2 AI#2" or "2 AO"`},
		{choose("2 AO", "8 DI"), nil, 1, "", `module "8 DI": not in the GSD file; did you mean "8 DI/8 DO"`},
		{choose("2 AI#3"), nil, 0, "", "not in the GSD file"},
		{choose("\x1B[2J"), nil, 0, "", `"\x1b[2J"`},
		{one, values{"Alarn": "on"}, -1, "Alarn", `did you mean "Alarm"`},
		{one, values{"Zero point": "101"}, -1, "Zero point", "use -100 to 100"},
		{one, values{"Zero point": "1.5"}, -1, "Zero point", "not allowed"},
		{one, values{"Alarm": "on", "alarm": "off"}, -1, "alarm", "already set"},
		{one, values{"Gain": "2"}, -1, "Gain", `write "0x1" for "2" or "0x2" for "50"`},
		{one, values{"Gain": "mv"}, -1, "Gain", "ambiguous"},
		{[]gsd.Choice{{Module: "2 AO", Params: values{"x": "1"}}}, nil, 0, "x", "offers none"},
		{[]gsd.Choice{one[0], {Module: "2 AI", Params: values{"Filter": "not for Filter"}}}, nil, 1, "Filter", `gsd: module "2 AI": parameter "Filter": `},
		{slices.Repeat(choose("2 AI"), 4), nil, 3, "", "16 input bytes, and the device takes at most 12"},
		{choose("2 AO", "8 DI/8 DO", "2 AI"), nil, 1, "", "5 output bytes"},
		{choose("2 AI", "2 AI", "2 AI", "2 AO"), nil, 3, "", "16 input and output bytes"},
		{append(slices.Repeat(choose("8 DI/8 DO"), 4), choose("2 AI")...), nil, 4, "", "5 modules"},
	} {
		_, err := f.Configure(c.modules, c.params)
		wantError(t, err, c.want)
		if e, ok := errors.AsType[*gsd.ChoiceError](err); !ok || e.Module != c.index || e.Param != c.param {
			t.Errorf("%#v, want module %d and parameter %q", err, c.index, c.param)
		}
	}
}

func TestArrangement(t *testing.T) {
	const (
		preset = "Preset = 1\n"
		a      = "Module = \"a\" 0x10\n1\nEndModule\n"
		b      = "Module = \"b\" 0x11\n2\n"
		c      = "EndModule\nModule = \"c\" 0x12\n3\nEndModule\n"
		fixed  = "FixPresetModules = 1\n" + a + b + preset + c
		slots  = "SlotDefinition\nSlot(1) = \"x\" 2 1-2\nSlot(2) = \"y\" 3 1,3\nEndSlotDefinition\n"
		big    = "Module = \"in\" 0x40,0x7C\nModule = \"out\" 0x80,0x7C\nModule = \"gap\" 0,0\nModule = \"prm\" 0\nExt_Module_Prm_Data_Len = 79\n"
	)
	times := func(n int, name string) string { return strings.Repeat(name+" ", n) }
	for _, c := range []struct{ name, body, modules, cfg, err string }{
		{"only module", a, "", "10", ""},
		{"only module against a wrong limit", "Max_Input_Len = 0\n" + a, "a", "10", ""},
		{"compact with several", a + b + c, "", "", "no module is chosen"},
		{"compact with one chosen", "Max_Module = 1\n" + a + b + c, "c", "12", ""},
		{"no module", "", "", "", "has no module"},
		{"master", "Station_Type = 1\n", "", "", "describes a master"},
		{"preset alone", a + b + preset + c, "", "11", ""},
		{"preset replaced", a + b + preset + c, "c", "12", ""},
		{"fixed preset added", fixed, "c a", "11 12 10", ""},
		{"fixed preset listed", fixed, "b c", "11 12", ""},
		{"fixed preset moved", fixed, "c b", "", "fixed slot"},
		{"slot defaults", a + b + c + slots, "", "11 12", ""},
		{"preset and slot defaults", fixed + slots, "", "11 12", ""},
		{"slots left open", a + b + c + slots, "a", "10", ""},
		{"beyond the slots", a + b + c + slots, "a a b", "10 10 11", ""},
		{"wrong slot", a + b + c + slots, "a b", "", `slot 2 does not take it; choose "a" or "c"`},
		{"244 inputs and outputs", big, "in in out out", "40 7C 40 7C 80 7C 80 7C", ""},
		{"more inputs", big, times(3, "in"), "", "366 input bytes, and PROFIBUS carries at most 244"},
		{"more outputs", big, times(3, "out"), "", "366 output bytes"},
		{"more identifiers", big, times(123, "gap"), "", "246 identifier bytes"},
		{"more modules", big, times(245, "gap"), "", "at most 244 modules"},
		{"237 parameter bytes", big, times(3, "prm"), "00 00 00", ""},
		{"238 parameter bytes", "User_Prm_Data = 0\n" + big, times(3, "prm"), "", "238 parameter bytes, and PROFIBUS carries at most 237"},
		{"the device's parameter limit", "Max_User_Prm_Data_Len = 100\n" + big, times(2, "prm"), "", "the device takes at most 100"},
	} {
		t.Run(c.name, func(t *testing.T) {
			st, err := parse(t, c.body).Configure(choose(strings.Fields(c.modules)...), nil)
			if c.err != "" {
				wantError(t, err, c.err)
			} else if err != nil || hexOf(st.Cfg) != c.cfg {
				t.Errorf("station %v, error %v, want cfg %s", st, err, c.cfg)
			}
		})
	}
}

func TestSimilarNames(t *testing.T) {
	f := parse(t, "Module = \"mV\" 0x10\nModule = \"mV \" 0x11\nModule = \"mV#2\" 0x12\nModule = \"MV\" 0x13\n")
	var keys []string
	for _, m := range f.Modules {
		keys = append(keys, m.Key)
	}
	if diff := cmp.Diff([]string{"mV", "mV#3", "mV#2", "MV"}, keys); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
	if st, err := f.Configure(choose(keys...), nil); err != nil || hexOf(st.Cfg) != "10 11 12 13" {
		t.Errorf("station %v, error %v", st, err)
	}
	_, err := f.Configure(choose("mv"), nil)
	wantError(t, err, `write exactly "mV" or "MV"`)
}
