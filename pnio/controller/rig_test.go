package controller_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

var (
	ownConfig = controller.Config{
		Name: "keeper", MAC: pnio.MAC{2, 0, 0, 0, 1, 1}, IP: ipOf("10.0.0.1/24"), VendorID: 0xFEED, DeviceID: 7, Instance: 1, Boot: 1000,
	}
	accessPoint = []pnio.Submodule{
		{Subslot: 1, ModuleIdent: 1, SubmoduleIdent: 1},
		{Subslot: 0x8000, ModuleIdent: 1, SubmoduleIdent: 0x8000},
		{Subslot: 0x8001, ModuleIdent: 1, SubmoduleIdent: 0x8001},
	}
	modules = []pnio.Submodule{
		{Slot: 1, Subslot: 1, ModuleIdent: 0x40, SubmoduleIdent: 0x140, InLen: 2, OutLen: 2},
		{Slot: 2, Subslot: 1, ModuleIdent: 0x30, SubmoduleIdent: 0x130, InLen: 1},
	}
	slot1, slot2 = modules[0].Address(), modules[1].Address()
)

// rig is a controller with its cyclic side, on a network.
type rig struct {
	*network
	*controller.Controller
	host  *host
	users []*user
}

func newRig(t tester) *rig { return (&network{t: t}).controller(ownConfig) }

func (n *network) controller(cfg controller.Config) *rig {
	r := &rig{network: n, host: n.attach(cfg.MAC, cfg.IP.Address.Addr())}
	var err error
	r.Controller, err = controller.New(cfg, r.host)
	check(n.t, err)
	r.host.machine = r
	r.SetLink(n.now, pnio.Link{Up: true, Mbits: 100})
	return r
}

func (r *rig) HearFrame(now time.Duration, frame []byte) {
	for _, u := range r.users {
		if got, ok := u.channel.Hear(now, frame); ok {
			if u.in = slices.Clone(got.Data); got.First || got.Status != u.dataStatus {
				u.dataStatus = got.Status
				u.HearDataStatus(u.conn.ID, got.Status)
			}
		}
	}
	r.Controller.HearFrame(now, frame)
}

func (r *rig) Step(now time.Duration) time.Duration {
	for _, u := range r.users {
		if u.channel.Expired(now) {
			u.Abort(u.conn.ID, pnio.AbortWatchdog)
		}
	}
	wake := r.Controller.Step(now)
	for _, u := range r.users {
		if frame, _, _ := u.channel.Send(now, u.out, rt.Running); frame != nil {
			r.host.SendFrame(frame)
		}
		wake = min(wake, u.channel.Wake())
	}
	return wake
}

// user is the controller's application for one device.
type user struct {
	*controller.Device
	r          *rig
	conn       controller.Connection
	channel    rt.Channel
	started    bool
	starts     int
	in, out    []byte
	dataStatus rt.DataStatus
	status     controller.Status
	changes    int
	alarms     []controller.Alarm
}

func (r *rig) add(cfg controller.DeviceConfig) *user {
	r.t.Helper()
	u := &user{r: r}
	var err error
	u.Device, err = r.Add(cfg, u)
	check(r.t, err)
	r.users = append(r.users, u)
	return u
}

func (u *user) StartCyclic(c controller.Connection) {
	if u.started || c.ID == u.conn.ID {
		u.r.t.Errorf("connection %d starts on top of %d", c.ID, u.conn.ID)
	}
	u.conn, u.started, u.out = c, true, make([]byte, c.Plan.Send.Length)
	u.starts++
	check(u.r.t, u.channel.Start(u.r.now, c.Plan))
}

func (u *user) StopCyclic() {
	if !u.started {
		u.r.t.Errorf("a stop without a start")
	}
	u.started = false
	u.channel.Stop()
}

func (u *user) StatusChanged(s controller.Status) {
	u.status = s
	u.changes++
}

