// Package gsd reads the device descriptions of PROFIBUS DP slaves.
//
// [Parse] reads a file, [File.Configure] turns a choice of modules and parameter
// values into the bytes of Chk_Cfg and Set_Prm, and [Describe] puts an extended
// diagnosis into the vendor's words.
//
// Few files follow the specification to the letter. A fault that leaves the
// meaning clear becomes a warning; one that leaves a module's bytes in doubt
// makes that module unusable, and not the file. No text that comes out of this
// package holds a control character, except for tabs in the Name fields.
package gsd

import "time"

// MaxSize is the size in bytes of the largest file that Parse reads.
const MaxSize = 8 << 20

// maxPrm is what Set_Prm has room for after its seven standard bytes.
const maxPrm = 237

// File is a device description. Its methods do not change it.
type File struct {
	Ident                   uint16
	Vendor, Model, Revision string
	StationType             int // 0 is a slave, 1 a master
	Modular                 bool

	// MaxTsdr has a key for each supported rate in bit/s. The value is the
	// longest reply delay in bit times, or 0 if the file does not state it.
	MaxTsdr          map[int]int
	MinSlaveInterval time.Duration

	Sync, Freeze, AutoBaud, SetSlaveAdd bool
	FailSafe, FailSafeRequired          bool
	DPV1                                DPV1

	Prm     []byte  // the device's block of user parameters, with defaults
	Params  []Param // what can be set in Prm
	Modules []Module

	Warnings []string // what was tolerated, each with its line

	limits     limits
	fixPresets bool
	firstSlot  int
	slots      map[int]slotRule // by position, from 1
	diag       *diagTexts
}

// DPV1 is what a slave offers and demands beyond DP-V0.
type DPV1 struct {
	Slave           bool
	ReadWrite       bool // its own master may read and write records
	Required        bool // it demands records or an alarm of its own master, and so DPV1_Enable
	MaxDataLen      int
	ResponseTimeout time.Duration
	ExtraAlarmSAP   bool

	// The supported and the demanded alarms, as enable masks for the second
	// DP-V1 status byte.
	Alarms, AlarmsRequired byte
}

// Module is something that can be plugged into a slot.
type Module struct {
	Name    string // as in the file, with its blanks
	Key     string // selects this module and no other: Name trimmed, with "#2" and so on if repeated
	Cfg     []byte // its identifiers
	Prm     []byte // its block of user parameters, with defaults
	In, Out int    // data lengths in bytes; In is slave to master
	Params  []Param
	Preset  bool // plugged in advance

	reference int64 // what slot rules call it, or noReference
	unusable  error
	diag      *diagTexts
}

const noReference = -1

// limits are the file's own; noLimit stands for one that it does not state.
type limits struct {
	modules, in, out, data, prm int
}

const noLimit = 1 << 30

// slotRule is one line of a SlotDefinition, in module references.
type slotRule struct {
	standard int64
	allowed  []Range
}
