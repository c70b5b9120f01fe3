package gateway

import (
	"slices"

	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// Error types of the gateway's diagnoses.
const (
	errorLost    = 0x0100 // the extended type says why
	errorFault   = 0x0101 // a fault that the GSD file has no words for
	errorChannel = 0x0102 // likewise a channel's; the value is DP's error code
	errorTexts   = 0x0200 // plus the DP address; the extended type numbers the GSD file's texts
	maxExtended  = 0x7FFF

	lastStandardCode = 9 // up to here the two buses number channel errors alike
	// usiRaw carries a slave's extended diagnosis, or an alarm's block, as it came.
	usiRaw = 0x0100
)

// lostReasons are the extended types of errorLost, from 1.
var lostReasons = []struct {
	text       string
	conditions []dp.Condition
}{
	{"The bus does not run, or the slave is starting", nil},
	{"No answer: check power, address and cable", []dp.Condition{dp.NoAnswer}},
	{"Garbage in place of an answer: check baud rate, wiring and termination", []dp.Condition{dp.Garbled}},
	{"Wrong ident number", []dp.Condition{dp.WrongIdent}},
	{"Wrong modules", []dp.Condition{dp.WrongCfg, dp.WrongLength}},
	{"The slave refuses its parameters", []dp.Condition{dp.PrmRefused, dp.NotSupported, dp.Refused}},
	{"Held by another master", []dp.Condition{dp.Locked}},
	{"The slave has no valid data", []dp.Condition{dp.NotReady}},
}

// Errors are the GSDML's texts for the diagnoses of these slots.
func Errors(slots []*Slot) []gsdml.ErrorText {
	lost := gsdml.ErrorText{Type: errorLost, Text: "PROFIBUS slave is not exchanging data"}
	for i, reason := range lostReasons {
		lost.Extended = append(lost.Extended, gsdml.ErrorText{Type: uint16(i + 1), Text: reason.text})
	}
	errors := []gsdml.ErrorText{lost, {Type: errorFault, Text: "PROFIBUS slave reports a fault"}, {
		Type: errorChannel, Text: "PROFIBUS channel fault", Extended: []gsdml.ErrorText{{Type: 1, Text: "The value is the vendor's error code"}},
	}}
	for _, s := range slots {
		own := gsdml.ErrorText{Type: errorTexts + uint16(s.address), Text: "Diagnosis of " + s.Name}
		for i, text := range s.texts {
			own.Extended = append(own.Extended, gsdml.ErrorText{Type: uint16(i + 1), Text: text})
		}
		if len(own.Extended) > 0 {
			errors = append(errors, own)
		}
	}
	return errors
}

// Diagnoses are what is wrong with a slot, for each of its Parts.
type Diagnoses [][]device.Diagnosis

// Lost is the diagnosis of a slave that does not exchange data.
func (s *Slot) Lost(why dp.Condition) Diagnoses {
	d := device.Diagnosis{Coding: device.ExtendedCoded, Channel: device.WholeSubmodule, Error: errorLost, Extended: 1}
	for i, reason := range lostReasons {
		if slices.Contains(reason.conditions, why) {
			d.Extended = uint16(i + 1)
		}
	}
	all := make(Diagnoses, len(s.Parts))
	all[0] = []device.Diagnosis{d}
	return all
}

// Diagnose translates a slave's diagnosis. Without Ext_Diag its blocks are mere
// information, unless they name a channel.
func (s *Slot) Diagnose(raw dp.Diagnosis, findings []gsd.Finding) Diagnoses {
	all, faulty := make(Diagnoses, len(s.Parts)), raw.Flags&dp.DiagExtDiag != 0
	add := func(part int, d device.Diagnosis) {
		same := func(o device.Diagnosis) bool {
			return o.Coding == d.Coding && o.Channel == d.Channel && o.Direction == d.Direction && o.Error == d.Error && o.Extended == d.Extended
		}
		if len(all[part]) < device.MaxDiagnoses-2 && !slices.ContainsFunc(all[part], same) {
			all[part] = append(all[part], d)
		}
	}
	found := false
	for _, f := range findings {
		if f.Passing || !faulty && f.Channel < 0 {
			continue
		}
		// A Feller controller's subslots are zones, not DP slots.
		if found = true; f.Slot >= len(s.Parts) || s.Ident&0xFF000000 != identSlave {
			f.Slot = 0
		}
		add(f.Slot, s.translate(f))
	}
	if faulty && !found {
		add(0, s.translate(gsd.Finding{Channel: -1}))
	}
	if (faulty || found) && len(raw.Ext) > 0 {
		all[0] = append(all[0], device.Diagnosis{Coding: device.VendorCoded, Channel: device.WholeSubmodule, USI: usiRaw, Data: slices.Clone(raw.Ext)})
	}
	return all
}

func (s *Slot) translate(f gsd.Finding) device.Diagnosis {
	d := device.Diagnosis{Channel: device.WholeSubmodule, Error: errorFault}
	if f.Channel >= 0 {
		d.Channel = uint16(f.Channel)
		if f.In {
			d.Direction = device.Input
		}
		if f.Out {
			d.Direction += device.Output
		}
	}
	switch text, known := slices.BinarySearch(s.texts, f.Text); {
	case f.Channel >= 0 && f.Code >= 1 && f.Code <= lastStandardCode:
		d.Error = uint16(f.Code)
	case known:
		d.Coding, d.Error, d.Extended = device.ExtendedCoded, errorTexts+uint16(s.address), uint16(text+1)
	case f.Channel >= 0:
		d.Coding, d.Error, d.Extended, d.Value = device.ExtendedCoded, errorChannel, 1, uint32(f.Code)
	}
	return d
}

// Alarms gives a DP-V1 slave's process, status and update alarms, which are events
// rather than diagnoses. Those that stood in the diagnosis before are not new.
func (s *Slot) Alarms(ext, before []byte) (alarms []device.Alarm) {
	blocks := func(ext []byte) (list []dp.Block) {
		for block, rest, ok := dp.CutBlock(ext); ok; block, rest, ok = dp.CutBlock(rest) {
			list = append(list, block)
		}
		return list
	}
	old := blocks(before)
	for _, b := range blocks(ext) {
		if b.Kind() != dp.DeviceBlock || len(b) < 4 || int(b[2]) >= len(s.Parts) || slices.ContainsFunc(old, func(o dp.Block) bool { return slices.Equal(o, b) }) {
			continue
		}
		if kind := dp.AlarmType(b[1]); kind == dp.AlarmProcess || kind == dp.AlarmStatus || kind == dp.AlarmUpdate {
			alarms = append(alarms, device.Alarm{Address: s.Parts[b[2]].Address(), Type: pnio.AlarmType(kind), USI: usiRaw, Data: slices.Clone(b)})
		}
	}
	return alarms
}
