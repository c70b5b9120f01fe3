package controller_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// recording numbers the frames of a real start-up: each call, then its answer.
type recording struct {
	file                          string
	connect, write, prmEnd, ready [2]int
	ownLayout                     bool // the controller does not pack its frames as we do
	notSiemens                    bool // nor list submodules or number records as we do
	differences                   []controller.DifferenceKind
}

var twoSubstitutes = []controller.DifferenceKind{controller.Substitute, controller.Substitute}

var recordings = map[string]recording{
	"S7-1500, ET 200SP": {file: "s7-1500_et200sp_startup", connect: [2]int{12, 29}, write: [2]int{30, 65}, prmEnd: [2]int{68, 75}, ready: [2]int{76, 79},
		ownLayout: true, differences: twoSubstitutes},
	"S7-1500, p-net": {file: "s7-1500_p-net_frames", connect: [2]int{2, 3}, write: [2]int{4}, prmEnd: [2]int{5}, ready: [2]int{6, 7}},
	"S7-1200, Festo": {file: "s7-1200_festo_startup", connect: [2]int{1, 2}, write: [2]int{3, 4}, prmEnd: [2]int{5, 6}, ready: [2]int{7, 8}},
	"S7-300, Danfoss": {file: "s7-300_danfoss_ping", connect: [2]int{3, 4}, prmEnd: [2]int{5, 6}, ready: [2]int{7, 8},
		differences: twoSubstitutes},
	"PC WORX, VersaMax": {file: "pcworx_versamax_full_ar", connect: [2]int{15, 17}, write: [2]int{33, 34}, prmEnd: [2]int{50, 54}, ready: [2]int{57, 73},
		notSiemens: true, differences: []controller.DifferenceKind{controller.Absent}},
}

// replay is our controller set up as the recorded one, with the recorded device's
// own bytes for answers. Only the numbers that name a connection are changed.
type replay struct {
	*rig
	t      *testing.T
	rec    recording
	user   *user
	device *host
	theirs *blocks.ARRequest
	ours   []blocks.Block
}

func (p *replay) frame(n int) []byte { return pntest.Frame(p.t, p.rec.file, n) }

func (p *replay) last(match func([]byte) bool) []byte {
	p.t.Helper()
	p.user.await("a frame", func() bool { return len(p.frames(match)) > 0 })
	list := p.frames(match)
	return list[len(list)-1]
}

func datagramOf(frame []byte) ethernet.Datagram {
	f, _ := ethernet.Parse(frame)
	d, _ := ethernet.ParseDatagram(f.Payload)
	return d
}

func messageOf(frame []byte) dcp.Message {
	f, _ := ethernet.Parse(frame)
	m, _ := dcp.Parse(f.Payload)
	return m
}

// configOf is the project that a recorded controller must have had.
func configOf(t *testing.T, rec recording) controller.DeviceConfig {
	connect := pntest.Frame(t, rec.file, rec.connect[0])
	list := blocksOf(t, connect)
	ar, in := blocks.Find[*blocks.ARRequest](list), blocks.Find[*blocks.IOCRRequest](list)
	cfg := controller.DeviceConfig{
		Name: "dev", Period: time.Duration(in.SendClock*in.Reduction) * rt.Tick, SendClocks: []int{int(in.SendClock)},
		WatchdogFactor: int(in.Watchdog), RTClass: int(in.Properties), MultipleWrite: true,
		LegacyStartup: ar.Properties&blocks.ARAdvancedStartup == 0,
	}
	for _, b := range blocks.All[*blocks.Expected](list) {
		for _, m := range b.Modules {
			for _, s := range m.Submodules {
				var size [3]int
				for _, d := range s.Data {
					size[d.Direction] = int(d.Length)
				}
				cfg.Submodules = append(cfg.Submodules, pnio.Submodule{
					API: m.API, Slot: m.Slot, Subslot: s.Subslot, ModuleIdent: m.Ident, SubmoduleIdent: s.Ident, InLen: size[1], OutLen: size[2],
				})
			}
		}
	}
	if rec.write[0] != 0 {
		for _, r := range innerRecords(t, pntest.Frame(t, rec.file, rec.write[0])) {
			cfg.Records = append(cfg.Records, controller.Record{Address: pnio.Address{API: r.API, Slot: r.Slot, Subslot: r.Subslot}, Index: r.Index, Data: r.Data})
		}
	}
	return cfg
}

