// Package dp is PROFIBUS DP: the class 1 master and the slave, with cyclic data
// (DP-V0) and class 1 records and alarms (DP-V1).
//
// Like the link layer below them, Master and Slave are state machines that own no
// goroutine, clock or port, and allocate nothing once built. Inputs go from slave
// to master and outputs the other way, whichever end speaks of them.
package dp

import "github.com/buskeeper/buskeeper/fdl"

// Service access points.
const (
	sapAlarm      fdl.SAP = 50
	sapRecords    fdl.SAP = 51 // the master's too
	sapSetAddress fdl.SAP = 55
	sapReadIn     fdl.SAP = 56
	sapReadOut    fdl.SAP = 57
	sapControl    fdl.SAP = 58
	sapGetCfg     fdl.SAP = 59
	sapDiag       fdl.SAP = 60
	sapSetPrm     fdl.SAP = 61
	sapCheckCfg   fdl.SAP = 62
	sapMaster     fdl.SAP = 62
)

// Control is the command byte of Global_Control.
type Control byte

// The commands. If both of a pair are set, the "Un" wins.
const (
	ClearData Control = 0x02
	Unfreeze  Control = 0x04
	Freeze    Control = 0x08
	Unsync    Control = 0x10
	Sync      Control = 0x20
)

// Buffer holds the data of one telegram without a pointer, so that it can be
// copied whole and shared between processes.
type Buffer struct {
	size uint8
	data [MaxData]byte
}

// Set copies in at most MaxData bytes.
func (b *Buffer) Set(data []byte) {
	n := copy(b.data[:], data)
	clear(b.data[n:]) // so that equal contents compare equal
	b.size = uint8(n)
}

// Bytes is a view of the content.
func (b *Buffer) Bytes() []byte { return b.data[:min(b.size, MaxData)] }
