package device_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// Each test here is one way in which home-made devices fail with real PLCs.

const mrpDomain = "c3d687fe789e03a1acdbe5bfcbbc27b6"

var (
	newNames    = unhex("0250 0008 0100 0000 00000001")
	legacyNames = unhex("0250 0008 0100 0000 00000000")
	ringCheck   = unhex("0213 0018 0100 0000" + mrpDomain + "00000003")
	// The neighbour must be port-003 of switch1.
	peerCheck = unhex("0200 0020 0100 0000 0000 8001 020a 0014 0100 01 08 706f72742d303033 07 73776974636831")
)

func ringRole(role int) []byte {
	return unhex(fmt.Sprintf("0211 0024 0100 0000 %s %04x 0000 0b 6d7270646f6d61696e2d31", mrpDomain, role))
}

func outputID(list []blocks.Block) uint16 { return blocks.All[*blocks.IOCRResponse](list)[1].FrameID }

func TestBothRealTimeClassesAreAccepted(t *testing.T) {
	for class, ids := range map[uint32][2]uint16{1: {0xC000, 0xF7FF}, 2: {0x8000, 0xBBFF}} {
		for _, proposed := range []uint16{0xFFFF, 0x8002, 0xC002} {
			p := newRig(t).plc(1)
			p.in.Properties, p.out.Properties, p.in.FrameID, p.out.FrameID = class, class, ids[0], proposed
			id := outputID(p.connect())
			if id < ids[0] || id > ids[1] || p.app.conn.Plan.Receive.FrameID != id || p.app.conn.Plan.Send.FrameID != ids[0] {
				t.Errorf("class %d, proposal %#x: answered %#x, plan %+v", class, proposed, id, p.app.conn.Plan)
			}
		}
	}
}

func TestBothByteOrders(t *testing.T) {
	for little, want := range map[bool][2]string{
		true:  {"0100a0de976cd111827100a02442df7d", "00b080de"},
		false: {"dea000016c9711d1827100a02442df7d", "de80b000"},
	} {
		p := newRig(t).plc(1)
		p.little = little
		p.start()
		p.sendRead(rpc.Read, head, 0x1234, 10)
		raw := one(t, "responses", p.takeRPC(rpc.Response)).Append(nil)
		wantBytes(t, "interface", raw[24:40], want[0])
		wantBytes(t, "status", raw[80:84], want[1])
		wantBytes(t, "the UUID in the block", raw[108:124], fmt.Sprintf("%x", p.ar.AR[:]))
	}
}

func TestTaggedDCPIsHeard(t *testing.T) {
	r := newRig(t)
	r.hear(1, unhex("010ecf000000 020000000077 8100 0000 8892 fefe 0500 00000001 0001 0004 ffff0000"))
	equal(t, "destination", one(t, "answers", r.takeDCP()).Dst, toolMAC)
}

func TestDCPDetails(t *testing.T) {
	r := newRig(t, func(r *rig) { r.cfg.Name = "ovens" })
	equal(t, "answers for another name", len(r.ask("fefe 0500 00000001 0001 0008 0202 0004 6f76656e")), 0)
	equal(t, "answers when one filter fails", len(r.ask("fefe 0500 00000001 0001 0012 0202 0005 6f76656e7300 0203 0004 002a0313")), 0)
	answer := one(t, "answers", r.ask("fefe 0500 00000002 0001 000a 0202 0005 4f56454e5300")).Payload
	wantBytes(t, "first block", answer[12:24], "0202 0007 0000 6f76656e73 00")
	for _, block := range []string{"0203 0006 0000 0011 86fa", "0204 0004 0000 0100", "0207 0004 0000 0001", "0102 000e 0001 c0a8000a ffffff00 00000000"} {
		if !bytes.Contains(answer, unhex(block)) {
			t.Errorf("%s is not in %x", block, answer)
		}
	}
	wantBytes(t, "Get", one(t, "answers", r.ask("fefd 0300 00000003 0000 0006 033d 0101 9901")).Payload,
		"fefd 0301 00000003 0000 001c 0504 0003 033d02 00 0101 0008 0000 020000000010 0504 0003 990101 00")
}

func TestSetIPIsConfirmedOnlyOnceApplied(t *testing.T) {
	r := newRig(t, unnamed)
	r.app.hold = true
	ip := unhex("c0a8000a ffffff00 c0a8000a")
	r.sendSet(dcp.IP, dcp.Temporary, ip)
	r.sendSet(dcp.IP, dcp.Temporary, ip)
	equal(t, "early answers", len(r.takeDCP()), 0)
	r.release()
	equal(t, "result", r.setResult(), dcp.OK)
	equal(t, "address", r.app.ip, deviceIP)

	r.app.hold, r.app.ipErr = false, errors.New("no permission")
	equal(t, "result of a failure", r.set(dcp.IP, dcp.Temporary, unhex("c0a8000b ffffff00 00000000")), dcp.NoResource)
	equal(t, "address after it", r.Status().IP, deviceIP)
}

