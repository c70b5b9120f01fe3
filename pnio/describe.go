package pnio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// ErrOtherProtocol is Describe's error for a frame that may be sound, but is of a
// protocol that it does not decode.
var ErrOtherProtocol = errors.New("pnio: frame of another protocol")

// Describe decodes an Ethernet frame of DCP, RPC, cyclic data, alarms, LLDP, MRP or
// ARP down to its innermost blocks, and sums it up in one line. With an error the
// line has what could be read. It keeps no state, so of an RPC fragment it decodes
// only the header.
func Describe(frame []byte) (summary string, err error) {
	f, err := ethernet.Parse(frame)
	if err != nil {
		return "", err
	}
	var l line
	l.add("%v > %v", MAC(f.Src), MAC(f.Dst))
	switch id, _ := f.FrameID(); {
	case f.Type == ethernet.TypeIPv4:
		err = l.ip(f.Payload)
	case f.Type == ethernet.TypeARP:
		err = l.arp(f.Payload)
	case f.Type == ethernet.TypeLLDP:
		err = l.lldp(f.Payload)
	case f.Type == ethernet.TypeMRP:
		err = l.mrp(f.Payload)
	case f.Type != ethernet.TypePROFINET:
		l.add("EtherType %#04x", f.Type)
		err = ErrOtherProtocol
	case dcp.Is(id):
		err = l.dcp(f.Payload)
	case alarm.Is(id):
		err = l.alarm(f.Payload)
	case ethernet.IsCyclic(id):
		err = l.cyclic(id, f.Payload[2:])
	default:
		l.add("frame ID %#04x", id)
		err = ErrOtherProtocol
	}
	return strings.Join(l, " "), err
}

type line []string

func (l *line) add(format string, args ...any) { *l = append(*l, fmt.Sprintf(format, args...)) }

func (l *line) cyclic(id uint16, b []byte) error {
	l.add("cyclic %#04x", id)
	n := len(b) - 4
	if n < 0 {
		return errors.New("pnio: cyclic frame cut short")
	}
	l.add("%d bytes, counter %d, status %#02x", n, binary.BigEndian.Uint16(b[n:]), b[n+2])
	return nil
}

func (l *line) arp(b []byte) error {
	l.add("ARP")
	a, err := ethernet.ParseARP(b)
	switch {
	case err != nil:
	case a.Reply:
		l.add("%v is at %v", a.SenderIP, MAC(a.SenderMAC))
	default:
		l.add("who has %v", a.TargetIP)
	}
	return err
}

func (l *line) lldp(b []byte) error {
	l.add("LLDP")
	a, err := lldp.Parse(b)
	if err == nil {
		port, station := a.Names()
		l.add("%q of %q for %d s", port, station, a.TTL)
	}
	return err
}

var mrpMessages = map[int]string{2: "test", 3: "topology change", 4: "link down", 5: "link up"}

func (l *line) mrp(b []byte) error {
	l.add("MRP")
	c := wire.Reader(b)
	c.Pad(2)
	for {
		var value []byte
		kind := c.Count(0, 1)
		c.Slice(&value, c.Count(0, 1))
		switch {
		case c.Err() != nil:
			return errors.New("pnio: MRP frame cut short")
		case kind == 0:
			return nil
		case kind == 1 && len(value) == 18:
			l.add("#%d in domain %v", binary.BigEndian.Uint16(value), wire.UUID(value[2:]))
		case mrpMessages[kind] != "":
			l.add("%s", mrpMessages[kind])
		}
		// Not every sender aligns its TLVs, and only the last has type 0.
		if pad := (2 - c.Offset()) & 3; c.Left() > pad && b[c.Offset()] == 0 {
			c.Pad(pad)
		}
	}
}

