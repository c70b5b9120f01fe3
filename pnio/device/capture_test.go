package device_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/pcap"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// recorded is an RPC packet of a capture.
type recorded struct {
	number int
	ethernet.Datagram
	rpc.Packet
}

func parseRecorded(number int, frame []byte) (r recorded, ok bool) {
	f, _ := ethernet.Parse(frame)
	d, err := ethernet.ParseDatagram(f.Payload)
	if f.Type != ethernet.TypeIPv4 || err != nil {
		return r, false
	}
	p, err := rpc.Parse(d.Payload)
	return recorded{number, d, p}, err == nil
}

func (r recorded) blocks() []blocks.Block {
	list, _ := blocks.Parse(r.Body[min(len(r.Body), rpc.ArgsHeader):])
	return list
}

// session is one start-up in a capture, and whatever follows on its connection.
type session struct {
	t    *testing.T
	rest []recorded // from the Connect on
	ar   *blocks.ARRequest
	*rig
}

// Each real start-up is played to a device that has the real one's address, name
// and modules, and the answers are compared field by field.
func TestRealStartUps(t *testing.T) {
	played := 0
	pntest.EachCapture(t, func(t *testing.T, packets []pcap.Packet) {
		var all []recorded
		for i, p := range packets {
			if r, ok := parseRecorded(i+1, p.Frame); ok {
				all = append(all, r)
			}
		}
		for i, r := range all {
			ar := blocks.Find[*blocks.ARRequest](r.blocks())
			if r.Type == rpc.Request && r.Op == rpc.Connect && ar != nil {
				(&session{t: t, rest: all[i:], ar: ar}).play()
				played++
			}
		}
	})
	t.Logf("%d start-ups", played)
	if played < 10 {
		t.Errorf("only %d start-ups were found", played)
	}
}

func (s *session) answerTo(q recorded, kind rpc.Type) (recorded, bool) {
	i := slices.IndexFunc(s.rest, func(r recorded) bool {
		return r.number > q.number && r.Type == kind && r.Activity == q.Activity && r.Seq == q.Seq && r.Op == q.Op
	})
	return s.rest[max(i, 0)], i >= 0
}

// imitate gives the verdicts and faults of a real device's ModuleDiffBlock.
func (s *session) imitate(diff *blocks.ModuleDiff, faults bool) map[pnio.Address]device.Verdict {
	verdicts := map[pnio.Address]device.Verdict{}
	if diff == nil {
		return verdicts
	}
	for _, api := range diff.APIs {
		for _, m := range api.Modules {
			if m.State == blocks.ModuleAbsent {
				verdicts[pnio.Address{API: api.API, Slot: m.Slot}] = device.Verdict{}
			}
			for _, sub := range m.Submodules {
				at := pnio.Address{API: api.API, Slot: m.Slot, Subslot: sub.Subslot}
				verdicts[at] = device.Verdict{
					Match: device.Proper - device.Match(sub.State>>11&3),
					Real:  pnio.Submodule{ModuleIdent: m.Ident, SubmoduleIdent: sub.Ident},
				}
				if faults && sub.State&blocks.StateFault != 0 && sub.Subslot < 0x8000 {
					equal(s.t, "SetDiagnoses", s.SetDiagnoses(at, device.Diagnosis{Error: 9}), nil)
				}
			}
		}
	}
	return verdicts
}

func (s *session) play() {
	connect := s.rest[0]
	real, answered := s.answerTo(connect, rpc.Response)
	s.rig = newRig(s.t, func(r *rig) {
		r.cfg.AdoptAccessPoint, r.cfg.MinInterval = true, 250*time.Microsecond
		if b := blocks.Find[*blocks.ARResponse](real.blocks()); b != nil {
			r.cfg.MAC = b.MAC
		}
		if b := blocks.Find[*blocks.ARServer](real.blocks()); b != nil {
			r.cfg.Name = b.Name
		}
	})
	verdicts := s.imitate(blocks.Find[*blocks.ModuleDiff](real.blocks()), true)
	s.app.judge = func(expected []pnio.Submodule) (list []device.Verdict, err error) {
		for _, e := range expected {
			v, differs := verdicts[e.Address()]
			if _, absent := verdicts[pnio.Address{API: e.API, Slot: e.Slot}]; !differs && !absent {
				v.Match = device.Proper
			}
			v.Real.InLen, v.Real.OutLen = e.InLen, e.OutLen
			list = append(list, v)
		}
		return list, nil
	}

	s.hearUDP(connect.Src, connect.Payload)
	ours := one(s.t, "responses", s.takeRPC(rpc.Response))
	result, _ := rpc.ParseResult(ours.Body, ours.Little)
	switch class := blocks.Find[*blocks.IOCRRequest](connect.blocks()); {
	case s.ar.ARType != 1:
		equal(s.t, s.at(connect, "IRT or redundancy"), result.Status, 0xDB810104)
		return
	case class.Properties&15 == 3:
		equal(s.t, s.at(connect, "IRT"), result.Status, 0xDB810207)
		return
	case result.Status != 0:
		s.t.Errorf("%s: %v", s.at(connect, "Connect"), pnio.Status(result.Status))
		return
	case !answered || len(real.blocks()) == 0:
		return // the real device was busy with another controller
	}
	s.compare(connect, ours, real)
	s.FirstFrame(s.now, s.app.conn.ID)
	for _, r := range s.rest[1:] {
		if r.Type != rpc.Request || r.Src.Addr() != connect.Src.Addr() || r.Dst.Addr() != connect.Dst.Addr() || r.Activity != connect.Activity || r.Seq == connect.Seq {
			continue
		}
		if r.Op == rpc.Connect || s.app.conn == nil {
			return
		}
		s.exchange(r)
	}
}