func innerRecords(t *testing.T, frame []byte) []blocks.Record {
	outer, _, err := blocks.ParseRecord(bodyOf(t, frame))
	check(t, err)
	list, err := blocks.ParseRecords(outer.Data)
	check(t, err)
	return list
}

func newReplay(t *testing.T, rec recording) *replay {
	p := &replay{t: t, rec: rec}
	connect := p.frame(rec.connect[0])
	packet, _ := packetOf(connect)
	d := datagramOf(connect)
	p.theirs = blocks.Find[*blocks.ARRequest](blocksOf(t, connect))
	own := controller.Config{Name: strings.ToLower(p.theirs.Name), MAC: p.theirs.MAC, IP: pnio.IPConfig{Address: netip.PrefixFrom(d.Src.Addr(), 24)}, Boot: 77}
	own.Instance, own.DeviceID, own.VendorID, _ = rpc.SplitObject(p.theirs.Object)
	p.rig = (&network{t: t}).controller(own)
	p.device = p.attach(pnio.MAC(connect[:6]), d.Dst.Addr())
	p.user = p.add(configOf(t, rec))

	instance, deviceID, vendorID, _ := rpc.SplitObject(packet.Object)
	ip := pnio.IPConfig{Address: netip.PrefixFrom(d.Dst.Addr(), 24)}.Bytes()
	p.device.SendFrame(dcp.Message{Service: dcp.Identify, Kind: dcp.Success, Xid: messageOf(p.last(asksFor("dev"))).Xid, Blocks: []dcp.Block{
		{Option: dcp.Name, Value: []byte("DEV")}, {Option: dcp.DeviceID, Value: dcp.Words(vendorID, deviceID)},
		{Option: dcp.Instance, Value: dcp.Words(instance)}, {Option: dcp.IP, Value: ip[:]},
	}}.Frame(own.MAC, p.device.mac))
	p.ours = blocksOf(t, p.last(isRPC(rpc.Request, rpc.Connect)))
	return p
}

func asksFor(name string) func([]byte) bool {
	return func(frame []byte) bool {
		m := messageOf(frame)
		return m.Service == dcp.Identify && m.Kind == dcp.Request && string(m.Blocks[0].Value) == name
	}
}

// adapt puts our connection's numbers into recorded blocks.
func (p *replay) adapt(b []byte) []byte {
	ar := blocks.Find[*blocks.ARRequest](p.ours)
	b = bytes.ReplaceAll(b, binary.BigEndian.AppendUint16(p.theirs.AR[:], p.theirs.SessionKey), binary.BigEndian.AppendUint16(ar.AR[:], ar.SessionKey))
	b = bytes.ReplaceAll(b, p.theirs.AR[:], ar.AR[:])
	if i := bytes.Index(b, pntest.Hex("8102 0008 0100 0001")); i >= 0 {
		binary.BigEndian.PutUint16(b[i+10:], blocks.Find[*blocks.IOCRRequest](p.ours).FrameID)
	}
	return b
}

// play sends the device's recorded packet n, as the answer to a request if there is one.
func (p *replay) play(n int, request []byte) {
	packet, _ := packetOf(p.frame(n))
	if asked, ok := packetOf(request); ok {
		packet.Activity, packet.Seq = asked.Activity, asked.Seq
	}
	packet.Body = p.adapt(packet.Body)
	p.device.SendUDP(netip.AddrPortFrom(p.host.ip, rpc.Port), packet.Append(nil))
	p.run(ms)
}

