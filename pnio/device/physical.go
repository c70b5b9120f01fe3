package device

import (
	"bytes"
	"maps"
	"slices"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
)

const maxPhysicalRecord = 1024

// Counters are the traffic of a port or of the interface. They wrap.
type Counters struct {
	InOctets, OutOctets     uint32
	InDiscards, OutDiscards uint32
	InErrors, OutErrors     uint32
}

// PortCounter gives the statistics records.
type PortCounter interface {
	// Counters takes 0 for the interface.
	Counters(port int) Counters
}

// physical is the records of the interface and the ports, as they were written.
type physical struct {
	LegacyNames bool `json:"legacy_names,omitempty"`
	// Records has the subslot in the high half of its keys, and the index in the low.
	Records map[uint32][]byte `json:"records,omitempty"`
}

func recordKey(at pnio.Address, index uint16) uint32 { return uint32(at.Subslot)<<16 | uint32(index) }

// Which records can be written, and the block that each must hold.
var (
	interfaceRecords = map[uint16]blocks.Type{
		blocks.IndexInterfaceAdjust: blocks.TypeInterfaceAdjust,
		blocks.IndexMRPCheck:        blocks.TypeMRPCheck,
		blocks.IndexMRPAdjust:       blocks.TypeMRPAdjust,
	}
	portRecords = map[uint16]blocks.Type{
		blocks.IndexPortCheck:     blocks.TypePortCheck,
		blocks.IndexPortAdjust:    blocks.TypePortAdjust,
		blocks.IndexMRPPortAdjust: blocks.TypeMRPPortAdjust,
	}
)

func writableAt(at pnio.Address) map[uint16]blocks.Type {
	switch {
	case at == interfaceAddress:
		return interfaceRecords
	case isPhysical(at):
		return portRecords
	}
	return nil
}

func (p physical) get(at pnio.Address, index uint16) []blocks.Block {
	list, _ := blocks.Parse(p.Records[recordKey(at, index)]) // checked when it was written
	return list
}

func (p physical) allAt(at pnio.Address) (list []blocks.Block) {
	for _, index := range slices.Sorted(maps.Keys(writableAt(at))) {
		list = append(list, p.get(at, index)...)
	}
	return list
}

// without drops the records of the submodules that r owns. A controller writes only
// what its project sets, so whatever it leaves out is back at its default.
func (p physical) without(r *relation) physical {
	kept := physical{p.LegacyNames, map[uint32][]byte{}}
	for key, data := range p.Records {
		if !r.owns(pnio.Address{Subslot: uint16(key >> 16)}) {
			kept.Records[key] = data
		}
	}
	return kept
}

func (d *Device) writePhysical(r *relation, at pnio.Address, index uint16, data []byte) pnio.Status {
	kind, writable := writableAt(at)[index]
	list, err := blocks.Parse(data)
	switch {
	case !writable:
		return pnio.RecordBadIndex
	case !r.owns(at):
		return pnio.RecordDenied
	case err != nil || len(list) != 1 || len(data) > maxPhysicalRecord:
		return pnio.RecordBadLength
	case blocks.TypeOf(list[0]) != kind || blocks.Find[*blocks.Raw](list) != nil:
		return pnio.RecordBadParameter
	}
	var status pnio.Status
	switch index {
	case blocks.IndexPortAdjust:
		status = d.checkAdjust(int(at.Subslot-pnio.InterfaceSubslot), list)
	case blocks.IndexMRPAdjust:
		status = d.checkRing(list)
	}
	if status != 0 {
		return status
	}
	r.staged.Records[recordKey(at, index)] = bytes.Clone(data)
	if r.phase > parameters {
		d.commitPhysical(r)
	}
	return 0
}

