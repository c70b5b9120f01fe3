package device_test

import (
	"fmt"
	"net/netip"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// plc is a scripted controller with the habits of an S7-1500. Tests change its
// blocks before they connect.
type plc struct {
	*rig
	socket   netip.AddrPort
	activity wire.UUID
	seq      uint32
	little   bool
	room     uint32
	last     rpc.Packet

	ar       blocks.ARRequest
	in, out  blocks.IOCRRequest
	alarmCR  blocks.AlarmCRRequest
	expected blocks.Expected
	extra    []blocks.Block

	deviceRef uint16
	links     [2]*alarm.Link
}

func (r *rig) plc(n int, layout ...pnio.Submodule) *plc {
	mac := pnio.MAC{2, 0, 0, 1, byte(n >> 8), byte(n)}
	cr := blocks.IOCRRequest{
		EtherType: 0x8892, Properties: 2, DataLength: 40, SendClock: 32, Reduction: 2, Phase: 1,
		SendOffset: 0xFFFFFFFF, Watchdog: 3, DataHold: 3, Tag: 0xC000,
	}
	p := &plc{
		rig: r, socket: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 168, 0, byte(n)}), 49153),
		activity: rpc.Unique(mac, 1, 1), little: true, room: 66000, in: cr, out: cr,
		ar: blocks.ARRequest{
			ARType: 1, AR: rpc.Unique(mac, 1, 2), SessionKey: 1, MAC: mac, Object: rpc.Object(0x64, 0x010E, 0x002A),
			Properties: 0x40000011, Timeout: 200, UDPPort: 0x8892, Name: fmt.Sprint("plc", n),
		},
		alarmCR: blocks.AlarmCRRequest{CRType: 1, EtherType: 0x8892, Timeout: 1, Retries: 3, Reference: 0x55, MaxLength: 256, TagHigh: 0xC000, TagLow: 0xA000},
	}
	p.in.Direction, p.in.Reference, p.in.FrameID = 1, 1, 0x8000
	p.out.Direction, p.out.Reference, p.out.FrameID = 2, 2, 0xFFFF
	if layout == nil {
		layout = []pnio.Submodule{head, iface, port1, sensor, valve}
	}
	var in, out blocks.IOCRAPI
	var inAt, outAt uint16
	for _, s := range layout {
		put := func(list *[]blocks.FrameItem, at *uint16, size int) {
			*list = append(*list, blocks.FrameItem{Slot: s.Slot, Subslot: s.Subslot, Offset: *at})
			*at += uint16(size + 1)
		}
		if s.InLen > 0 || s.OutLen == 0 {
			put(&in.Data, &inAt, s.InLen)
			put(&out.IOCS, &outAt, 0)
		}
		if s.OutLen > 0 {
			put(&out.Data, &outAt, s.OutLen)
			put(&in.IOCS, &inAt, 0)
		}
		modules := &p.expected.Modules
		if len(*modules) == 0 || (*modules)[len(*modules)-1].Slot != s.Slot {
			*modules = append(*modules, blocks.ExpectedModule{Slot: s.Slot, Ident: s.ModuleIdent})
		}
		m := &(*modules)[len(*modules)-1]
		m.Submodules = append(m.Submodules, blocks.Expect(s.Subslot, s.SubmoduleIdent, s.InLen, s.OutLen))
	}
	p.in.APIs, p.out.APIs = []blocks.IOCRAPI{in}, []blocks.IOCRAPI{out}
	p.in.DataLength, p.out.DataLength = max(inAt, 40), max(outAt, 40)
	return p
}

// tool has a connection for records only.
func (r *rig) tool(n int) *plc {
	p := r.plc(n)
	p.ar.ARType, p.ar.Properties = 6, 0x111
	return p
}

// send makes a call, in fragments if need be, and does not wait for the response.
func (p *plc) send(op rpc.Op, args []byte) {
	p.t.Helper()
	body := rpc.Args{Maximum: p.room, Blocks: args}.Body(p.little)
	p.last = rpc.Packet{
		Flags: 0x20, Little: p.little, Object: rpc.Object(1, 0x86FA, 0x11), Interface: rpc.DeviceInterface,
		Activity: p.activity, Version: 1, Seq: p.seq, Op: op, InterfaceHint: 0xFFFF, ActivityHint: 0xFFFF,
	}
	p.seq++
	for ; len(body) > 1384; body = body[1384:] {
		p.last.Flags, p.last.Body = 0x24, body[:1384]
		p.repeat()
		equal(p.t, "acknowledged fragment", one(p.t, "facks", p.takeRPC(rpc.Fack)).Fragment, p.last.Fragment)
		p.last.Flags, p.last.Fragment, p.last.Serial = 0x2E, p.last.Fragment+1, p.last.Serial+1
	}
	p.last.Body = body
	p.repeat()
}