// answer plays frame n, or where the recording has none, a plain yes.
func (p *replay) answer(n int, request []byte) {
	if n != 0 {
		p.play(n, request)
		return
	}
	packet, _ := packetOf(request)
	packet.Type, packet.Body = rpc.Response, rpc.Result{}.Body(packet.Little)
	p.device.SendUDP(netip.AddrPortFrom(p.host.ip, rpc.Port), packet.Append(nil))
	p.run(ms)
}

func (p *replay) same(what string, got, want any, options ...cmp.Option) {
	p.t.Helper()
	if diff := cmp.Diff(want, got, append(options, cmpopts.EquateEmpty())...); diff != "" {
		p.t.Errorf("%s (-recorded +ours):\n%s", what, diff)
	}
}

func (p *replay) compareConnect(request []byte) {
	got, _ := packetOf(request)
	want, _ := packetOf(p.frame(p.rec.connect[0]))
	p.same("RPC header", got, want, cmpopts.IgnoreFields(rpc.Packet{}, "Little", "Activity", "Boot", "Serial", "Body"))

	// Left out are the numbers and times that each controller chooses for itself.
	theirs := blocksOf(p.t, p.frame(p.rec.connect[0]))
	p.same("AR", blocks.Find[*blocks.ARRequest](p.ours), p.theirs, cmpopts.IgnoreFields(blocks.ARRequest{}, "AR", "SessionKey", "Timeout"))
	p.same("alarms", blocks.Find[*blocks.AlarmCRRequest](p.ours), blocks.Find[*blocks.AlarmCRRequest](theirs),
		cmpopts.IgnoreFields(blocks.AlarmCRRequest{}, "Reference", "MaxLength", "Timeout"))
	p.same("modules", blocks.All[*blocks.Expected](p.ours), blocks.All[*blocks.Expected](theirs))
	options := []cmp.Option{cmpopts.IgnoreFields(blocks.IOCRRequest{}, "FrameID", "Phase")}
	if p.rec.ownLayout {
		options = append(options, cmpopts.IgnoreFields(blocks.FrameItem{}, "Offset"))
	}
	if p.rec.notSiemens {
		options = append(options, cmpopts.IgnoreTypes(blocks.IOCRAPI{}))
	}
	p.same("cyclic frames", blocks.All[*blocks.IOCRRequest](p.ours), blocks.All[*blocks.IOCRRequest](theirs), options...)
}

func (p *replay) startUp() {
	request := p.last(isRPC(rpc.Request, rpc.Connect))
	p.compareConnect(request)
	p.play(p.rec.connect[1], request)
	if p.rec.write[0] != 0 {
		request = p.last(isRPC(rpc.Request, rpc.Write))
		if p.rec.notSiemens {
			p.same("records", innerRecords(p.t, request), innerRecords(p.t, p.frame(p.rec.write[0])), cmpopts.IgnoreFields(blocks.Record{}, "AR", "Seq"))
		} else {
			p.same("MultipleWrite", bodyOf(p.t, request), p.adapt(bodyOf(p.t, p.frame(p.rec.write[0]))))
		}
		p.answer(p.rec.write[1], request)
	}
	request = p.last(isRPC(rpc.Request, rpc.Control))
	p.same("PrmEnd", bodyOf(p.t, request), p.adapt(bodyOf(p.t, p.frame(p.rec.prmEnd[0]))))
	p.answer(p.rec.prmEnd[1], request)
	p.play(p.rec.ready[0], nil)
	answers := p.frames(func(frame []byte) bool {
		return isRPC(rpc.Response, rpc.Control)(frame) && pnio.MAC(frame[6:12]) == p.host.mac
	})
	p.same("answer to ApplicationReady", bodyOf(p.t, answers[0]), p.adapt(bodyOf(p.t, p.frame(p.rec.ready[1]))))
	p.user.HearDataStatus(p.user.conn.ID, rt.Running)
	p.user.awaitExchange()
}

func TestWeStartRealDevicesAsTheirPLCsDid(t *testing.T) {
	each(t, recordings, func(t *testing.T, rec recording) {
		p := newReplay(t, rec)
		p.startUp()
		var kinds []controller.DifferenceKind
		for _, d := range p.user.status.Differences {
			kinds = append(kinds, d.Kind)
		}
		p.same("differences", kinds, rec.differences)
	})
}