func (u *user) Alarm(a controller.Alarm) { u.alarms = append(u.alarms, a) }

func (u *user) exchanging() bool { return u.status.State == controller.Exchanging }

func (u *user) await(what string, done func() bool) {
	u.r.t.Helper()
	if !u.r.within(40*time.Second, done) {
		u.r.t.Fatalf("waited in vain for %s; status %+v", what, u.status)
	}
}

func (u *user) awaitExchange() *user {
	u.r.t.Helper()
	u.await("data exchange", u.exchanging)
	return u
}

func (u *user) awaitReason(reason controller.Reason, words ...string) {
	u.r.t.Helper()
	u.await(reason.String(), func() bool { return u.status.Reason == reason })
	if u.exchanging() != (reason == controller.SubmoduleDiffers) || u.status.State == controller.Starting {
		u.r.t.Errorf("%v in state %v", reason, u.status.State)
	}
	for _, w := range words {
		if !strings.Contains(u.status.Text, w) {
			u.r.t.Errorf("%q does not say %q", u.status.Text, w)
		}
	}
}

func (u *user) read(at pnio.Address, index uint16, most int) (data []byte, err error) {
	u.r.t.Helper()
	done := false
	check(u.r.t, u.ReadRecord(at, index, most, func(d []byte, e error) { data, err, done = d, e, true }))
	u.await("a read", func() bool { return done })
	return data, err
}

func (u *user) write(at pnio.Address, index uint16, data []byte) error {
	u.r.t.Helper()
	return u.r.outcome(func(done func(error)) error { return u.WriteRecord(at, index, data, done) })
}

func (r *rig) outcome(start func(done func(error)) error) (err error) {
	r.t.Helper()
	calls := 0
	check(r.t, start(func(e error) { err, calls = e, calls+1 }))
	if !r.within(time.Minute, func() bool { return calls == 1 }) {
		r.t.Fatalf("%d callbacks", calls)
	}
	return err
}

// field is package device with an application that echoes slot 1 and stores records.
type field struct {
	*device.Device
	host    *host
	plugged []pnio.Submodule
	refuse  error
	conn    *device.Connection
	channel rt.Channel
	inputs  []byte
	ends    []pnio.Status
	blinks  int

	records map[uint16][]byte
	writes  []uint16
	slow    bool     // writes, and the end of the parameters, wait for finish
	pending []func() // what waits
}

const refusedIndex = 666

func (n *network) field(number int, edit ...func(*device.Config)) *field {
	cfg := device.Config{
		MAC: pnio.MAC{2, 0, 0, 0, 2, byte(number)}, Ports: []device.Port{{Ident: 0x8001}}, Name: fmt.Sprint("field", number),
		StationType: "Echo", DeviceID: 2, IM0: pnio.IM0{VendorID: 0x0493, SoftwarePrefix: 'V'},
		ModuleIdent: 1, DeviceIdent: 1, InterfaceIdent: 0x8000, Boot: uint32(1 + len(n.hosts)),
	}
	for _, e := range edit {
		e(&cfg)
	}
	f := &field{host: n.attach(cfg.MAC, netip.Addr{}), plugged: modules, records: map[uint16][]byte{}}
	var err error
	f.Device, err = device.New(cfg, f.host, f)
	check(n.t, err)
	f.host.machine = f
	f.SetLink(n.now, 1, pnio.Link{Up: true, Mbits: 100})
	return f
}

func fieldConfig(number int) controller.DeviceConfig {
	return controller.DeviceConfig{
		Name: fmt.Sprint("field", number), IP: ipOf(fmt.Sprintf("10.0.0.%d/24", 100+number)), VendorID: 0x0493, DeviceID: 2,
		Period: 64 * ms, Submodules: slices.Concat(accessPoint, modules),
	}
}