func TestConnectResponse(t *testing.T) {
	p := newRig(t).plc(1)
	p.room = uint32(len(p.connectBlocks()))
	list := p.connect()
	wantBytes(t, "ARServer", blocks.Append(nil, blocks.Find[*blocks.ARServer](list)), "8106 0008 0100 0004 6f76656e")

	p = newRig(t).plc(1)
	p.ar.Properties = 0x11
	equal(t, "blocks of a legacy start-up", len(p.connect()), 4)

	p = newRig(t).plc(1)
	p.room = 50
	status, _ := p.tryConnect()
	equal(t, "status when the answer does not fit", status, 0xDB814000)
	equal(t, "starts", p.app.starts, 0)
}

func TestBlockOrderAndExtrasDoNotMatter(t *testing.T) {
	p := newRig(t).plc(1)
	p.ar.Properties, p.ar.Name = 0x000000B1, "PLC-1"
	fastStart := unhex("010b 0020 0100 0000 0601 0018 0100 0000 00000001" + mrpDomain)
	status, _ := p.call(rpc.Connect, blocks.Append(blocks.Append(fastStart, &p.ar), &p.alarmCR, &p.expected, &p.out, &p.in))
	p.must("Connect", status)
	p.finish()
}

func TestAMismatchIsAModuleDiff(t *testing.T) {
	otherPort, longer, other := port1, sensor, valve
	otherPort.SubmoduleIdent, longer.InLen, other.ModuleIdent = 0x77, 2, 0x99
	p := newRig(t).plc(1, head, iface, otherPort, longer, other, pnio.Submodule{Slot: 3, Subslot: 1, ModuleIdent: 5, SubmoduleIdent: 5})
	wantBytes(t, "ModuleDiff", blocks.Append(nil, blocks.Find[*blocks.ModuleDiff](p.connect())), `8104 004a 0100 0001 00000000 0004
		0000 00000001 0002 0001 8001 00008001 9000
		0001 00000030 0002 0001 0001 00000130 9000
		0002 00000031 0001 0001 0001 00000131 9000
		0003 00000000 0000 0000`)
	p.finish()
	wantBytes(t, "status bytes", p.app.conn.GoodInputs(), "8080")
	equal(t, "reason", p.Status().Reason, "slot 0 subslot 0x8001: the controller expects module 0x00000001 submodule 0x00000077 (0 bytes in, 0 out), "+
		"and there is module 0x00000001 submodule 0x00008001 (0 bytes in, 0 out); 4 submodules differ in all")
}

func TestMultipleWrite(t *testing.T) {
	p := newRig(t).plc(1)
	p.app.refuse = map[uint16]pnio.Status{2: pnio.RecordBadRange}
	p.connect()
	status, body := p.call(rpc.Write, p.multiple(
		p.rec(sensor, 1, []byte{1}), p.rec(iface, 0x8071, newNames), p.rec(iface, 0x8051, ringCheck), p.rec(iface, 0x8052, ringRole(0)),
		p.rec(port1, 0x802B, peerCheck), p.rec(pnio.Submodule{}, 0xE050, nil), p.rec(valve, 2, []byte{1, 2}), p.rec(valve, 3, []byte{1, 2, 3}),
	))
	equal(t, "status", status, 0xDF80B700)
	equal(t, "size", len(body), 9*64)
	wantBytes(t, "outer index and length", body[34:40], "e040 00000200")
	for i, want := range []string{"df80b700", "", "", "", "", "", "", "df80b700", ""} {
		wantBytes(t, fmt.Sprint("status ", i), body[64*i+44:][:4], want)
	}
	wantBytes(t, "the record after the failure", p.app.records[3], "010203")
	wantBytes(t, "read back", p.read(port1, 0x802B), fmt.Sprintf("%x", peerCheck))
}

func TestFragmentsBothWays(t *testing.T) {
	layout := []pnio.Submodule{head, iface, port1}
	for slot := range uint16(200) {
		layout = append(layout, pnio.Submodule{Slot: slot + 1, Subslot: 1, ModuleIdent: 2, SubmoduleIdent: 2, InLen: 4, OutLen: 4})
	}
	p := newRig(t, func(r *rig) { r.app.modules = layout[3:] }).plc(1, layout...).start()
	big := bytes.Repeat([]byte{1, 2, 3, 4, 5, 6, 7}, 9000)
	p.must("write", p.write(layout[3], 1, big))
	if got := p.read(layout[3], 1); !bytes.Equal(got, big) {
		t.Errorf("read %d bytes that are not the %d written", len(got), len(big))
	}
}

