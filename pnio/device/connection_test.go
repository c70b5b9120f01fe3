package device_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

func imText(n int, text string) []byte {
	return append(unhex(fmt.Sprintf("002%d 0038 0100", n)), fmt.Sprintf("%-54s", text)...)
}

func (p *plc) implicit(s pnio.Submodule, index uint16) []byte {
	p.t.Helper()
	status, data := p.tryRead(rpc.ReadImplicit, s, index)
	p.must(fmt.Sprintf("implicit read of %#04x", index), status)
	return data
}

func TestFaultyConnectsNameTheField(t *testing.T) {
	for want, change := range map[pnio.Status]func(*plc){
		0xDB810105: func(p *plc) { clear(p.ar.AR[:]) },
		0xDB810107: func(p *plc) { p.ar.MAC[0] = 1 },
		0xDB810108: func(p *plc) { p.ar.Object[0] = 0 },
		0xDB81010A: func(p *plc) { p.ar.Timeout = 1001 },
		0xDB810208: func(p *plc) { p.in.DataLength = 1441 },
		0xDB810209: func(p *plc) { p.in.FrameID = 0xFEFE },
		0xDB81020A: func(p *plc) { p.out.SendClock = 0 },
		0xDB81020C: func(p *plc) { p.out.Phase = 3 },
		0xDB810210: func(p *plc) { p.out.DataHold = 961 },
		0xDB810215: func(p *plc) { p.out.APIs[0].Data = nil },
		0xDB810217: func(p *plc) { p.in.APIs[0].Data[0].Subslot = 9 },
		0xDB810218: func(p *plc) { p.in.APIs[0].Data[3].Offset = 39 },
		0xDB81021C: func(p *plc) { p.in.APIs[0].IOCS[0].Offset = 4 },
		0xDB81030A: func(p *plc) { p.expected.Modules[2].Slot = 1 },
		0xDB81030D: func(p *plc) { p.expected.Modules[1].Submodules[0].Data[0].Direction = 2 },
		0xDB81040A: func(p *plc) { p.alarmCR.MaxLength = 199 },
		0xDB814002: func(p *plc) { p.out.Direction, p.out.FrameID = 1, 0x8001 },
		0xDB814003: func(p *plc) { p.extra = []blocks.Block{&p.alarmCR} },
		0xDB814007: func(p *plc) { p.app.startErr = errors.New("no engine") },
		0xDB814008: func(p *plc) {
			p.app.judge = func([]pnio.Submodule) ([]device.Verdict, error) {
				return nil, fmt.Errorf("too big: %w", pnio.CallNoMemory)
			}
		},
	} {
		p := newRig(t).plc(1)
		change(p)
		status, _ := p.tryConnect()
		equal(t, "status", status, want)
		equal(t, "last refusal", p.Status().LastRefusal.Status, want)
		equal(t, "connection", p.app.conn, nil)
	}
}

// profinet-py lists no data object for a submodule without data, and gives each
// submodule an IOCS only where it has no data.
func TestUnusualStatusBytes(t *testing.T) {
	p := newRig(t).plc(1, head, sensor)
	p.in.APIs[0].IOCS, p.in.APIs[0].Data = p.in.APIs[0].Data[:1], p.in.APIs[0].Data[1:]
	wantBytes(t, "inputs", p.start().app.conn.GoodInputs(), "80 0080")
}

func TestASecondControllerIsRefusedCleanly(t *testing.T) {
	p := newRig(t).plc(1).start()
	first := p.app.conn
	p.run(time.Hour)
	sameUUID, sameStation := p.plc(3), p.plc(1)
	sameUUID.ar.AR = p.ar.AR
	sameStation.ar.AR[0], sameStation.activity[0] = 9, 9
	for _, other := range []*plc{sameUUID, sameStation, p.plc(2)} {
		status, list := other.tryConnect()
		equal(t, "status and blocks", [2]any{status, len(list)}, [2]any{pnio.Status(0xDB814004), 0})
	}
	equal(t, "its Release", p.plc(4).disconnect(), 0xDC814005)
	equal(t, "connection", p.app.conn, first)
	equal(t, "alarm frames", len(p.takeAlarms()), 0)
	p.wantState(device.Exchanging, `a second controller, "plc2" at 192.168.0.2, was refused`)
}

func TestRelease(t *testing.T) {
	p := newRig(t).plc(1).start()
	p.ar.SessionKey++
	equal(t, "with another key", p.disconnect(), 0xDC812806)
	p.ar.SessionKey--
	equal(t, "a second PrmEnd", p.prmEnd(), 0xDD814006)
	p.must("Release", p.disconnect())
	equal(t, "abort", p.abortSent(), 0xCF81FD0F)
	p.duplicate()
	p.plc(2).start()
}

