package plant

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/network"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/storage"
)

// The idents of the appliance's own access point. The module's is its number of ports.
const (
	deviceIdent    = 0x00000001
	interfaceIdent = 0x00008000 // and a port's is this plus its number
)

// signalTime is how long a DCP signal flashes.
const signalTime = 3 * time.Second

// deviceRole is the appliance as a PROFINET device: the RSG45 profile, and the gateway.
type deviceRole struct {
	plcFace
	cfg   *config.IODevice
	plant *Plant
	eth   *ethernet
	bus   *engine.Bus
	log   *transferLog
	// refused has the connections that were refused, so that a flood of them hides no other entry.
	refused *logbook.Throttle

	iface    *network.Interface     // that dev runs on
	dev      *device.Device         // nil while the interface is not open
	failure  string                 // why there is none all the same
	tool     *controller.Controller // for the console's DCP commands; nil until the first
	retained []byte
	// addressed says that dev has asked for an address, or for none.
	addressed bool
	links     []hal.Link
	ring      ringRole
	agent     agent

	rack       rsg45.Rack // in use, or else the last adopted
	adopted    rsg45.Rack
	judged     judgement // on the layout that a controller has just sent
	gateway    gatewayState
	connection *plcConnection

	status   device.Status
	statusAt time.Duration
	refusals uint64
	verdict  verdict
	signalTo time.Duration
}

func (r *deviceRole) name() string { return r.cfg.Name }

// sameWire reports that the PLC would notice nothing of a change to c.
func (r *deviceRole) sameWire(c *config.IODevice) bool {
	old := *r.cfg
	old.Monitor, old.SNMP = c.Monitor, c.SNMP
	return reflect.DeepEqual(&old, c)
}

func (r *deviceRole) configure(c *config.IODevice, p *Plant) {
	if r.cfg == nil {
		r.plcFace, r.plant, r.verdict = p.newFace(rsg45.Profinet, c.Name), p, starting
		r.useRack(nil)
	}
	if r.cfg == nil || r.cfg.Monitor != c.Monitor {
		r.Monitor = c.Monitor
	}
	r.cfg, r.eth = c, p.ethernets[c.Interface]
	r.eth.users = append(r.eth.users, r)
	r.gateway.configure(p)
}

func (r *deviceRole) retainedKey() string { return "profinet/" + r.cfg.Name }

func (r *deviceRole) start(env *Env) (err error) {
	if r.bus == nil {
		r.log, r.retained = newTransferLog(env, r.cfg.Name), env.stored(r.retainedKey(), 0)
		r.refused = logbook.NewThrottle("bus "+r.cfg.Name+"'s last refusal", func(text string) { env.Log.Add(logbook.PLC, r.cfg.Name, text) })
		r.restoreRack(env)
		r.restoreLabels(env)
		if r.bus, err = env.Engine.Add(engine.Plan{Network: &engine.NetworkPlan{Interface: r.cfg.Interface}}); err != nil {
			return err
		}
	}
	r.gateway.start(r.dev)
	if c := r.connection; c != nil && (!r.wire(c) || r.mended()) {
		r.dev.Abort(c.ID, pnio.AbortByApplication)
	}
	return nil
}

// mended reports that a submodule that the PLC was denied is there now. Only a new start-up tells it so.
func (r *deviceRole) mended() bool {
	present := r.gateway.submodules(false)
	return slices.ContainsFunc(r.dev.Status().Differences, func(d device.Difference) bool { return slices.Contains(present, d.Expected) })
}

