package plant

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/gateway"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
)

// recordTimeout ends a record that is passed through before the device's own limit does.
const recordTimeout = 30 * time.Second

// gatewayState is the supervisor's part of the gateway: statuses, diagnoses, alarms
// and records. A transparent slot's data is copied inside the engine.
type gatewayState struct {
	plant    *Plant
	proxies  []*proxy
	gone     []*gateway.Slot // whose diagnoses have yet to be cleared
	masters  []*Master
	busSlot  *gateway.Slot // nil without a DP master
	busImage *image.Device
}

// proxy is a DP slave in its slot.
type proxy struct {
	*slave
	slot  *gateway.Slot
	zones *gateway.Zones // for a Feller controller

	up        bool // as the PLC has been told
	losses    uint64
	diagnosed proxyDiagnosis
}

// proxyDiagnosis is what a slot's diagnoses are made from.
type proxyDiagnosis struct {
	known, up bool
	condition dp.Condition
	raw       dp.Buffer
}

func (g *gatewayState) configure(p *Plant) {
	old := g.proxies
	g.plant, g.proxies, g.masters = p, nil, busesOf[*Master](p)
	var names []string
	for _, m := range g.masters {
		names = append(names, m.name())
		for _, s := range m.slaves {
			if slot := s.device.cfg.Slot; slot != nil {
				g.proxies = append(g.proxies, keepProxy(old, s, slot))
			}
		}
	}
	slices.SortFunc(g.proxies, func(a, b *proxy) int { return int(a.slot.Number) - int(b.slot.Number) })
	for _, x := range old {
		if !slices.Contains(g.proxies, x) {
			g.gone = append(g.gone, x.slot)
		}
	}
	if g.busSlot = nil; len(names) > 0 {
		g.busSlot = gateway.BusStatuses(names)
		toPLC, _ := g.busSlot.Lengths()
		g.busImage = image.New(0, toPLC)
	}
}

func keepProxy(old []*proxy, s *slave, slot *gateway.Slot) *proxy {
	for _, x := range old {
		if x.slave == s && reflect.DeepEqual(x.slot, slot) && (x.zones == nil || x.zones.Reads(s.device.points)) {
			return x
		}
	}
	x := &proxy{slave: s, slot: slot}
	if s.device.cfg.Driver == config.Feller {
		x.zones = gateway.NewZones(slot, s.device.points)
	}
	return x
}

// start follows every change of the configuration.
func (g *gatewayState) start(dev *device.Device) {
	for _, slot := range g.gone {
		if dev != nil {
			setDiagnoses(dev, slot, make(gateway.Diagnoses, len(slot.Parts)))
		}
	}
	g.gone = nil
}

// forget is for a new device, which knows no diagnosis yet.
func (g *gatewayState) forget() {
	for _, x := range g.proxies {
		x.diagnosed = proxyDiagnosis{}
	}
}

func (g *gatewayState) slots() (slots []*gateway.Slot) {
	if g.busSlot != nil {
		slots = append(slots, g.busSlot)
	}
	for _, x := range g.proxies {
		slots = append(slots, x.slot)
	}
	return slots
}

// submodules lists what a PLC may plug or, if real, only the zones that a controller has said it has.
func (g *gatewayState) submodules(real bool) (all []pnio.Submodule) {
	for _, slot := range g.slots() {
		parts := slot.Parts
		if x := g.proxy(slot.Number); real && x != nil && x.zones != nil {
			parts = parts[:1+x.zones.Count()]
		}
		for _, p := range parts {
			all = append(all, p.Submodule)
		}
	}
	return all
}

func (g *gatewayState) proxy(slot uint16) *proxy {
	if i := slices.IndexFunc(g.proxies, func(x *proxy) bool { return x.slot.Number == slot }); i >= 0 {
		return g.proxies[i]
	}
	return nil
}

