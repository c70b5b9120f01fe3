package gsdml_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/buskeeper/buskeeper/pnio/gsdml"
	"github.com/google/go-cmp/cmp/cmpopts"
)

type subs = []gsdml.SubmoduleChoice

func TestConfigure(t *testing.T) {
	f := parse(t, rack)
	st := configure(t, f, "head", []gsdml.Choice{
		{Module: "2 ai", Params: values{"filter": "ON", "Range#2": "0x2", "Filter#2": "on"},
			Submodules: subs{{Submodule: "channel", Subslot: 2, Params: values{"Filter": "off", "Range": "MV"}}}},
		{Module: "drive", Slot: 5, Submodules: subs{{Submodule: "Telegram 2", Subslot: 3, Params: values{"Gain": "9"}}}},
		{Module: "Head", Submodules: subs{{Submodule: "fibre", Subslot: 0x8002}}},
	}, nil)
	same(t, "0.1=10/1 0.8000=10/2 0.8001=10/3 0.8002=10/4 1.1=20/21 2.1=30/31 2.2=30/31 5.1=40/FFFF 5.2=40/1 5.3=40/2", layout(st, 0))
	same(t, "0:2.1#129=55 0:2.1#128=F504 0:2.2#129=55 0:2.2#128=7904 3A00:5.3#5=09", records(st, 1))
	telegram := st.Subslots[8]
	same(t, []int{14, 4, 12, 0, 4}, []int{st.In, st.Out, telegram.InOffset, telegram.OutOffset, st.Subslots[9].OutOffset})
	same(t, parse(t, rack), f)
}

func TestArrangement(t *testing.T) {
	f := parse(t, rack)
	for _, c := range []struct {
		name, accessPoint string
		modules           []gsdml.Choice
		want              string
	}{
		{"defaults, but not PROFIsafe", "new", nil, "1.1=20/21 2.1=30/31 2.2=30/31"},
		{"a list replaces them", "new", choose("Big"), "1.1=20/21 2.1=50/51"},
		{"fixed module listed", "new", choose("Power", "Big"), "1.1=20/21 2.1=50/51"},
		{"order is kept", "new", choose("Drive", "Big"), "1.1=20/21 3.1=40/FFFF 3.2=40/1 4.1=50/51"},
		{"stated slots go first", "new", []gsdml.Choice{{Module: "Big"}, {Module: "ai", Slot: 2}}, "1.1=20/21 2.1=30/31 2.2=30/31 3.1=50/51"},
		{"back to the front", "new", []gsdml.Choice{{Module: "Big", Slot: 6}, {Module: "ai"}}, "1.1=20/21 2.1=30/31 2.2=30/31 6.1=50/51"},
		{"submodule replaced", "new", []gsdml.Choice{{Module: "Drive", Submodules: subs{{Submodule: "t2"}}}}, "1.1=20/21 3.1=40/FFFF 3.2=40/2"},
		{"only module", "Head#2", nil, "1.1=38/0"},
		{"second of its name", "old", choose("2 AI", "2 AI#2"), "1.1=38/0 2.1=38/0"},
	} {
		t.Run(c.name, func(t *testing.T) { same(t, c.want, layout(configure(t, f, c.accessPoint, c.modules, nil), 1)) })
	}
}

func TestParameterTypes(t *testing.T) {
	f := parse(t, rack)
	data := func(params values) string {
		return fmt.Sprintf("% X", configure(t, f, "new", nil, params).Records[0].Data)
	}
	same(t, "FF FE 3F C0 00 00 20 61 20 20 01 02 FF FF FF FF FF FF FF FF 01 00 00 07", data(nil))
	same(t, "FF 9C 40 20 00 00 61 62 63 64 FF 00 80 00 00 00 00 00 00 01 00 00 00 07",
		data(values{"Zero point": "-100", "Gain": "2.5", "Tag": "abcd", "Key": "0xFF", "Mask": "0x8000000000000001", "Alarm": "False"}))
}

