package dp

import (
	"encoding/binary"
	"fmt"
	"strings"
)

// DiagFlags are the three status bytes of a diagnosis, the first in the lowest bits.
type DiagFlags uint32

// The status bits, named as in the standard.
const (
	DiagNonExistent DiagFlags = 1 << iota
	DiagNotReady
	DiagCfgFault
	DiagExtDiag
	DiagNotSupported
	DiagInvalidResponse
	DiagPrmFault
	DiagMasterLock
	DiagPrmReq
	DiagStatDiag
	diagAlwaysOne
	DiagWatchdogOn
	DiagFreezeMode
	DiagSyncMode
	_
	DiagDeactivated
	DiagOverflow DiagFlags = 1 << 23
)

var diagFlagNames = [24]string{
	"Station_Non_Existent", "Station_Not_Ready", "Cfg_Fault", "Ext_Diag",
	"Not_Supported", "Invalid_Slave_Response", "Prm_Fault", "Master_Lock",
	"Prm_Req", "Stat_Diag", "", "WD_On", "Freeze_Mode", "Sync_Mode", "", "Deactivated",
	23: "Ext_Diag_Overflow",
}

func (f DiagFlags) String() string {
	var names []string
	for bit, name := range diagFlagNames {
		if name != "" && f&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}

// NoMaster is the owner of a slave that has none.
const NoMaster = 0xFF

const diagHeaderLen = 6

// Diagnosis is the reply to Slave_Diag.
type Diagnosis struct {
	Flags  DiagFlags
	Master byte // the owner's address, or NoMaster
	Ident  uint16
	Ext    []byte // the extended diagnosis, a slice of the parsed data
}

// ParseDiagnosis reports false if b is shorter than the six standard bytes.
func ParseDiagnosis(b []byte) (Diagnosis, bool) {
	if len(b) < diagHeaderLen {
		return Diagnosis{}, false
	}
	return Diagnosis{
		Flags:  DiagFlags(b[0]) | DiagFlags(b[1])<<8 | DiagFlags(b[2])<<16,
		Master: b[3],
		Ident:  binary.BigEndian.Uint16(b[4:]),
		Ext:    b[diagHeaderLen:],
	}, true
}

// Append appends the diagnosis as a slave sends it.
func (d Diagnosis) Append(b []byte) []byte {
	f := d.Flags | diagAlwaysOne
	b = append(b, byte(f), byte(f>>8), byte(f>>16), d.Master, byte(d.Ident>>8), byte(d.Ident))
	return append(b, d.Ext...)
}

// BlockKind tells the blocks of an extended diagnosis apart.
type BlockKind uint8

// The kinds, in the order of their codes.
const (
	DeviceBlock     BlockKind = iota // vendor bytes, or a DP-V1 alarm or status
	IdentifierBlock                  // a bit for each identifier that has a fault
	ChannelBlock                     // one fault of one channel
	RevisionBlock                    // the revision number, in the header
)

// Block is one block of an extended diagnosis, header included.
type Block []byte

// Kind reads the header.
func (b Block) Kind() BlockKind { return BlockKind(b[0] >> 6) }

// Data is what follows the header.
func (b Block) Data() []byte { return b[1:] }

// CutBlock splits the first block off an extended diagnosis. It reports false,
// and gives ext back, at the end and at a length that is 0 or overruns ext.
func CutBlock(ext []byte) (block Block, rest []byte, ok bool) {
	if len(ext) == 0 {
		return nil, ext, false
	}
	size := int(ext[0] & 0x3F)
	switch Block(ext).Kind() {
	case ChannelBlock:
		size = 3
	case RevisionBlock:
		size = 1
	}
	if size == 0 || size > len(ext) {
		return nil, ext, false
	}
	return ext[:size], ext[size:], true
}

// ChannelFault is the content of a channel block.
type ChannelFault struct {
	Identifier int // position in Chk_Cfg, from 0
	Channel    int
	In, Out    bool
	Code       int // 16-31 are the vendor's
}

// Channel decodes a block of kind ChannelBlock.
func (b Block) Channel() ChannelFault {
	return ChannelFault{
		Identifier: int(b[0] & 0x3F),
		Channel:    int(b[1] & 0x3F),
		In:         b[1]&0x40 != 0,
		Out:        b[1]&0x80 != 0,
		Code:       int(b[2] & 0x1F),
	}
}

var channelFaultTexts = [...]string{
	1: "short circuit", "undervoltage", "overvoltage", "overload", "overtemperature",
	"wire break", "above limit", "below limit", "error",
}

// Text names a standard code, and gives the number of any other.
func (c ChannelFault) Text() string {
	if c.Code > 0 && c.Code < len(channelFaultTexts) {
		return channelFaultTexts[c.Code]
	}
	return fmt.Sprintf("fault code %d", c.Code)
}