// place ties a submodule of a connection to its data. It reports false if there is none such.
func (g *gatewayState) place(p *engine.Part) bool {
	x, slot := g.proxy(p.Slot), g.busSlot
	if x != nil {
		slot, p.Good = x.slot, p.Good && x.up
	}
	if slot == nil || p.Subslot < 1 || int(p.Subslot) > len(slot.Parts) || slot.Parts[p.Subslot-1].Submodule != p.Submodule {
		return false
	}
	own := slot.Parts[p.Subslot-1]
	switch {
	case x == nil:
		p.Image, p.OutAt = g.busImage, own.InAt
	case x.zones != nil:
		p.Image, p.InAt, p.OutAt = x.zones.Image, own.OutAt, own.InAt
	default:
		p.InAt, p.OutAt = own.InAt, own.OutAt
	}
	return true
}

func (g *gatewayState) routes(c *plcConnection) (routes []engine.Route) {
	for _, x := range g.proxies {
		// The master itself calls a slave lost; this only guards against a bus thread that hangs.
		route := engine.Route{Station: x.station, Hold: x.device.cfg.Hold, MaxAge: max(x.peer.Watchdog, 4*x.master.dp.Cycle, time.Second)}
		for _, own := range x.slot.Parts {
			if p := c.parts[own.Address()]; p != nil && p.Submodule == own.Submodule && c.ready {
				route.Parts = append(route.Parts, *p)
			}
		}
		if x.zones == nil && len(route.Parts) > 0 {
			routes = append(routes, route)
		}
	}
	return routes
}

// overlay puts the slaves' inputs into a copy of our frame, as the engine does into the real one.
func (g *gatewayState) overlay(c *plcConnection, frame []byte) []byte {
	for _, x := range g.proxies {
		for _, own := range x.slot.Parts {
			if p := c.parts[own.Address()]; p != nil && p.Good && x.zones == nil && p.InLen > 0 && p.Input.Data != pnio.NoOffset {
				copy(frame[p.Input.Data:], x.device.image.In[own.InAt:own.InAt+own.InLen])
			}
		}
	}
	return frame
}

func (g *gatewayState) step(dev *device.Device, c *plcConnection) {
	for _, x := range g.proxies {
		x.step(dev, c)
	}
	if c == nil || g.busSlot == nil {
		return
	}
	for i, m := range g.masters {
		var buf [64]byte
		g.busImage.Put(g.busSlot.Parts[i].InAt, m.busStatus().Append(buf[:0]))
	}
}

func (m *Master) busStatus() gateway.BusStatus {
	unit := m.bus.Status()
	s := gateway.BusStatus{
		Running: m.bus.Down() == "", Mode: unit.Master.Mode, Live: unit.Link.Live,
		Cycles: unit.Master.Cycles, Cycle: max(m.dp.Cycle, unit.Master.Busy),
	}
	for _, slave := range m.slaves {
		if slave.device.connection == exchanging {
			s.Exchanging[slave.peer.Address/8] |= 1 << (slave.peer.Address % 8)
		}
	}
	return s
}

func (x *proxy) step(dev *device.Device, c *plcConnection) {
	// A loss that is over already has turned the PLC's status bad all the same, so it needs its return.
	losses := x.station.Counters().Losses
	up := x.device.verdict().state == StateExchanging && !x.device.image.Frozen && losses == x.losses
	changed := up != x.up
	x.up, x.losses = up, losses
	x.diagnose(dev)
	for _, alarm := range x.alarms {
		_ = dev.SendAlarm(alarm) // with no PLC to tell, or one that is behind, the logbook has it
	}
	if x.alarms = nil; !changed || c == nil || !c.ready {
		return
	}
	for _, own := range x.slot.Parts {
		p := c.parts[own.Address()]
		if p == nil || p.Submodule != own.Submodule {
			continue
		}
		if p.Good = up; up && !c.returning[own.Address()] {
			c.returning[own.Address()] = true
			c.onceSent(func() {
				if delete(c.returning, own.Address()); x.up {
					_ = dev.SendAlarm(device.Alarm{Address: own.Address(), Type: pnio.AlarmReturn}) // it fails only before start-up is over
				}
			})
		}
	}
}

