package controller_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// puppet stands in front of a field device, to do what package device never does:
// refuse a mode, or have modules pulled and plugged.
type puppet struct {
	*field
	// intercept answers a request in the device's place, or returns nil.
	intercept func(op rpc.Op, request []byte) *rpc.Result
	link      *alarm.Link
	acks      []*blocks.AlarmAck
	plugEnds  []*blocks.Control
	count     uint16
}

func (r *rig) puppet() *puppet {
	p := &puppet{field: r.field(1), intercept: func(rpc.Op, []byte) *rpc.Result { return nil }}
	p.host.machine = p
	return p
}

func (p *puppet) HearUDP(now time.Duration, from netip.AddrPort, payload []byte) {
	packet, _ := rpc.Parse(payload)
	args, _ := rpc.ParseArgs(packet.Body, packet.Little)
	var result *rpc.Result
	if packet.Type == rpc.Request {
		result = p.intercept(packet.Op, args.Blocks)
		list, _ := blocks.Parse(args.Blocks)
		if c := blocks.Find[*blocks.Control](list); c != nil && c.Kind == blocks.TypePlugPrmEnd {
			p.plugEnds, result = append(p.plugEnds, c), &rpc.Result{Blocks: blocks.Append(nil, c.Done())}
		}
	}
	if result == nil {
		p.field.HearUDP(now, from, payload)
		return
	}
	packet.Type, packet.Body = rpc.Response, result.Body(packet.Little)
	p.host.SendUDP(from, packet.Append(nil))
}

func (p *puppet) HearFrame(now time.Duration, frame []byte) {
	f, _ := ethernet.Parse(frame)
	pdu, err := alarm.Parse(f.Payload)
	if err != nil || p.link == nil {
		p.field.HearFrame(now, frame)
		return
	}
	payload, _ := p.link.Hear(pdu)
	list, _ := blocks.Parse(payload)
	p.acks = append(p.acks, blocks.All[*blocks.AlarmAck](list)...)
}

func blocksOf(t tester, frame []byte) []blocks.Block {
	t.Helper()
	list, err := blocks.Parse(bodyOf(t, frame))
	check(t, err)
	return list
}

func bodyOf(t tester, frame []byte) []byte {
	t.Helper()
	p, _ := packetOf(frame)
	r, err := rpc.ParseResult(p.Body, p.Little)
	check(t, err)
	return r.Blocks
}

// alarmReferences are those of the first connection.
func (n *network) alarmReferences() (ours, theirs uint16) {
	request, response := n.frames(isRPC(rpc.Request, rpc.Connect))[0], n.frames(isRPC(rpc.Response, rpc.Connect))[0]
	return blocks.Find[*blocks.AlarmCRRequest](blocksOf(n.t, request)).Reference,
		blocks.Find[*blocks.AlarmCRResponse](blocksOf(n.t, response)).Reference
}

func (p *puppet) alarm(kind pnio.AlarmType, s pnio.Submodule) {
	p.notify(blocks.Notification{
		AlarmType: uint16(kind), Slot: s.Slot, Subslot: s.Subslot, ModuleIdent: s.ModuleIdent, SubmoduleIdent: s.SubmoduleIdent,
	})
}

func (p *puppet) notify(notification blocks.Notification) {
	n := p.host.n
	if p.link == nil {
		ours, theirs := n.alarmReferences()
		p.link = alarm.NewLink(alarm.Config{Local: p.host.mac, Peer: ownConfig.MAC, LocalRef: theirs, PeerRef: ours}, p.host.SendFrame)
	}
	p.count++
	notification.Specifier |= blocks.SpecifierAR | p.count
	p.link.Send(n.now, blocks.Append(nil, &notification))
	n.run(10 * ms)
}

// ready ends the last plug sequence, if there is one to end.
func (p *puppet) ready() {
	if len(p.plugEnds) == 0 {
		return
	}
	control := *p.plugEnds[0]
	control.Kind, control.Command, p.plugEnds = blocks.TypePlugReady, blocks.CommandReady, p.plugEnds[1:]
	if control.AlarmSeq != p.count {
		p.host.n.t.Errorf("PrmEnd for alarm %d after alarm %d", control.AlarmSeq, p.count)
	}
	to := netip.AddrPortFrom(ownConfig.IP.Address.Addr(), rpc.Port)
	rpc.NewClient(p.host.SendUDP, to, rpc.Object(1, 7, 0xFEED), rpc.ControllerInterface, wire.UUID{byte(p.count)}).
		Call(0, rpc.Control, rpc.Args{Maximum: 32, Blocks: blocks.Append(nil, &control)})
	p.host.n.run(10 * ms)
}

