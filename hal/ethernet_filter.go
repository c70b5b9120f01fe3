package hal

import (
	"encoding/binary"
	"fmt"
	"math"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	etherTypeOffset = 12
	frameIDOffset   = 14
	minEtherType    = 0x0600 // lower values are lengths
)

// frameFilter assembles the socket's filter. The kernel runs it after taking
// the VLAN tag off, and refuses a frame that is too short for a load.
func frameFilter(c EthernetConfig, mac [6]byte) ([]bpf.RawInstruction, error) {
	if c.EtherType < minEtherType {
		return nil, fmt.Errorf("%#04x is not an EtherType", c.EtherType)
	}
	drop, accept := bpf.RetConstant{Val: 0}, bpf.RetConstant{Val: math.MaxInt32}
	program := []bpf.Instruction{
		bpf.LoadAbsolute{Off: etherTypeOffset, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(c.EtherType), SkipTrue: 1},
		drop,

		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.PACKET_OUTGOING, SkipTrue: 1},
		drop,

		// The packet type cannot tell whose unicast this is: it says "other
		// host" for every VLAN that has no interface here.
		bpf.LoadAbsolute{Off: 0, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 1 << 24, SkipTrue: 4}, // a group
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: binary.BigEndian.Uint32(mac[:]), SkipTrue: 2},
		bpf.LoadAbsolute{Off: 4, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(binary.BigEndian.Uint16(mac[4:])), SkipTrue: 1},
		drop,
	}
	if len(c.FrameIDs) == 0 {
		return bpf.Assemble(append(program, accept))
	}
	program = append(program, bpf.LoadAbsolute{Off: frameIDOffset, Size: 2})
	for _, r := range c.FrameIDs {
		if r.First > r.Last {
			return nil, fmt.Errorf("no frame ID is from %#04x to %#04x", r.First, r.Last)
		}
		program = append(program,
			bpf.JumpIf{Cond: bpf.JumpLessThan, Val: uint32(r.First), SkipTrue: 2},
			bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: uint32(r.Last), SkipTrue: 1},
			accept)
	}
	return bpf.Assemble(append(program, drop))
}