// pair is a controller that exchanges data with one device.
func pair(t tester) (*rig, *field, *user) {
	t.Helper()
	r := newRig(t)
	f := r.field(1)
	return r, f, r.add(fieldConfig(1)).awaitExchange()
}

func (f *field) HearFrame(now time.Duration, frame []byte) {
	got, ok := f.channel.Hear(now, frame)
	if !ok {
		f.Device.HearFrame(now, 1, frame)
		return
	}
	if got.First {
		f.FirstFrame(now, f.conn.ID)
	}
	for _, p := range f.conn.Submodules {
		if p.Address() == slot1 && f.inputs != nil {
			copy(f.inputs[p.Input.Data:], got.Data[p.Output.Data:][:p.OutLen])
		}
	}
}

func (f *field) Step(now time.Duration) time.Duration {
	if f.channel.Expired(now) {
		f.Abort(f.conn.ID, pnio.AbortWatchdog)
	}
	wake := f.Device.Step(now)
	if frame, _, _ := f.channel.Send(now, f.inputs, f.DataStatus()); frame != nil {
		f.host.SendFrame(frame)
	}
	return min(wake, f.channel.Wake())
}

func (f *field) ApplyIP(ip pnio.IPConfig, done func(error)) {
	f.host.ip = ip.Address.Addr()
	done(nil)
}

func (f *field) Store(_ []byte, done func(error))       { done(nil) }
func (f *field) Signal()                                { f.blinks++ }
func (f *field) Reset(_ device.Reset, done func(error)) { done(nil) }
func (f *field) Submodules() []pnio.Submodule           { return f.plugged }
func (f *field) Connected(*device.Connection)           {}

func (f *field) Judge(expected []pnio.Submodule) (list []device.Verdict, err error) {
	for _, s := range expected {
		list = append(list, device.Compare(s, f.plugged))
	}
	return list, f.refuse
}

func (f *field) StartCyclic(c *device.Connection) error {
	f.conn, f.inputs = c, nil
	return f.channel.Start(f.host.n.now, c.Plan)
}

func (f *field) ParametersEnded(c *device.Connection, done func()) {
	f.inputs = c.GoodInputs()
	f.when(done)
}

func (f *field) StopCyclic(_ *device.Connection, reason pnio.Status) {
	f.channel.Stop()
	if !f.host.n.forget {
		f.ends = append(f.ends, reason)
	}
}

func (f *field) ReadRecord(r device.Record, _ int, done func([]byte, pnio.Status)) {
	if data, ok := f.records[r.Index]; ok {
		done(data, 0)
	} else {
		done(nil, pnio.RecordBadIndex)
	}
}

func (f *field) WriteRecord(r device.Record, data []byte, done func(pnio.Status)) {
	if r.Index == refusedIndex {
		done(pnio.RecordBadRange)
		return
	}
	if f.records[r.Index] = slices.Clone(data); !f.host.n.forget {
		f.writes = append(f.writes, r.Index)
	}
	f.when(func() { done(0) })
}

func (f *field) when(done func()) {
	if f.slow {
		f.pending = append(f.pending, done)
	} else {
		done()
	}
}

func (f *field) finish() {
	for _, done := range f.pending {
		done()
	}
	f.slow, f.pending = false, nil
}

// echoes reports whether outputs come back as inputs with a good status.
func (u *user) echoes(value byte) bool {
	i := slices.IndexFunc(u.conn.Placements, func(p pnio.Placement) bool { return p.Address() == slot1 })
	p := u.conn.Placements[i]
	u.out[p.Output.Data+1], u.out[p.Output.IOPS] = value, pnio.Good
	return u.r.within(time.Second, func() bool { return u.in[p.Input.Data+1] == value && u.in[p.Input.IOPS] == pnio.Good })
}

func pattern(size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(i + i>>8)
	}
	return data
}

func record(at pnio.Address, index uint16, data []byte) controller.Record {
	return controller.Record{Address: at, Index: index, Data: data}
}
