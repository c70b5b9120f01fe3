package device

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// Limits of SetDiagnoses.
const (
	MaxDiagnoses     = 64 // of one submodule
	MaxDiagnosisData = 1024
	// maxDiagnosisBytes keeps the record of all diagnoses within one response.
	maxDiagnosisBytes = 60000
)

// ErrFull says that a bounded list or queue has no room.
var ErrFull = errors.New("device: too many diagnoses or alarms")

// WholeSubmodule is the channel of a diagnosis that concerns no single one.
const WholeSubmodule = blocks.WholeSubmodule

// Coding is the form of a diagnosis.
type Coding uint8

// Codings.
const (
	ChannelCoded  Coding = iota // Error
	ExtendedCoded               // Error, Extended and Value
	VendorCoded                 // USI and Data
)

// Severity is how bad a diagnosis is. Only a Fault is a problem in the data status.
type Severity uint8

// Severities.
const (
	Fault Severity = iota
	MaintenanceRequired
	MaintenanceDemanded
)

// Direction is that of a diagnosed channel.
type Direction uint8

// Directions.
const (
	Unspecified Direction = iota
	Input
	Output
	InputOutput
)

// Diagnosis is one thing that is wrong with a submodule.
type Diagnosis struct {
	Coding    Coding
	Severity  Severity
	Channel   uint16
	Direction Direction
	Width     uint8 // 0 unspecified; 1-7 for 1, 2, 4, 8, 16, 32 and 64 bits

	Error    uint16
	Extended uint16
	Value    uint32

	USI uint16 // below 0x8000
	// Data is cut in an alarm to what the controller takes, and whole in a record.
	Data []byte
}

func (g Diagnosis) usi() uint16 {
	return [...]uint16{ChannelCoded: blocks.USIChannel, ExtendedCoded: blocks.USIExtended, VendorCoded: g.USI}[g.Coding]
}

// is reports whether two diagnoses are the same one, perhaps with other details.
func (g Diagnosis) is(o Diagnosis) bool {
	return g.usi() == o.usi() && g.Severity == o.Severity && g.Channel == o.Channel && g.Direction == o.Direction &&
		(g.Coding == VendorCoded || g.Error == o.Error && (g.Coding == ChannelCoded || g.Extended == o.Extended))
}

func (g Diagnosis) equals(o Diagnosis) bool {
	return g.is(o) && g.Width == o.Width && g.Value == o.Value && slices.Equal(g.Data, o.Data)
}

func (g Diagnosis) properties(change uint16) uint16 {
	return uint16(g.Direction)<<blocks.DirectionShift | change | uint16(g.Severity)*blocks.SeverityRequired | uint16(g.Width)
}

// item is what follows the USI.
func (g Diagnosis) item(change uint16) []byte {
	if g.Coding == VendorCoded {
		return g.Data
	}
	return blocks.Channel{
		Number: g.Channel, Properties: g.properties(change), Error: g.Error, Extended: g.Extended, Value: g.Value,
	}.Append(nil, g.usi())
}

// summary is a submodule's diagnoses as the bits that several blocks carry.
type summary struct {
	state       uint16 // for ModuleDiff
	specifier   uint16 // for alarms
	maintenance uint32
}

func summarize(list []Diagnosis) (s summary) {
	for _, g := range list {
		s.state |= [...]uint16{blocks.StateFault, blocks.StateRequired, blocks.StateDemanded}[g.Severity]
		s.maintenance |= uint32(g.Severity)
		if g.Severity == Fault {
			s.specifier |= blocks.SpecifierSubmodule
		}
		if g.Coding == VendorCoded {
			s.specifier |= blocks.SpecifierVendor
		} else {
			s.specifier |= blocks.SpecifierChannel
		}
	}
	return s
}

func hasFault(list []Diagnosis) bool { return summarize(list).state&blocks.StateFault != 0 }

// diagnoses is what is wrong now. Lists are replaced and never changed, so they can
// be shared with the record of what a controller has been told.
type diagnoses struct {
	at    map[pnio.Address][]Diagnosis
	bytes int
}

// recordBytes is the most that a list takes in a record.
func recordBytes(list []Diagnosis) (n int) {
	for _, g := range list {
		n += 32 + len(g.Data)
	}
	return n
}