func (s *session) at(r recorded, what string) string {
	return fmt.Sprintf("frame %d: %s", r.number, what)
}

func (s *session) exchange(q recorded) {
	s.hearUDP(q.Src, q.Payload)
	if q.Flags&0x06 == 0x04 {
		one(s.t, "facks", s.takeRPC(rpc.Fack))
		return
	}
	ours := one(s.t, s.at(q, "responses"), s.takeRPC(rpc.Response))
	if real, ok := s.answerTo(q, rpc.Response); ok {
		s.compare(q, ours, real)
	} else if result, _ := rpc.ParseResult(ours.Body, ours.Little); result.Status != 0 {
		s.t.Errorf("%s: %v", s.at(q, "call"), pnio.Status(result.Status))
	}
	for _, ready := range s.takeRPC(rpc.Request) {
		s.compareReady(q, ready)
	}
}

// A device chooses these for itself. Faults of its ports depend on its cabling,
// and ours takes any access point.
var ownChoices = cmp.Options{
	cmpopts.IgnoreFields(blocks.AlarmCRResponse{}, "Reference", "MaxLength"),
	cmp.FilterPath(func(p cmp.Path) bool { return p.Last().String() == ".UDPPort" },
		cmp.Comparer(func(a, b uint16) bool { return a == b || a == 0 || b == 0 })),
	cmpopts.IgnoreSliceElements(func(b blocks.Block) bool {
		diff, ok := b.(*blocks.ModuleDiff)
		return ok && diff.APIs[0].Modules[0].Slot == 0 &&
			slices.ContainsFunc(diff.APIs[0].Modules[0].Submodules, func(s blocks.DiffSubmodule) bool { return s.Subslot >= 0x8000 || s.Subslot == 1 })
	}),
	cmpopts.SortSlices(func(a, b blocks.Block) bool { return bytes.Compare(blocks.Append(nil, a), blocks.Append(nil, b)) < 0 }),
}

func (s *session) compare(q recorded, ours datagram, real recorded) {
	header := func(p rpc.Packet) [5]any { return [5]any{p.Interface, p.Activity, p.Seq, p.Op, p.Version} }
	equal(s.t, s.at(q, "header"), header(ours.Packet), header(real.Packet))
	equal(s.t, s.at(q, "object"), ours.Object, q.Object)
	equal(s.t, s.at(q, "destination"), ours.to, q.Src)
	got, _ := rpc.ParseResult(ours.Body, ours.Little)
	want, _ := rpc.ParseResult(real.Body, real.Little)
	if q.Op == rpc.Read || q.Op == rpc.Write {
		s.compareRecords(q, got, want)
		return
	}
	if pnio.Status(want.Status).Is(pnio.CallUnknownAR) {
		return // the real device had lost its connection by then
	}
	equal(s.t, s.at(q, "status"), pnio.Status(got.Status), pnio.Status(want.Status))
	gotBlocks, _ := blocks.Parse(got.Blocks)
	wantBlocks := real.blocks()
	for _, b := range slices.Concat(blocks.All[*blocks.IOCRResponse](gotBlocks), blocks.All[*blocks.IOCRResponse](wantBlocks)) {
		if b.Direction == blocks.Output {
			b.FrameID &= 0xC000 // the class counts, and the number is the device's choice
		}
	}
	if diff := cmp.Diff(wantBlocks, gotBlocks, ownChoices); diff != "" {
		s.t.Errorf("%s\n%s", s.at(q, "blocks (-real +ours)"), diff)
	}
}

