package device_test

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
	"github.com/buskeeper/buskeeper/pnio/internal/pcap"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

// tester is what *testing.T and *rapid.T share.
type tester interface {
	Helper()
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

var (
	unhex = pntest.Hex

	deviceMAC = pnio.MAC{2, 0, 0, 0, 0, 0x10}
	deviceIP  = pnio.IPConfig{Address: netip.MustParsePrefix("192.168.0.10/24")}
	toolMAC   = pnio.MAC{2, 0, 0, 0, 0, 0x77}
	linkUp    = pnio.Link{Up: true, Mbits: 100}

	head   = pnio.Submodule{Subslot: 1, ModuleIdent: 1, SubmoduleIdent: 1}
	iface  = pnio.Submodule{Subslot: 0x8000, ModuleIdent: 1, SubmoduleIdent: 0x8000}
	port1  = pnio.Submodule{Subslot: 0x8001, ModuleIdent: 1, SubmoduleIdent: 0x8001}
	port2  = pnio.Submodule{Subslot: 0x8002, ModuleIdent: 1, SubmoduleIdent: 0x8002}
	sensor = pnio.Submodule{Slot: 1, Subslot: 1, ModuleIdent: 0x30, SubmoduleIdent: 0x130, InLen: 1}
	valve  = pnio.Submodule{Slot: 2, Subslot: 1, ModuleIdent: 0x31, SubmoduleIdent: 0x131, OutLen: 1}
)

// app is an application that finishes everything at once, or on release if held.
type app struct {
	modules []pnio.Submodule
	judge   func([]pnio.Submodule) ([]device.Verdict, error)
	records map[uint16][]byte
	refuse  map[uint16]pnio.Status

	hold                      bool
	held                      []func()
	ipErr, storeErr, startErr error

	ip                              pnio.IPConfig
	stored                          []byte
	stores, signals, writes, starts int
	resets                          []device.Reset
	lastRecord                      device.Record
	conn                            *device.Connection
	connected                       bool
	reason                          pnio.Status
}

func (a *app) do(f func()) {
	if a.hold {
		a.held = append(a.held, f)
	} else {
		f()
	}
}

func (a *app) ApplyIP(ip pnio.IPConfig, done func(error)) {
	a.do(func() {
		if a.ipErr == nil {
			a.ip = ip
		}
		done(a.ipErr)
	})
}

func (a *app) Store(state []byte, done func(error)) {
	a.do(func() {
		if a.stores++; a.storeErr == nil {
			a.stored = state
		}
		done(a.storeErr)
	})
}

func (a *app) Signal() { a.signals++ }

func (a *app) Reset(what device.Reset, done func(error)) {
	a.resets = append(a.resets, what)
	done(nil)
}

func (a *app) Submodules() []pnio.Submodule { return a.modules }

func (a *app) Judge(expected []pnio.Submodule) (list []device.Verdict, err error) {
	if a.judge != nil {
		return a.judge(expected)
	}
	for _, e := range expected {
		list = append(list, device.Compare(e, a.modules))
	}
	return list, nil
}

func (a *app) StartCyclic(c *device.Connection) error {
	if a.conn != nil || c.Plan.Check() != nil {
		panic("StartCyclic twice, or with a plan that cannot run")
	}
	if a.starts++; a.startErr == nil {
		a.conn = c
	}
	return a.startErr
}

func (a *app) ParametersEnded(_ *device.Connection, done func()) { a.do(done) }
func (a *app) Connected(*device.Connection)                      { a.connected = true }

func (a *app) StopCyclic(c *device.Connection, reason pnio.Status) {
	if c != a.conn {
		panic("StopCyclic of a connection that does not run")
	}
	a.conn, a.connected, a.reason = nil, false, reason
}

func (a *app) ReadRecord(r device.Record, _ int, done func([]byte, pnio.Status)) {
	a.lastRecord = r
	a.do(func() {
		if data, ok := a.records[r.Index]; ok || a.refuse[r.Index] != 0 {
			done(data, a.refuse[r.Index])
			return
		}
		done(nil, pnio.RecordBadIndex)
	})
}

func (a *app) WriteRecord(r device.Record, data []byte, done func(pnio.Status)) {
	a.lastRecord = r
	a.writes++
	a.do(func() {
		if a.refuse[r.Index] == 0 {
			a.records[r.Index] = data
		}
		done(a.refuse[r.Index])
	})
}

// fullApp has all the optional interfaces.
type fullApp struct {
	*app
	ports     [3]device.PortSettings
	adjustErr error
	ring      device.RingSettings
}

func (a *fullApp) CanAdjustPort(_ int, s device.PortSettings) bool { return s.Mbits != 10 }

func (a *fullApp) AdjustPort(port int, s device.PortSettings, done func(error)) {
	a.ports[port] = s
	done(a.adjustErr)
}

func (a *fullApp) ConfigureRing(s device.RingSettings, done func(error)) {
	a.ring = s
	done(nil)
}

func (a *fullApp) Counters(port int) device.Counters {
	return device.Counters{InOctets: 0x100 + uint32(port), OutErrors: 6}
}

func (a *fullApp) CyclicData(*device.Connection) (in, out []byte) {
	return unhex("80808080 5a80 80"), unhex("80808080 80 a580")
}

type datagram struct {
	to netip.AddrPort
	rpc.Packet
}

// rig is a device on virtual time, with everything that it sends.
type rig struct {
	t tester
	*device.Device
	cfg  device.Config
	app  *app
	full *fullApp

	now, wake time.Duration
	frames    [][]byte
	datagrams []datagram
	tracing   bool
	trace     []pcap.Packet
}

type option func(*rig)

func unnamed(r *rig) { r.cfg.Name, r.cfg.IP = "", pnio.IPConfig{} }
func traced(r *rig)  { r.tracing = true }

func twoPorts(r *rig) {
	r.full = &fullApp{app: r.app}
	r.cfg.Ports = []device.Port{
		{MAC: pnio.MAC{2, 0, 0, 0, 0, 0x11}, Ident: 0x8001, Send: r.SendFrame},
		{MAC: pnio.MAC{2, 0, 0, 0, 0, 0x12}, Ident: 0x8002, Send: r.SendFrame},
	}
}

func newRig(t tester, options ...option) *rig {
	r := &rig{t: t, app: &app{modules: []pnio.Submodule{sensor, valve}, records: map[uint16][]byte{}}, cfg: device.Config{
		MAC: deviceMAC, Ports: []device.Port{{Ident: 0x8001}}, StationType: "Buskeeper", DeviceID: 0x86FA,
		IM0:         pnio.IM0{VendorID: 0x0011, OrderID: "BK-1", Serial: "42", HardwareRevision: 3, Software: [3]uint8{1, 2, 3}, Profile: 0xF600},
		ModuleIdent: 1, DeviceIdent: 1, InterfaceIdent: 0x8000, Name: "oven", IP: deviceIP, Boot: 7,
	}}
	for _, o := range options {
		o(r)
	}
	r.boot()
	return r
}

// boot starts the device, or restarts it with what it has stored.
func (r *rig) boot() {
	var application device.Application = r.app
	if r.full != nil {
		application = r.full
	}
	var err error
	r.cfg.Retained, r.app.ip, r.app.conn = r.app.stored, pnio.IPConfig{}, nil
	if r.Device, err = device.New(r.cfg, r, application); err != nil {
		r.t.Fatalf("%v", err)
	}
	for i := range r.cfg.Ports {
		r.SetLink(r.now, i+1, linkUp)
	}
	r.step()
}

func (r *rig) record(frame []byte) {
	if summary, err := pnio.Describe(frame); err != nil {
		r.t.Errorf("sent %s: %v", summary, err)
	}
	r.trace = append(r.trace, pcap.Packet{Time: r.now, Frame: frame})
}

func (r *rig) SendFrame(frame []byte) {
	if len(frame) < 60 || len(frame) > 1518 {
		r.t.Errorf("sent a frame of %d bytes", len(frame))
	}
	if r.tracing {
		r.record(frame)
	}
	r.frames = append(r.frames, frame)
}

func udpFrame(dstMAC, srcMAC pnio.MAC, dst, src netip.AddrPort, payload []byte) []byte {
	d := ethernet.Datagram{Src: src, Dst: dst, Payload: payload}
	return ethernet.Frame{Dst: dstMAC, Src: srcMAC, Type: ethernet.TypeIPv4, Payload: d.Append(nil)}.Append(nil)
}

var deviceSocket = netip.AddrPortFrom(deviceIP.Address.Addr(), 34964)

func (r *rig) SendUDP(dst netip.AddrPort, payload []byte) {
	p, err := rpc.Parse(payload)
	if err != nil || len(payload) > 1464 {
		r.t.Fatalf("sent a datagram of %d bytes: %v", len(payload), err)
	}
	if r.tracing {
		r.record(udpFrame(toolMAC, deviceMAC, dst, deviceSocket, payload))
	}
	r.datagrams = append(r.datagrams, datagram{dst, p})
}

func (r *rig) step() {
	if r.wake = r.Step(r.now); r.wake < r.now {
		r.t.Fatalf("Step at %v asks to be woken at %v", r.now, r.wake)
	}
}

// run steps only when the device asks for it, so a forgotten deadline shows.
func (r *rig) run(d time.Duration) {
	end := r.now + d
	for steps := 0; r.wake <= end; steps++ {
		if steps > 100+int(d/time.Millisecond) {
			r.t.Fatalf("the device spins at %v", r.now)
		}
		r.now = r.wake
		r.step()
	}
	r.now = end
}

// release lets the application finish the oldest thing that it holds.
func (r *rig) release() {
	r.t.Helper()
	if len(r.app.held) == 0 {
		r.t.Fatalf("the application was asked for nothing")
	}
	f := r.app.held[0]
	r.app.held = r.app.held[1:]
	f()
	r.step()
}

// The buffers are overwritten afterwards, as a socket's would be.
func (r *rig) hear(port int, frame []byte) {
	if r.tracing {
		r.trace = append(r.trace, pcap.Packet{Time: r.now, Frame: frame})
	}
	frame = bytes.Clone(frame)
	r.HearFrame(r.now, port, frame)
	clear(frame)
	r.step()
}

func (r *rig) hearUDP(from netip.AddrPort, payload []byte) {
	if r.tracing {
		r.trace = append(r.trace, pcap.Packet{Time: r.now, Frame: udpFrame(deviceMAC, toolMAC, deviceSocket, from, payload)})
	}
	payload = bytes.Clone(payload)
	r.HearUDP(r.now, from, payload)
	clear(payload)
	r.step()
}

func take[T any](list *[]T, wanted func(T) bool) (taken []T) {
	*list = slices.DeleteFunc(*list, func(v T) bool {
		if wanted(v) {
			taken = append(taken, v)
		}
		return wanted(v)
	})
	return taken
}

func (r *rig) takeFrames(wanted func(f ethernet.Frame, id uint16) bool) (list []ethernet.Frame) {
	parse := func(b []byte) ethernet.Frame {
		f, _ := ethernet.Parse(b)
		return f
	}
	for _, b := range take(&r.frames, func(b []byte) bool {
		id, _ := parse(b).FrameID()
		return wanted(parse(b), id)
	}) {
		list = append(list, parse(b))
	}
	return list
}

func (r *rig) takeDCP() []ethernet.Frame {
	return r.takeFrames(func(_ ethernet.Frame, id uint16) bool { return dcp.Is(id) && id != dcp.FrameIdentify })
}

func (r *rig) takeAlarms() []ethernet.Frame {
	return r.takeFrames(func(_ ethernet.Frame, id uint16) bool { return alarm.Is(id) })
}

func (r *rig) takeLLDP() (list []lldp.Advert) {
	for _, f := range r.takeFrames(func(f ethernet.Frame, _ uint16) bool { return f.Type == ethernet.TypeLLDP }) {
		a, _ := lldp.Parse(f.Payload)
		list = append(list, a)
	}
	return list
}

func (r *rig) takeRPC(t rpc.Type) []datagram {
	return take(&r.datagrams, func(d datagram) bool { return d.Type == t })
}

func one[T any](t tester, what string, list []T) T {
	t.Helper()
	if len(list) != 1 {
		t.Fatalf("%d %s, want one: %v", len(list), what, list)
	}
	return list[0]
}

func equal[T comparable](t tester, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

// wantBytes allows zeros after the wanted bytes, which pad a frame.
func wantBytes(t tester, what string, got []byte, want string) {
	t.Helper()
	w := unhex(want)
	if !bytes.HasPrefix(got, w) || len(got) > max(len(w), 46) || len(bytes.Trim(got[len(w):], "\x00")) > 0 {
		t.Errorf("%s:\n got %x\nwant %x", what, got, w)
	}
}

// ask sends a DCP payload from a tool and returns the answers.
func (r *rig) ask(payload string) []ethernet.Frame {
	f := ethernet.Frame{Dst: r.cfg.MAC, Src: toolMAC, Type: ethernet.TypePROFINET, Payload: unhex(payload)}
	if f.Payload[1] == 0xFE {
		f.Dst = dcp.IdentifyMAC
	}
	r.hear(1, f.Append(nil))
	return r.takeDCP()
}

func (r *rig) sendSet(option dcp.Option, qualifier uint16, value []byte) {
	m := dcp.Message{Service: dcp.Set, Xid: 9, Blocks: []dcp.Block{{Option: option, Prefix: qualifier, Value: value}}}
	r.hear(1, m.Frame(r.cfg.MAC, toolMAC))
}

func (r *rig) setResult() dcp.Result {
	r.t.Helper()
	m, _ := dcp.Parse(one(r.t, "DCP answers", r.takeDCP()).Payload)
	_, result, _ := one(r.t, "results", m.Blocks).Result()
	return result
}

func (r *rig) set(option dcp.Option, qualifier uint16, value []byte) dcp.Result {
	r.t.Helper()
	r.sendSet(option, qualifier, value)
	return r.setResult()
}

// neighbour announces a station in the newer form of names.
func (r *rig) neighbour(port int, id string, ttl uint16) {
	a := lldp.Advert{Chassis: lldp.ID{Subtype: 7, Value: "a switch"}, Port: lldp.ID{Subtype: 7, Value: id}, TTL: ttl}
	r.hear(port, a.Frame([6]byte{2, 0, 0, 0, 1, byte(port)}))
}
