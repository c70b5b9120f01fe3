// Package device is a PROFINET IO device of conformance class B, without its
// cyclic frames, which are package rt's: DCP, LLDP, connections, records,
// diagnoses and alarms.
//
// A Device is a state machine for one goroutine. Report each port's link with
// SetLink, hand it what arrives with HearFrame and HearUDP, and call Step after
// those, after any other call that changes it, after any done function, and at the
// time that Step last returned. No input makes it panic or grow without bound.
package device

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// Device is one IO device on one interface.
type Device struct {
	cfg    Config
	net    pnio.Network
	app    Application
	system string

	now     time.Duration
	started bool
	waits   []*wait
	ready   []func()

	store   store
	station station
	search  search

	ports       []*port // the real ones, then those that were adopted
	accessPoint []pnio.Submodule
	ring        ring

	server      rpc.Server
	io, access  *relation
	connections uint32
	diagnoses   diagnoses
	history     history
}

// New returns a device that starts work at its first Step. If the error is
// ErrRetained, it will start afresh without Config.Retained.
func New(cfg Config, network pnio.Network, app Application) (*Device, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	d := &Device{cfg: cfg, net: network, app: app, system: cfg.system(true)}
	if err := d.store.load(cfg.Retained); err != nil {
		return nil, err
	}
	d.station.name = cmp.Or(cfg.Name, d.store.Name)
	d.station.wanted = cmp.Or(cfg.IP.Bytes(), d.store.IP)
	for i, p := range cfg.Ports {
		p.MAC = cmp.Or(p.MAC, cfg.MAC)
		if p.Send == nil {
			p.Send = network.SendFrame
		}
		d.ports = append(d.ports, &port{Port: p, number: i + 1})
	}
	d.accessPoint = d.ownAccessPoint()
	d.server = rpc.Server{Send: network.SendUDP, Interface: rpc.DeviceInterface, Boot: cfg.Boot, Endpoints: d.endpoints, Pinned: d.usesActivity}
	return d, nil
}

// HearFrame takes any Ethernet frame, and keeps no reference to it. The port on
// which it arrived matters only for LLDP.
func (d *Device) HearFrame(now time.Duration, port int, frame []byte) {
	f, err := ethernet.Parse(frame)
	if err != nil || !pnio.MAC(f.Src).IsUnicast() {
		return
	}
	d.enter(now)
	switch id, _ := f.FrameID(); {
	case f.Type == ethernet.TypeLLDP:
		d.hearLLDP(port, f)
	case f.Src == d.cfg.MAC:
	case dcp.Is(id):
		d.hearDCP(f)
	case alarm.Is(id) && f.Dst == d.cfg.MAC:
		d.hearAlarm(f)
	}
	d.settle()
}

// HearUDP takes any datagram that arrives at pnio.UDPPort, and keeps no reference
// to it.
func (d *Device) HearUDP(now time.Duration, from netip.AddrPort, payload []byte) {
	p, err := rpc.Parse(payload)
	if err != nil {
		return
	}
	d.enter(now)
	from = netip.AddrPortFrom(from.Addr().Unmap(), from.Port())
	if r := d.io; r != nil && r.client != nil {
		d.readyAnswered(r, r.client.Hear(now, from, p))
	}
	if call := d.server.Hear(now, from, p); call != nil {
		d.serve(call)
	}
	d.settle()
}

// Step does what is due and returns the time at which to call it again.
func (d *Device) Step(now time.Duration) (wake time.Duration) {
	d.enter(now)
	for again := true; again; again = len(d.ready) > 0 {
		d.settle()
		wake = min(d.stepAddress(), d.stepStore(), d.stepSearch(), d.stepPorts(),
			d.stepRelation(d.io), d.stepRelation(d.access), d.stepAlarms(), d.stepWaits(), d.server.Step(now))
	}
	return wake
}

// Close ends the connections and tells the neighbours that the device is gone.
// The Device must not be used after it.
func (d *Device) Close(now time.Duration) {
	d.now = now
	d.abortAll(pnio.AbortClosed)
	d.settle()
	for _, p := range d.ports {
		d.withdraw(p)
	}
}

func (d *Device) enter(now time.Duration) {
	d.now = now
	if !d.started {
		d.started = true
		d.applyPhysical()
	}
	d.settle()
}

func (d *Device) serve(call *rpc.Call) {
	services := [...]struct {
		code  byte
		serve func(request)
	}{
		rpc.Connect: {pnio.ServiceConnect, d.connect}, rpc.Release: {pnio.ServiceRelease, d.release},
		rpc.Read: {pnio.ServiceRead, d.read}, rpc.ReadImplicit: {pnio.ServiceRead, d.read},
		rpc.Write: {pnio.ServiceWrite, d.write}, rpc.Control: {pnio.ServiceControl, d.control},
	}
	if int(call.Op) >= len(services) {
		d.server.Reject(d.now, call, rpc.BadOperation)
		return
	}
	args, err := rpc.ParseArgs(call.Body, call.Little)
	q := request{call, args, services[call.Op].code}
	if err != nil {
		d.reply(q, pnio.CallBadLength, nil)
		return
	}
	services[call.Op].serve(q)
}

// request is a call that awaits its reply.
type request struct {
	*rpc.Call
	rpc.Args
	service byte
}

// room is the most block bytes that the reply may have.
func (q request) room() int { return int(min(q.Maximum, rpc.MaxBody-rpc.ArgsHeader)) }

func (d *Device) reply(q request, status pnio.Status, blocks []byte) {
	d.server.Reply(d.now, q.Call, rpc.Result{Status: uint32(status.In(q.service)), MaxCount: q.Maximum, Blocks: blocks})
}

func (d *Device) endpoints() []rpc.Endpoint {
	at, text := netip.AddrPortFrom(d.station.address().Address.Addr(), pnio.UDPPort), d.cfg.system(false)
	return []rpc.Endpoint{
		{Object: wire.UUID{}, Interface: rpc.MapperInterface, Annotation: text, Address: at},
		{Object: rpc.Object(d.cfg.Instance, d.cfg.DeviceID, d.cfg.IM0.VendorID), Interface: rpc.DeviceInterface, Annotation: text, Address: at},
	}
}