func TestApplicationReady(t *testing.T) {
	p := newRig(t).plc(1)
	p.connect()
	p.send(rpc.Control, unhex("0110 001c 0100 0000"+fmt.Sprintf("%x", p.ar.AR[:])+"0001 0000 0001 0000"))
	equal(t, "order", fmt.Sprint(p.datagrams[0].Type, p.datagrams[1].Type), "response request")
	call := one(t, "calls", p.takeRPC(rpc.Request))
	equal(t, "destination", call.to, netip.MustParseAddrPort("192.168.0.1:34964"))
	equal(t, "UUIDs", fmt.Sprint(call.Interface, call.Object), "dea00002-6c97-11d1-8271-00a02442df7d dea00000-6c97-11d1-8271-0064010e002a")
	wantBytes(t, "block", call.Body[20:], fmt.Sprintf("0112 001c 0100 0000 %x 0001 0000 0002 0000", p.ar.AR[:]))
	p.run(time.Second)
	p.answerReady()
	equal(t, "connected before a frame", p.app.connected, false)
	p.firstFrame()
	equal(t, "connected", p.app.connected, true)
}

func TestCyclicFramesStartAtConnectWithTheControllersOffsets(t *testing.T) {
	p := newRig(t).plc(1)
	p.in.APIs[0].IOCS[0].Offset, p.in.APIs[0].Data[0].Offset, p.in.APIs[0].Data[3].Offset = 0, 9, 20
	p.connect()
	var c rt.Channel
	equal(t, "Start", c.Start(0, p.app.conn.Plan), nil)
	c.Send(0, nil, p.DataStatus())
	frame, _, _ := c.Send(2*time.Millisecond, p.app.conn.GoodInputs(), p.DataStatus())
	wantBytes(t, "frame", frame, `020000010001 020000000010 8100 c000 8892 8000
		80808000 00000000 00800000 00000000 00000000 00800000 00000000 00000000 00000000 00000000 0040 35 00`)
}

func TestEverySubmoduleHasItsOwnStatusBytes(t *testing.T) {
	c := newRig(t).plc(1).start().app.conn
	wantBytes(t, "inputs", c.GoodInputs(), "808080 0080 80")
	equal(t, "valve", c.Submodules[4], pnio.Placement{
		Submodule: valve, Input: pnio.Offsets{Data: -1, IOPS: -1, IOCS: 5}, Output: pnio.Offsets{Data: 4, IOPS: 5, IOCS: -1},
	})
}

func TestNothingIsPromisedThatTheTimingCannotKeep(t *testing.T) {
	p := newRig(t, func(r *rig) { r.cfg.MinInterval = 4 * time.Millisecond }).plc(1)
	status, _ := p.tryConnect()
	equal(t, "status at 2 ms", status, 0xDB81020B)

	// A disk that never answers delays no start-up.
	p = newRig(t).plc(1)
	p.connect()
	p.app.hold = true
	p.must("write", p.write(port1, 0x802B, peerCheck))
	p.must("PrmEnd", p.prmEnd())
	slices.Reverse(p.app.held)
	p.release()
	p.answerReady()
	equal(t, "stores finished", p.app.stores, 0)
	equal(t, "watchdog", p.app.conn.Plan.Watchdog, 6*time.Millisecond)
}

func TestOwnFramesAndStopAreToldFromALostController(t *testing.T) {
	p := newRig(t).plc(1)
	p.out.FrameID = 0x8000
	p.start()
	var c rt.Channel
	equal(t, "Start", c.Start(0, p.app.conn.Plan), nil)
	own, _, _ := c.Send(0, nil, rt.Running)
	_, accepted := c.Hear(0, own)
	equal(t, "own frame accepted", accepted, false)
	stop := ethernet.Frame{Dst: deviceMAC, Src: p.ar.MAC, Type: 0x8892, Payload: slices.Concat(unhex("8000"), make([]byte, 40), unhex("0040 25 00"))}
	got, accepted := c.Hear(0, stop.Append(nil))
	equal(t, "STOP accepted and usable", [2]bool{accepted, got.Status.Usable()}, [2]bool{true, false})
}

