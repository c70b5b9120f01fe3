package plant

import (
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/network"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/snmp"
	"github.com/buskeeper/buskeeper/storage"
)

// snapshotPeriod is how old what the agent shows may be.
const snapshotPeriod = 100 * time.Millisecond

// agent is a device's SNMP agent. It answers off the loop, from what the loop publishes.
type agent struct {
	server  *network.SNMP // nil while there is none
	started time.Duration
	nextAt  time.Duration

	published atomic.Pointer[agentView]
	labels    atomic.Pointer[snmp.Labels]
}

type agentView struct {
	snmp.Agent
	device  snmp.Device
	started time.Duration
}

func (r *deviceRole) labelsKey() string { return r.retainedKey() + "/snmp" }

func (r *deviceRole) restoreLabels(env *Env) {
	labels := new(snmp.Labels)
	_ = json.Unmarshal(env.stored(r.labelsKey(), 0), labels) // without any they are empty
	r.agent.labels.Store(labels)
}

func (r *deviceRole) forgetLabels() {
	r.agent.labels.Store(new(snmp.Labels))
	r.plant.env.retain(storage.Value{Key: r.labelsKey()}, "the SNMP contact, name and location will be back after a restart")
}

func (r *deviceRole) stepAgent(now time.Duration) {
	a := &r.agent
	if r.cfg.SNMP.Community == "" {
		a.stop()
		return
	}
	if now < a.nextAt {
		return
	}
	if a.nextAt = now + snapshotPeriod; a.server == nil {
		a.started = now
	}
	settings, key := r.plant.env.Settings, r.labelsKey()
	store := func(labels snmp.Labels) error {
		data, _ := json.Marshal(labels) // plain data cannot fail
		err := settings.Put(storage.Value{Key: key, Data: data})
		if err == nil {
			a.labels.Store(&labels)
		}
		return err
	}
	a.published.Store(&agentView{snmp.Agent{Community: r.cfg.SNMP.Community, WriteCommunity: r.cfg.SNMP.WriteCommunity, Store: store}, r.snapshot(), a.started})
	if a.server == nil {
		a.server = network.ServeSNMP(r.cfg.Interface, a.answer)
	}
}

func (a *agent) answer(request []byte) []byte {
	view := *a.published.Load()
	view.device.Uptime, view.device.Labels = hal.Now()-view.started, *a.labels.Load()
	return view.Answer(request, &view.device)
}

func (a *agent) stop() {
	if a.server != nil {
		a.server.Stop()
		a.server = nil
	}
}

func (a *agent) trouble() error {
	if a.server == nil {
		return nil
	}
	return a.server.Trouble()
}

func (r *deviceRole) snapshot() snmp.Device {
	d := snmp.Device{Description: r.dev.SystemDescription(), Station: r.status.Name, Address: r.status.IP.Address.Addr()}
	own := hal.Link{MAC: r.iface.MAC, Up: true}
	for i, p := range r.dev.Ports() {
		port, local := r.iface.Ports[i], &p.Local
		link := port.Link()
		own.Carrier, own.Speed = own.Carrier || link.Carrier, max(own.Speed, link.Speed)
		d.Chassis = snmp.ID{Subtype: local.ChassisSubtype, Value: local.ChassisID}
		row := snmp.Port{
			Interface: interfaceRow(port.Name, link, port.Stats()),
			ID:        snmp.ID{Subtype: local.PortSubtype, Value: local.PortID}, Domain: local.RingDomain, PHY: phyOf(local),
		}
		for _, n := range p.Neighbours {
			row.Neighbours = append(row.Neighbours, snmp.Neighbour{
				Since:   max(n.Since-r.agent.started, 0),
				Chassis: snmp.ID{Subtype: n.ChassisSubtype, Value: n.ChassisID}, Port: snmp.ID{Subtype: n.PortSubtype, Value: n.PortID},
				Station: n.Station, PortDescription: n.PortDescription,
				Address: n.Address, InterfaceSubtype: n.InterfaceSubtype, Interface: n.Interface,
				TxDelay: n.TxDelay, RxDelay: n.RxDelay, Domain: n.RingDomain, PHY: phyOf(&n),
			})
		}
		d.Ports = append(d.Ports, row)
	}
	d.Interface = interfaceRow(r.cfg.Interface+" (internal)", own, r.iface.Stats())
	return d
}

func phyOf(a *device.Announcement) snmp.PHY {
	return snmp.PHY{Autonegotiation: a.Autonegotiation, Advertised: a.Advertised, MAUType: a.MAUType}
}

func interfaceRow(description string, l hal.Link, s hal.LinkStats) snmp.Interface {
	return snmp.Interface{
		Description: description, MAC: l.MAC, Speed: l.Speed, Enabled: l.Up, Link: l.Carrier,
		InBytes: s.InBytes, InDiscards: s.InDiscards, InErrors: s.InErrors,
		OutBytes: s.OutBytes, OutDiscards: s.OutDiscards, OutErrors: s.OutErrors,
	}
}