func (x *proxy) diagnose(dev *device.Device) {
	now := proxyDiagnosis{known: true, up: x.up, raw: x.status.Diagnosis}
	if !x.up {
		now.raw, now.condition = dp.Buffer{}, x.status.Condition
		if x.device.connection == exchanging && x.device.verdict().state == StateFaulty {
			now.condition = dp.NotReady
		}
	}
	if now == x.diagnosed {
		return
	}
	if x.diagnosed = now; !x.up {
		setDiagnoses(dev, x.slot, x.slot.Lost(now.condition))
		return
	}
	raw, _ := dp.ParseDiagnosis(now.raw.Bytes())
	setDiagnoses(dev, x.slot, x.slot.Diagnose(raw, gsd.Findings(raw.Ext, x.device.cfg.Station, x.peer.DPV1)))
}

func setDiagnoses(dev *device.Device, slot *gateway.Slot, all gateway.Diagnoses) {
	for i, list := range all {
		_ = dev.SetDiagnoses(slot.Parts[i].Address(), list...) // a full table still has the slot's first
	}
}

// stepZones takes why the PLC's outputs are not to be used, or nothing if they are.
func (g *gatewayState) stepZones(down string) {
	for _, x := range g.proxies {
		if x.zones != nil {
			x.zones.Image.Down = down
			x.zones.Step()
		}
	}
}

// owner says which PLC writes a point, or is empty.
func (g *gatewayState) owner(p *point.Point) string {
	for _, x := range g.proxies {
		name := x.device.cfg.Name
		if x.zones != nil && x.zones.Owns(p) || x.zones == nil && strings.HasPrefix(p.Name, name+".") && p.Set != nil {
			return fmt.Sprintf("the PLC owns it, as %s has gateway = true", name)
		}
	}
	return ""
}

func (g *gatewayState) warnings() (warnings []string) {
	for _, x := range g.proxies {
		if x.zones != nil {
			warnings = append(warnings, x.zones.Warnings()...)
		}
	}
	return warnings
}

func (g *gatewayState) read(at device.Record, maxLen int, done func([]byte, pnio.Status)) {
	if x := g.proxy(at.Slot); x != nil && x.zones != nil {
		done(x.zones.Read(at.Subslot, at.Index))
		return
	}
	var data []byte
	g.passThrough(at, 0, func(ctx context.Context, port dpRecords, to RecordAddress) (err error) {
		length := max(maxLen, 1)
		if length >= port.most {
			length = 0
		}
		data, err = port.read(ctx, to, length)
		return err
	}, func(status pnio.Status) { done(data, status) })
}

func (g *gatewayState) write(at device.Record, data []byte, done func(pnio.Status)) {
	if x := g.proxy(at.Slot); x != nil && x.zones != nil {
		x.zones.Write(at.Subslot, at.Index, data, func(p *point.Point) bool { return g.plant.ownerOf(p) != "" }, done)
		return
	}
	g.passThrough(at, len(data), func(ctx context.Context, port dpRecords, to RecordAddress) error { return port.write(ctx, to, data) }, done)
}

// passThrough runs a record as the DP-V1 index of that number, in the DP slot of its subslot.
func (g *gatewayState) passThrough(at device.Record, length int, run func(context.Context, dpRecords, RecordAddress) error, done func(pnio.Status)) {
	x, env := g.proxy(at.Slot), g.plant.env
	if x == nil || !x.peer.DPV1 || at.Index > 0xFF {
		done(pnio.RecordBadIndex)
		return
	}
	switch port := x.dpRecords(env.loop); {
	case length > port.most:
		done(pnio.RecordBadLength)
	case x.device.connection != exchanging:
		done(pnio.RecordUnavailable)
	default:
		env.later(func() error {
			ctx, cancel := context.WithTimeout(context.Background(), recordTimeout)
			defer cancel()
			return run(ctx, port, RecordAddress{Slot: int(at.Subslot) - 1, Index: int(at.Index)})
		}, func(err error) { done(recordStatus(err)) })
	}
}
