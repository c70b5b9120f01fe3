package controller

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
)

// layout is where each submodule sits in the two cyclic frames.
type layout struct {
	placements    []pnio.Placement
	inLen, outLen int
}

// arrange lays the submodules out slot by slot without gaps, as an S7 does.
func arrange(submodules []pnio.Submodule) (layout, error) {
	var l layout
	take := func(end *int, n int) int {
		if n == 0 {
			return pnio.NoOffset
		}
		*end += n
		return *end - n
	}
	none := pnio.Offsets{Data: pnio.NoOffset, IOPS: pnio.NoOffset, IOCS: pnio.NoOffset}
	for _, s := range slices.SortedFunc(slices.Values(submodules), func(a, b pnio.Submodule) int {
		return cmp.Or(cmp.Compare(a.Slot, b.Slot), cmp.Compare(a.API, b.API), cmp.Compare(a.Subslot, b.Subslot))
	}) {
		p := pnio.Placement{Submodule: s, Input: none, Output: none}
		if s.InLen > 0 || s.OutLen == 0 {
			p.Input.Data, p.Input.IOPS, p.Output.IOCS = take(&l.inLen, s.InLen), take(&l.inLen, 1), take(&l.outLen, 1)
		}
		if s.OutLen > 0 {
			p.Output.Data, p.Output.IOPS, p.Input.IOCS = take(&l.outLen, s.OutLen), take(&l.outLen, 1), take(&l.inLen, 1)
		}
		l.placements = append(l.placements, p)
	}
	if max(l.inLen, l.outLen) > pnio.MaxCyclicData {
		return layout{}, fmt.Errorf("the submodules take %d input and %d output bytes with their status, and a frame holds %d",
			l.inLen, l.outLen, pnio.MaxCyclicData)
	}
	l.inLen, l.outLen = max(l.inLen, pnio.MinCyclicData), max(l.outLen, pnio.MinCyclicData)
	return l, nil
}

// frameItems describes the frame of one direction.
func (l layout) frameItems(direction uint16) []blocks.IOCRAPI {
	var apis []blocks.IOCRAPI
	for _, p := range l.placements {
		i := slices.IndexFunc(apis, func(a blocks.IOCRAPI) bool { return a.API == p.API })
		if i < 0 {
			i, apis = len(apis), append(apis, blocks.IOCRAPI{API: p.API})
		}
		at, size := p.Input, p.InLen
		if direction == blocks.Output {
			at, size = p.Output, p.OutLen
		}
		if at.IOPS != pnio.NoOffset {
			apis[i].Data = append(apis[i].Data, blocks.FrameItem{Slot: p.Slot, Subslot: p.Subslot, Offset: uint16(at.IOPS - size)})
		}
		if at.IOCS != pnio.NoOffset {
			apis[i].IOCS = append(apis[i].IOCS, blocks.FrameItem{Slot: p.Slot, Subslot: p.Subslot, Offset: uint16(at.IOCS)})
		}
	}
	return apis
}

// expected is one block for each slot, with a module for each of the slot's APIs.
func (l layout) expected() (list []blocks.Block) {
	var slot *blocks.Expected
	for i, p := range l.placements {
		if i == 0 || p.Slot != l.placements[i-1].Slot {
			slot = new(blocks.Expected)
			list = append(list, slot)
		}
		if len(slot.Modules) == 0 || p.API != l.placements[i-1].API {
			slot.Modules = append(slot.Modules, blocks.ExpectedModule{API: p.API, Slot: p.Slot, Ident: p.ModuleIdent})
		}
		m := &slot.Modules[len(slot.Modules)-1]
		m.Submodules = append(m.Submodules, blocks.Expect(p.Subslot, p.SubmoduleIdent, p.InLen, p.OutLen))
	}
	return list
}
