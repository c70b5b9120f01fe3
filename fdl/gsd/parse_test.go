package gsd_test

import (
	"encoding/binary"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

var exported = cmp.Options{cmpopts.IgnoreUnexported(gsd.File{}, gsd.Module{}, gsd.Param{}), cmpopts.EquateEmpty()}

func TestDeviceKeywords(t *testing.T) {
	got := parse(t, `VENDOR_NAME="Acme "
Model_Name = "Valve"
Revision = "V1"
9.6_supp = 1
MaxTsdr_9.6 = 060
45.45_supp = 1
1.5M_supp = 1
MaxTsdr_1.5M = 150
12M_supp = 0
MaxTsdr_12M = 800
Min_Slave_Intervall = 6
Sync_Mode_supp = 1
Freeze_Mode_supp = 0
Auto_Baud_supp = 1
Set_Slave_Add_supp = 1
Fail_Safe_required = 1
DPV1_Slave = 1
C1_Read_Write_supp = 1
C1_Max_Data_Len = 240
C1_Response_Timeout = 100
Extra_Alarm_SAP_supp = 1
Pull_Plug_Alarm_supp = 1
Process_Alarm_supp = 0
Update_Alarm_supp = 1
Diagnostic_Alarm_required = 1
Status_Alarm_required = 0
User_Prm_Data_Len = 3
User_Prm_Data = 0x80, 010
Module = " io " 0xC1,0x81,0x84,0x85
Preset = 1
Endmodule
`)
	want := &gsd.File{
		Ident: 0x1234, Vendor: "Acme", Model: "Valve", Revision: "V1",
		MaxTsdr:          map[int]int{9600: 60, 45450: 0, 1500000: 150},
		MinSlaveInterval: 600 * time.Microsecond,
		Sync:             true, AutoBaud: true, SetSlaveAdd: true, FailSafe: true, FailSafeRequired: true,
		DPV1: gsd.DPV1{
			Slave: true, ReadWrite: true, Required: true, MaxDataLen: 240, ResponseTimeout: time.Second,
			ExtraAlarmSAP: true, Alarms: 0xA4, AlarmsRequired: 0x20,
		},
		Prm:     []byte{0x80, 10, 0},
		Modules: []gsd.Module{{Name: " io ", Key: "io", Cfg: []byte{0xC1, 0x81, 0x84, 0x85}, In: 5, Out: 2, Preset: true}},
	}
	if diff := cmp.Diff(want, got, exported); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func TestEncodings(t *testing.T) {
	want := parse(t, rack)
	if want.Vendor != "Müller; Söhne" || want.Model != "Rack one" || len(want.Warnings) != 0 {
		t.Fatalf("vendor %q, model %q, warnings %q", want.Vendor, want.Model, want.Warnings)
	}
	text := head + rack
	wide := func(order binary.AppendByteOrder, s string) string {
		var b []byte
		for _, u := range utf16.Encode([]rune(s)) {
			b = order.AppendUint16(b, u)
		}
		return string(b)
	}
	for name, data := range map[string]string{
		"Latin-1":      strings.NewReplacer("ü", "\xFC", "ö", "\xF6").Replace(text),
		"a stray byte": text + "; \xB0\n",
		"Windows-1252 that holds UTF-8 by chance": strings.NewReplacer("ü", "\xFC", "ö", "\xF6").Replace(text) + strings.Repeat("; Ma\xDF\x93\n", 9),
		"UTF-8 with mark":                         "\uFEFF" + text,
		"UTF-16LE":                                wide(binary.LittleEndian, "\uFEFF"+text),
		"UTF-16BE":                                wide(binary.BigEndian, "\uFEFF"+text),
		"UTF-16LE no mark":                        wide(binary.LittleEndian, text),
		"UTF-16BE no mark":                        wide(binary.BigEndian, text),
		"CR":                                      strings.ReplaceAll(text, "\n", "\r"),
		"CR LF":                                   strings.ReplaceAll(text, "\n", "\r\n"),
		"CR CR LF":                                strings.ReplaceAll(text, "\n", "\r\r\n"),
		"Ctrl-Z":                                  text + "\x1AModule = \"left over\" 0x10\n",
		"Ctrl-Z in a line":                        strings.TrimSpace(text) + "\x1A\x00\x00",
		"preamble":                                "Ident_Number = 1\n; see #Profibus_DP\n" + strings.Replace(text, "#Profibus_DP", " #PROFIBUS_DP ; here", 1),
	} {
		got, err := gsd.Parse([]byte(data))
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if diff := cmp.Diff(want, got, exported); diff != "" {
			t.Errorf("%s: -want +got:\n%s", name, diff)
		}
	}
	if got := parse(t, "Vendor_Name = \"5 \x80\x1B[2J\"").Vendor; got != "5 € [2J" {
		t.Errorf("Windows-1252 with an escape = %q", got)
	}
}

func TestToleratedFaults(t *testing.T) {
	const (
		open   = "Module = \"m\" 0x10\n"
		ref    = open + "Ext_User_Prm_Data_Ref(0) = 1\nEndModule\n"
		define = "ExtUserPrmData = 1 \"p\"\n"
	)
	for _, c := range []struct{ name, body, cfg, prm, warning string }{
		{"default out of range", define + "Unsigned8 0 1-5\n" + ref, "10", "00", "line 4: the default 0"},
		{"default too wide", define + "BitArea(1-2) 7 0-3\n" + ref, "10", "06", "line 4: the default 7"},
		{"signed in hex", define + "Signed16 0xFFFE 0x8000-0x7FFF\n" + ref, "10", "FF FE", ""},
		{"negative unsigned", define + "Unsigned8 -1 -5 - -1\n" + ref, "10", "FF", ""},
		{"no range", define + "Unsigned32 0x01020304\n" + ref, "10", "01 02 03 04", ""},
		{"unreadable range", define + "Unsigned8 3 any\n" + ref, "10", "03", "line 4: cannot read the allowed"},
		{"Bit as an area", define + "Bit (4 - 5) 2 0-3\n" + ref, "10", "20", ""},
		{"defined below its use", ref + define + "Unsigned8 5 0-9\n", "10", "05", ""},
		{"defined twice", define + "Unsigned8 5\n" + ref + define + "Unsigned8 6\n", "10", "05", "line 8: ExtUserPrmData 1 is defined again"},
		{"dangling parameter", ref, "10", "", "line 4: ExtUserPrmData 1 is missing"},
		{"dangling texts", define + "Bit(0) 1 0-1\nPrm_Text_Ref = 4\n" + ref, "10", "01", "line 5: there is no PrmText 4"},
		{"no EndModule", open + "Module = \"n\" 0x20\nExt_Module_Prm_Data_Len = 1\nEndModule", "10", "", "line 3: module \"m\" has no EndModule"},
		{"constants too long", open + "Ext_Module_Prm_Data_Len = 1\nExt_User_Prm_Data_Const(0) = 1,2\nEndModule", "10", "01", "line 4: the module has 2"},
		{"parameter beyond the block", define + "Unsigned16 5\n" + open + "Ext_Module_Prm_Data_Len = 1\nExt_User_Prm_Data_Ref(0) = 1\nEndModule", "10", "00", "line 7: \"p\" lies beyond"},
		{"stray backslash", "Module = \"m\" 0x10,\\\nEndModule", "10", "", ""},
		{"missing backslash", "Module = \"m\" 0x10,\n0x20,\n7\nEndModule", "10 20", "", ""},
		{"missing comma", "Module = \"m\" 0x10\\\n0x20 0x30\nEndModule", "10 20 30", "", ""},
		{"comment within a list", "Module = \\\n\"m\" 0x10, \\ \n; why\n\n0x2\\\nA\nEndModule", "10 2A", "", ""},
		{"quote within a name", "Module=\"3.5\" disk\"0x10\nEndModule", "10", "", ""},
		{"unreadable flag", "Sync_Mode_supp = yes\n" + open + "EndModule", "10", "", "line 3: cannot read this Sync_Mode_supp"},
		{"no keyword", "> Fail_Safe = 1\n" + open + "EndModule", "10", "", "line 3: the line does not start"},
		{"no-break spaces", "Module\u00A0=\u00A0\"m\"\u00A00x10,\\\u00A0\n0x20\nEndModule", "10 20", "", ""},
		{"unknown block", open + "Data_Area_Beg\nLength = 2\nData_Area_End\nEndModule", "10", "", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			f := parse(t, c.body)
			st, err := f.Configure(choose(f.Modules[0].Key), nil)
			if err != nil {
				t.Fatal(err)
			}
			if hexOf(st.Cfg) != c.cfg || hexOf(st.Prm) != c.prm {
				t.Errorf("cfg [% X] prm [% X], want [%s] [%s]", st.Cfg, st.Prm, c.cfg, c.prm)
			}
			if got := strings.Join(f.Warnings, "\n"); !strings.HasPrefix(got, c.warning) || c.warning == "" && got != "" {
				t.Errorf("warnings %q, want %q", got, c.warning)
			}
		})
	}
}

func TestFaultyModuleSparesTheOthers(t *testing.T) {
	for rest, want := range map[string]string{
		"":          "line 3: a Module needs",
		"0x100":     "line 3: a Module needs",
		"0x42,0x84": "line 3: the last identifier",
		"0x10\nExt_Module_Prm_Data_Len = 4000000000":    "line 4: Ext_Module_Prm_Data_Len must be",
		"0x10\nExt_User_Prm_Data_Const(0) = 1,x":        "line 4: Ext_User_Prm_Data_Const needs a list",
		"0x10\nExt_User_Prm_Data_Ref(999999999999) = 1": "line 4: Ext_User_Prm_Data_Ref needs an offset",
		"0x10\nF_Ext_Module_Prm_Data_Len = 14":          "PROFIsafe",
	} {
		f := parse(t, "Module = \"bad\" "+rest+"\nEndModule\nModule = \"good\" 0x10\nEndModule")
		_, err := f.Configure(choose("bad"), nil)
		wantError(t, err, want)
		if _, err := f.Configure(choose("good"), nil); err != nil || len(f.Warnings) != 1 {
			t.Errorf("%q: error %v, warnings %q", rest, err, f.Warnings)
		}
	}
}

func TestRefusedFiles(t *testing.T) {
	for _, c := range []struct{ data, want string }{
		{"", "empty"},
		{"PK\x03\x04", "ZIP"},
		{"<?xml version=\"1.0\"?>", "GSDML"},
		{"Ident_Number = 1", "no line starts with #Profibus_DP"},
		{";\n#Profibus_DP\n", "line 2: no Ident_Number"},
		{"#Profibus_DP\r\n\r\nIdent_Number = 0x10000", "line 3: Ident_Number is \"0x10000\""},
		{"#Profibus_DP\nIdent_Number = 80F1", "line 2: Ident_Number is \"80F1\""},
		{head + "Ident_Number = 2", "line 3: Ident_Number differs"},
		{head + "User_Prm_Data_Len = 238", "line 3: User_Prm_Data_Len must be"},
		{head + "Ext_User_Prm_Data_Const(-1) = 1", "line 3: Ext_User_Prm_Data_Const needs an offset"},
		{head + "Ext_User_Prm_Data_Const(236) = 1,2", "line 3: Ext_User_Prm_Data_Const goes beyond"},
		{head + "ExtUserPrmData = 1 \"p\"\nUnsigned16 0\nExt_User_Prm_Data_Ref(236) = 1", "line 5: \"p\" goes beyond"},
		{head + strings.Repeat("Module\n", 20000), "more than 16384 modules"},
		{head + strings.Repeat("Ext_User_Prm_Data_Ref(0)=1\n", 1<<17+1), "131072 parameters"},
		{head + strings.Repeat("PrmText=1\nExtUserPrmData=1\n", 1<<14+1), "line 32771: more than 32768 lists"},
		{head + "Unit_Diag_Area=0-7\n" + strings.Repeat("Value(1)=a\n", 1<<18+1), "262144 texts"},
		{head + strings.Repeat("ExtUserPrmData=1\nBit(0) 0 "+strings.Repeat("0,", 4000)+"1\n", 66), "262144 texts and ranges"},
		{head + strings.Repeat(" ", gsd.MaxSize), "larger than 8 MiB"},
	} {
		_, err := gsd.Parse([]byte(c.data))
		wantError(t, err, c.want)
	}
}

func TestWarningsAreBounded(t *testing.T) {
	f := parse(t, "Module = \"m\" 0x10\nEndModule\n"+strings.Repeat("Text(0) = \"astray\"\n", 1000))
	if n := len(f.Warnings); n != 51 || f.Warnings[n-1] != "and 950 more" {
		t.Errorf("%d warnings: %q", n, f.Warnings)
	}
}

func TestAllowed(t *testing.T) {
	f := parse(t, rack)
	var got []string
	for _, p := range append(f.Params[:2:2], f.Modules[2].Params...) {
		got = append(got, p.Key+": "+p.Type+": "+p.Allowed())
	}
	want := []string{
		`Alarm: Bit(7): 0 = "off", 1 = "on"`,
		`Zero  point: Signed16: -100 to 100`,
		`Filter: BitArea(2-3): 0 to 2 (0 = "off", 1 = "on")`,
		`Filter#2: BitArea(2-3): 0 to 2 (0 = "off", 1 = "on")`,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}
