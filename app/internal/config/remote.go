package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/generic"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// Remote is a field device on PROFINET, as its controller expects it. Its process
// data is that of its submodules, one after the other.
type Remote struct {
	Station            string
	Address            netip.Addr // to assign; if not valid, it keeps its own
	VendorID, DeviceID uint16     // 0: any
	Cycle              time.Duration
	WatchdogFactor     int
	Submodules         []pnio.Submodule // without slot 0 if that is to be learnt
	Records            []gsdml.StartupRecord

	// What the GSDML says of the access point. Without one, the controller tries.
	SendClocks, ReductionRatios     []int
	Instance                        uint16
	Legacy, Advanced, MultipleWrite bool
}

// Lengths gives the input and output bytes.
func (r *Remote) Lengths() (in, out int) {
	for _, s := range r.Submodules {
		in, out = in+s.InLen, out+s.OutLen
	}
	return in, out
}

const (
	// maxHoldTime is the longest watchdog that the protocol has.
	maxHoldTime = 1920 * time.Millisecond
	// usualWatchdog outlasts the stalls of a Linux that is not tuned for real time.
	usualWatchdog = 100 * time.Millisecond
)

// readRemote reads a device on PROFINET.
func (r *reader) readRemote(d *Device, c *IOController) {
	n := d.node
	remote := &Remote{Station: n.key("station").stationName(strings.ReplaceAll(strings.ToLower(d.Name), "_", "-")), Cycle: n.key("cycle").cycle(c.Cycle)}
	d.Remote, d.Bus = remote, c.Name
	if err := pnio.CheckName(remote.Station); err != nil && n.byName["station"] == nil {
		n.need("station", `"drive-1", as this table's name cannot be a station's`)
	}
	watchdog := n.key("watchdog").duration(max(3*remote.Cycle, usualWatchdog), 3*remote.Cycle, maxHoldTime)
	remote.WatchdogFactor = int(min(watchdog+remote.Cycle-1, maxHoldTime) / remote.Cycle)
	readRemoteAddress(n.key("ip"), remote, c)
	for _, other := range c.Devices {
		if other.Remote.Station == remote.Station || remote.Address.IsValid() && other.Remote.Address == remote.Address {
			n.fail("has the same station name or address as %s; give each its own", other.Name)
		}
	}
	if c.Devices = append(c.Devices, d); len(c.Devices) > engine.MaxChannels {
		n.fail("is one device too many; a controller takes %d", engine.MaxChannels)
	}

	before := len(*n.problems)
	station := r.readGSDML(d)
	switch {
	case d.Driver == Feller:
		n.key("driver").fail("a Feller controller is a PROFIBUS device; name a [profibus] bus")
	case d.Driver == RSG45:
		remote.VendorID, remote.DeviceID = rsg45.VendorID, rsg45.DeviceID
		readRack(d)
	case n.byName["gsdml"] == nil:
		readSubmodules(d)
	}
	remote.VendorID = uint16(n.key("vendor_id").integer(int(remote.VendorID), 0, 0xFFFF))
	remote.DeviceID = uint16(n.key("device_id").integer(int(remote.DeviceID), 0, 0xFFFF))
	if in, out := frameBytes(remote.Submodules); max(in, out) > pnio.MaxCyclicData {
		n.fail("needs %d input and %d output bytes, status included; a frame holds %d, so remove modules", in, out, pnio.MaxCyclicData)
	}
	if d.Driver == Generic {
		in, out := remote.Lengths()
		readPoints(d, in, out, len(*n.problems) == before)
		d.Points = append(d.Points, generic.ItemPoints(station, d.Points)...)
	}
}

func frameBytes(submodules []pnio.Submodule) (in, out int) {
	for _, s := range submodules {
		i, o := s.FrameBytes()
		in, out = in+i, out+o
	}
	return in, out
}

// readRemoteAddress takes an address with or without its mask: that is the controller's.
func readRemoteAddress(n *node, remote *Remote, c *IOController) {
	s, ok := n.text()
	if !ok {
		return
	}
	s, _, _ = strings.Cut(s, "/")
	switch address, err := netip.ParseAddr(s); {
	case err != nil || !address.Is4():
		n.fail(`%s is no IPv4 address; write it as in "192.168.0.10"`, text.Quote(s))
	case c.IP.IsSet() && (!c.IP.Address.Contains(address) || address == c.IP.Address.Addr()):
		n.fail("must be a free address in the controller's subnet, %v", c.IP.Address.Masked())
	default:
		remote.Address = address
	}
}