func (l *line) dcp(b []byte) error {
	l.add("DCP")
	m, err := dcp.Parse(b)
	if err != nil {
		return err
	}
	l.add("%v %v #%x", m.Service, m.Kind, m.Xid)
	for _, b := range m.Blocks {
		switch option, result, isResult := b.Result(); {
		case isResult:
			l.add("[%v: %v]", option, result)
		case b.Option == dcp.Name || b.Option == dcp.Alias || b.Option == dcp.StationType:
			l.add("[%v %q]", b.Option, b.Value)
		case b.Option == dcp.IP && len(b.Value) == 12:
			if ip, err := IPConfigFrom([12]byte(b.Value)); err == nil {
				l.add("[IP %v]", ip)
				continue
			}
			fallthrough
		case len(b.Value) > 0:
			l.add("[%v %x]", b.Option, b.Value)
		default:
			l.add("[%v]", b.Option)
		}
	}
	return nil
}

func (l *line) alarm(b []byte) error {
	l.add("alarm")
	p, err := alarm.Parse(b)
	if err != nil {
		return err
	}
	l.add("%v send %#04x ack %#04x", p.Type, p.SendSeq, p.AckSeq)
	switch p.Type {
	case alarm.Err:
		l.add("%s", Status(p.Status()).String())
	case alarm.Data:
		return l.blocks(p.Payload)
	}
	return nil
}

func (l *line) ip(b []byte) error {
	d, err := ethernet.ParseDatagram(b)
	if err != nil {
		l.add("IP")
		return ErrOtherProtocol
	}
	l.add("%v > %v", d.Src, d.Dst)
	// Either end may move to another port, so the content has to tell.
	p, err := rpc.Parse(d.Payload)
	if err != nil && (d.Src.Port() == UDPPort || d.Dst.Port() == UDPPort) {
		return err
	}
	mapper := p.Interface == rpc.MapperInterface
	profinet := p.Interface[0] == rpc.DeviceInterface[0] && [12]byte(p.Interface[4:]) == [12]byte(rpc.DeviceInterface[4:])
	carries := p.Type == rpc.Request || p.Type == rpc.Response
	if err != nil || !profinet && !mapper && carries {
		return ErrOtherProtocol
	}
	if mapper {
		l.add("endpoint mapper %v #%d", p.Type, p.Seq)
	} else {
		l.add("RPC %v %v #%d", p.Op, p.Type, p.Seq)
	}
	switch {
	case p.Type == rpc.Reject || p.Type == rpc.Fault:
		l.add("%v", p.Rejection())
	case p.Type == rpc.Fack && len(p.Body) > 0:
		l.add("of fragment %d", p.Fragment)
		_, err = rpc.ParseFack(p.Body, p.Little)
	case !carries:
	case p.Flags&rpc.FlagFragment != 0 && (p.Fragment > 0 || p.Flags&rpc.FlagLast == 0):
		l.add("fragment %d, %d bytes", p.Fragment, len(p.Body))
	case mapper:
		err = l.lookup(p)
	default:
		err = l.call(p)
	}
	return err
}

func (l *line) lookup(p rpc.Packet) error {
	if p.Op != rpc.Lookup {
		return nil
	}
	if p.Type == rpc.Request {
		_, err := rpc.ParseLookupRequest(p.Body, p.Little)
		return err
	}
	r, err := rpc.ParseLookupResponse(p.Body, p.Little)
	for _, e := range r.Entries {
		l.add("[%v %q]", e.Object, e.Annotation)
	}
	return err
}

func (l *line) call(p rpc.Packet) error {
	// Requests and responses differ only in the meaning of their first word.
	r, err := rpc.ParseResult(p.Body, p.Little)
	if err != nil {
		return err
	}
	if p.Type == rpc.Response {
		l.add("%s", Status(r.Status).String())
	}
	if len(r.Blocks) == 0 || p.Op != rpc.Read && p.Op != rpc.ReadImplicit && p.Op != rpc.Write {
		return l.blocks(r.Blocks)
	}
	record, rest, err := blocks.ParseRecord(r.Blocks)
	if err != nil {
		return err
	}
	list := []blocks.Record{record}
	if record.Index == blocks.IndexMultipleWrite && p.Op == rpc.Write {
		if p.Type == rpc.Request {
			rest = record.Data
		}
		list, err = blocks.ParseRecords(rest)
	}
	for _, record := range list {
		err = errors.Join(err, l.record(record))
	}
	return err
}

