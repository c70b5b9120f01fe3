package snmp

import (
	"math"
	"net/netip"
	"time"

	"github.com/gosnmp/gosnmp"
)

var (
	system     = oid{1, 3, 6, 1, 2, 1, 1}
	interfaces = oid{1, 3, 6, 1, 2, 1, 2}
	ifEntry    = interfaces.with(2, 1)

	lldp               = oid{1, 0, 8802, 1, 1, 2, 1}
	addressPortsEntry  = lldp.with(1, 7, 1)
	localSystem        = lldp.with(3)
	localPortEntry     = lldp.with(3, 7, 1)
	localAddressEntry  = lldp.with(3, 8, 1)
	remoteEntry        = lldp.with(4, 1, 1)
	remoteAddressEntry = lldp.with(4, 2, 1)
	localPNOEntry      = lldp.with(5, 3791, 1, 2, 1, 1)
	remotePNOEntry     = lldp.with(5, 3791, 1, 3, 1, 1)
	localDot3Entry     = lldp.with(5, 4623, 1, 2, 1, 1)
	remoteDot3Entry    = lldp.with(5, 4623, 1, 3, 1, 1)

	scalar = oid{0}
)

// The writable objects of the system group.
const sysContact, sysName, sysLocation = 4, 5, 6

const (
	profinetObjectID = ".1.3.6.1.4.1.24686"
	services         = 78 // layers 2, 3, 4 and 7
	ethernetCsmacd   = 6
	mtu              = 1500
	byIfIndex        = 2 // how a management address names its interface
	maxText          = 255
)

func integer(n int) value    { return value{gosnmp.Integer, n} }
func gauge(n uint32) value   { return value{gosnmp.Gauge32, n} }
func counter(n uint64) value { return value{gosnmp.Counter32, uint32(n)} }
func octets(b ...byte) value { return value{gosnmp.OctetString, b} }
func text(s string) value    { return value{gosnmp.OctetString, s[:min(len(s), maxText)]} }

// truth serves for a status too: up is 1 and down is 2.
func truth(b bool) value {
	if b {
		return integer(1)
	}
	return integer(2)
}

func ticks(d time.Duration) uint32 { return uint32(d / (10 * time.Millisecond)) }

// addressIndex is the family, the length and the bytes of an IPv4 address.
func addressIndex(a netip.Addr) oid {
	b := a.As4()
	return oid{1, 4, uint32(b[0]), uint32(b[1]), uint32(b[2]), uint32(b[3])}
}

func viewOf(d *Device) *view {
	v := new(view)
	v.addMIB2(d)
	v.addLocal(d)
	v.addNeighbours(d)
	v.sort()
	return v
}

func (v *view) addMIB2(d *Device) {
	v.add(system, scalar, row{
		1: text(d.Description), 2: {gosnmp.ObjectIdentifier, profinetObjectID}, 3: {gosnmp.TimeTicks, ticks(d.Uptime)},
		sysContact: text(d.Labels.Contact), sysName: text(d.Labels.Name), sysLocation: text(d.Labels.Location),
		7: integer(services),
	})
	v.add(interfaces, scalar, row{1: integer(1 + len(d.Ports))})
	v.addInterface(1+len(d.Ports), d.Interface)
	for i, p := range d.Ports {
		v.addInterface(1+i, p.Interface)
	}
}

func (v *view) addInterface(index int, i Interface) {
	v.add(ifEntry, oid{uint32(index)}, row{
		1: integer(index), 2: text(i.Description), 3: integer(ethernetCsmacd), 4: integer(mtu),
		5: gauge(uint32(min(int64(i.Speed)*1e6, math.MaxUint32))), 6: octets(i.MAC[:]...), 7: truth(i.Enabled), 8: truth(i.Link),
		10: counter(i.InBytes), 13: counter(i.InDiscards), 14: counter(i.InErrors),
		16: counter(i.OutBytes), 19: counter(i.OutDiscards), 20: counter(i.OutErrors),
	})
}

func (v *view) addLocal(d *Device) {
	v.add(localSystem, scalar, row{1: integer(int(d.Chassis.Subtype)), 2: text(d.Chassis.Value)})
	portList := make([]byte, (len(d.Ports)+7)/8)
	for i, p := range d.Ports {
		portList[i/8] |= 0x80 >> (i % 8)
		index := oid{uint32(i + 1)}
		v.add(localPortEntry, index, row{2: integer(int(p.ID.Subtype)), 3: text(p.ID.Value), 4: text(p.Description)})
		v.add(localPNOEntry, index, pnoRow(0, 0, d.Station, p.Domain))
		v.add(localDot3Entry, index, dot3Row(p.PHY))
	}
	ports, address := row{1: octets(portList...)}, row{3: integer(1 + 4), 4: integer(byIfIndex), 5: integer(1 + len(d.Ports))}
	v.declare(addressPortsEntry, ports)
	v.declare(localAddressEntry, address)
	if d.Address.Is4() {
		v.add(addressPortsEntry, addressIndex(d.Address), ports)
		v.add(localAddressEntry, addressIndex(d.Address), address)
	}
}

func (v *view) addNeighbours(d *Device) {
	v.declare(remoteEntry, remoteRow(new(Neighbour)))
	v.declare(remoteAddressEntry, remoteAddressRow(new(Neighbour)))
	v.declare(remotePNOEntry, pnoRow(0, 0, "", [16]byte{}))
	v.declare(remoteDot3Entry, dot3Row(PHY{}))
	for i, p := range d.Ports {
		for k, n := range p.Neighbours {
			v.addNeighbour(oid{ticks(n.Since), uint32(i + 1), uint32(k + 1)}, &n)
		}
	}
}

func (v *view) addNeighbour(index oid, n *Neighbour) {
	v.add(remoteEntry, index, remoteRow(n))
	v.add(remotePNOEntry, index, pnoRow(n.TxDelay, n.RxDelay, n.Station, n.Domain))
	if n.Address.Is4() {
		v.add(remoteAddressEntry, index.with(addressIndex(n.Address)...), remoteAddressRow(n))
	}
	if n.PHY != (PHY{}) {
		v.add(remoteDot3Entry, index, dot3Row(n.PHY))
	}
}

func remoteRow(n *Neighbour) row {
	return row{
		4: integer(int(n.Chassis.Subtype)), 5: text(n.Chassis.Value), 6: integer(int(n.Port.Subtype)), 7: text(n.Port.Value),
		8: text(n.PortDescription),
	}
}

func remoteAddressRow(n *Neighbour) row {
	return row{3: integer(int(n.InterfaceSubtype)), 4: integer(int(int32(n.Interface)))}
}

// pnoRow has no line delay, which only clock synchronisation measures.
func pnoRow(tx, rx uint32, station string, domain [16]byte) row {
	return row{1: gauge(0), 2: gauge(tx), 3: gauge(rx), 6: text(station), 7: octets(domain[:]...)}
}

func dot3Row(p PHY) row {
	return row{
		1: truth(p.Autonegotiation&1 != 0), 2: truth(p.Autonegotiation&2 != 0),
		3: octets(byte(p.Advertised>>8), byte(p.Advertised)), 4: integer(int(p.MAUType)),
	}
}