func TestPullAndPlug(t *testing.T) {
	r := newRig(t)
	p, cfg := r.puppet(), fieldConfig(1)
	cfg.Records = []controller.Record{record(slot1, 1, []byte{1}), record(slot2, 2, []byte{2})}
	u := r.add(cfg).awaitExchange()
	same, other, module := modules[1], pnio.Submodule{Slot: 2, Subslot: 1, ModuleIdent: 8, SubmoduleIdent: 9}, pnio.Submodule{Slot: 2}
	kind := func() controller.DifferenceKind {
		if len(u.status.Differences) == 0 {
			return 0
		}
		if d := u.status.Differences; len(d) > 1 || d[0].Expected != same {
			t.Fatalf("differences %v", d)
		}
		return u.status.Differences[0].Kind
	}
	for i, step := range []struct {
		alarm         pnio.AlarmType
		of            pnio.Submodule
		refuse        bool
		writes        []uint16
		first, ending controller.DifferenceKind
	}{
		{pnio.AlarmPull, same, false, nil, controller.Pulled, controller.Pulled},
		{pnio.AlarmPlug, same, false, []uint16{2}, controller.NotReady, 0},
		{pnio.AlarmPull, module, false, nil, controller.Pulled, controller.Pulled},
		{pnio.AlarmPlugWrong, other, false, nil, controller.Wrong, controller.Wrong},
		{pnio.AlarmPullModule, module, false, nil, controller.Pulled, controller.Pulled},
		{pnio.AlarmPlug, other, false, []uint16{2}, controller.NotReady, controller.Substitute},
		{pnio.AlarmControlled, same, false, nil, controller.Locked, controller.Locked},
		{pnio.AlarmReleased, same, true, nil, controller.Refused, controller.Refused},
		{pnio.AlarmReturn, same, false, nil, 0, 0},
		{pnio.AlarmPlug, pnio.Submodule{Slot: 9, Subslot: 1}, false, nil, 0, 0},
	} {
		p.writes = nil
		p.intercept = func(op rpc.Op, _ []byte) *rpc.Result {
			if op == rpc.Write && step.refuse {
				return &rpc.Result{Status: 0xDF80B800}
			}
			return nil
		}
		p.alarm(step.alarm, step.of)
		first := kind()
		p.ready()
		if first != step.first || kind() != step.ending || !slices.Equal(p.writes, step.writes) {
			t.Errorf("step %d, %v: %v, then %v, with records %v", i, step.alarm, first, kind(), p.writes)
		}
		if len(p.acks) != i+1 || len(u.alarms) != i+1 || u.alarms[i].Type != step.alarm || u.starts != 1 {
			t.Fatalf("step %d: %d acknowledged, delivered %v", i, len(p.acks), u.alarms)
		}
	}
}

func TestAFaultThatIsGoneAndYetRemainsIsReadAgain(t *testing.T) {
	r := newRig(t)
	p := r.puppet()
	check(t, p.SetDiagnoses(slot1, device.Diagnosis{Channel: 4, Error: 1}))
	u := r.add(fieldConfig(1)).awaitExchange()
	r.run(2 * time.Second)
	p.notify(blocks.Notification{
		AlarmType: 1, Slot: 1, Subslot: 1, Specifier: blocks.SpecifierChannel | blocks.SpecifierSubmodule,
		HasItem: true, USI: 0x8000, Data: pntest.Hex("0004 1800 0001"),
	})
	if reads := len(r.frames(isRPC(rpc.Request, rpc.Read))); len(u.status.Diagnoses) != 1 || reads != 2 {
		t.Errorf("%v after %d reads", u.status.Diagnoses, reads)
	}
}

func TestAnAcknowledgementThatIsNeverConfirmedEndsTheConnection(t *testing.T) {
	r := newRig(t)
	p := r.puppet()
	u := r.add(fieldConfig(1)).awaitExchange()
	r.lose(func(frame []byte) bool {
		f, _ := ethernet.Parse(frame)
		pdu, err := alarm.Parse(f.Payload)
		return err == nil && pdu.Type == alarm.Ack && f.Src == p.host.mac
	})
	p.alarm(pnio.AlarmPlug, modules[1])
	if u.awaitReason(controller.NoAnswer, "alarm"); len(p.plugEnds) != 0 {
		t.Error("PrmEnd may have overtaken the acknowledgement")
	}
}

