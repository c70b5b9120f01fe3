package plant

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/gateway"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
)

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
		if x.zones != nil {
			continue
		}
		// The master itself calls a slave lost; this only guards against a bus thread that hangs.
		route := engine.Route{Station: x.station, MaxAge: max(x.peer.Watchdog, 4*x.master.dp.Cycle, 4*x.peer.MinInterval, time.Second)}
		for _, own := range x.slot.Parts {
			if p := c.parts[own.Address()]; p != nil && p.Submodule == own.Submodule && c.ready {
				route.Parts = append(route.Parts, *p)
			}
		}
		if len(route.Parts) > 0 {
			routes = append(routes, route)
		}
	}
	return routes
}

// overlay puts the slaves' inputs into a copy of our frame, as the engine does into the real one.
func (g *gatewayState) overlay(c *plcConnection, frame []byte) []byte {
	for _, x := range g.proxies {
		if x.zones != nil {
			continue
		}
		for _, own := range x.slot.Parts {
			if p := c.parts[own.Address()]; p != nil && p.Good && p.InLen > 0 && p.Input.Data != pnio.NoOffset {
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
		Running: m.bus.Down() == "", Mode: unit.Master.Mode, Master: m.dp.Bus.Address, Live: unit.Link.Live,
		Cycles: unit.Master.Cycles, Cycle: max(m.dp.Cycle, unit.Master.Busy),
	}
	for _, slave := range m.slaves {
		s.Exchanging[slave.peer.Address] = slave.device.connection == exchanging
	}
	return s
}

// forgetSetpoints is for a new connection, which may lack zones that the last one had.
func (g *gatewayState) forgetSetpoints() {
	for _, x := range g.proxies {
		if x.zones != nil {
			clear(x.zones.Image.In)
		}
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