// attach starts the device on an interface that has been opened.
func (r *deviceRole) attach() {
	c, env := r.cfg, r.plant.env
	revision := softwareRevision(env.Version)
	cfg := device.Config{
		MAC: r.iface.MAC, StationType: orderID, DeviceID: c.DeviceID,
		IM0: pnio.IM0{
			VendorID: c.VendorID, OrderID: orderID, Serial: serialNumber(), HardwareRevision: 1,
			SoftwarePrefix: revision[0], Software: [3]byte(revision[1:]), Profile: rsg45.Profile,
		},
		ModuleIdent: uint32(len(r.iface.Ports)), DeviceIdent: deviceIdent, InterfaceIdent: interfaceIdent, AdoptAccessPoint: c.AsRSG45,
		MinInterval: c.MinInterval, Retained: r.retained, Name: c.Station, IP: c.IP, ReadOnlyDCP: c.ReadOnlyDCP, Boot: uint32(time.Now().Unix()),
		RingDomain: c.RingDomain,
	}
	r.ring = ringRole{}
	for i, port := range r.iface.Ports {
		cfg.Ports = append(cfg.Ports, device.Port{MAC: port.Link().MAC, Ident: interfaceIdent + uint32(i+1), Send: port.Send})
	}
	var err error
	if r.dev, err = device.New(cfg, r.iface, r); errors.Is(err, device.ErrRetained) {
		env.Log.Add(logbook.System, "", fmt.Sprintf("bus %s: the stored name and address cannot be read, and must be given again", c.Name))
		cfg.Retained = nil
		r.dev, err = device.New(cfg, r.iface, r)
	}
	if r.failure, r.links, r.statusAt, r.refusals = "", make([]hal.Link, len(cfg.Ports)), 0, 0; err != nil {
		r.dev, r.failure = nil, err.Error()
	}
	r.addressed = false
	r.gateway.forget()
}

func (r *deviceRole) detach(now time.Duration) {
	r.agent.stop()
	if r.dev != nil {
		r.dev.Close(now)
	}
	if r.tool != nil {
		r.tool.Close()
		r.tool.Step(now)
	}
	r.dev, r.tool, r.iface, r.status = nil, nil, nil, device.Status{}
}

func (r *deviceRole) hear(now time.Duration, e network.Event) {
	switch {
	case r.dev == nil:
	case e.From.IsValid():
		r.dev.HearUDP(now, e.From, e.Data)
	default:
		r.dev.HearFrame(now, e.Port, e.Data)
		if r.tool != nil && pnio.MAC(e.Data) == r.iface.MAC { // it must not answer an Identify
			r.tool.HearFrame(now, e.Data)
		}
	}
	r.statusAt = 0
}

func (r *deviceRole) fetch(now time.Duration) {
	if r.iface != r.eth.iface {
		// A PLC that found us before the engine runs would be refused.
		if r.detach(now); r.eth.iface != nil && r.bus.Down() != starting.reason {
			r.iface = r.eth.iface
			r.attach()
		}
	}
	if r.dev != nil {
		r.stepDevice(now)
		r.stepAgent(now)
		r.stepRing()
	}
	v := r.explain()
	if r.image.Down = v.reason; r.connection != nil && r.connection.running() {
		r.image.Down = ""
	} else if v.reason == "" {
		r.image.Down = "no data from the PLC yet"
	}
	r.verdict = v
	r.log.note(now, r.cfg.Name, v)
	r.log.events.Tick(now)
	r.refused.Tick(now)
	r.gateway.stepZones(r.image.Down)
}

// statusPeriod spaces the looks at a status that only a timer can have changed.
const statusPeriod = 100 * time.Millisecond

func (r *deviceRole) stepDevice(now time.Duration) {
	for i, port := range r.iface.Ports {
		if l := port.Link(); l != r.links[i] {
			r.links[i], r.statusAt = l, 0
			r.dev.SetLink(now, i+1, profinetLink(l))
		}
	}
	if r.connection != nil {
		r.followConnection(now)
	}
	r.gateway.step(r.dev, r.connection)
	if r.dev.Step(now); r.tool != nil {
		r.tool.Step(now)
	}
	if !r.addressed { // a device before this one may have left a temporary address
		r.ApplyIP(pnio.IPConfig{}, func(error) {})
	}
	if r.statusAt != 0 && now < r.statusAt+statusPeriod {
		return
	}
	before := r.status
	r.status, r.statusAt = r.dev.Status(), now
	if s := &r.status; s.Name != before.Name || s.IP != before.IP {
		r.log.events.Add(now, fmt.Sprintf("bus %s: station name %q, %v", r.cfg.Name, s.Name, s.IP))
	}
	if s := &r.status; s.Refusals != r.refusals {
		r.refusals = s.Refusals
		r.refused.Add(now, fmt.Sprintf("bus %s: refused %v: %s", r.cfg.Name, s.LastRefusal.Controller, s.LastRefusal.Text))
	}
}