func TestFallingBackToWhatAnOldDeviceTakes(t *testing.T) {
	type mode struct{ Properties, Class uint32 }
	advanced, legacy, class1 := mode{0x40000011, 2}, mode{0x11, 2}, mode{0x11, 1}
	type scene struct {
		refusals []uint32
		want     []mode
		code     pnio.Status
	}
	each(t, map[string]scene{
		"legacy only":     {[]uint32{0xDB810109}, []mode{advanced, legacy}, 0},
		"class 1 only":    {[]uint32{0xDB810207}, []mode{advanced, class1}, 0},
		"both":            {[]uint32{0xDB810109, 0xDB810209}, []mode{advanced, legacy, class1}, 0},
		"not the mode":    {[]uint32{0xDB814004}, []mode{advanced}, 0xDB814004},
		"the real reason": {[]uint32{0xDB810109, 0xDB81020B, 0xDB810207}, []mode{advanced, legacy, class1}, 0xDB81020B},
	}, func(t *testing.T, s scene) {
		r := newRig(t)
		var tried []mode
		r.puppet().intercept = func(op rpc.Op, request []byte) *rpc.Result {
			if list, _ := blocks.Parse(request); op == rpc.Connect {
				tried = append(tried, mode{blocks.Find[*blocks.ARRequest](list).Properties, blocks.Find[*blocks.IOCRRequest](list).Properties})
				if len(tried) <= len(s.refusals) {
					return &rpc.Result{Status: s.refusals[len(tried)-1]}
				}
			}
			return nil
		}
		u := r.add(fieldConfig(1))
		u.await("an outcome", func() bool { return u.status.State != controller.Starting })
		if !slices.Equal(tried, s.want) || u.status.Code != s.code || u.exchanging() != (s.code == 0) {
			t.Errorf("tried %x, status %+v", tried, u.status)
		}
	})
}

func TestWithoutMultipleWriteRecordsGoOneByOne(t *testing.T) {
	r := newRig(t)
	p, cfg := r.puppet(), fieldConfig(1)
	p.intercept = func(op rpc.Op, request []byte) *rpc.Result {
		if op == rpc.Write && binary.BigEndian.Uint16(request[34:]) == 0xE040 {
			return &rpc.Result{Status: 0xDF80B000}
		}
		return nil
	}
	cfg.MultipleWrite, cfg.Records = true, []controller.Record{record(slot1, 1, []byte{1}), record(slot2, 2, []byte{2})}
	if r.add(cfg).awaitExchange(); !slices.Equal(p.writes, []uint16{1, 2}) {
		t.Errorf("records %v", p.writes)
	}
}

func TestAnswersThatAreOfNoUse(t *testing.T) {
	type scene struct {
		op     rpc.Op
		result rpc.Result
		reason controller.Reason
	}
	empty := blocks.Record{Kind: blocks.TypeRead.Answer(), Index: 0xF000}.Append(nil)
	each(t, map[string]scene{
		"identification refused": {rpc.ReadImplicit, rpc.Result{Status: 0xDE80B000}, controller.NoAccessPoint},
		"identification empty":   {rpc.ReadImplicit, rpc.Result{Blocks: empty}, controller.NoAccessPoint},
		"Connect empty":          {rpc.Connect, rpc.Result{}, controller.ProtocolError},
		"Connect garbled":        {rpc.Connect, rpc.Result{Blocks: bytes.Repeat([]byte{0x81}, 40)}, controller.ProtocolError},
		"PrmEnd refused":         {rpc.Control, rpc.Result{Status: 0xDD814006}, controller.ConnectRefused},
	}, func(t *testing.T, s scene) {
		r := newRig(t)
		r.puppet().intercept = func(op rpc.Op, _ []byte) *rpc.Result {
			if op == s.op {
				return &s.result
			}
			return nil
		}
		cfg := fieldConfig(1)
		cfg.Submodules = modules
		u := r.add(cfg)
		if u.awaitReason(s.reason); !errors.Is(u.status.Code.Err(), pnio.Status(s.result.Status).Err()) {
			t.Errorf("code %v", u.status.Code)
		}
	})
}