func TestTheControllersAbort(t *testing.T) {
	p := newRig(t).plc(1).start()
	old := p.links[0]
	p.ar.SessionKey++
	p.start()
	old.Abort(0xCF81FD05)
	p.wantState(device.Exchanging, "")
	p.links[0].Abort(0xCF81FD11)
	p.wantState(device.Waiting, "removed by the controller")
	equal(t, "alarm frames", len(p.takeAlarms()), 0)
}

func TestTheActivityTimer(t *testing.T) {
	p := newRig(t).plc(1)
	p.connect()
	p.run(19 * time.Second)
	p.read(head, 0xFBFF)
	p.run(19 * time.Second)
	p.wantState(device.Starting, "")
	p.run(time.Second)
	equal(t, "abort", p.abortSent(), 0xCF81FD06)
}

func TestSlowRecords(t *testing.T) {
	p := newRig(t).plc(1)
	p.ar.Timeout = 10
	p.connect()
	p.app.hold, p.app.refuse = true, map[uint16]pnio.Status{8: 0x0080C342}
	p.send(rpc.Write, p.multiple(p.rec(valve, 7, []byte{1}), p.rec(valve, 8, []byte{2})))
	for range 2 {
		p.run(5 * time.Second)
		p.signal(rpc.Ping, 0)
		p.repeat()
		equal(t, "working", len(p.takeRPC(rpc.Working)), 2)
		p.release()
	}
	status, _ := p.response()
	equal(t, "status", status, 0xDF80C342)
	equal(t, "writes", p.app.writes, 2)
	equal(t, "record", p.app.lastRecord, device.Record{Address: valve.Address(), Index: 8, Access: device.StartUp})

	p.sendRead(rpc.Read, valve, 7, 10)
	p.run(time.Minute)
	status, _ = p.readResponse()
	equal(t, "status when the application hangs", status, 0xDE80C300)
	p.release()
	equal(t, "late responses", len(p.datagrams), 0)
}

func TestDeviceAccessBesideTheConnection(t *testing.T) {
	r := newRig(t)
	r.plc(1).start()
	tool := r.tool(2)
	equal(t, "blocks", len(tool.connect()), 1)
	status, _ := r.tool(3).tryConnect()
	equal(t, "a second tool", status, 0xDB814004)
	tool.must("I&M1", tool.write(head, 0xAFF1, imText(1, "line 3")))
	equal(t, "I&M0", tool.write(head, 0xAFF0, nil), 0xDF80B600)
	equal(t, "I&M1 of a module", tool.write(valve, 0xAFF1, imText(1, "")), 0xDF80B600)
	equal(t, "I&M1 as I&M3", tool.write(head, 0xAFF3, imText(1, "")), 0xDF80B800)
	equal(t, "a port record", tool.write(port1, 0x802B, peerCheck), 0xDF80B600)
	equal(t, "PrmEnd", tool.prmEnd(), 0xDD814006)
	tool.must("a vendor's record", tool.write(head, 1, []byte("text")))
	equal(t, "access", r.app.lastRecord.Access, device.DeviceAccess)
	r.run(20 * time.Second)
	equal(t, "after its timeout", tool.write(head, 1, nil), 0xDF814005)
	r.wantState(device.Exchanging, "")
	r.boot()
	equal(t, "I&M1 after a restart", string(tool.implicit(valve, 0xAFF1)), string(imText(1, "line 3")))
}

func TestStandardRecords(t *testing.T) {
	p := newRig(t, twoPorts).plc(1, head, iface, port1, port2, sensor, valve).start()
	p.neighbour(1, "port-003.b", 20)
	for _, c := range []struct {
		at    pnio.Submodule
		index uint16
		want  string
	}{
		{head, 0xAFF0, fmt.Sprintf("0020 0038 0100 0011 %x 0003 56010203 0000 f600 0000 0101 001e", fmt.Sprintf("%-20s%-16s", "BK-1", "42"))},
		{head, 0xAFF2, "0022 0012 0100" + strings.Repeat("20", 16)},
		{head, 0xAFF4, "0024 0038 0100" + strings.Repeat("00", 54)},
		{head, 0xF821, "001a 0008 0100 0001 00000000"},
		{valve, 0x8001, "0013 0018 0101 0001 00000000 0001 0002 00000031 0001 0001 00000131"},
		{sensor, 0xC000, "0012 0018 0101 0001 00000000 0001 0001 00000030 0001 0001 00000130"},
		{head, 0xF000, `0013 0046 0101 0001 00000000 0003 0000 00000001 0004 0001 00000001 8000 00008000 8001 00008001 8002 00008002
			0001 00000030 0001 0001 00000130 0002 00000031 0001 0001 00000131`},
		{head, 0xE002, ""},
		{head, 0xF80C, ""},
		{iface, 0x8080, "0240 001c 0100 04 6f76656e 00 020000000010 0000 c0a8000a ffffff00 00000000"},
		{port1, 0x802A, `020f 0040 0100 0000 0000 8001 08 706f72742d303031 01 0000 08 706f72742d303033 01 62 00 00000000 020000000101 0000
			0010 0000 00000000 00000000 00 01 0000 00000001`},
		{port2, 0x8072, "0251 001c 0100 0000 00000102 00000000 00000000 00000000 00000000 00000006"},
		{sensor, 0x8028, "0015 0009 0100 01 80 01 80 0001 5a"},
		{valve, 0x8029, "0016 0016 0100 0000 01 01 0001 80 a5 80 0014 0007 0100 0000 80 00 80"},
	} {
		equal(t, fmt.Sprintf("record %#04x", c.index), fmt.Sprintf("%x", p.read(c.at, c.index)), fmt.Sprintf("%x", unhex(c.want)))
	}
	p.sendRead(rpc.Read, head, 0xAFF0, 8)
	_, cut := p.readResponse()
	wantBytes(t, "a cut record", cut, "0020 0038 0100 0011")
	status, _ := p.tryRead(rpc.Read, pnio.Submodule{Slot: 9, Subslot: 1}, 1)
	equal(t, "an empty slot", status, 0xDE80B200)
	status, _ = p.tryRead(rpc.Read, pnio.Submodule{API: 1}, 0xAFF0)
	equal(t, "another API", status, 0xDE80B400)
}

