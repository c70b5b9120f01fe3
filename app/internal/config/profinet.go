package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/feller"
	"github.com/buskeeper/buskeeper/app/internal/gateway"
	"github.com/buskeeper/buskeeper/app/internal/network"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/pnio"
)

// The appliance's own identity on PROFINET. It is not registered.
const (
	PlaceholderVendor = 0xB05C
	PlaceholderDevice = 0x0001
)

// IODevice is an interface on which a PLC reaches the appliance as a PROFINET device.
type IODevice struct {
	Name      string
	Interface string
	// Station and IP, if set, replace at each start what DCP has stored.
	Station            string
	IP                 pnio.IPConfig
	VendorID, DeviceID uint16
	AsRSG45            bool
	ReadOnlyDCP        bool
	MinInterval        time.Duration
	Monitor            bool
	Ports              [2]string // if set, Interface is the bridge of these
	RingDomain         string    // if set, the ring whose client it is until a PLC says otherwise
	SNMP               SNMP
}

// IOController is an interface on which the appliance is the PROFINET controller.
type IOController struct {
	Name      string
	Interface string
	Station   string
	IP        pnio.IPConfig // if not set, the one that the interface has
	Cycle     time.Duration // of its devices, unless they have their own
	Devices   []*Device
}

func (r *reader) readProfinet(n *node) {
	if n.table() == nil || !n.checkName(n.name) {
		return
	}
	if _, taken := r.buses[n.name]; taken {
		n.fail("a PROFIBUS has this name too; give each bus its own")
	}
	if r.buses[n.name] = nil; len(r.buses) > engine.MaxUnits {
		n.fail("is one bus too many; the appliance runs at most %d", engine.MaxUnits)
	}
	role := n.need("role", `"device"`).choice(-1, "device", "controller")
	if role < 0 {
		return
	}
	key := n.need("interface", `"eth0"`)
	iface, ok := key.text()
	if err := network.CheckName(iface); ok && err != nil {
		key.fail("%v", err)
	} else if ok {
		r.claim(key, fmt.Sprintf("%s as a %s", iface, [...]string{"device", "controller"}[role]))
	}
	[...]func(*node, string){r.readIODevice, r.readIOController}[role](n, iface)
	n.finish()
}

func (r *reader) readIODevice(n *node, iface string) {
	d := &IODevice{
		Name: n.name, Interface: iface, Station: n.key("name").stationName(""), IP: readIP(n),
		AsRSG45:     n.key("identity").choice(0, "buskeeper", "rsg45") == 1,
		ReadOnlyDCP: n.key("dcp").choice(0, "read-write", "read-only") == 1,
		MinInterval: n.key("min_cycle").cycle(time.Millisecond),
		Monitor:     n.key("status_monitor").flag(false),
	}
	vendor, device := PlaceholderVendor, PlaceholderDevice
	if d.AsRSG45 {
		vendor, device = rsg45.VendorID, rsg45.DeviceID
	}
	d.VendorID, d.DeviceID = uint16(n.key("vendor_id").integer(vendor, 1, 0xFFFF)), uint16(n.key("device_id").integer(device, 0, 0xFFFF))
	d.SNMP = readSNMP(n)
	readPorts(n, d)
	r.cfg.IODevices = append(r.cfg.IODevices, d)
}

func (r *reader) readIOController(n *node, iface string) {
	r.cfg.IOControllers = append(r.cfg.IOControllers, &IOController{
		Name: n.name, Interface: iface, Station: n.key("name").stationName("buskeeper-controller"), IP: readIP(n),
		Cycle: n.key("cycle").cycle(16 * time.Millisecond),
	})
}

func (n *node) stationName(fallback string) string {
	s, ok := n.text()
	if !ok {
		return fallback
	}
	if err := pnio.CheckName(strings.ToLower(s)); err != nil {
		n.fail("%s", strings.TrimPrefix(err.Error(), "pnio: "))
	}
	return strings.ToLower(s)
}

