package device

import (
	"slices"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// readStandard serves the indices that the standard defines. R is the connection
// that the read is about, if any.
func (d *Device) readStandard(r *relation, at pnio.Address, index uint16) ([]blocks.Block, pnio.Status) {
	switch index {
	case blocks.IndexKeepAlive:
		return nil, 0
	case blocks.IndexAPIData:
		return []blocks.Block{&blocks.APIData{APIs: d.apis()}}, 0
	case blocks.IndexARData, blocks.IndexAPIARData:
		return d.arData(), 0
	case blocks.IndexLogBook:
		return []blocks.Block{&blocks.LogBook{Now: uint64(d.now / rt.Tick), Entries: d.history.log}}, 0
	case blocks.IndexIM0Filter:
		own := d.accessPoint[:1]
		return slices.Concat(identification(blocks.TypeFilterSubmodules, own), identification(blocks.TypeFilterDevice, own)), 0
	case blocks.IndexRealData:
		return d.eachPhysical(d.realData), 0
	case blocks.IndexExpectedData:
		return d.eachPhysical(d.store.Physical.allAt), 0
	case blocks.IndexDeviceDiagnosis:
		return d.diagnoses.records(func(pnio.Address) bool { return true }, diagnosisFilters[blocks.OffsetDiagnosis]), 0
	case blocks.IndexModuleDiff:
		if r == nil {
			return nil, pnio.RecordStateConflict
		}
		return d.moduleDiff(r), 0
	// An API has no expected identification, and its real one comes first instead.
	case blocks.ScopeAPI:
		return d.readScoped(r, at, blocks.ScopeAPI, blocks.OffsetReal)
	case blocks.ScopeAPI + blocks.OffsetReal:
		return nil, pnio.RecordBadIndex
	}
	offset := index & 0x0FFF
	if _, isDiagnosis := diagnosisFilters[offset]; index&0xF000 != 0x9000 && index&0xF000 != 0xA000 && (isDiagnosis || offset <= blocks.OffsetReal) {
		return d.readScoped(r, at, index&0xF000, offset)
	}
	if index >= blocks.ScopeSlot {
		return nil, pnio.RecordBadIndex
	}
	switch status := d.locate(at); {
	case status != 0:
		return nil, status
	case within(index, blocks.IndexIM0, blocks.IndexIM0+4):
		return []blocks.Block{d.im(int(index - blocks.IndexIM0))}, 0
	case index == blocks.IndexInputs || index == blocks.IndexOutputs:
		return d.readCyclic(at, index)
	}
	return d.readPhysical(r, at, index)
}

// readScoped serves the records that exist for a subslot, a slot, a connection and
// an API. Parts of the address that are finer than the scope do not count.
func (d *Device) readScoped(r *relation, at pnio.Address, scope, offset uint16) ([]blocks.Block, pnio.Status) {
	inScope := func(a pnio.Address) bool {
		switch scope {
		case blocks.ScopeSubslot:
			return a == at
		case blocks.ScopeSlot:
			return a.API == at.API && a.Slot == at.Slot
		case blocks.ScopeAR:
			return r.recordsOnly() || slices.ContainsFunc(r.expected, func(e pnio.Placement) bool { return e.Address() == a })
		}
		return a.API == at.API
	}
	switch {
	case scope == blocks.ScopeAR && r == nil:
		return nil, pnio.RecordStateConflict
	case scope != blocks.ScopeAR && offset != blocks.OffsetExpected && !slices.Contains(d.apis(), at.API):
		return nil, pnio.RecordBadAPI
	case offset > blocks.OffsetReal:
		return d.diagnoses.records(inScope, diagnosisFilters[offset]), 0
	}
	kind, list := blocks.TypeRealIdent, d.present()
	if offset == blocks.OffsetExpected {
		kind, list = blocks.TypeExpectedIdent, nil
		if d.io != nil {
			for _, e := range d.io.expected {
				list = append(list, e.Submodule)
			}
		}
	}
	return identification(kind, slices.DeleteFunc(list, func(s pnio.Submodule) bool { return !inScope(s.Address()) })), 0
}

func (d *Device) apis() (list []uint32) {
	for _, s := range d.present() {
		list = append(list, s.API)
	}
	return slices.Compact(list)
}

func (d *Device) readCyclic(at pnio.Address, index uint16) ([]blocks.Block, pnio.Status) {
	image, ok := d.app.(ProcessImage)
	if !ok {
		return nil, pnio.RecordBadIndex
	}
	if d.io == nil || !d.io.owns(at) {
		return nil, pnio.RecordStateConflict
	}
	in, out := image.CyclicData(d.io.conn)
	cut := func(frame []byte, offset, size int) []byte {
		b := make([]byte, size)
		if offset != pnio.NoOffset && offset < len(frame) {
			copy(b, frame[offset:])
		}
		return b
	}
	switch p := d.io.expected[d.io.owned[at]]; {
	case index == blocks.IndexInputs && p.InLen > 0:
		return []blocks.Block{&blocks.InputData{
			IOCS: cut(out, p.Output.IOCS, 1)[0], IOPS: cut(in, p.Input.IOPS, 1)[0], Data: cut(in, p.Input.Data, p.InLen),
		}}, 0
	case index == blocks.IndexOutputs && p.OutLen > 0:
		b := &blocks.OutputData{IOCS: cut(in, p.Input.IOCS, 1)[0], IOPS: cut(out, p.Output.IOPS, 1)[0], Data: cut(out, p.Output.Data, p.OutLen)}
		b.Blocks = []blocks.Block{&blocks.Substitute{IOCS: b.IOCS, Data: make([]byte, p.OutLen), Valid: pnio.Good}}
		if b.IOPS&pnio.Good == 0 {
			b.SubstituteActive = 1
		}
		return []blocks.Block{b}, 0
	}
	return nil, pnio.RecordBadIndex
}

func (d *Device) arData() []blocks.Block {
	b := &blocks.ARData{}
	for _, r := range d.relations() {
		e := blocks.AREntry{
			AR: r.ar.AR, Object: r.ar.Object, Properties: r.ar.Properties, ARType: r.ar.ARType,
			InitiatorPort: r.ar.UDPPort, ResponderPort: ethernet.TypePROFINET, Name: r.ar.Name,
		}
		if !r.recordsOnly() {
			e.AlarmCRType, e.LocalAlarmRef, e.RemoteAlarmRef = r.alarm.CRType, r.alarmRef(), r.alarm.Reference
		}
		for _, cr := range r.iocrs {
			entry := blocks.IOCREntry{Properties: cr.Properties, Direction: cr.Direction, FrameID: cr.FrameID}
			if cr == r.in {
				entry.DataStatus = uint8(d.DataStatus())
			}
			e.IOCRs = append(e.IOCRs, entry)
		}
		for _, s := range r.expected {
			if !slices.Contains(e.APIs, s.API) {
				e.APIs = append(e.APIs, s.API)
			}
		}
		b.ARs = append(b.ARs, e)
	}
	if len(b.ARs) == 0 {
		return nil
	}
	return []blocks.Block{b}
}