func (p *plc) repeat() { p.hearUDP(p.socket, p.last.Append(nil)) }

func (p *plc) signal(t rpc.Type, fragment uint16) {
	packet := p.last
	packet.Type, packet.Flags, packet.Fragment, packet.Body = t, 0, fragment, nil
	if t == rpc.Fack {
		packet.Body = rpc.FackBody{Window: 1, MaxDatagram: 1464, MaxFrame: 1464}.Body(p.little)
	}
	p.hearUDP(p.socket, packet.Append(nil))
}

func (p *plc) response() (pnio.Status, []byte) {
	p.t.Helper()
	var body []byte
	for {
		d := one(p.t, "responses", take(&p.datagrams, func(d datagram) bool { return d.Type == rpc.Response && d.Activity == p.activity }))
		if d.to != p.socket || d.Seq != p.last.Seq || d.Op != p.last.Op {
			p.t.Fatalf("response %+v is not to our call", d)
		}
		if body = append(body, d.Body...); d.Flags&0x06 != 0x04 {
			result, err := rpc.ParseResult(body, d.Little)
			if err != nil || result.MaxCount != p.room || len(result.Blocks) > int(p.room) {
				p.t.Fatalf("%v: MaxCount %d and %d bytes, for an ArgsMaximum of %d", err, result.MaxCount, len(result.Blocks), p.room)
			}
			return pnio.Status(result.Status), result.Blocks
		}
		p.signal(rpc.Fack, d.Fragment)
	}
}

func (p *plc) call(op rpc.Op, args []byte) (pnio.Status, []byte) {
	p.t.Helper()
	p.send(op, args)
	return p.response()
}

func (p *plc) parse(b []byte) []blocks.Block {
	p.t.Helper()
	list, err := blocks.Parse(b)
	if err != nil {
		p.t.Fatalf("%v", err)
	}
	return list
}

func (p *plc) connectBlocks() []byte {
	if p.ar.ARType == 6 {
		return blocks.Append(nil, &p.ar)
	}
	return blocks.Append(blocks.Append(nil, &p.ar, &p.in, &p.out, &p.expected, &p.alarmCR), p.extra...)
}

func (p *plc) tryConnect() (pnio.Status, []blocks.Block) {
	p.t.Helper()
	status, body := p.call(rpc.Connect, p.connectBlocks())
	list := p.parse(body)
	if cr := blocks.Find[*blocks.AlarmCRResponse](list); cr != nil {
		p.deviceRef = cr.Reference
		for i, tag := range []uint16{0xA000, 0xC000} {
			cfg := alarm.Config{Local: p.ar.MAC, Peer: p.cfg.MAC, LocalRef: 0x55, PeerRef: cr.Reference, High: i == 1, Tag: tag}
			p.links[i] = alarm.NewLink(cfg, func(frame []byte) { p.hear(1, frame) })
		}
	}
	return status, list
}

func (p *plc) must(what string, status pnio.Status) {
	p.t.Helper()
	if status != 0 {
		p.t.Fatalf("%s: %v", what, status)
	}
}

func (p *plc) refused() {
	p.t.Helper()
	if status, _ := p.tryConnect(); status>>24 != 0xDB {
		p.t.Errorf("Connect: %v", status)
	}
}

// duplicate repeats the last call, which must succeed again.
func (p *plc) duplicate() {
	p.t.Helper()
	p.repeat()
	status, _ := p.response()
	p.must("duplicate", status)
}

func (p *plc) connect() []blocks.Block {
	p.t.Helper()
	status, list := p.tryConnect()
	p.must("Connect", status)
	return list
}

func (p *plc) control(op rpc.Op, kind blocks.Type, command uint16) pnio.Status {
	p.t.Helper()
	status, _ := p.call(op, blocks.Append(nil, &blocks.Control{Kind: kind, AR: p.ar.AR, SessionKey: p.ar.SessionKey, Command: command}))
	return status
}

func (p *plc) prmEnd() pnio.Status     { return p.control(rpc.Control, 0x0110, 1) }
func (p *plc) disconnect() pnio.Status { return p.control(rpc.Release, 0x0114, 4) }

// answerReady answers ApplicationReady from another port, and returns its blocks.
func (p *plc) answerReady() []blocks.Block {
	p.t.Helper()
	d := one(p.t, "ApplicationReady calls", p.takeRPC(rpc.Request))
	args, _ := rpc.ParseArgs(d.Body, d.Little)
	list := p.parse(args.Blocks)
	d.Type, d.Flags, d.Little = rpc.Response, 0x0A, p.little
	d.Body = rpc.Result{MaxCount: args.Maximum, Blocks: blocks.Append(nil, blocks.Find[*blocks.Control](list).Done())}.Body(p.little)
	p.hearUDP(netip.AddrPortFrom(p.socket.Addr(), 49155), d.Append(nil))
	return list
}