func (r *deviceRole) explain() verdict {
	s := &r.status
	switch down := cmp.Or(r.eth.down, r.failure, strings.TrimPrefix(r.bus.Down(), "hal: ")); {
	case down == starting.reason:
		return starting
	case down != "":
		return verdict{StateOffline, down}
	case s.State == device.Exchanging && r.connection != nil && !r.connection.running():
		return verdict{StateExchanging, "the PLC is in STOP, so its values are not used"}
	case s.State == device.Exchanging && r.connection != nil:
		return verdict{StateExchanging, cmp.Or(r.connection.excess, s.Reason)}
	case s.State == device.NoLink:
		return verdict{StateOffline, s.Reason}
	case s.State == device.NameTaken:
		return verdict{StateRefused, s.Reason}
	case s.State == device.Waiting && s.LastEnd.Status != 0:
		return verdict{StateAbsent, s.Reason}
	}
	return verdict{StateStarting, cmp.Or(s.Reason, starting.reason)}
}

func (r *deviceRole) flush() {
	if c := r.connection; c != nil {
		c.channel.Flush(r.dev.DataStatus())
	}
}

func (r *deviceRole) remove(now time.Duration) {
	r.detach(now)
	r.Unbind()
	r.Records.Manager.ReleaseRelays(&r.Records)
	r.bus.Remove()
	r.log.note(now, r.cfg.Name, verdict{StateOffline, "it leaves the network, as its setup has changed"})
	r.log.events.Flush(now)
	r.refused.Flush(now)
}

// ApplyIP implements device.Application.
func (r *deviceRole) ApplyIP(ip pnio.IPConfig, done func(error)) {
	r.addressed = true
	r.later(r.eth.addressChange(r.iface, ip), done)
}

// later drops the outcome if the device that asked has gone meanwhile.
func (r *deviceRole) later(work func() error, done func(error)) {
	asker := r.iface
	r.plant.env.later(work, func(err error) {
		if r.statusAt = 0; r.iface == asker {
			done(err)
		}
	})
}

// Store implements device.Application.
func (r *deviceRole) Store(state []byte, done func(error)) {
	r.retained = state
	settings, value := r.plant.env.Settings, storage.Value{Key: r.retainedKey(), Data: state}
	r.later(func() error { return settings.Put(value) }, done)
}

// Signal implements device.Application.
func (r *deviceRole) Signal() { r.signalTo = r.plant.now + signalTime }

// Reset implements device.Application. It forgets the adopted layout. The
// configuration is the console's, and no frame on the network can erase it.
func (r *deviceRole) Reset(what device.Reset, done func(error)) {
	r.log.events.Add(r.plant.now, "bus "+r.cfg.Name+": reset to factory settings by DCP")
	if what&device.ResetCommunication != 0 {
		r.forgetLabels()
	}
	if what&(device.ResetApplication|device.ResetEngineering) == 0 {
		done(nil)
		return
	}
	r.adopted = nil
	settings, value := r.plant.env.Settings, storage.Value{Key: r.rackKey()}
	r.later(func() error { return settings.Put(value) }, done)
}

// Counters implements device.PortCounter.
func (r *deviceRole) Counters(port int) device.Counters {
	s := r.iface.Stats()
	if port >= 1 && port <= len(r.iface.Ports) {
		s = r.iface.Ports[port-1].Stats()
	}
	return device.Counters{
		InOctets: uint32(s.InBytes), OutOctets: uint32(s.OutBytes), InDiscards: uint32(s.InDiscards), OutDiscards: uint32(s.OutDiscards),
		InErrors: uint32(s.InErrors), OutErrors: uint32(s.OutErrors),
	}
}

// Status describes the bus.
func (r *deviceRole) Status() BusStatus {
	b := BusStatus{
		Name: r.cfg.Name, Role: "device", State: r.verdict.state, Reason: r.verdict.reason, Port: r.cfg.Interface,
		Station: r.status.Name, IP: ipText(r.status.IP), Slots: r.slots(), Ports: r.portStatus(), Ring: r.ringStatus(),
	}
	if c := r.connection; c != nil {
		b.CycleUS, b.Controller = c.Plan.Send.Period().Microseconds(), c.Controller.String()
	}
	b.Cycles, b.Overruns, b.Lateness = r.bus.Timing()
	return b
}

func ipText(ip pnio.IPConfig) string {
	if !ip.IsSet() {
		return ""
	}
	return ip.Address.String()
}