func TestAnAdoptedAccessPoint(t *testing.T) {
	layout := []pnio.Submodule{head, iface, port1, port2}
	for i := range layout {
		layout[i].ModuleIdent, layout[i].SubmoduleIdent = 0x700, 0x710+uint32(i)
	}
	p := newRig(t, func(r *rig) { r.cfg.AdoptAccessPoint = true }).plc(1, layout...)
	equal(t, "ModuleDiff", blocks.Find[*blocks.ModuleDiff](p.connect()), nil)
	p.finish()
	wantBytes(t, "slot 0", p.read(head, 0xC001), "0013 002a 0101 0001 00000000 0001 0000 00000700 0004 0001 00000710 8000 00000711 8001 00000712 8002 00000713")
	equal(t, "link of the second port", blocks.Find[*blocks.PortReal](p.parse(p.read(port2, 0x802A))).Link, 2)
	equal(t, "real ports", len(p.Ports()), 1)
}

func TestASharedSocket(t *testing.T) {
	p := newRig(t).plc(1)
	call := rpc.Packet{Interface: rpc.ControllerInterface, Activity: p.activity, Op: rpc.Control}
	for _, kind := range []rpc.Type{rpc.Request, rpc.Ping, rpc.Response, rpc.Fack} {
		call.Type = kind
		p.hearUDP(p.socket, call.Append(nil))
	}
	equal(t, "answers to the controller's traffic", len(p.datagrams), 0)
	call.Type, call.Interface[3] = rpc.Request, 4
	p.hearUDP(p.socket, call.Append(nil))
	wantBytes(t, "an unknown interface", one(t, "rejects", p.takeRPC(rpc.Reject)).Body, "1c010003")
	p.send(9, nil)
	wantBytes(t, "an unknown operation", one(t, "rejects", p.takeRPC(rpc.Reject)).Body, "0200011c")
}

func (p *plc) lookup(handle rpc.Handle) rpc.LookupResponse {
	p.t.Helper()
	p.seq++
	p.hearUDP(p.socket, rpc.Packet{
		Flags: 0x20, Little: p.little, Interface: rpc.MapperInterface, Version: 3, Activity: p.activity, Seq: p.seq, Op: rpc.Lookup,
		Body: rpc.LookupRequest{VersionOption: 1, Handle: handle, MaxEntries: 1}.Body(p.little),
	}.Append(nil))
	d := one(p.t, "responses", p.takeRPC(rpc.Response))
	r, err := rpc.ParseLookupResponse(d.Body, d.Little)
	if err != nil || len(r.Entries) == 1 && len(d.Body) != 216 {
		p.t.Fatalf("%d bytes: %v", len(d.Body), err)
	}
	return r
}

func TestTheEndpointMapper(t *testing.T) {
	p := newRig(t).plc(1)
	second := p.lookup(p.lookup(rpc.Handle{}).Handle)
	e := one(t, "entries", second.Entries)
	equal(t, "entry", fmt.Sprint(e.Object, e.Interface, e.Address, " ", e.Annotation),
		"dea00000-6c97-11d1-8271-000186fa0011 dea00001-6c97-11d1-8271-00a02442df7d 192.168.0.10:34964 Buskeeper                 BK-1                     3 V  1  2  3")
	end := p.lookup(second.Handle)
	equal(t, "end", [3]any{len(end.Entries), end.Handle, end.Status}, [3]any{0, rpc.Handle{}, uint32(0x16C9A0D6)})
}