// alarmPayload is a recorded alarm frame's payload with other references.
func alarmPayload(frame []byte, dst, src uint16) []byte {
	f, _ := ethernet.Parse(frame)
	size := 14 + int(binary.BigEndian.Uint16(f.Payload[12:]))
	return slices.Concat(f.Payload[:2], dcp.Words(dst, src), f.Payload[6:size])
}

func TestWeAcknowledgeAlarmsAsAPLCDid(t *testing.T) {
	type scene struct {
		rec   recording
		first int // of the alarm, its ACK, the AlarmAck, and its ACK
		want  string
	}
	tester := recording{file: "tester_port_alarm"}
	each(t, map[string]scene{
		"diagnosis": {recordings["S7-1500, p-net"], 12, "slot 1 subslot 1 channel 4: short circuit (fault)"},
		"port":      {tester, 41, "slot 0 subslot 0x8001: neighbour not as configured, detail 0x8000 (fault)"},
	}, func(t *testing.T, s scene) {
		p := newReplay(t, recordings["S7-1500, p-net"])
		p.startUp()
		ours, theirs := p.alarmReferences()
		play := func(n int) {
			payload := alarmPayload(pntest.Frame(t, s.rec.file, n), ours, theirs)
			p.device.SendFrame(ethernet.Frame{Dst: p.host.mac, Src: p.device.mac, Type: ethernet.TypePROFINET, Payload: payload}.Append(nil))
			p.run(ms)
		}
		play(s.first)
		play(s.first + 3)
		p.run(time.Second)
		var got, want [][]byte
		for i, frame := range p.frames(func(frame []byte) bool {
			f, _ := ethernet.Parse(frame)
			id, _ := f.FrameID()
			return alarm.Is(id) && f.Src == p.host.mac
		}) {
			f, _ := ethernet.Parse(frame)
			got = append(got, alarmPayload(frame, binary.BigEndian.Uint16(f.Payload[2:]), binary.BigEndian.Uint16(f.Payload[4:])))
			want = append(want, alarmPayload(pntest.Frame(t, s.rec.file, s.first+1+i), theirs, ours))
		}
		if p.same("acknowledgements", got, want); len(got) != 2 {
			t.Errorf("%d frames", len(got))
		}
		p.same("diagnoses", texts(p.user.status.Diagnoses), []string{s.want})
	})
}

func TestWeReadAndReleaseAsAPLCDid(t *testing.T) {
	p := newReplay(t, recordings["PC WORX, VersaMax"])
	p.startUp()
	// The device has reported a fault, so a read of its diagnoses is under way.
	p.answer(0, p.last(isRPC(rpc.Request, rpc.Read)))
	var data []byte
	check(t, p.user.ReadRecord(pnio.Address{}, 0xF841, 4096, func(d []byte, err error) { check(t, err); data = d }))
	p.run(ms)
	request := p.last(isRPC(rpc.Request, rpc.Read))
	const afterSequence = 8
	p.same("read", bodyOf(t, request)[afterSequence:], p.adapt(bodyOf(t, p.frame(101)))[afterSequence:])
	p.play(102, request)
	p.same("data", data, bodyOf(t, p.frame(102))[64:])

	p.Close()
	request = p.last(isRPC(rpc.Request, rpc.Release))
	p.same("Release", bodyOf(t, request), p.adapt(bodyOf(t, p.frame(111))))
	if p.play(113, request); !p.Closed() {
		t.Error("the answer did not end the release")
	}
}