// readGSDML gives the configured station of a generic device that names a file.
func (r *reader) readGSDML(d *Device) *gsdml.Station {
	n := d.node
	key := n.key("gsdml")
	if d.GSDML = load(r, key, gsdml.Parse); d.GSDML == nil {
		if key != nil { // these cannot be judged without the file, but are not unknown
			n.asked = append(n.asked, "access_point", "modules", "parameters")
		}
		return nil
	}
	var modules []*node
	choices := []gsdml.Choice{} // an RSG45's come from its own key
	if d.Driver == Generic {
		modules = n.key("modules").list()
		choices = readChoices(modules)
	}
	accessPoint, _ := n.key("access_point").text()
	station, err := d.GSDML.Configure(accessPoint, choices, n.key("parameters").parameters())
	if err != nil {
		n.problems.Add(choicePlace(n, modules, err))
		return nil
	}
	d.Remote.describe(d.GSDML, station, d.Driver == RSG45)
	if ap := station.AccessPoint; d.Remote.Cycle < ap.MinDeviceInterval {
		n.problems.Add(n.place("cycle"), "the device needs an update time of at least %v; set cycle to that or more", ap.MinDeviceInterval)
	}
	return station
}

func (r *Remote) describe(file *gsdml.File, station *gsdml.Station, accessPointOnly bool) {
	ap := station.AccessPoint
	r.VendorID, r.DeviceID, r.Instance = file.VendorID, file.DeviceID, ap.Instance
	r.SendClocks, r.ReductionRatios = ap.SendClocks, ap.ReductionRatios
	r.Legacy, r.Advanced, r.MultipleWrite = ap.LegacyStartup, ap.AdvancedStartup, ap.MultipleWrite
	for _, s := range station.Subslots {
		if sub := s.Submodule; s.Slot == ap.Slot || !accessPointOnly {
			r.Submodules = append(r.Submodules, pnio.Submodule{
				API: sub.API, Slot: s.Slot, Subslot: s.Number, ModuleIdent: s.Module.Ident, SubmoduleIdent: sub.Ident, InLen: sub.In, OutLen: sub.Out,
			})
		}
	}
	r.Records = slices.DeleteFunc(station.Records, func(record gsdml.StartupRecord) bool { return accessPointOnly && record.Slot != ap.Slot })
}

func readChoices(modules []*node) (choices []gsdml.Choice) {
	for _, m := range modules {
		var c gsdml.Choice
		c.Module, c.Slot, c.Params = readChoice(m, "slot")
		for _, s := range m.key("submodules").list() {
			var sub gsdml.SubmoduleChoice
			sub.Submodule, sub.Subslot, sub.Params = readChoice(s, "subslot")
			if c.Submodules = append(c.Submodules, sub); s.isTable {
				s.finish()
			}
		}
		if choices = append(choices, c); m.isTable {
			m.finish()
		}
	}
	return choices
}

// readChoice reads a name, or a table with a name, a place and parameters.
func readChoice(n *node, placeKey string) (name string, place int, params map[string]string) {
	if !n.isTable {
		name, _ = n.text()
		return name, 0, nil
	}
	name, _ = n.need("name", `"8 DI"`).text()
	return name, n.key(placeKey).integer(0, 0, 0xFFFF), n.key("parameters").parameters()
}

func choicePlace(device *node, modules []*node, err error) (at Place, format string, cause error) {
	choice, ok := errors.AsType[*gsdml.ChoiceError](err)
	switch {
	case !ok:
		return device.Place, "%v", err
	case choice.AccessPoint:
		return device.place("access_point"), "%v", choice.Err
	}
	owner, at := device, device.place("modules")
	if choice.Module >= 0 && choice.Module < len(modules) {
		owner, at = modules[choice.Module], modules[choice.Module].Place
	}
	if subs := owner.byName["submodules"]; subs != nil && choice.Submodule >= 0 && choice.Submodule < len(subs.children) {
		owner, at = subs.children[choice.Submodule], subs.children[choice.Submodule].Place
	}
	if parameters := owner.byName["parameters"]; parameters != nil && choice.Param != "" {
		at = parameters.place(choice.Param)
	}
	return at, "%v", choice.Err
}

