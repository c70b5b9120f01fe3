package gsd_test

import (
	"testing"

	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/google/go-cmp/cmp"
)

const diagnosing = `Channel_Diag(16) = "fuse blown"
Channel_Diag(17) = "sensor dirty"
Unit_Diag_Bit(0000) = "fan stopped   "
Unit_Diag_Not_Bit(1) = "self-test failed"
Unit_Diag_!Bit(2) = "no supply"
Unit_Diag_Bit(0024) = "memory error"
Unit_Diag_Area = 12-19
Value(0x21) = "error 33"
Unit_Diag_Area_End
Module = "io " 0x20,0x10
EndModule
Module = "ai" 0x42,0x84,0x08,0x05
Channel_Diag(16) = "probe missing"
EndModule
`

const typedTexts = `UnitDiagType = 129
X_Unit_Diag_Bit(25) = "service due"
X_Unit_Diag_Area = 32-39
X_Value(7) = "hot"
X_Value_Help(7) = "let it cool"
X_Unit_Diag_Area_End
EndUnitDiagType
Module = "drive" 0x70
UnitDiagType = 1
X_Unit_Diag_Bit(24) = "stalled"
EndUnitDiagType
EndModule
`

func TestDescribe(t *testing.T) {
	station := func(body string, modules ...string) *gsd.Station {
		st, err := parse(t, body).Configure(choose(modules...), nil)
		if err != nil {
			t.Fatal(err)
		}
		return st
	}
	plain := station(diagnosing, "io", "ai")
	typed := station(diagnosing+typedTexts, "io", "drive")
	fromZero := station("Modul_Offset = 0\n"+diagnosing, "io", "ai")
	for _, c := range []struct {
		name string
		st   *gsd.Station
		dpv1 bool
		ext  string
		want []string
	}{
		{"nothing", plain, false, "", nil},
		{"zeros", plain, false, "03 00 00 43 00 00 00 00", nil},
		{"empty status", plain, true, "06 82 00 00 00 00 08 FE 00 01 00 00 00 00", nil},
		{"bits", plain, false, "02 01", []string{"device: fan stopped", "device: self-test failed", "device: no supply"}},
		{"area across bytes", plain, false, "04 06 10 02", []string{"device: error 33", "device: data 06 10 02"}},
		{"identifiers", plain, false, "43 06 01", []string{"slot 1 (io): reports a fault", "slot 2 (ai): reports a fault", "identifier 8: reports a fault"}},
		{"channels", plain, false, "80 83 30 82 41 B0 82 C0 11 81 02 06", []string{
			"slot 1 (io), output channel 3: fuse blown", "slot 2 (ai), input channel 1: probe missing",
			"slot 2 (ai), input/output channel 0: sensor dirty", "slot 1 (io), channel 2: wire break",
		}},
		{"counted from 0", fromZero, true, "42 01 04 03 02 00", []string{
			"slot 0 (io): reports a fault", "slot 1 (ai): pull alarm: fan stopped", "slot 1 (ai): pull alarm: no supply",
		}},
		{"no file", nil, false, "C5 03 12 34 42 02 81 41 10", []string{
			"revision 5", "device: data 12 34", "identifier 1: reports a fault", "identifier 1, input channel 1: fault code 16",
		}},
		{"overrun", nil, false, "C1 09 01 02", []string{"revision 1", "undecoded: 09 01 02"}},
		{"length 0", nil, false, "00 07", []string{"undecoded: 00 07"}},
		{"alarms without a file", nil, true, "04 04 03 00 06 02 01 09 AB CD 04 20 00 03", []string{
			"slot 3: plug alarm", "slot 1: process alarm appears: data AB CD", "device: alarm 0x20 gone, others remain",
		}},
		{"too short for DP-V1", nil, true, "03 01 02", []string{"device: data 01 02"}},
		{"module status", plain, true, "06 82 00 00 0D 02", []string{"slot 1 (io): module faulty", "slot 2 (ai): module missing", "slot 5: wrong module"}},
		{"status with plain texts", plain, true, "05 FE 00 01 01", []string{"device: status 0xFE appears: memory error"}},
		{"status with its own texts", typed, true, "06 81 00 02 02 07", []string{"device: status gone: service due", "device: status gone: hot"}},
		{"status in DP-V0 operation", typed, false, "05 81 00 00 02", []string{"device: status: service due"}},
		{"module's alarm texts", typed, true, "05 01 02 01 01 05 01 01 01 01", []string{
			"slot 2 (drive): diagnosis alarm appears: stalled", "slot 1 (io): diagnosis alarm appears: data 01",
		}},
		{"station made by hand", &gsd.Station{Slots: []gsd.Slot{{Number: 1}}}, true, "42 01 04 03 01 00", []string{"identifier 0: reports a fault", "slot 1: pull alarm"}},
	} {
		if diff := cmp.Diff(c.want, gsd.Describe(bytesOf(t, c.ext), c.st, c.dpv1)); diff != "" {
			t.Errorf("%s: -want +got:\n%s", c.name, diff)
		}
	}
}
