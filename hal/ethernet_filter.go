package hal

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	sourceOffset    = 6
	etherTypeOffset = 12
	frameIDOffset   = 14
	minEtherType    = 0x0600 // lower values are lengths
	wholeFrame      = math.MaxInt32
)

// frameFilter assembles the socket's filter. The kernel runs it after taking
// the VLAN tag off, and refuses a frame that is too short for a load. Its last
// instruction accepts what has come that far.
func frameFilter(c EthernetConfig, mac [6]byte) ([]bpf.RawInstruction, error) {
	if c.EtherType < minEtherType {
		return nil, fmt.Errorf("%#04x is not an EtherType", c.EtherType)
	}
	drop := bpf.RetConstant{Val: 0}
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
	}
	if !c.Unicast {
		program = append(program, bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 1 << 24, SkipTrue: 4}) // a group
	}
	program = append(program,
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: binary.BigEndian.Uint32(mac[:]), SkipTrue: 2},
		bpf.LoadAbsolute{Off: 4, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(binary.BigEndian.Uint16(mac[4:])), SkipTrue: 1},
		drop)
	if len(c.FrameIDs) > 0 {
		program = append(program, bpf.LoadAbsolute{Off: frameIDOffset, Size: 2})
		for i, r := range c.FrameIDs {
			if r.First > r.Last {
				return nil, fmt.Errorf("no frame ID is from %#04x to %#04x", r.First, r.Last)
			}
			pastDrop := uint8(2*(len(c.FrameIDs)-i) - 1)
			program = append(program,
				bpf.JumpIf{Cond: bpf.JumpLessThan, Val: uint32(r.First), SkipTrue: 1},
				bpf.JumpIf{Cond: bpf.JumpLessOrEqual, Val: uint32(r.Last), SkipTrue: pastDrop})
		}
		program = append(program, drop)
	}
	return bpf.Assemble(append(program, bpf.RetConstant{Val: wholeFrame}))
}

// Sender is the frames of one ID from one station.
type Sender struct {
	FrameID uint16
	MAC     [6]byte
	// AnyPort lets the last three bytes of the address differ, as those of a station's ports do.
	AnyPort bool
}

// senderFilter is a socket's filter, narrowed to some senders.
type senderFilter struct {
	wide    int // how many instructions are the configuration's
	program []bpf.RawInstruction
	senders []Sender // that the kernel has
	known   bool
	request unix.SockFprog
}

// narrow writes raw instructions, since assembling allocates.
func (f *senderFilter) narrow(senders []Sender) {
	const (
		id, head, tail = 0, 1, 2 // scratch words; a load from the frame makes far longer code
		loadHalf       = unix.BPF_LD | unix.BPF_H | unix.BPF_ABS
		loadWord       = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
		recall         = unix.BPF_LD | unix.BPF_MEM
		equal          = unix.BPF_JMP | unix.BPF_JEQ
		and            = unix.BPF_ALU | unix.BPF_AND
	)
	type op = bpf.RawInstruction
	f.program = append(f.program[:f.wide],
		op{Op: loadHalf, K: sourceOffset}, op{Op: unix.BPF_ST, K: head},
		op{Op: loadWord, K: sourceOffset + 2}, op{Op: unix.BPF_ST, K: tail},
		op{Op: loadHalf, K: frameIDOffset}, op{Op: unix.BPF_ST, K: id})
	for _, s := range senders {
		mask := uint32(math.MaxUint32)
		if s.AnyPort {
			mask = 0xFF000000
		}
		f.program = append(f.program,
			op{Op: recall, K: id}, op{Op: equal, K: uint32(s.FrameID), Jf: 6},
			op{Op: recall, K: head}, op{Op: equal, K: uint32(binary.BigEndian.Uint16(s.MAC[:])), Jf: 4},
			op{Op: recall, K: tail}, op{Op: and, K: mask}, op{Op: equal, K: binary.BigEndian.Uint32(s.MAC[2:]) & mask, Jf: 1},
			op{Op: unix.BPF_RET, K: wholeFrame})
	}
	f.program = append(f.program, op{Op: unix.BPF_RET})
	f.request = unix.SockFprog{Len: uint16(len(f.program)), Filter: (*unix.SockFilter)(unsafe.Pointer(&f.program[0]))}
}

// Admit has the kernel drop what none of these has sent, so that a stranger's frames
// neither wake the receiver nor take the room of theirs. It replaces the last list, and
// allocates only for one that is longer than all before. It is for the goroutine that receives.
func (e *Ethernet) Admit(senders []Sender) error {
	s, f := e.socket, &e.filter
	if f.known && slices.Equal(senders, f.senders) {
		return nil
	}
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	f.narrow(senders)
	err := unix.SetsockoptSockFprog(s.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &f.request)
	f.senders, f.known = append(f.senders[:0], senders...), err == nil
	return s.wrap(err)
}
