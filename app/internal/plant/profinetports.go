package plant

import (
	"fmt"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/mrp"
)

// PortStatus describes an Ethernet port of a PROFINET device.
type PortStatus struct {
	Number     int      `json:"number"`
	Interface  string   `json:"interface"`
	State      string   `json:"state"`           // "no link", "blocked" or "forwarding"
	Speed      int      `json:"speed,omitempty"` // in Mbit/s
	Neighbours []string `json:"neighbours"`      // each as "port.station"
	Faults     []string `json:"faults"`          // what differs from the PLC's project
}

// RingStatus describes the ring that a device with two ports is in, or is set up for.
type RingStatus struct {
	State  string `json:"state"`
	Client bool   `json:"client"`
	Domain string `json:"domain,omitempty"`
}

// ringRole is the device's part in a ring, and what the logbook last heard of the ring.
type ringRole struct {
	device.RingSettings
	logged mrp.Ring
}

// ConfigureRing implements device.RingClient.
func (r *deviceRole) ConfigureRing(s device.RingSettings, done func(error)) {
	r.ring.RingSettings = s
	done(nil)
}

// stepRing follows the device's step, so the client never starts without its stored role.
// It logs changes, as nothing else shows that a ring has lost its reserve.
func (r *deviceRole) stepRing() {
	if r.iface.Ring == nil {
		return
	}
	s := &r.ring
	r.iface.Ring.Configure(mrp.Settings{Client: s.Client, Domain: s.Domain, Repeats: s.Repeats, LinkDown: s.LinkDown, LinkUp: s.LinkUp})
	if state := r.iface.Ring.Status().State; state != r.ring.logged {
		r.ring.logged = state
		r.log.events.Add(r.plant.now, fmt.Sprintf("bus %s: ring %v", r.cfg.Name, state))
	}
}

func (r *deviceRole) portStatus() (ports []PortStatus) {
	if r.dev == nil {
		return nil
	}
	for i, p := range r.dev.Ports() {
		s := PortStatus{Number: p.Number, Interface: r.iface.Ports[i].Name, State: "forwarding", Speed: p.Link.Mbits, Neighbours: []string{}, Faults: []string{}}
		if !p.Link.Up {
			s.State = "no link"
		} else if r.iface.Ring != nil && !r.iface.Ring.Status().Forwarding[i] {
			s.State = "blocked"
		}
		for _, n := range p.Neighbours {
			s.Neighbours = append(s.Neighbours, text.Printable(n.Port+"."+n.Station))
		}
		for _, fault := range p.Faults {
			s.Faults = append(s.Faults, text.Printable(fault))
		}
		ports = append(ports, s)
	}
	return ports
}

// ringStatus is nil in a line.
func (r *deviceRole) ringStatus() *RingStatus {
	if r.dev == nil || r.iface.Ring == nil {
		return nil
	}
	switch state := r.iface.Ring.Status().State; {
	case r.ring.Client:
		return &RingStatus{State: state.String(), Client: true, Domain: text.Printable(r.ring.DomainName)}
	case state != mrp.NoManager:
		return &RingStatus{State: state.String()}
	}
	return nil
}

func (r *deviceRole) networkWarnings() (warnings []string) {
	if err := r.agent.trouble(); err != nil {
		warnings = append(warnings, fmt.Sprintf("bus %s has no SNMP agent: %v", r.cfg.Name, err))
	}
	if r.ringStatus() == nil {
		return warnings
	}
	var remedy string
	switch state := r.iface.Ring.Status().State; {
	case !r.ring.Client:
		remedy = "is in a ring, but is not its client: give it that role in the PLC's project"
	case state == mrp.OtherDomain:
		remedy = "is in a ring whose manager has another MRP domain: give both the same"
	case state == mrp.Unmanaged:
		remedy = "blocks a port, as its ring has no manager: make one station the MRP manager"
	default:
		return warnings
	}
	return append(warnings, "bus "+r.cfg.Name+" "+remedy)
}