func TestAReconnectIsNotADuplicate(t *testing.T) {
	p := newRig(t).plc(1)
	p.connect()
	p.duplicate()
	equal(t, "starts after a duplicate", p.app.starts, 1)
	for key := uint16(2); key <= 3; key++ {
		old := p.app.conn.ID
		p.seq, p.ar.SessionKey = 0, key
		equal(t, "session key", blocks.Find[*blocks.ARResponse](p.connect()).SessionKey, key)
		equal(t, "reason", p.app.reason, 0xCF81FD0E)
		p.finish()
		p.Abort(old, pnio.AbortWatchdog)
		p.step()
		equal(t, "state after the old watchdog", p.Status().State, device.Exchanging)
	}
	equal(t, "aborts sent", len(p.takeAlarms()), 0)
}

func TestAnUnknownReadIsARecordError(t *testing.T) {
	p := newRig(t).plc(1).start()
	for _, index := range []uint16{0x0099, 0x8020, 0x802A, 0x9000, 0xAFF5, 0xB081, 0xC0FF, 0xE030, 0xF880, 0xFFFF} {
		status, _ := p.tryRead(rpc.Read, head, index)
		equal(t, fmt.Sprintf("status of %#04x", index), status, 0xDE80B000)
	}
	equal(t, "keep-alive", len(p.read(pnio.Submodule{}, 0xFBFF)), 0)
}

func TestAlarmHandshake(t *testing.T) {
	p := newRig(t).plc(1).start()
	equal(t, "error", p.SetDiagnoses(sensor.Address(), device.Diagnosis{Channel: 4, Error: 1}), nil)
	p.step()
	f := one(t, "alarms", p.takeAlarms())
	equal(t, "tag", f.TCI, 0xA000)
	wantBytes(t, "alarm", f.Payload, `fe01 0055 0001 11 11 ffff fffe 0022
		0002 001e 0100 0001 00000000 0001 0001 00000030 00000130 a800 8000 0004 0800 0001`)
	equal(t, "data status", p.DataStatus(), 0x15)

	// The AlarmAck overtakes the ACK, and then comes again.
	for range 2 {
		p.hear(1, unhex(`020000000010 020000010001 8892 fe01 0001 0055 11 11 ffff ffff 0016
			8002 0012 0100 0001 00000000 0001 0001 a800 00000000`))
		wantBytes(t, "ACK", one(t, "frames", p.takeAlarms()).Payload, "fe01 0055 0001 13 01 ffff ffff 0000")
	}
	equal(t, "error", p.SetDiagnoses(sensor.Address()), nil)
	p.step()
	wantBytes(t, "second alarm", one(t, "alarms", p.takeAlarms()).Payload, `fe01 0055 0001 11 11 0000 ffff 0022
		0002 001e 0100 000c 00000000 0001 0001 00000030 00000130 0001 8000 0004 1000 0001`)
	equal(t, "data status", p.DataStatus(), 0x35)
}

func TestLLDPNames(t *testing.T) {
	p := newRig(t).plc(1)
	a := p.takeLLDP()[0]
	equal(t, "names", [2]string{a.Chassis.Value, a.Port.Value},
		[2]string{"Buskeeper                 BK-1                 42                   3 V  1  2  3", "port-001.oven"})
	p.neighbour(1, "port-003.switch1", 20)
	p.start(p.rec(iface, 0x8071, legacyNames), p.rec(port1, 0x802B, peerCheck))
	equal(t, "data status with the right neighbour", p.DataStatus(), 0x35)
	sent := p.takeLLDP()
	equal(t, "withdrawal and new names", fmt.Sprint(len(sent), sent[0].TTL, sent[0].Port, sent[1].TTL, sent[1].Chassis, sent[1].Port),
		"2 0 {7 port-001.oven} 20 {7 oven} {7 port-001}")
	p.run(16 * time.Second)
	equal(t, "adverts in 16 s", len(p.takeLLDP()), 3)
}

func TestWhatIsNotOfferedIsRefused(t *testing.T) {
	for want, change := range map[pnio.Status]func(*plc){
		0xDB810104: func(p *plc) { p.ar.ARType = 0x20 },
		0xDB810207: func(p *plc) { p.in.Properties = 3 },
		0xDB814001: func(p *plc) { p.extra = []blocks.Block{&blocks.Raw{Kind: 0x0106}} },
	} {
		p := newRig(t).plc(1)
		change(p)
		status, list := p.tryConnect()
		equal(t, "status and blocks", [2]any{status, len(list)}, [2]any{want, 0})
	}
	p := newRig(t).plc(1)
	p.connect()
	equal(t, "ring client with one port", p.write(iface, 0x8052, ringRole(1)), 0xDF80A900)
}