// commitPhysical puts a controller's records in force. Start-up does not wait for
// the disk, since the controller writes them again each time.
func (d *Device) commitPhysical(r *relation) {
	if adjust := blocks.Find[*blocks.InterfaceAdjust](r.staged.get(interfaceAddress, blocks.IndexInterfaceAdjust)); adjust != nil {
		r.staged.LegacyNames = adjust.Mode&1 == 0
	} else if r.owns(interfaceAddress) {
		// A controller too old for the record is too old for the newer names.
		r.staged.LegacyNames = !r.advanced()
	}
	d.store.Physical = physical{LegacyNames: r.staged.LegacyNames}
	if len(r.staged.Records) > 0 {
		d.store.Physical.Records = maps.Clone(r.staged.Records)
	}
	d.save(nil)
	d.applyPhysical()
}

func (d *Device) applyPhysical() {
	for _, p := range d.ports {
		p.wishes = d.store.Physical.wishes(p.number)
		d.adjustPort(p)
	}
	d.configureRing()
}

func (d *Device) readPhysical(r *relation, at pnio.Address, index uint16) ([]blocks.Block, pnio.Status) {
	if _, writable := writableAt(at)[index]; writable {
		if r != nil && r.owns(at) {
			return r.staged.get(at, index), 0
		}
		return d.store.Physical.get(at, index), 0
	}
	kind, known := map[uint16]blocks.Type{
		blocks.IndexInterfaceReal: blocks.TypeInterfaceReal, blocks.IndexPortReal: blocks.TypePortReal,
		blocks.IndexStatistics: blocks.TypeStatistics, blocks.IndexMRPReal: blocks.TypeMRPReal,
		blocks.IndexMRPPortReal: blocks.TypeMRPPortReal,
	}[index]
	if known && isPhysical(at) {
		for _, b := range d.realData(at) {
			if blocks.TypeOf(b) == kind {
				return []blocks.Block{b}, 0
			}
		}
		if index == blocks.IndexMRPPortReal && at != interfaceAddress && d.ringClient() != nil {
			return nil, 0
		}
	}
	return nil, pnio.RecordBadIndex
}

func (d *Device) eachPhysical(content func(pnio.Address) []blocks.Block) (list []blocks.Block) {
	for _, s := range d.accessPoint[1:] {
		if inner := content(s.Address()); len(inner) > 0 {
			list = append(list, &blocks.Multiple{Subslot: s.Subslot, Blocks: inner})
		}
	}
	return list
}

// realData is the state of the interface or of a port.
func (d *Device) realData(at pnio.Address) (list []blocks.Block) {
	n := int(at.Subslot - pnio.InterfaceSubslot)
	switch {
	case n > len(d.ports):
		return nil
	case n == 0:
		list = append(list, &blocks.InterfaceReal{Name: d.station.name, MAC: d.cfg.MAC, IP: d.station.ip})
		if d.ringClient() != nil {
			list = append(list, d.ring.applied.real())
		}
	default:
		p := d.ports[n-1]
		list = append(list, p.real())
		if d.inRing(p) {
			list = append(list, &blocks.MRPPort{Kind: blocks.TypeMRPPortReal, Domain: d.ring.applied.Domain})
		}
	}
	if counter, ok := d.app.(PortCounter); ok {
		var c Counters
		if n <= len(d.cfg.Ports) {
			c = counter.Counters(n)
		}
		list = append(list, &blocks.Statistics{
			InOctets: c.InOctets, OutOctets: c.OutOctets, InDiscards: c.InDiscards, OutDiscards: c.OutDiscards,
			InErrors: c.InErrors, OutErrors: c.OutErrors,
		})
	}
	return list
}

func (p *port) real() *blocks.PortReal {
	const copper = 1
	b := &blocks.PortReal{
		Subslot: portAddress(p.number).Subslot, Name: lldp.PortName(p.number),
		MAUType: p.link.MAUType(), Link: blocks.LinkDown, Media: copper,
	}
	if p.link.Up {
		b.Link = blocks.LinkUp
	}
	for _, n := range p.neighbours {
		port, station := n.Names()
		b.Peers = append(b.Peers, blocks.Peer{Port: port, Station: station, MAC: n.source})
	}
	return b
}
