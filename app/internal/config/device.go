package config

import (
	"cmp"
	"regexp"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/feller"
	"github.com/buskeeper/buskeeper/app/internal/gateway"
	"github.com/buskeeper/buskeeper/app/internal/generic"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// Driver names the code that turns a device's bytes into points.
type Driver string

// The drivers.
const (
	Feller  Driver = "feller-fp"
	RSG45   Driver = "rsg45"
	Generic Driver = "generic"
)

var drivers = []string{string(Feller), string(RSG45), string(Generic)}

// Device is a field device.
type Device struct {
	Name   string
	Driver Driver
	Bus    string

	Peer    dp.PeerConfig
	GSD     *gsd.File     // or nil
	Station *gsd.Station  // or nil
	Slot    *gateway.Slot // if the gateway shows it to a PLC
	Hold    bool          // its outputs stay as they are while that PLC gives none

	// On PROFINET these take the place of the above.
	Remote *Remote
	GSDML  *gsdml.File // or nil

	Feller feller.Config
	Items  []rsg45.Item
	Points []generic.PointConfig

	node *node
}

// Default groups for devices that ask for Sync or Freeze and name none.
const (
	SyncGroup   = 1
	FreezeGroup = 2
)

// channelName is what the data manager's points are called.
var channelName = regexp.MustCompile(`^(u|d|m|relay|limit|batch)\d+$`)

func (r *reader) readDevice(n *node) {
	if n.table() == nil || !n.checkName(n.name) {
		return
	}
	if channelName.MatchString(n.name) {
		n.fail("%s is the name of one of the appliance's own points; choose another", text.Quote(n.name))
	}
	driver := n.need("driver", `"generic"`).choice(-1, drivers...)
	master := r.busOf(n.need("bus", `"field"`))
	if driver < 0 {
		return
	}
	d := &Device{Name: n.name, Driver: Driver(drivers[driver]), node: n}
	bus, _ := n.byName["bus"].quietText()
	if i := slices.IndexFunc(r.cfg.IOControllers, func(c *IOController) bool { return c.Name == bus }); i >= 0 {
		r.readRemote(d, r.cfg.IOControllers[i])
	} else {
		r.readSlave(d, master)
		r.readGateway(d)
	}
	n.finish()
	r.cfg.Devices = append(r.cfg.Devices, d)
	if master != nil {
		d.Bus, master.Devices = master.Name, append(master.Devices, d)
	}
}

// readSlave reads a device on PROFIBUS.
func (r *reader) readSlave(d *Device, master *Master) {
	n, p := d.node, &d.Peer
	before := len(*n.problems)
	address := n.need("address", "8")
	if d.Driver == Feller {
		p.Address = byte(address.integer(0, 1, feller.MaxAddress))
	} else {
		p.Address = byte(address.integer(0, 0, fdl.MaxAddress))
	}
	if master != nil && len(*n.problems) == before {
		master.checkAddress(address, p.Address)
	}
	p.Watchdog = n.key("watchdog").duration(0, 0, dp.MaxWatchdog)

	r.readGSD(d, master)
	ident := n.key("ident")
	p.Ident, p.LearnIdent = uint16(ident.integer(int(p.Ident), 0, 0xFFFF)), ident == nil && d.GSD == nil
	if d.GSD != nil && p.Ident != d.GSD.Ident {
		ident.fail("is 0x%04X, but the GSD file describes 0x%04X; remove this line, or name the right file", p.Ident, d.GSD.Ident)
	}
	switch d.Driver {
	case Feller:
		readFeller(d)
	case RSG45:
		readRSG45(d)
	case Generic:
		readGeneric(d)
	}
	if prm := n.key("prm"); prm != nil {
		if p.UserPrm = prm.hex(); n.byName["parameters"] != nil {
			prm.fail("replaces all that parameters sets; use one of the two")
		}
	}
	readAbilities(d)
}

func (m *Master) checkAddress(n *node, address byte) {
	if address == m.DP.Bus.Address && m.node.byName["address"] != nil {
		n.fail("%d is the master's own address; give each station on bus %s another", address, m.Name)
	}
	if i := slices.IndexFunc(m.Devices, func(d *Device) bool { return d.Peer.Address == address }); i >= 0 {
		n.fail("%d is also the address of %s; give each station on bus %s another", address, m.Devices[i].Name, m.Name)
	}
}

// readAbilities reads what Set_Prm asks of the slave, and sets the DP-V1 status bits.
func readAbilities(d *Device) {
	n, p := d.node, &d.Peer
	offers := gsd.File{Sync: true, Freeze: true, FailSafe: true, DPV1: gsd.DPV1{Slave: true}}
	if d.GSD != nil {
		offers = *d.GSD
	}
	ask := func(key string, fallback, offered bool) bool {
		on := n.key(key).flag(fallback && offered)
		if on && !offered {
			n.key(key).fail("the GSD file says that the device lacks this; remove the line")
		}
		return on
	}
	v1 := offers.DPV1
	p.Sync, p.Freeze = ask("sync", false, offers.Sync), ask("freeze", false, offers.Freeze)
	p.FailSafe = ask("fail_safe", d.GSD != nil, offers.FailSafe || offers.FailSafeRequired)
	enabled := d.GSD != nil && len(p.UserPrm) >= 3 && p.UserPrm[0]&dp.PrmDPV1 != 0
	p.DPV1 = ask("dpv1", d.Driver == RSG45 || v1.Required || enabled, v1.Slave)
	alarms := ask("alarms", false, d.GSD == nil || v1.Alarms != 0)
	if alarms && !p.DPV1 {
		n.key("alarms").fail("needs DP-V1; add dpv1 = true")
	}
	p.MinInterval = n.key("min_interval").duration(offers.MinSlaveInterval, 0, time.Minute)
	p.RecordTimeout, p.MaxRecord, p.AlarmSAP = v1.ResponseTimeout, v1.MaxDataLen, v1.ExtraAlarmSAP
	if groups := n.key("groups"); groups != nil {
		p.Groups = groups.groups()
	} else {
		p.Groups = bit(p.Sync, 1<<(SyncGroup-1)) | bit(p.Freeze, 1<<(FreezeGroup-1))
	}

	if !p.DPV1 && (d.GSD == nil || !v1.Slave) {
		return // a DP-V0 slave's bytes are the vendor's alone
	}
	if p.DPV1 || offers.FailSafeRequired {
		p.UserPrm = append(slices.Clone(p.UserPrm), make([]byte, max(3-len(p.UserPrm), 0))...)
	}
	if len(p.UserPrm) < 3 {
		return
	}
	p.UserPrm = slices.Clone(p.UserPrm)
	p.UserPrm[0] = p.UserPrm[0]&^dp.PrmDPV1 | bit(p.DPV1, dp.PrmDPV1) | bit(p.FailSafe && (p.DPV1 || offers.FailSafeRequired), dp.PrmFailSafe)
	p.Base1ms = p.UserPrm[0]&dp.PrmBase1ms != 0
	const allAlarms = 0xFC
	p.UserPrm[1] |= bit(p.DPV1, v1.AlarmsRequired) | bit(alarms, cmp.Or(v1.Alarms, allAlarms))
}

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}