func (p *plc) firstFrame() {
	p.FirstFrame(p.now, p.app.conn.ID)
	p.step()
}

// finish takes a connection from its parameters to data exchange.
func (p *plc) finish() []blocks.Block {
	p.t.Helper()
	p.firstFrame()
	p.must("PrmEnd", p.prmEnd())
	list := p.answerReady()
	if !p.app.connected {
		p.t.Fatalf("not connected: %s", p.Status().Reason)
	}
	return list
}

func (p *plc) start(records ...blocks.Record) *plc {
	p.t.Helper()
	p.connect()
	for _, r := range records {
		status, _ := p.call(rpc.Write, r.Append(nil))
		p.must(fmt.Sprintf("record %#04x", r.Index), status)
	}
	p.finish()
	return p
}

func (p *plc) rec(s pnio.Submodule, index uint16, data []byte) blocks.Record {
	return blocks.Record{Kind: blocks.TypeWrite, AR: p.ar.AR, API: s.API, Slot: s.Slot, Subslot: s.Subslot, Index: index, Data: data}
}

func (p *plc) write(s pnio.Submodule, index uint16, data []byte) pnio.Status {
	p.t.Helper()
	status, _ := p.call(rpc.Write, p.rec(s, index, data).Append(nil))
	return status
}

func (p *plc) multiple(records ...blocks.Record) []byte {
	all := pnio.Submodule{API: 0xFFFFFFFF, Slot: 0xFFFF, Subslot: 0xFFFF}
	return p.rec(all, 0xE040, blocks.AppendRecords(nil, records)).Append(nil)
}

func (p *plc) sendRead(op rpc.Op, s pnio.Submodule, index uint16, length uint32) {
	r := p.rec(s, index, nil)
	if r.Kind, r.Length = blocks.TypeRead, length; op == rpc.ReadImplicit {
		r.AR = wire.UUID{}
	}
	p.send(op, r.Append(nil))
}

func (p *plc) readResponse() (pnio.Status, []byte) {
	p.t.Helper()
	status, body := p.response()
	r, _, err := blocks.ParseRecord(body)
	if err != nil && status>>16 != 0xDE81 {
		p.t.Fatalf("%v: %v", status, err)
	}
	return status, r.Data
}

func (p *plc) tryRead(op rpc.Op, s pnio.Submodule, index uint16) (pnio.Status, []byte) {
	p.t.Helper()
	p.sendRead(op, s, index, 0xFFFF)
	return p.readResponse()
}

func (p *plc) read(s pnio.Submodule, index uint16) []byte {
	p.t.Helper()
	status, data := p.tryRead(rpc.Read, s, index)
	p.must(fmt.Sprintf("read of %#04x", index), status)
	return data
}

// nextAlarm acknowledges one alarm, if there is one.
func (p *plc) nextAlarm() *blocks.Notification {
	p.t.Helper()
	for {
		found := false
		frames := take(&p.frames, func(b []byte) bool {
			f, _ := ethernet.Parse(b)
			_, err := alarm.Parse(f.Payload)
			return err == nil && f.Type == ethernet.TypePROFINET
		})
		var n *blocks.Notification
		for _, b := range frames {
			if n != nil {
				p.frames = append(p.frames, b)
				continue
			}
			found = true
			f, _ := ethernet.Parse(b)
			pdu, _ := alarm.Parse(f.Payload)
			link := p.links[0]
			if pdu.High {
				link = p.links[1]
			}
			if payload, fresh := link.Hear(pdu); fresh {
				n = blocks.Find[*blocks.Notification](p.parse(payload))
				link.Send(p.now, blocks.Append(nil, n.Ack(0)))
			}
		}
		if n != nil || !found {
			return n
		}
	}
}

func (p *plc) alarms() (list []*blocks.Notification) {
	p.t.Helper()
	p.step()
	for n := p.nextAlarm(); n != nil; n = p.nextAlarm() {
		list = append(list, n)
	}
	return list
}

// abortSent is the reason in the one alarm frame that has been sent.
func (p *plc) abortSent() pnio.Status {
	p.t.Helper()
	pdu, _ := alarm.Parse(one(p.t, "alarm frames", p.takeAlarms()).Payload)
	equal(p.t, "type", pdu.Type, alarm.Err)
	return pnio.Status(pdu.Status())
}
