package pnio

import "fmt"

// The subslots of an access point. Port n, counted from 1, is InterfaceSubslot + n.
const (
	DeviceSubslot    = 1
	InterfaceSubslot = 0x8000
)

// Limits of the data in one cyclic frame, status bytes included.
const (
	MinCyclicData = 40
	MaxCyclicData = 1440
)

// Good is the status byte (IOPS or IOCS) of usable data. Only this bit counts.
const Good = 0x80

// Address is where a submodule sits.
type Address struct {
	API           uint32
	Slot, Subslot uint16
}

func (a Address) String() string {
	s := fmt.Sprintf("slot %d subslot %d", a.Slot, a.Subslot)
	if a.Subslot >= InterfaceSubslot {
		s = fmt.Sprintf("slot %d subslot %#04x", a.Slot, a.Subslot)
	}
	if a.API != 0 {
		s += fmt.Sprintf(" of API %#x", a.API)
	}
	return s
}

// Submodule is the unit that has data, records and diagnoses.
type Submodule struct {
	API                         uint32
	Slot, Subslot               uint16
	ModuleIdent, SubmoduleIdent uint32
	InLen, OutLen               int // bytes, without the status bytes
}

// Address is where s sits.
func (s Submodule) Address() Address { return Address{s.API, s.Slot, s.Subslot} }

// NoOffset marks what a frame does not carry.
const NoOffset = -1

// Offsets locate a submodule in the data of one cyclic frame.
type Offsets struct {
	Data int // NoOffset if there are no data bytes
	IOPS int // the sender's status of Data
	IOCS int // the sender's status as the consumer of the other direction's data
}

// Placement locates a submodule in both frames. One without data has only
// Input.IOPS and Output.IOCS. A controller may leave status bytes out, so
// test every offset for NoOffset.
type Placement struct {
	Submodule
	Input  Offsets // in the device's frame
	Output Offsets // in the controller's frame
}

// AlarmType says what an alarm is about.
type AlarmType uint16

// Alarm types. Those from 0x20 to 0x7F are the vendor's.
const (
	AlarmDiagnosis     AlarmType = 0x01
	AlarmProcess       AlarmType = 0x02
	AlarmPull          AlarmType = 0x03
	AlarmPlug          AlarmType = 0x04
	AlarmStatus        AlarmType = 0x05
	AlarmUpdate        AlarmType = 0x06
	AlarmRedundancy    AlarmType = 0x07
	AlarmControlled    AlarmType = 0x08
	AlarmReleased      AlarmType = 0x09
	AlarmPlugWrong     AlarmType = 0x0A
	AlarmReturn        AlarmType = 0x0B
	AlarmDiagnosisGone AlarmType = 0x0C
	AlarmPortChange    AlarmType = 0x0E
	AlarmPullModule    AlarmType = 0x1F
)

var alarmNames = map[AlarmType]string{
	AlarmDiagnosis: "diagnosis", AlarmProcess: "process", AlarmPull: "submodule pulled", AlarmPlug: "submodule plugged",
	AlarmStatus: "status", AlarmUpdate: "update", AlarmRedundancy: "media redundancy",
	AlarmControlled: "taken by a supervisor", AlarmReleased: "released", AlarmPlugWrong: "wrong submodule plugged",
	AlarmReturn: "return of submodule", AlarmDiagnosisGone: "diagnosis gone", AlarmPortChange: "port data change",
	AlarmPullModule: "module pulled",
}

func (t AlarmType) String() string {
	if s, ok := alarmNames[t]; ok {
		return s
	}
	return fmt.Sprintf("type %#04x", uint16(t))
}

// IM0 is a device's nameplate, the record I&M0.
type IM0 struct {
	VendorID         uint16
	OrderID, Serial  string // up to 20 and 16 characters
	HardwareRevision uint16
	SoftwarePrefix   byte // 'V' for a release
	Software         [3]uint8
	RevisionCounter  uint16
	Profile          uint16
	ProfileType      uint16
	Version          [2]uint8 // of the record itself
	Supported        uint16   // bit n: I&Mn exists
}

// FrameBytes is what s takes of the device's frame and of the controller's, status bytes included.
func (s Submodule) FrameBytes() (in, out int) {
	if s.InLen > 0 || s.OutLen == 0 {
		in, out = s.InLen+1, 1
	}
	if s.OutLen > 0 {
		in, out = in+1, out+s.OutLen+1
	}
	return in, out
}