func (s *diagnoses) set(at pnio.Address, list []Diagnosis) (changed bool) {
	if slices.EqualFunc(s.at[at], list, Diagnosis.equals) {
		return false
	}
	s.bytes += recordBytes(list) - recordBytes(s.at[at])
	if s.at == nil {
		s.at = map[pnio.Address][]Diagnosis{}
	}
	if s.at[at] = list; len(list) == 0 {
		delete(s.at, at)
	}
	return true
}

func (s *diagnoses) snapshot() map[pnio.Address][]Diagnosis {
	all := map[pnio.Address][]Diagnosis{}
	maps.Copy(all, s.at)
	return all
}

// SetDiagnoses replaces all diagnoses of a submodule; with none it clears them.
// They outlast connections. The controller is told of each difference from what it
// last heard, so changes that come faster than it acknowledges fold into one. The
// diagnoses of the interface and the ports are the Device's own.
func (d *Device) SetDiagnoses(at pnio.Address, list ...Diagnosis) error {
	if isPhysical(at) {
		return fmt.Errorf("device: the diagnoses of %v are not the application's", at)
	}
	var own []Diagnosis
	for _, g := range list {
		if g.Coding > VendorCoded || g.Severity > MaintenanceDemanded || g.Direction > InputOutput || g.Width > 7 ||
			g.USI >= blocks.USIChannel || len(g.Data) > MaxDiagnosisData {
			return fmt.Errorf("device: a diagnosis of %v has a field out of range", at)
		}
		if g.Data = slices.Clone(g.Data); !slices.ContainsFunc(own, g.is) {
			own = append(own, g)
		}
	}
	growth := recordBytes(own) - recordBytes(d.diagnoses.at[at])
	if len(own) > MaxDiagnoses || growth > 0 && d.diagnoses.bytes+growth > maxDiagnosisBytes {
		return ErrFull
	}
	d.diagnose(at, own)
	return nil
}

func (d *Device) diagnose(at pnio.Address, list []Diagnosis) {
	if d.diagnoses.set(at, list) && d.io != nil && d.io.phase >= announcing && d.io.owns(at) {
		d.io.alarms.mark(at)
	}
}

// DataStatus is what the device's cyclic frames must carry. It can change with any
// call that changes the Device.
func (d *Device) DataStatus() rt.DataStatus {
	if d.io != nil && d.io.anyFault(d.diagnoses.at) {
		return rt.Running &^ rt.NoProblem
	}
	return rt.Running
}

func (r *relation) anyFault(all map[pnio.Address][]Diagnosis) bool {
	for at, list := range all {
		if r.owns(at) && hasFault(list) {
			return true
		}
	}
	return false
}

func only(severity Severity, channelCoded bool) func(Diagnosis) bool {
	return func(g Diagnosis) bool { return g.Severity == severity && (!channelCoded || g.Coding != VendorCoded) }
}

// diagnosisFilters are by a record's offset from the base of its scope.
var diagnosisFilters = map[uint16]func(Diagnosis) bool{
	blocks.OffsetChannelFaults:   only(Fault, true),
	blocks.OffsetFaults:          only(Fault, false),
	blocks.OffsetDiagnosis:       func(Diagnosis) bool { return true },
	blocks.OffsetChannelRequired: only(MaintenanceRequired, true),
	blocks.OffsetChannelDemanded: only(MaintenanceDemanded, true),
	blocks.OffsetRequired:        only(MaintenanceRequired, false),
	blocks.OffsetDemanded:        only(MaintenanceDemanded, false),
}

// records has a block for each submodule and channel coding, and one for each
// vendor's diagnosis.
func (s *diagnoses) records(inScope func(pnio.Address) bool, wanted func(Diagnosis) bool) (list []blocks.Block) {
	for _, at := range slices.SortedFunc(maps.Keys(s.at), compareAddresses) {
		if !inScope(at) {
			continue
		}
		var coded [VendorCoded]*blocks.Diagnosis
		for _, g := range s.at[at] {
			if !wanted(g) {
				continue
			}
			b := &blocks.Diagnosis{
				API: at.API, Slot: at.Slot, Subslot: at.Subslot, Channel: WholeSubmodule, Properties: blocks.ChangeAppears, USI: g.usi(),
			}
			switch {
			case g.Coding == VendorCoded:
				b.Channel, b.Properties = g.Channel, g.properties(blocks.ChangeAppears)
				list = append(list, b)
			case coded[g.Coding] == nil:
				coded[g.Coding], list = b, append(list, b)
			default:
				b = coded[g.Coding]
			}
			b.Data = append(b.Data, g.item(blocks.ChangeAppears)...)
		}
	}
	return list
}
