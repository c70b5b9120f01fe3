package gateway_test

import (
	"bytes"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/gateway"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/pnio/device"
)

// FuzzDiagnosis demands that whatever a slave reports fits the slot that the PLC sees, and that no fault is lost.
func FuzzDiagnosis(f *testing.F) {
	f.Add([]byte("\x08\x0C\x00\x02\x12\x34\x42\x02\x81\x41\x06\x03\x01\x80"), false)
	f.Add([]byte("\x00\x0C\x00\x02\x12\x34\x06\x02\x01\x01\xAB\xCD\x06\x82\x00\x00\x0D\x00"), true)
	file, err := gsd.Parse([]byte("#Profibus_DP\nIdent_Number=0x1234\nModul_Offset=0\nUnit_Diag_Bit(0)=\"fan\"\nChannel_Diag(16)=\"hot\"\nModule=\"a\" 0x10\nEndModule"))
	if err != nil {
		f.Fatal(err)
	}
	described, err := file.Configure([]gsd.Choice{{Module: "a"}, {Module: "a"}}, nil)
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, data []byte, dpv1 bool) {
		raw, ok := dp.ParseDiagnosis(data[:min(len(data), dp.MaxData)])
		if !ok {
			return
		}
		for _, station := range []*gsd.Station{nil, described} {
			slot := gateway.Transparent("rack", dp.PeerConfig{Address: 8, Cfg: described.Cfg}, station)
			all := slot.Diagnose(raw, gsd.Findings(raw.Ext, station, dpv1))
			count := 0
			for _, part := range all {
				if count += len(part); len(part) > device.MaxDiagnoses {
					t.Errorf("a subslot has %d diagnoses", len(part))
				}
			}
			if len(all) != len(slot.Parts) || count == 0 && raw.Flags&dp.DiagExtDiag != 0 {
				t.Errorf("the diagnoses are %+v", all)
			}
			for _, alarm := range slot.Alarms(raw.Ext, nil) {
				if !bytes.Contains(raw.Ext, alarm.Data) {
					t.Errorf("the alarm has the data [% X]", alarm.Data)
				}
			}
			if again := slot.Alarms(raw.Ext, raw.Ext); len(again) > 0 {
				t.Errorf("the same diagnosis raises %+v again", again)
			}
		}
	})
}
