// Package gsdml reads and writes the descriptions of PROFINET IO devices.
//
// [Parse] reads a vendor's file, [File.Configure] turns a choice of modules and
// parameter values into what a controller expects and writes at start-up, and
// [File.Describe] puts a channel diagnosis into the vendor's words. [Generate]
// prints the file for a device of our own.
//
// A file is not checked against the schema, which differs from version to
// version. A fault that leaves the meaning clear becomes a warning; one that
// leaves a module's bytes in doubt makes that module unusable, and not the file.
// Texts are in the file's primary language, and hold no control character.
package gsdml

import "time"

// MaxSize is the size in bytes of the largest file that [Parse] reads.
const MaxSize = 8 << 20

const (
	maxFrame = 1440 // cyclic bytes in one direction, status bytes included
	tick     = 31250 * time.Nanosecond

	interfaceSubslot = 0x8000 // the ports follow it
)

// File is a device description. Its methods do not change it.
type File struct {
	VendorID, DeviceID   uint16
	Vendor, Family, Info string

	AccessPoints []*AccessPoint
	Modules      []*Module
	Errors       []ErrorText

	Warnings []string // what was tolerated, each with its line
}

// AccessPoint is a variant of the device: its head module, and what fits beside it.
type AccessPoint struct {
	Module                // its submodules include the interface and the ports
	Slot          uint16  // where it sits, nearly always 0
	PhysicalSlots []Range // the slots that exist
	Modules       []ModuleUse

	Version     string // of PROFINET, such as "V2.35"; old files have none
	StationName string // the vendor's proposal
	Instance    uint16 // for the RPC object UUID

	MinDeviceInterval time.Duration
	SendClocks        []int // in units of 31.25 µs, ascending
	ReductionRatios   []int // ascending, up to 512
	// RTClasses are numbered as in GSDML, whose class 1 covers both values of
	// the Connect request that need no synchronisation.
	RTClasses []int

	LegacyStartup, AdvancedStartup bool
	MultipleWrite, DeviceAccess    bool
	MRP                            bool
	MaxIn, MaxOut                  int // cyclic bytes, or 0 if the file does not say

	maxData int // both directions together
}

// Module is something that can be plugged into a slot.
type Module struct {
	ID          string // the file's own handle for it
	Name        string
	Key         string // selects this module and no other: Name, with "#2" and so on if repeated
	Info        string
	OrderNumber string
	Ident       uint32
	Submodules  []SubmoduleUse

	unusable error
}

// Places says which slots or subslots take something. It may go into any that
// one of the three lists names.
type Places struct {
	Allowed []Range
	Used    []Range // it is there unless something else is chosen
	Fixed   []Range // it is always there
}

// ModuleUse is a module that an access point takes.
type ModuleUse struct {
	Module *Module
	Places
}

// SubmoduleUse is a submodule that a module has or takes.
type SubmoduleUse struct {
	Submodule *Submodule
	Key       string // selects it within the module; see [Module]
	Virtual   bool   // part of the module, in the Fixed subslots
	Places
}

// Submodule is the unit that has cyclic data and records. The one in subslot
// 0x8000 is the interface, and those after it are the ports.
type Submodule struct {
	ID, Name, Info  string
	API, Ident      uint32
	In, Out         int // data lengths in bytes, without status bytes; In is device to controller
	Inputs, Outputs []Item
	Records         []Record // in the order of writing
	ProcessAlarms   bool     // it may raise some

	unusable error
}

// Item is a value in a submodule's cyclic data. Numbers are big-endian.
type Item struct {
	Name           string
	Type           string // as in GSDML, such as "Unsigned16", "Float32" or "OctetString"
	Offset, Length int    // in bytes, within the submodule's data
	AsBits         bool   // flags and not a number, even if Bits names none
	Bits           []Bit
}

// Bit is a named bit of an item.
type Bit struct {
	Name   string
	Offset int // as in the file: 0 is the least significant bit of a one-byte item
}

// Record is a block of parameters that the controller writes at start-up.
type Record struct {
	Name   string
	Index  uint16
	Data   []byte  // with defaults
	Params []Param // what can be set in Data
}

// itemSizes has the types of a fixed length. The others state theirs.
var itemSizes = map[string]int{
	"Boolean": 1, "Float32": 4, "Float64": 8,
	"Integer8": 1, "Integer16": 2, "Integer32": 4, "Integer64": 8,
	"Unsigned8": 1, "Unsigned16": 2, "Unsigned32": 4, "Unsigned64": 8,

	"Unsigned8+Unsigned8": 2, "OctetString2+Unsigned8": 3, "Float32+Unsigned8": 5, "Float32+Status8": 5,
	"Unsigned8_S": 1, "Unsigned16_S": 2, "Integer16_S": 2,
	"F_MessageTrailer4Byte": 4, "F_MessageTrailer5Byte": 5,

	"Date": 7, "NetworkTime": 8, "NetworkTimeDifference": 8,
	"TimeOfDay with date indication": 6, "TimeOfDay without date indication": 4,
	"TimeDifference with date indication": 6, "TimeDifference without date indication": 4,
	"TimeStamp": 12, "TimeStampDifference": 12, "TimeStampDifferenceShort": 8,

	// PROFIdrive's.
	"N2": 2, "V2": 2, "L2": 2, "R2": 2, "T2": 2, "D2": 2, "E2": 2, "X2": 2, "Unipolar2.16": 2,
	"N4": 4, "T4": 4, "C4": 4, "X4": 4,
}