// cycle reads an update time.
func (n *node) cycle(fallback time.Duration) time.Duration {
	d := n.duration(fallback, time.Millisecond, 512*time.Millisecond)
	if ms := d / time.Millisecond; d%time.Millisecond != 0 || ms&(ms-1) != 0 {
		n.fail("PROFINET has no such update time; use 1, 2, 4, 8 and so on up to 512 ms")
		return fallback
	}
	return d
}

// ParseIP reads an address with its mask, and perhaps a router.
func ParseIP(address, router string) (ip pnio.IPConfig, err error) {
	if ip.Address, err = netip.ParsePrefix(address); err != nil || !ip.Address.Addr().Is4() {
		return ip, fmt.Errorf(`%s is no IPv4 address with the length of its mask; write it as in "192.168.0.10/24"`, text.Quote(address))
	}
	if ip.Gateway, err = netip.ParseAddr(router); router != "" && err != nil {
		return ip, fmt.Errorf(`the router %s is no address; write it as in "192.168.0.1"`, text.Quote(router))
	}
	if err := ip.Check(); err != nil {
		return ip, fmt.Errorf("%s", strings.TrimPrefix(err.Error(), "pnio: "))
	}
	return ip, nil
}

func readIP(n *node) pnio.IPConfig {
	address, ok := n.key("ip").text()
	router, routed := n.key("router").text()
	if !ok {
		if routed {
			n.need("ip", `"192.168.0.10/24", as router goes with it`)
		}
		return pnio.IPConfig{}
	}
	ip, err := ParseIP(address, router)
	if err != nil {
		n.key("ip").fail("%v", err)
		return pnio.IPConfig{}
	}
	return ip
}

// checkInterfaces judges the two roles on one interface, which has one address.
func (r *reader) checkInterfaces() {
	r.checkPorts()
	for _, c := range r.cfg.IOControllers {
		if i := slices.IndexFunc(r.cfg.IODevices, func(d *IODevice) bool { return d.Interface == c.Interface }); i >= 0 && c.IP.IsSet() {
			r.cfg.root.problems.Add(r.cfg.Place("profinet", c.Name, "ip"), "the controller shares %s and its address with the device; move ip to [profinet.%s]",
				c.Interface, r.cfg.IODevices[i].Name)
		}
	}
}

// readGateway makes a DP slave a slot of the PROFINET device.
func (r *reader) readGateway(d *Device) {
	n := d.node
	on := n.key("gateway").flag(false)
	if d.Hold = n.key("hold_outputs").flag(false); d.Hold && (!on || d.Driver == Feller) {
		n.key("hold_outputs").fail("is for a slave whose outputs a PLC owns; remove it, or add gateway = true")
	}
	if !on || len(*n.problems) > 0 {
		return
	}
	if d.Slot = gateway.Transparent(d.Name, d.Peer, d.Station); d.Driver == Feller {
		d.Slot = gateway.Feller(d.Name, d.Peer, d.Station, cmp.Or(d.Feller.Zones, feller.MaxZones))
	}
	if len(r.cfg.IODevices) != 1 {
		n.key("gateway").fail(`needs the one PROFINET device that is to show it; have exactly one [profinet.NAME] table with role = "device"`)
	}
	// The access point, with two ports, takes four status bytes each way.
	in, out := 4, 4
	for _, other := range append(slices.Clone(r.cfg.Devices), d) {
		if other.Slot == nil {
			continue
		}
		if other != d && other.Slot.Number == d.Slot.Number {
			n.key("gateway").fail("%s is in slot %d already, as a slot is 100 plus the DP address; give one of them another address", other.Name, d.Slot.Number)
		}
		if other.Driver != Feller { // a project may leave zones out
			i, o := other.Slot.FrameBytes()
			in, out = in+i, out+o
		}
	}
	if max(in, out) > pnio.MaxCyclicData {
		r.cfg.Warnings.Add(n.place("gateway"), "the gateway's slots now take %d input and %d output bytes, status included; a PLC can plug only %d each way",
			in, out, pnio.MaxCyclicData)
	}
}
