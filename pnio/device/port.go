package device

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
)

const (
	advertEvery = 5 * time.Second
	advertTTL   = 20
	// maxNeighbours is above one for switches that pass LLDP on.
	maxNeighbours = 4
)

// port is one port and its LLDP agent.
type port struct {
	Port
	number int
	link   lldp.Link
	upAt   time.Duration

	neighbours []neighbour // the one heard longest ago first
	sent       *lldp.Advert
	basis      advertBasis
	sendAt     time.Duration

	wishes    portWishes
	adjusted  PortSettings
	adjustErr error
	adjusting bool
}

type neighbour struct {
	lldp.Advert
	source       pnio.MAC
	since, until time.Duration
}

// SetLink reports a port's link. Until it is called the link counts as down.
func (d *Device) SetLink(now time.Duration, port int, link pnio.Link) {
	d.enter(now)
	p := d.realPort(port)
	if p == nil {
		return
	}
	if link.Up != p.link.Up {
		p.upAt, p.neighbours, p.sent = now, nil, nil
		d.search.probeAt = 0
	}
	p.link = lldp.Link(link)
}

func (d *Device) realPort(n int) *port {
	if n < 1 || n > len(d.cfg.Ports) {
		return nil
	}
	return d.ports[n-1]
}

func (d *Device) anyLink() bool {
	return slices.ContainsFunc(d.ports, func(p *port) bool { return p.link.Up })
}

func (d *Device) hearLLDP(port int, f ethernet.Frame) {
	p := d.realPort(port)
	if p == nil || f.Dst != lldp.Multicast || f.Src == p.MAC {
		return
	}
	a, err := lldp.Parse(f.Payload)
	if err != nil {
		return
	}
	// The source address is the key, so that a renamed neighbour replaces itself.
	n := neighbour{a, f.Src, d.now, d.now + time.Duration(a.TTL)*time.Second}
	i := slices.IndexFunc(p.neighbours, func(o neighbour) bool { return o.source == n.source })
	if i >= 0 {
		old := p.neighbours[i]
		same := old.Chassis == a.Chassis && old.Port == a.Port
		if same {
			n.since = old.since
		} else if a.TTL == 0 {
			return
		}
		p.neighbours = slices.Delete(p.neighbours, i, i+1)
	}
	if a.TTL == 0 {
		return
	}
	if len(p.neighbours) == maxNeighbours {
		p.neighbours = slices.Delete(p.neighbours, 0, 1)
	}
	p.neighbours = append(p.neighbours, n)
}

// hasAlias reports whether alias is a neighbour's port, by which a controller finds
// a replacement that has no name yet.
func (d *Device) hasAlias(alias string) bool {
	for _, p := range d.ports {
		for _, n := range p.neighbours {
			if port, station := n.Names(); d.now < n.until && strings.EqualFold(alias, port+"."+station) {
				return true
			}
		}
	}
	return false
}

func (d *Device) advert(p *port) lldp.Advert {
	a := lldp.Advert{
		TTL: advertTTL, MAC: d.cfg.MAC, PortStatus: &lldp.PortStatus{},
		PHY: p.link.PHY(),
	}
	a.Chassis, a.Port = lldp.IDs(d.store.Physical.LegacyNames, d.station.name, d.system, d.cfg.MAC, p.number)
	if ip := d.station.address(); ip.IsSet() {
		// The interface comes after the ports in SNMP's table.
		a.Address, a.InterfaceSubtype, a.Interface = ip.Address.Addr(), 2, uint32(len(d.cfg.Ports)+1)
	}
	if d.inRing(p) {
		a.MRP = &lldp.MRP{Domain: d.ring.applied.Domain}
	}
	return a
}

// withdraw makes the neighbour forget what the port last announced.
func (d *Device) withdraw(p *port) {
	if p.sent != nil {
		p.Send(lldp.Advert{Chassis: p.sent.Chassis, Port: p.sent.Port}.Frame(p.MAC))
		p.sent = nil
	}
}