// madeOfBlocks reports whether a record has a layout that is not a vendor's or a
// profile's own.
func madeOfBlocks(index uint16) bool {
	return index >= 0x8000 && index < 0xB000 || index >= 0xC000 && index < 0xD000 ||
		index >= 0xE000 && index < 0xEC00 || index >= 0xF000 && index < 0xF400 || index >= 0xF800 && index < 0xFC00
}

func (l *line) record(r blocks.Record) error {
	l.add("[record %#04x of %v, %d bytes]", r.Index, Address{r.API, r.Slot, r.Subslot}, r.Length)
	if r.Status != 0 {
		l.add("%s", Status(r.Status).String())
	}
	if !madeOfBlocks(r.Index) {
		return nil
	}
	err := l.blocks(r.Data)
	// A device cuts a record to the length that was asked for, even inside a block.
	if r.Kind == blocks.TypeRead.Answer() && err != nil && endsInsideBlock(r.Data) {
		l.add("(cut)")
		return nil
	}
	return err
}

func endsInsideBlock(b []byte) bool {
	for len(b) >= 4 {
		size := 4 + int(binary.BigEndian.Uint16(b[2:]))
		if size > len(b) {
			return true
		}
		b = b[size:]
	}
	return len(b) > 0
}

func (l *line) blocks(b []byte) error {
	list, err := blocks.Parse(b)
	for _, block := range list {
		switch b := block.(type) {
		case *blocks.ARRequest:
			l.add("[from %q, session %d, properties %#08x]", b.Name, b.SessionKey, b.Properties)
		case *blocks.IOCRRequest:
			l.add("[frame %#04x, %d bytes every %g ms]", b.FrameID, b.DataLength, float64(b.SendClock)*float64(b.Reduction)/32)
		case *blocks.IOCRResponse:
			l.add("[frame %#04x]", b.FrameID)
		case *blocks.Control:
			l.add("[%s]", controlNames[b.Kind&^0x8000])
		case *blocks.AlarmAck:
			l.add("[acknowledged: %s]", Status(b.Status).String())
		case *blocks.Notification:
			l.add("[%v in %v]", AlarmType(b.AlarmType), Address{b.API, b.Slot, b.Subslot})
			err = errors.Join(err, l.channels(b.USI, b.Data))
		case *blocks.Diagnosis:
			l.add("[diagnosis in %v]", Address{b.API, b.Slot, b.Subslot})
			err = errors.Join(err, l.channels(b.USI, b.Data))
		case *blocks.Raw:
			l.add("[block %#04x, %d bytes]", uint16(b.Kind), len(b.Body))
		default:
			l.add("[%s]", strings.TrimPrefix(fmt.Sprintf("%T", b), "*blocks."))
		}
	}
	return err
}

var controlNames = map[blocks.Type]string{
	blocks.TypePrmEnd: "PrmEnd", blocks.TypePlugPrmEnd: "PrmEnd after a plug", blocks.TypePrmBegin: "PrmBegin",
	blocks.TypeReady: "ApplicationReady", blocks.TypePlugReady: "ApplicationReady after a plug", blocks.TypeRelease: "Release",
}

func (l *line) channels(usi uint16, data []byte) error {
	if !blocks.IsChannelCoded(usi) {
		return nil
	}
	list, err := blocks.ParseChannels(usi, data)
	for _, ch := range list {
		l.add("[channel %#x error %#04x/%#04x]", ch.Number, ch.Error, ch.Extended)
	}
	return err
}