func TestChoiceErrors(t *testing.T) {
	f := parse(t, rack)
	ai := func(params values) []gsdml.Choice { return []gsdml.Choice{{Module: "ai", Params: params}} }
	drive := func(s ...gsdml.SubmoduleChoice) []gsdml.Choice {
		return []gsdml.Choice{{Module: "Big"}, {Module: "Drive", Submodules: s}}
	}
	for _, c := range []struct {
		modules           []gsdml.Choice
		params            values
		module, submodule int
		param, want       string
	}{
		{choose("Big", "Drve"), nil, 1, -1, "", `module "Drve": the GSDML file does not offer it here; did you mean "Drive"`},
		{choose("ai-old"), nil, 0, -1, "", "does not offer it"},
		{choose("\x1B[2J"), nil, 0, -1, "", `"\x1b[2J"`},
		{choose("Safe"), nil, 0, -1, "", "needs a safety controller"},
		{choose("Power", "Power"), nil, 1, -1, "", "no slot is free for it; it fits slot 1"},
		{[]gsdml.Choice{{Module: "Drive", Slot: 4}}, nil, 0, -1, "", "slot 4 does not take it; it fits slot 3, 5 to 6"},
		{[]gsdml.Choice{{Module: "Big", Slot: -1}}, nil, 0, -1, "", "slot -1 does not take it"},
		{[]gsdml.Choice{{Module: "Big", Slot: 1}}, nil, 0, -1, "", `slot 1 already has "Power"`},
		{choose("ai", "ai", "ai"), nil, 2, -1, "", "36 input bytes, and the device takes at most 30"},
		{choose("Big", "Big"), nil, 1, -1, "", "1441 output and status bytes, and PROFINET carries at most 1440"},
		{slices.Repeat(choose("Big"), 2000), nil, 1440, -1, "", "at most 1440 slots"},
		{drive(gsdml.SubmoduleChoice{Submodule: "t2", Subslot: 1}), nil, 1, 0, "", `submodule "t2": subslot 1 does not take it`},
		{drive(gsdml.SubmoduleChoice{Submodule: "t1"}, gsdml.SubmoduleChoice{Submodule: "t2", Params: values{"Gain": "256"}}), nil, 1, 1, "Gain",
			`gsdml: module "Drive": submodule "Telegram 2": parameter "Gain": "256" is not allowed; use 0 to 255`},
		{[]gsdml.Choice{{Module: "Big", Params: values{"x": "1"}}}, nil, 0, -1, "x", "offers none"},
		{ai(values{"Filter": "true"}), nil, 0, -1, "Filter", `use 0 = "off", 1 = "on"`},
		{ai(values{"Range": "off"}), nil, 0, -1, "Range", `use 0 to 4 (1 = "2", 3 = "mV", 4 = "MV")`},
		{ai(values{"Range": "2"}), nil, 0, -1, "Range", `write "0x1" for "2" or "0x2" for the number 2`},
		{ai(values{"Range": "mv"}), nil, 0, -1, "Range", "ambiguous"},
		{nil, values{"Alarn": "1"}, -1, -1, "Alarn", `did you mean "Alarm"`},
		{nil, values{"Filter": "1"}, -1, -1, "Filter", "does not offer it"},
		{nil, values{"Alarm": "1", "alarm": "0"}, -1, -1, "alarm", "already set"},
		{nil, values{"Zero point": "101"}, -1, -1, "Zero point", "use -100 to 100"},
		{nil, values{"Gain": "2.6"}, -1, -1, "Gain", "use 0 to 2.5"},
		{nil, values{"Gain": "1,5"}, -1, -1, "Gain", "not allowed"},
		{nil, values{"Tag": "abcde"}, -1, -1, "Tag", "up to 4 bytes"},
		{nil, values{"Key": "1,2,3"}, -1, -1, "Key", "up to 2 bytes"},
	} {
		_, err := f.Configure("new", c.modules, c.params)
		wantError(t, err, c.want)
		got, _ := errors.AsType[*gsdml.ChoiceError](err)
		same(t, &gsdml.ChoiceError{Module: c.module, Submodule: c.submodule, Param: c.param}, got, cmpopts.IgnoreFields(gsdml.ChoiceError{}, "Err"))
	}
	for name, want := range map[string]string{"": `choose "Head" or "Head#2"`, "Hed": `did you mean "Head"`} {
		_, err := f.Configure(name, nil, nil)
		wantError(t, err, want)
		if e, ok := errors.AsType[*gsdml.ChoiceError](err); !ok || !e.AccessPoint {
			t.Errorf("%#v does not blame the access point", err)
		}
	}
	_, err := parse(t, edit(t, `FixedInSlots="1"`, `FixedInSlots="1..65535"`)).Configure("new", nil, nil)
	wantError(t, err, "fills more than 1440 slots")
}