func (d *Device) stepPorts() time.Duration {
	wake := pnio.Never
	for _, p := range d.ports {
		p.neighbours = slices.DeleteFunc(p.neighbours, func(n neighbour) bool { return d.now >= n.until })
		for _, n := range p.neighbours {
			wake = min(wake, n.until)
		}
		if heard := p.upAt + neighbourGrace; p.link.Up && d.now < heard {
			wake = min(wake, heard)
		}
		wake = min(wake, d.advertise(p))
	}
	d.checkPorts()
	return wake
}

func (d *Device) advertise(p *port) time.Duration {
	if !p.link.Up || p.wishes.silent {
		d.withdraw(p)
		return pnio.Never
	}
	basis := advertBasis{d.station.name, d.station.ip, d.store.Physical.LegacyNames, d.inRing(p), d.ring.applied.Domain, p.link}
	if p.sent != nil && basis == p.basis && d.now < p.sendAt {
		return p.sendAt
	}
	a := d.advert(p)
	if p.sent != nil && (p.sent.Chassis != a.Chassis || p.sent.Port != a.Port) {
		d.withdraw(p)
	}
	p.sent, p.basis, p.sendAt = &a, basis, d.now+advertEvery
	p.Send(a.Frame(p.MAC))
	return p.sendAt
}

// advertBasis is all that can change in an advert. Comparing it spares each Step
// the building of a frame.
type advertBasis struct {
	name           string
	ip             [12]byte
	legacy, inRing bool
	domain         [16]byte
	link           lldp.Link
}

// Announcement is what a port says of itself by LLDP.
type Announcement struct {
	ChassisSubtype, PortSubtype uint8
	ChassisID, PortID           string // text, or the bytes of an address
	Station, Port               string // the same in either form of names
	PortDescription             string
	MAC                         pnio.MAC // of the interface, or else of the port

	Address          netip.Addr // for management; zero if there is none
	InterfaceSubtype uint8
	Interface        uint32

	Autonegotiation     uint8 // bit 0 supported, bit 1 on
	Advertised, MAUType uint16
	RxDelay, TxDelay    uint32   // in ns; 0 if unknown
	RingDomain          [16]byte // zero outside a ring

	Since time.Duration // when a neighbour was first heard under these names
}

func announcement(a lldp.Advert, source pnio.MAC, since time.Duration) Announcement {
	n := Announcement{
		ChassisSubtype: a.Chassis.Subtype, ChassisID: a.Chassis.Value, PortSubtype: a.Port.Subtype, PortID: a.Port.Value,
		PortDescription: a.PortDescription, MAC: a.MAC, Since: since,
		Address: a.Address, InterfaceSubtype: a.InterfaceSubtype, Interface: a.Interface,
	}
	if n.Port, n.Station = a.Names(); n.MAC == (pnio.MAC{}) {
		n.MAC = source
	}
	if a.PHY != nil {
		n.Autonegotiation, n.Advertised, n.MAUType = a.PHY.Autonegotiation, a.PHY.Advertised, a.PHY.MAUType
	}
	if a.Delays != nil {
		n.RxDelay, n.TxDelay = a.Delays.RxLocal, a.Delays.TxLocal
	}
	if a.MRP != nil {
		n.RingDomain = a.MRP.Domain
	}
	return n
}

// PortStatus is a copy of a port's state.
type PortStatus struct {
	Number     int
	MAC        pnio.MAC
	Link       pnio.Link
	Local      Announcement
	Neighbours []Announcement
	Faults     []string // what differs from the controller's project
}

// Ports describes the real ports.
func (d *Device) Ports() []PortStatus {
	var list []PortStatus
	for _, p := range d.ports[:len(d.cfg.Ports)] {
		s := PortStatus{Number: p.number, MAC: p.MAC, Link: pnio.Link(p.link), Local: announcement(d.advert(p), p.MAC, 0)}
		for _, n := range p.neighbours {
			s.Neighbours = append(s.Neighbours, announcement(n.Advert, n.source, n.since))
		}
		for _, m := range d.mismatches(p) {
			s.Faults = append(s.Faults, m.words)
		}
		list = append(list, s)
	}
	return list
}

// SystemDescription is the type, order ID, serial number and versions, in the form
// that LLDP and SNMP carry.
func (d *Device) SystemDescription() string { return d.system }