// readSubmodules reads a device that has no GSDML.
func readSubmodules(d *Device) {
	const most = 1<<32 - 1
	example := `[{ slot = 1, module_ident = 0x32, ident = 0x132, in = 1, out = 1 }], or name the device's file with gsdml = "FILE"`
	for _, n := range d.node.need("submodules", example).list() {
		n := n.table()
		s := pnio.Submodule{
			API:  uint32(n.key("api").integer(0, 0, most)),
			Slot: uint16(n.need("slot", "1").integer(0, 0, 0x7FFF)), Subslot: uint16(n.key("subslot").integer(1, 1, 0x8FFF)),
			ModuleIdent: uint32(n.need("module_ident", "0x32").integer(0, 0, most)), SubmoduleIdent: uint32(n.need("ident", "0x132").integer(0, 0, most)),
			InLen: n.key("in").integer(0, 0, pnio.MaxCyclicData-1), OutLen: n.key("out").integer(0, 0, pnio.MaxCyclicData-1),
		}
		if n != nil {
			n.finish()
			d.Remote.plug(n, s)
		}
	}
}

func (r *Remote) plug(n *node, s pnio.Submodule) {
	for _, other := range r.Submodules {
		if other.Address() == s.Address() || other.Slot == s.Slot && other.ModuleIdent != s.ModuleIdent {
			n.fail("%v is taken by an earlier entry; a subslot has one submodule, and a slot one module", s.Address())
			return
		}
	}
	r.Submodules = append(r.Submodules, s)
}

// readRack reads the channels of an RSG45 on PROFINET.
func readRack(d *Device) {
	list := d.node.need("modules", `[{ channel = "u1", type = "in: value", points = ["flow"] }]`)
	var rack rsg45.Rack
	var names []string
	for _, n := range list.list() {
		p, ok := readPlugged(n.table())
		if !ok {
			continue
		}
		own := rsg45.Rack{p}.Items()
		given := n.key("points").list()
		if len(given) > len(own) {
			n.key("points").fail("has %d names, but the submodule carries %d", len(given), len(own))
		}
		for i, it := range own {
			at := n
			if i < len(given) {
				if it.Name, _ = given[i].text(); it.Name != "" && !given[i].checkName(it.Name) {
					it.Name = ""
				}
				at = given[i]
			}
			if it.Name != "" && slices.Contains(names, it.Name) {
				at.fail("%s is used twice; give each point of a device its own name", text.Quote(it.Name))
			}
			names = append(names, it.Name)
		}
		n.finish()
		rack = append(rack, p)
		d.Remote.plug(n, p.Wire())
	}
	if in, out := rack.Lengths(); max(in, out) > rsg45.MaxCyclic {
		list.fail("comes to %d input and %d output bytes; an RSG45 takes at most %d each way, so remove some", in, out, rsg45.MaxCyclic)
	}
	d.Items = rack.Items()
	for i := range d.Items {
		d.Items[i].Name = names[i]
	}
}

func readPlugged(n *node) (rsg45.Plugged, bool) {
	key := n.need("channel", `"u1"`)
	name, ok := key.text()
	slot, channel, known := rsg45.FindChannel(name)
	if ok && !known {
		key.fail("%s is no channel; use u1 to u40, d1 to d20 or m1 to m12", text.Quote(name))
	}
	if !known {
		return rsg45.Plugged{}, false
	}
	fitting := slices.DeleteFunc(slices.Clone(rsg45.Submodules), func(s rsg45.Submodule) bool { return !slices.Contains(s.Slots, slot.Slot) })
	var types []string
	for _, s := range fitting {
		types = append(types, s.Name())
	}
	return rsg45.Plugged{Slot: slot, Channel: channel, Submodule: fitting[n.key("type").choice(0, types...)]}, true
}

// moduleSpan finds the data of one slot within a device's.
func (r *Remote) moduleSpan(slot int, output bool) (start, size int, name string) {
	for _, s := range r.Submodules {
		n := s.InLen
		if output {
			n = s.OutLen
		}
		if int(s.Slot) == slot {
			size += n
		} else if size == 0 {
			start += n
		}
	}
	return start, size, fmt.Sprint("slot ", slot)
}
