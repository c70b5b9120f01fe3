package controller

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
)

const (
	searchInterval = 2500 * time.Millisecond
	// twinWait is how long after the first answer to a name a second may come.
	twinWait = 300 * time.Millisecond

	probeCount    = 2
	probeInterval = 100 * time.Millisecond
)

func (d *Device) search() {
	d.phase = searching
	d.exchange = d.c.identify(d.cfg.Name, searchInterval, d.found)
}

func (d *Device) found(now time.Duration, stations []Station) {
	d.station, d.dirty = Station{}, true
	switch len(stations) {
	case 0:
		// The search itself was the pause.
		d.setFault(because(NotFound, "no device answers to the name %q", d.cfg.Name))
		d.plugged, d.failures = nil, 0
		d.pause(now, 0)
	case 1:
		d.station = stations[0]
		if f := cmp.Or(d.checkIdentity(), d.checkAddress()); f.reason != NoReason {
			d.fail(now, f)
			return
		}
		d.phase, d.probes, d.deadline, d.assigned = probing, probeCount, now, false
	default:
		d.fail(now, because(NameTaken, "the name %q is taken by both %v and %v", d.cfg.Name, stations[0].MAC, stations[1].MAC))
	}
}

func (d *Device) checkIdentity() fault {
	s := d.station
	vendor, device := cmp.Or(d.cfg.VendorID, s.VendorID), cmp.Or(d.cfg.DeviceID, s.DeviceID)
	switch {
	case s.Role != 0 && s.Role&(RoleDevice|RoleMultiDevice) == 0:
		return because(WrongIdentity, "%v has the name, but is a %v and not a device", s.MAC, s.Role)
	case vendor != s.VendorID || device != s.DeviceID:
		return because(WrongIdentity, "expected vendor %#04x device %#04x, but %v is vendor %#04x device %#04x (%s)",
			vendor, device, s.MAC, s.VendorID, s.DeviceID, s.Type)
	}
	return fault{}
}

// address is the one that the device has, or is about to get.
func (d *Device) address() netip.Addr { return cmp.Or(d.cfg.IP, d.station.IP).Address.Addr() }

func (d *Device) checkAddress() fault {
	own, theirs := d.c.cfg.IP.Address, cmp.Or(d.cfg.IP, d.station.IP).Address
	switch {
	case !theirs.IsValid():
		return because(NoAddress, "no address: the device has no IP address, and none is configured for it")
	case theirs.Addr() == own.Addr():
		return because(AddressInUse, "address %v is the controller's own", theirs.Addr())
	case !own.Contains(theirs.Addr()) || !theirs.Contains(own.Addr()) ||
		(pnio.IPConfig{Address: netip.PrefixFrom(theirs.Addr(), own.Bits())}).Check() != nil:
		return because(OutsideSubnet, "the device's address %v and the controller's %v are not in one subnet", theirs, own)
	}
	return fault{}
}

func (d *Device) probe(now time.Duration) {
	switch {
	case now < d.deadline:
	case d.probes > 0:
		d.probes, d.deadline = d.probes-1, now+probeInterval
		d.askARP()
	case !d.assigned && d.cfg.IP.IsSet() && d.cfg.IP.Bytes() != d.station.IP.Bytes():
		d.assign()
	default:
		d.learn(now)
	}
}

func (d *Device) askARP() {
	own := d.c.cfg
	question := ethernet.ARP{SenderMAC: own.MAC, SenderIP: own.IP.Address.Addr(), TargetIP: d.address()}
	d.c.net.SendFrame(ethernet.Frame{Dst: ethernet.Broadcast, Src: own.MAC, Type: ethernet.TypeARP, Payload: question.Append(nil)}.Append(nil))
}

func (d *Device) hearARP(now time.Duration, a ethernet.ARP) {
	switch {
	case d.phase != probing || a.SenderIP != d.address():
	case a.SenderMAC != d.station.MAC:
		d.fail(now, because(AddressInUse, "address %v is in use by %v", a.SenderIP, pnio.MAC(a.SenderMAC)))
	case d.assigned:
		d.probes, d.deadline = 0, now
	}
}

// takeUpProbes is how often a device is asked whether it has its new address yet.
const takeUpProbes = 10

func (d *Device) assign() {
	d.phase = preparing
	d.exchange = d.c.set(d.station.MAC, ipBlock(d.cfg.IP, dcp.Temporary), func(now time.Duration, err error) {
		switch {
		case err == nil:
			d.station.IP, d.dirty = d.cfg.IP, true
			// Some devices confirm an address before they have it. A Connect would then wait for
			// ARP until it is repeated, and the two copies together make such a device abort.
			// The answer also corrects a neighbour table that still has a replaced device.
			d.phase, d.probes, d.deadline, d.assigned = probing, takeUpProbes, now, true
			return
		case d.station.IP.Address != d.cfg.IP.Address:
			d.fail(now, because(AddressRefused, "the device did not take address %v: %s", d.cfg.IP, strings.TrimPrefix(err.Error(), "controller: ")))
			return
		}
		// A gateway that the device will not change is no reason to do without it.
		d.learn(now)
	})
}

// hurry cuts short the wait of a device that has just appeared under its name.
func (c *Controller) hurry(now time.Duration, name string) {
	i := slices.IndexFunc(c.devices, func(d *Device) bool { return !d.removed && strings.EqualFold(d.cfg.Name, name) })
	if i >= 0 && c.devices[i].phase == searching && len(c.devices[i].exchange.stations) == 0 {
		c.devices[i].pause(now, 0)
	}
}
