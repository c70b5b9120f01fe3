package controller

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

const (
	maxDiagnoses = 256
	// diagnosisInterval keeps a flapping fault from crowding out other records.
	diagnosisInterval = time.Second
)

// WholeSubmodule is the Channel of a diagnosis that has none.
const WholeSubmodule = blocks.WholeSubmodule

// Severity is how urgent a diagnosis is.
type Severity uint8

// Severities.
const (
	Fault Severity = iota
	MaintenanceRequired
	MaintenanceDemanded
	Qualified // graded by a qualifier, as in process automation
)

func (s Severity) String() string {
	return nameOf(s, "fault", "maintenance required", "maintenance demanded", "qualified")
}

// Diagnosis is a condition that a device reports at present.
type Diagnosis struct {
	pnio.Address
	Channel  uint16
	Severity Severity
	Input    bool // the channel's direction; it may have both, or none
	Output   bool

	// From a USI of 0x8000 on a diagnosis has the error numbers, and below that Data.
	USI                  uint16
	Error, ExtendedError uint16
	Value                uint32
	Data                 []byte
}

var errorNames = map[uint16]string{
	1: "short circuit", 2: "undervoltage", 3: "overvoltage", 4: "overload", 5: "overtemperature", 6: "wire break",
	7: "above the upper limit", 8: "below the lower limit", 9: "error", 0x0F: "parameter missing",
	0x10: "parameter fault", 0x11: "power supply fault", 0x1A: "external fault",
	0x8000: "link not as configured", 0x8001: "neighbour not as configured",
}

// String knows only the standard errors; a vendor's are in the GSDML.
func (d Diagnosis) String() string {
	where := d.Address.String()
	if d.Channel != WholeSubmodule {
		where += fmt.Sprintf(" channel %d", d.Channel)
	}
	what, known := errorNames[d.Error]
	switch {
	case !blocks.IsChannelCoded(d.USI):
		what = fmt.Sprintf("vendor's diagnosis %#04x [% x]", d.USI, d.Data)
	case !known:
		what = fmt.Sprintf("error %#04x", d.Error)
	}
	if d.ExtendedError != 0 {
		what += fmt.Sprintf(", detail %#04x", d.ExtendedError)
	}
	return fmt.Sprintf("%s: %s (%v)", where, what, d.Severity)
}

// same reports whether two reports are of one condition.
func (d Diagnosis) same(o Diagnosis) bool {
	if !blocks.IsChannelCoded(d.USI) || !blocks.IsChannelCoded(o.USI) {
		return d.Address == o.Address && d.USI == o.USI
	}
	return d.Address == o.Address && d.Channel == o.Channel && d.Input == o.Input && d.Output == o.Output &&
		d.Error == o.Error && d.ExtendedError == o.ExtendedError
}

func diagnosisOf(at pnio.Address, usi uint16, ch blocks.Channel) Diagnosis {
	direction := ch.Properties >> blocks.DirectionShift
	return Diagnosis{
		Address: at, Channel: ch.Number, Severity: Severity(ch.Properties & blocks.SeverityMask / blocks.SeverityRequired),
		Input: direction&blocks.Input != 0, Output: direction&blocks.Output != 0,
		USI: usi, Error: ch.Error, ExtendedError: ch.Extended, Value: ch.Value,
	}
}

func (k *connection) addDiagnosis(d Diagnosis) {
	if i := slices.IndexFunc(k.diagnoses, d.same); i >= 0 {
		k.diagnoses[i] = d
	} else if len(k.diagnoses) < maxDiagnoses {
		k.diagnoses = append(k.diagnoses, d)
	}
}

func (k *connection) dropDiagnoses(gone func(Diagnosis) bool) {
	if k.diagnoses = slices.DeleteFunc(k.diagnoses, gone); len(k.diagnoses) == 0 {
		k.diagnoses = nil
	}
}

// reportsDiagnosis includes the types for synchronisation and the network.
func reportsDiagnosis(t pnio.AlarmType) bool {
	const lastOfNetwork = 0x12
	return t == pnio.AlarmDiagnosis || t == pnio.AlarmRedundancy || t >= pnio.AlarmDiagnosisGone && t <= lastOfNetwork
}