func TestWeUseDCPAsRealControllersAndToolsDid(t *testing.T) {
	const tia = "tia_dcp_get_set_reset"
	ignore := func(error) {}
	ipIn := func(m dcp.Message) pnio.IPConfig {
		ip, err := pnio.IPConfigFrom([12]byte(m.Blocks[0].Value))
		check(t, err)
		return ip
	}
	type scene struct {
		file   string
		number int
		act    func(r *rig, to pnio.MAC, m dcp.Message) error
	}
	each(t, map[string]scene{
		"own name": {"codesys_lldp_read_implicit", 3, func(*rig, pnio.MAC, dcp.Message) error { return nil }},
		"search": {"s7-1500_et200sp_startup", 1, func(r *rig, _ pnio.MAC, m dcp.Message) error {
			r.add(controller.DeviceConfig{Name: string(m.Blocks[0].Value)})
			return nil
		}},
		"address for now":  {"s7-1500_p-net_frames", 1, func(r *rig, to pnio.MAC, m dcp.Message) error { return r.SetIP(to, ipIn(m), false, ignore) }},
		"address for good": {tia, 17, func(r *rig, to pnio.MAC, m dcp.Message) error { return r.SetIP(to, ipIn(m), true, ignore) }},
		"reset":            {tia, 7, func(r *rig, to pnio.MAC, _ dcp.Message) error { return r.Reset(to, ignore) }},
		"name": {tia, 23, func(r *rig, to pnio.MAC, m dcp.Message) error {
			return r.SetName(to, string(m.Blocks[0].Value), true, ignore)
		}},
	}, func(t *testing.T, s scene) {
		recorded, cfg := pntest.Frame(t, s.file, s.number), ownConfig
		cfg.Name = "controller"
		r, want := (&network{t: t}).controller(cfg), messageOf(recorded)
		check(t, s.act(r, pnio.MAC(recorded[:6]), want))
		r.run(500 * ms)
		var got dcp.Message
		for _, frame := range r.frames(func(frame []byte) bool { return bytes.Equal(frame[:6], recorded[:6]) }) {
			got = messageOf(frame)
		}
		want.Xid, want.Blocks = got.Xid, want.Blocks[:1]
		want.DelayFactor = min(want.DelayFactor, 1) // CODESYS spreads even one answer
		if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
			t.Errorf("(-recorded +ours):\n%s", diff)
		}
	})
}

func TestARealDeviceIsFoundAndItsAccessPointLearnt(t *testing.T) {
	answer := pntest.Frame(t, "s7-1500_et200sp_startup", 9)
	cfg := ownConfig
	cfg.MAC, cfg.IP = pnio.MAC(answer[:6]), ipOf("192.168.0.1/24")
	p := &replay{rig: (&network{t: t}).controller(cfg), t: t, rec: recording{file: "codesys_lldp_read_implicit"}}
	p.device = p.attach(pnio.MAC(answer[6:12]), netip.MustParseAddr("192.168.0.10"))
	p.user = p.add(controller.DeviceConfig{Name: "io-devicexb15b32", IP: ipOf("192.168.0.10/24")})
	m := messageOf(answer)
	m.Xid = messageOf(p.last(asksFor("io-devicexb15b32"))).Xid
	p.device.SendFrame(m.Frame(cfg.MAC, p.device.mac))
	for _, n := range []int{11, 15} {
		request := p.last(isRPC(rpc.Request, rpc.ReadImplicit))
		p.same("address of the read", bodyOf(t, request)[8:36], bodyOf(t, p.frame(n))[8:36])
		packet, _ := packetOf(p.frame(n + 2))
		asked, _ := packetOf(request)
		packet.Activity, packet.Seq = asked.Activity, asked.Seq
		p.device.SendUDP(netip.AddrPortFrom(p.host.ip, rpc.Port), packet.Append(nil))
		p.run(ms)
	}
	expected := blocks.All[*blocks.Expected](blocksOf(t, p.last(isRPC(rpc.Request, rpc.Connect))))
	if s := p.user.status; s.Station.Type != "ET200SP" || s.Station.VendorID != 0x2A || len(expected) != 1 || len(expected[0].Modules[0].Submodules) != 3 {
		t.Errorf("status %+v, expected %+v", s, expected)
	}
	if sets := p.frames(func(frame []byte) bool { return messageOf(frame).Service == dcp.Set }); len(sets) != 0 {
		t.Error("an address that was right was set again")
	}
}