func (s *session) compareRecords(q recorded, got, want rpc.Result) {
	ours, _ := blocks.ParseRecords(got.Blocks)
	real, _ := blocks.ParseRecords(want.Blocks)
	equal(s.t, s.at(q, "records"), len(ours), len(real))
	for i, r := range real[:min(len(real), len(ours))] {
		// Our GSDML offers no I&M5, IRT or record container.
		if slices.Contains([]uint16{0xAFF5, 0x8020, 0x802C, 0x802D, 0x80B0}, r.Index) {
			equal(s.t, s.at(q, "unknown index"), got.Status&0xFFFFFF, 0x80B000)
			return
		}
		if r.Index == blocks.IndexMultipleWrite {
			r.Status = ours[i].Status // it repeats the call's, which is compared last
		}
		if diff := cmp.Diff(r, ours[i], cmpopts.IgnoreFields(r, "Length", "Data", "Additional")); diff != "" {
			s.t.Errorf("%s\n%s", s.at(q, "record (-real +ours)"), diff)
		}
		if q.Op == rpc.Read && r.Index == 0xF840 && !bytes.Equal(ours[i].Data, r.Data) {
			s.t.Errorf("%s:\n got %x\nwant %x", s.at(q, "data"), ours[i].Data, r.Data)
		}
	}
	equal(s.t, s.at(q, "status"), pnio.Status(got.Status), pnio.Status(want.Status))
}

func (s *session) compareReady(q recorded, ours datagram) {
	i := slices.IndexFunc(s.rest, func(r recorded) bool {
		c := blocks.Find[*blocks.Control](r.blocks())
		return r.Type == rpc.Request && c != nil && c.Kind == blocks.TypeReady && c.AR == s.ar.AR && c.SessionKey == s.ar.SessionKey
	})
	if i < 0 {
		return
	}
	real := s.rest[i]
	call := func(to netip.AddrPort, p rpc.Packet) [5]any {
		return [5]any{to, p.Object, p.Interface, p.Op, p.Version}
	}
	equal(s.t, s.at(real, "ApplicationReady"), call(ours.to, ours.Packet), call(real.Dst, real.Packet))
	if diff := cmp.Diff(real.blocks(), recorded{Packet: ours.Packet}.blocks(), ownChoices); diff != "" {
		s.t.Errorf("%s\n%s", s.at(real, "ApplicationReady (-real +ours)"), diff)
	}
	if answer, ok := s.answerTo(real, rpc.Response); ok {
		answer.Activity, answer.Seq = ours.Activity, ours.Seq
		s.hearUDP(answer.Src, answer.Packet.Append(nil))
		equal(s.t, s.at(q, "state"), s.Status().State, device.Exchanging)
	}
}

func recordedFrame(t *testing.T, file string, n int) ethernet.Frame {
	f, _ := ethernet.Parse(pntest.Frame(t, file, n))
	return f
}

func recordedCall(t *testing.T, file string, n int) recorded {
	r, _ := parseRecorded(n, pntest.Frame(t, file, n))
	return r
}

func (r *rig) replay(t *testing.T, file string, numbers ...int) {
	for _, n := range numbers {
		frame := pntest.Frame(t, file, n)
		if call, ok := parseRecorded(n, frame); ok {
			r.hearUDP(call.Src, call.Payload)
		} else {
			r.hear(1, frame)
		}
	}
}

// The engineering tool's whole visit to an ET 200SP gets the ET 200SP's answers.
func TestRealCommissioning(t *testing.T) {
	const file = "tia_dcp_get_set_reset"
	r := newRig(t, func(r *rig) {
		r.cfg.MAC, r.cfg.StationType, r.cfg.IM0.VendorID, r.cfg.DeviceID = recordedFrame(t, file, 6).Src, "ET200SP", 0x2A, 0x313
	})
	for _, pair := range [][2]int{{7, 8}, {9, 12}, {13, 14}, {17, 18}, {19, 20}, {21, 0}, {23, 24}, {25, 28}} {
		r.replay(t, file, pair[0])
		r.run(2 * time.Second)
		answers := r.takeDCP()
		if pair[1] == 0 {
			equal(t, "answers for a name that is not ours", len(answers), 0)
			continue
		}
		ours, real := one(t, "answers", answers), recordedFrame(t, file, pair[1])
		got, _ := dcp.Parse(ours.Payload)
		want, _ := dcp.Parse(real.Payload)
		equal(t, "destination", ours.Dst, real.Dst)
		if diff := cmp.Diff(want, got, cmpopts.IgnoreSliceElements(func(b dcp.Block) bool { return b.Option == dcp.Options })); diff != "" {
			t.Errorf("frame %d (-real +ours):\n%s", pair[1], diff)
		}
	}
}