func (k *connection) updateDiagnoses(a Alarm, n *blocks.Notification) {
	const anyLeft = blocks.SpecifierChannel | blocks.SpecifierVendor | blocks.SpecifierSubmodule
	switch {
	case a.pulls():
		k.dropDiagnoses(func(d Diagnosis) bool { return a.covers(d.Address) })
	case reportsDiagnosis(a.Type):
		if len(k.diagnoses) == maxDiagnoses {
			k.diagnosesStale = true // what did not fit may now
		}
		if n.Specifier&anyLeft == 0 {
			k.dropDiagnoses(func(d Diagnosis) bool { return d.Address == a.Address && d.Severity == Fault })
		}
		k.applyItem(a, n)
		// Some devices update a fault by reporting the new one, and then the old as gone.
		if n.Specifier&blocks.SpecifierSubmodule != 0 && !slices.ContainsFunc(k.diagnoses, func(d Diagnosis) bool { return d.Address == a.Address }) {
			k.diagnosesStale = true
		}
	default:
		return
	}
	k.diagnosisEdits++
}

func (k *connection) applyItem(a Alarm, n *blocks.Notification) {
	switch {
	case !n.HasItem:
		// Such an alarm says that something has changed, but not what.
		k.diagnosesStale = true
	case blocks.IsChannelCoded(a.USI):
		channels, err := blocks.ParseChannels(a.USI, a.Data)
		k.diagnosesStale = k.diagnosesStale || err != nil
		for _, ch := range channels {
			k.applyChannel(diagnosisOf(a.Address, a.USI, ch), ch.Properties&blocks.ChangeMask)
		}
	case a.USI < blocks.USIChannel:
		d := Diagnosis{Address: a.Address, Channel: WholeSubmodule, USI: a.USI, Data: slices.Clone(a.Data)}
		if a.Type == pnio.AlarmDiagnosisGone || n.Specifier&(blocks.SpecifierVendor|blocks.SpecifierSubmodule) == 0 {
			k.dropDiagnoses(d.same)
		} else {
			k.addDiagnosis(d)
		}
	}
}

func (k *connection) applyChannel(d Diagnosis, change uint16) {
	switch change {
	case blocks.ChangeAppears:
		k.addDiagnosis(d)
	case blocks.ChangeAllGone:
		k.dropDiagnoses(func(o Diagnosis) bool {
			return o.Address == d.Address && (d.Channel == WholeSubmodule || o.Channel == d.Channel)
		})
	default:
		k.dropDiagnoses(d.same)
	}
}

// readDiagnoses replaces the list with the device's own.
func (d *Device) readDiagnoses(now time.Duration) {
	k := d.conn
	k.diagnosesStale, k.diagnosesAt = false, now+diagnosisInterval
	edits := k.diagnosisEdits
	header := k.header(Record{Index: blocks.IndexDeviceDiagnosis})
	header.Length = listLength
	d.read(now, rpc.Read, header, func(now time.Duration, data []byte, err error) {
		switch {
		case errors.Is(err, ErrNoAnswer):
			k.diagnosesStale, k.diagnosesAt = true, now+steady
		case err != nil:
			// Without the record, the alarms are all there is.
		case edits != k.diagnosisEdits:
			// There is no telling whether the answer is older than the alarm.
			k.diagnosesStale = true
		default:
			k.takeDiagnoses(data)
			d.dirty = true
		}
	})
}

// takeDiagnoses keeps what it can of a record that was cut to the length asked for.
func (k *connection) takeDiagnoses(record []byte) {
	k.diagnoses = nil
	list, _ := blocks.Parse(record)
	for _, b := range blocks.All[*blocks.Diagnosis](list) {
		at := pnio.Address{API: b.API, Slot: b.Slot, Subslot: b.Subslot}
		if !blocks.IsChannelCoded(b.USI) {
			d := diagnosisOf(at, b.USI, blocks.Channel{Number: b.Channel, Properties: b.Properties})
			d.Data = slices.Clone(b.Data)
			k.addDiagnosis(d)
			continue
		}
		channels, _ := blocks.ParseChannels(b.USI, b.Data)
		for _, ch := range channels {
			k.addDiagnosis(diagnosisOf(at, b.USI, ch))
		}
	}
}
