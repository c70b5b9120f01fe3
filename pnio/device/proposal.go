package device

import (
	"errors"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

const (
	maxSubmodules = 2048
	maxWatchdog   = 1920 * time.Millisecond

	typeRPCPort blocks.Type = 0x0107
	typeVendor  blocks.Type = 0x0108
)

// blockNumbers are how a PNIO status names the faulty block.
var blockNumbers = map[blocks.Type]pnio.Status{
	blocks.TypeAR: 0x01, blocks.TypeIOCR: 0x02, blocks.TypeExpected: 0x03, blocks.TypeAlarmCR: 0x04,
	blocks.TypeRead: 0x08, blocks.TypeWrite: 0x08, blocks.TypePrmEnd: 0x14, blocks.TypeRelease: 0x28,
}

// faulty is the status for a field of a block; fields are numbered in their order.
func faulty(t blocks.Type, field uint8) pnio.Status {
	n, known := blockNumbers[t]
	if !known {
		return pnio.CallUnknownBlock
	}
	return 0x810000 | n<<8 | pnio.Status(field)
}

func malformed(err error) pnio.Status {
	if e, ok := errors.AsType[*blocks.Error](err); ok && e.Type != 0 {
		return faulty(e.Type, e.Field)
	}
	return pnio.CallBadLength
}

// rule is a condition on a field.
type rule struct {
	field uint8
	holds bool
}

func firstBroken(t blocks.Type, rules ...rule) pnio.Status {
	for _, r := range rules {
		if !r.holds {
			return faulty(t, r.field)
		}
	}
	return 0
}

func within(v, low, high uint16) bool { return v >= low && v <= high }

// proposal is a Connect request that is sound in itself.
type proposal struct {
	ar       *blocks.ARRequest
	iocrs    []*blocks.IOCRRequest // in the order of the request
	in, out  *blocks.IOCRRequest
	alarm    *blocks.AlarmCRRequest
	rpcPort  uint16 // where the controller listens; 0 if it did not say
	expected []pnio.Placement
	// noStatus has the submodules whose status bytes are left out of the frames, as
	// Siemens controllers can ask for those without data.
	noStatus map[pnio.Address]bool
}

func (p *proposal) recordsOnly() bool { return p.ar.Properties&blocks.ARDeviceAccess != 0 }
func (p *proposal) advanced() bool    { return p.ar.Properties&blocks.ARAdvancedStartup != 0 }

func (p *proposal) parse(b []byte, minInterval time.Duration) pnio.Status {
	list, err := blocks.Parse(b)
	if p.ar = blocks.Find[*blocks.ARRequest](list); err != nil {
		return malformed(err)
	}
	if p.ar != nil {
		if status := p.checkAR(); status != 0 {
			return status
		}
	}
	for _, block := range list {
		switch b := block.(type) {
		case *blocks.ARRequest, *blocks.IOCRRequest, *blocks.AlarmCRRequest, *blocks.Expected, *blocks.Container:
		case *blocks.Raw:
			if b.Kind == typeRPCPort {
				wire.Reader(b.Body).U16(&p.rpcPort)
			} else if b.Kind != typeVendor {
				return faulty(b.Kind, blocks.FieldVersionLow)
			}
		default:
			return pnio.CallUnknownBlock
		}
	}
	if len(blocks.All[*blocks.ARRequest](list)) != 1 {
		return faulty(blocks.TypeAR, blocks.FieldType)
	}
	if p.recordsOnly() {
		return 0
	}
	if status := p.takeIOCRs(list, minInterval); status != 0 {
		return status
	}
	if status := p.takeAlarmCR(list); status != 0 {
		return status
	}
	if status := p.takeExpected(list); status != 0 {
		return status
	}
	if status := p.place(p.in); status != 0 {
		return status
	}
	return p.place(p.out)
}

func (p *proposal) checkAR() pnio.Status {
	ar := p.ar
	_, _, _, isObject := rpc.SplitObject(ar.Object)
	return firstBroken(blocks.TypeAR,
		rule{4, ar.ARType == blocks.ARController || ar.ARType == blocks.ARSupervisor},
		rule{5, ar.AR != wire.UUID{}},
		rule{7, pnio.MAC(ar.MAC).IsUnicast() || p.recordsOnly()},
		rule{8, isObject},
		rule{9, ar.Properties&7 == blocks.ARActive && (p.recordsOnly() || ar.ARType == blocks.ARController)},
		rule{10, within(ar.Timeout, 1, 1000)},
		rule{12, len(ar.Name) >= 1 && len(ar.Name) <= 240},
	)
}

func stream(cr *blocks.IOCRRequest) rt.Stream {
	return rt.Stream{FrameID: cr.FrameID, Length: cr.DataLength, SendClock: cr.SendClock, Reduction: cr.Reduction, Phase: cr.Phase}
}

func holdTime(cr *blocks.IOCRRequest) time.Duration {
	return time.Duration(cr.DataHold) * stream(cr).Period()
}

func classOf(frameID uint16) uint32 {
	switch {
	case within(frameID, ethernet.FirstClass1, ethernet.LastClass1):
		return 1
	case within(frameID, ethernet.FirstClass2, ethernet.LastClass2):
		return 2
	}
	return 0
}

func (p *proposal) takeIOCRs(list []blocks.Block, minInterval time.Duration) pnio.Status {
	p.iocrs = blocks.All[*blocks.IOCRRequest](list)
	for _, cr := range p.iocrs {
		class := cr.Properties & 0x0F
		if status := firstBroken(blocks.TypeIOCR,
			rule{4, cr.Direction == blocks.Input || cr.Direction == blocks.Output},
			rule{6, cr.EtherType == ethernet.TypePROFINET},
			rule{7, class == 1 || class == 2},
			rule{8, within(cr.DataLength, pnio.MinCyclicData, pnio.MaxCyclicData)},
			rule{9, cr.Direction == blocks.Output || classOf(cr.FrameID) != 0},
			rule{10, within(cr.SendClock, 1, 128)},
			rule{11, within(cr.Reduction, 1, 512) && stream(cr).Period() >= minInterval},
			rule{12, within(cr.Phase, 1, cr.Reduction)},
			rule{15, cr.Watchdog > 0},
			rule{16, cr.DataHold > 0 && holdTime(cr) <= maxWatchdog},
		); status != 0 {
			return status
		}
		if cr.Direction == blocks.Input {
			p.in = cr
			continue
		}
		// The output frame's ID is the device's to choose.
		if p.out = cr; classOf(cr.FrameID) != class {
			cr.FrameID = [...]uint16{1: ethernet.LastClass1 - 1, 2: ethernet.LastClass2 - 1}[class]
		}
	}
	switch {
	case p.in == nil || p.out == nil:
		return pnio.CallIOCRMissing
	case len(p.iocrs) > 2:
		return pnio.CallNoResources
	}
	return 0
}

func (p *proposal) takeAlarmCR(list []blocks.Block) pnio.Status {
	all := blocks.All[*blocks.AlarmCRRequest](list)
	if len(all) != 1 {
		return pnio.CallAlarmCRCount
	}
	p.alarm = all[0]
	return firstBroken(blocks.TypeAlarmCR,
		rule{4, p.alarm.CRType == 1},
		rule{5, p.alarm.EtherType == ethernet.TypePROFINET},
		rule{6, p.alarm.Properties&blocks.AlarmOverUDP == 0},
		rule{7, within(p.alarm.Timeout, 1, 100)},
		rule{8, within(p.alarm.Retries, 3, 15)},
		rule{10, within(p.alarm.MaxLength, 200, 1432)},
	)
}

func (p *proposal) takeExpected(list []blocks.Block) pnio.Status {
	nowhere := pnio.Offsets{Data: pnio.NoOffset, IOPS: pnio.NoOffset, IOCS: pnio.NoOffset}
	seen := map[pnio.Address]bool{}
	p.noStatus = map[pnio.Address]bool{}
	for _, block := range blocks.All[*blocks.Expected](list) {
		for _, m := range block.Modules {
			if status := firstBroken(blocks.TypeExpected, rule{6, m.Slot < 0x8000}, rule{9, len(m.Submodules) > 0}); status != 0 {
				return status
			}
			for _, e := range m.Submodules {
				s := pnio.Submodule{API: m.API, Slot: m.Slot, Subslot: e.Subslot, ModuleIdent: m.Ident, SubmoduleIdent: e.Ident}
				if e.Subslot == 0 || seen[s.Address()] {
					return faulty(blocks.TypeExpected, 10)
				}
				if status := takeLengths(&s, e); status != 0 {
					return status
				}
				seen[s.Address()], p.noStatus[s.Address()] = true, e.Properties&blocks.DiscardStatus != 0
				p.expected = append(p.expected, pnio.Placement{Submodule: s, Input: nowhere, Output: nowhere})
			}
		}
	}
	if len(p.expected) > maxSubmodules {
		return pnio.CallNoMemory
	}
	return firstBroken(blocks.TypeExpected, rule{4, len(p.expected) > 0})
}

func takeLengths(s *pnio.Submodule, e blocks.ExpectedSubmodule) pnio.Status {
	kind := e.Properties & (blocks.Input | blocks.Output)
	open := max(kind, blocks.Input)
	for _, data := range e.Data {
		if status := firstBroken(blocks.TypeExpected,
			rule{12, e.Properties&(blocks.ReduceInput|blocks.ReduceOutput) == 0 && (kind == 0 || e.Properties&blocks.DiscardStatus == 0)},
			rule{13, within(data.Direction, blocks.Input, blocks.Output) && open&data.Direction != 0},
			rule{14, data.Length < pnio.MaxCyclicData && (kind != 0 || data.Length == 0)},
			rule{15, data.IOPSLength == 1},
			rule{16, data.IOCSLength == 1},
		); status != 0 {
			return status
		}
		if open &^= data.Direction; data.Direction == blocks.Input {
			s.InLen = int(data.Length)
		} else {
			s.OutLen = int(data.Length)
		}
	}
	return 0
}

// place takes the offsets of one frame. It insists only that all data has a place
// and that nothing overlaps; controllers differ over which status bytes they list.
func (p *proposal) place(cr *blocks.IOCRRequest) pnio.Status {
	type spot struct {
		*pnio.Offsets
		size int
	}
	spots := map[pnio.Address]spot{}
	for i := range p.expected {
		if e := &p.expected[i]; cr.Direction == blocks.Input {
			spots[e.Address()] = spot{&e.Input, e.InLen}
		} else {
			spots[e.Address()] = spot{&e.Output, e.OutLen}
		}
	}
	used := make([]bool, cr.DataLength)
	claim := func(at, size int) bool {
		if at+size > len(used) || slices.Contains(used[at:at+size], true) {
			return false
		}
		for i := range size {
			used[at+i] = true
		}
		return true
	}
	for _, api := range cr.APIs {
		for _, item := range api.Data {
			at := pnio.Address{API: api.API, Slot: item.Slot, Subslot: item.Subslot}
			if p.noStatus[at] {
				continue
			}
			s, known := spots[at]
			if !known || s.IOPS != pnio.NoOffset {
				return faulty(blocks.TypeIOCR, 23)
			}
			if !claim(int(item.Offset), s.size+1) {
				return faulty(blocks.TypeIOCR, 24)
			}
			if s.IOPS = int(item.Offset) + s.size; s.size > 0 {
				s.Data = int(item.Offset)
			}
		}
		for _, item := range api.IOCS {
			at := pnio.Address{API: api.API, Slot: item.Slot, Subslot: item.Subslot}
			if p.noStatus[at] {
				continue
			}
			s, known := spots[at]
			if !known || s.IOCS != pnio.NoOffset {
				return faulty(blocks.TypeIOCR, 27)
			}
			if !claim(int(item.Offset), 1) {
				return faulty(blocks.TypeIOCR, 28)
			}
			s.IOCS = int(item.Offset)
		}
	}
	for _, s := range spots {
		if s.size > 0 && s.Data == pnio.NoOffset {
			return faulty(blocks.TypeIOCR, 21)
		}
	}
	return 0
}