func TestRealPing(t *testing.T) {
	r := newRig(t)
	r.replay(t, "s7-300_danfoss_ping", 1)
	ours, real := one(t, "nocalls", r.takeRPC(rpc.NoCall)), recordedCall(t, "s7-300_danfoss_ping", 2)
	equal(t, "call", [3]any{ours.to, ours.Activity, ours.Seq}, [3]any{real.Dst, real.Activity, real.Seq})
}

func TestRealScan(t *testing.T) {
	const file = "codesys_lldp_read_implicit"
	r := newRig(t, func(r *rig) { r.app.modules = nil })
	r.replay(t, file, 11, 12)
	real := recordedCall(t, file, 13)
	responses := r.takeRPC(rpc.Response)
	equal(t, "responses", len(responses), 2)
	for _, ours := range responses {
		equal(t, "APIData", fmt.Sprintf("%x", ours.Body[20:]), fmt.Sprintf("%x", real.Body[20:]))
	}
}

// The IRT connection that this write belongs to is refused, so it goes to ours.
func TestRealFragments(t *testing.T) {
	const file = "siemens_fragmented_write"
	first := recordedCall(t, file, 5)
	p := newRig(t, twoPorts).plc(1, head, iface, port1, port2)
	p.ar.AR = wire.UUID(first.Body[28:])
	p.connect()
	p.replay(t, file, 5)
	ours, real := one(t, "facks", p.takeRPC(rpc.Fack)), recordedCall(t, file, 7)
	equal(t, "fack", [4]any{ours.Flags, ours.Seq, ours.Fragment, string(ours.Body[2:16])}, [4]any{real.Flags, real.Seq, real.Fragment, string(real.Body[2:16])})
	p.replay(t, file, 8)
	got, _ := blocks.ParseRecords(one(t, "responses", p.takeRPC(rpc.Response)).Body[20:])
	want, _ := blocks.ParseRecords(recordedCall(t, file, 10).Body[20:])
	want[0].Status, want[1].Status, want[2].Status = 0xDF80B000, 0xDF80B000, 0xDF80B000 // the IRT records
	want[11].Status = 0xDF80B800                                                        // a short preamble
	if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(blocks.Record{}, "Length")); diff != "" {
		t.Errorf("(-real +ours):\n%s", diff)
	}
}

// The conformance tester renames the neighbour, and reads the diagnosis.
func TestRealPortAlarm(t *testing.T) {
	const file = "tester_port_alarm"
	alarm := recordedFrame(t, file, 41)
	r := newRig(t, func(r *rig) {
		r.cfg.MAC, r.cfg.AdoptAccessPoint = alarm.Src, true
		r.app.judge = func(expected []pnio.Submodule) (list []device.Verdict, err error) {
			for _, e := range expected {
				list = append(list, device.Verdict{Match: device.Proper, Real: e})
			}
			return list, nil
		}
	})
	r.replay(t, file, 4, 6, 9)
	answer, ready := recordedCall(t, file, 12), one(t, "calls", r.takeRPC(rpc.Request))
	answer.Activity = ready.Activity
	r.hearUDP(answer.Src, answer.Packet.Append(nil))
	// The capture was made at another port of the switch than the device's.
	r.hear(1, bytes.Replace(pntest.Frame(t, file, 40), []byte("port-001"), []byte("port-003"), 1))

	// Only the device's alarm reference is its own choice.
	ours := one(t, "alarms", r.takeAlarms())
	reference := bytes.Clone(ours.Payload[4:6])
	copy(ours.Payload[4:], alarm.Payload[4:6])
	wantBytes(t, "alarm", ours.Payload, fmt.Sprintf("%x", alarm.Payload))
	for _, n := range []int{42, 43} {
		f := recordedFrame(t, file, n)
		copy(f.Payload[2:], reference)
		r.hear(1, f.Append(nil))
	}
	ours = one(t, "acknowledgements", r.takeAlarms())
	copy(ours.Payload[4:], alarm.Payload[4:6])
	wantBytes(t, "ACK", ours.Payload, fmt.Sprintf("%x", recordedFrame(t, file, 44).Payload[:14]))
	equal(t, "data status", r.DataStatus(), 0x15)

	r.datagrams = nil
	r.replay(t, file, 112)
	wantBytes(t, "diagnosis", one(t, "responses", r.takeRPC(rpc.Response)).Body[20:], fmt.Sprintf("%x", recordedCall(t, file, 113).Body[20:]))
}
