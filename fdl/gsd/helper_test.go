package gsd_test

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/fdl/gsd"
)

// head takes lines 1 and 2 of a test's file.
const head = "#Profibus_DP\nIdent_Number = 0x1234\n"

func parse(t *testing.T, body string) *gsd.File {
	t.Helper()
	f, err := gsd.Parse([]byte(head + body))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func choose(names ...string) []gsd.Choice {
	var choices []gsd.Choice
	for _, name := range names {
		choices = append(choices, gsd.Choice{Module: name})
	}
	return choices
}

func hexOf(b []byte) string { return fmt.Sprintf("% X", b) }

func bytesOf(t *testing.T, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Fatalf("error = %v, want one with %q", err, part)
	}
}

// rack is a modular station with something of everything.
const rack = `Vendor_Name = "Müller; Söhne" ; a comment with a "
Model_Name = "Rack \
one"
Modular_Station = 1
Max_Module = 4
Max_Input_Len = 12
Max_Output_Len = 4
Max_Data_Len = 14
Max_User_Prm_Data_Len = 12
PrmText = 1
Text(0) = "off"
Text(1) = "on"
Text(3) = "not for Filter"
EndPrmText
PrmText = 2
Text(0) = "1"
Text(1) = "2"
Text(2) = "50"
Text(3) = "mV"
Text(4) = "MV"
EndPrmText
ExtUserPrmData = 7 "Filter"
BitArea(2-3) 1 0-2
Prm_Text_Ref = 1
EndExtUserPrmData
ExtUserPrmData = 8 "Zero  point "
Signed16 -2 -100-100
EndExtUserPrmData
ExtUserPrmData = 9 "Alarm"
Bit(7) 0 0-1
Prm_Text_Ref = 1
EndExtUserPrmData
ExtUserPrmData = 10 "Gain"
Unsigned8 0 0,1,2,3,4
Prm_Text_Ref = 2
EndExtUserPrmData
User_Prm_Data = 9,9,9,9,9,9
Ext_User_Prm_Data_Const(0) = 0x81
Ext_User_Prm_Data_Ref(0) = 9
Ext_User_Prm_Data_Ref(1) = 8
Ext_User_Prm_Data_Ref(3) = 10
Module = "2 AI" 0x51
12
Ext_Module_Prm_Data_Len = 2
Ext_User_Prm_Data_Const(0) = 0x21,0x00
Ext_User_Prm_Data_Ref(1) = 7
EndModule
Module = "8 DI/8 DO  " 0x20,\ ; outputs first
  0x10
EndModule
Module = "2 AI" 0x42,0x84,0x08,0x05
Ext_Module_Prm_Data_Len = 3
Ext_User_Prm_Data_Ref(0) = 7
Ext_User_Prm_Data_Ref(1) = 7
EndModule
Module = "2 AO" 0x61
EndModule
`
