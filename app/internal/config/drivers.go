package config

import (
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/feller"
	"github.com/buskeeper/buskeeper/app/internal/generic"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
)

func readFeller(d *Device) {
	n, p := d.node, &d.Peer
	d.Feller = feller.Config{
		Zones:         n.key("zones").integer(0, 1, feller.MaxZones),
		Scale:         n.key("scale").factor(),
		Parameters:    n.key("zone_parameters").integer(feller.NamedParameters, 0, feller.MaxParameter),
		WriteInterval: n.key("write_interval").duration(30*time.Second, 0, 24*time.Hour),
	}
	if p.LearnIdent {
		p.Ident, p.LearnIdent = feller.Ident, false
	}
	p.InLen, p.OutLen = feller.WindowLen, feller.WindowLen
	readIdentifiers(d)
	if in, out := p.Lengths(); in != feller.WindowLen || out != feller.WindowLen {
		n.problems.Add(n.place("cfg"), "the identifiers describe %d input and %d output bytes, but a Feller controller has %d each way; leave them out, and it is asked for them",
			in, out, feller.WindowLen)
	}
}

// readIdentifiers takes them from the GSD file's modules, or else from cfg.
func readIdentifiers(d *Device) {
	cfg := d.node.key("cfg")
	if d.GSD != nil && cfg == nil {
		plugListed(d)
		return
	}
	refuseWithoutGSD(d, "modules", "parameters")
	if cfg == nil {
		return
	}
	if d.GSD != nil && (d.node.byName["modules"] != nil || d.node.byName["parameters"] != nil) {
		cfg.fail("replaces the GSD file's modules; remove it, or modules and parameters")
	}
	before := len(*cfg.problems)
	data := cfg.hex()
	switch in, out, whole := dp.DataLengths(data); {
	case len(*cfg.problems) > before:
	case len(data) == 0:
		cfg.fail(`is empty; give the slave's identifier bytes, as in "20 10"`)
	case !whole:
		cfg.fail("the last identifier announces more bytes than follow it; copy the whole module from the GSD file")
	case in > dp.MaxData || out > dp.MaxData || len(data) > dp.MaxData:
		cfg.fail("describes %d input and %d output bytes in %d identifier bytes; DP carries at most %d of each", in, out, len(data), dp.MaxData)
	default:
		d.Peer.Cfg = data
	}
}

func readRSG45(d *Device) {
	modules := d.node.need("modules", `[{ type = "4 AI-PA", points = ["flow"] }]`)
	seen := map[string]bool{}
	layout, places := readLayout(modules, "points", func(n *node, name string, _ rsg45.Module) {
		if n.checkName(name) && seen[name] {
			n.fail("%s is used twice; give each point of a device its own name", text.Quote(name))
		}
		seen[name] = true
	})
	d.Peer.Cfg, d.Items = layout.Identifiers(), layout.Items()
	if refuseWithoutGSD(d, "parameters"); d.GSD == nil {
		return
	}
	var choices []gsd.Choice
	for i, id := range d.Peer.Cfg {
		at := slices.IndexFunc(d.GSD.Modules, func(m gsd.Module) bool { return len(m.Cfg) == 1 && m.Cfg[0] == id })
		if at < 0 {
			places[i].fail("the GSD file has no module with identifier %02X; is it an RSG45's?", id)
			return
		}
		choices = append(choices, gsd.Choice{Module: d.GSD.Modules[at].Key})
	}
	plug(d, choices, places)
}

// readLayout reads an RSG45's slots. Places are those of the slots that are not empty.
func readLayout(list *node, namesKey string, check func(n *node, name string, m rsg45.Module)) (layout rsg45.Layout, places []*node) {
	if list == nil {
		return nil, nil
	}
	before := len(*list.problems)
	for _, n := range list.list() {
		kind := n.table().need("type", `"4 AI-PA"`)
		name, ok := kind.text()
		if !ok {
			continue
		}
		module, known := rsg45.FindModule(name)
		if !known && !strings.EqualFold(name, "empty") {
			var types []string
			for _, m := range rsg45.Modules {
				types = append(types, `"`+m.ShortName()+`"`)
			}
			kind.fail("%s is no module of the RSG45; use %s", text.Quote(name), text.List(append(types, `"empty"`)))
			continue
		}
		slot := rsg45.Slot{Module: module}
		for _, position := range n.key(namesKey).list() {
			name, _ := position.text()
			if slot.Names = append(slot.Names, name); name != "" {
				check(position, name, module)
			}
		}
		if len(slot.Names) > module.Positions {
			n.key(namesKey).fail("has %d names, but the module carries %d; add another module", len(slot.Names), module.Positions)
		}
		n.finish()
		if layout = append(layout, slot); known {
			places = append(places, n)
		}
	}
	switch in, out, _ := dp.DataLengths(layout.Identifiers()); {
	case len(layout) > rsg45.MaxSlots:
		list.fail("has %d modules; an RSG45 has %d slots, so use larger modules", len(layout), rsg45.MaxSlots)
	case in > dp.MaxData || out > dp.MaxData:
		list.fail("comes to %d input and %d output bytes; DP carries at most %d each way, so remove modules", in, out, dp.MaxData)
	case len(places) == 0 && len(*list.problems) == before:
		list.fail(`has no module; add one such as { type = "1 AI-PA", %s = [...] }`, namesKey)
	}
	return layout, places
}

func readGeneric(d *Device) {
	n := d.node
	before := len(*n.problems)
	if n.byName["gsd"] == nil {
		n.need("ident", `0x000B, or name the device's file with gsd = "FILE"`)
		n.need("cfg", `"20 10", or name the device's file with gsd = "FILE"`)
	}
	readIdentifiers(d)
	in, out := d.Peer.Lengths()
	readPoints(d, in, out, len(*n.problems) == before && len(d.Peer.Cfg) > 0)
}

// readPoints holds the points against the lengths only if those are sound.
func readPoints(d *Device, in, out int, sized bool) {
	n := d.node
	littleEndian := n.key("byte_order").byteOrder(false)
	for _, p := range n.key("points").entries() {
		c, ok := readPoint(p, littleEndian)
		if module := p.key("module"); module != nil && ok && sized {
			ok = placeInModule(d, module, &c)
		}
		if p.finish(); ok && sized {
			d.addPoint(p, c, in, out)
		}
	}
}

func (n *node) byteOrder(fallback bool) (littleEndian bool) {
	return n.choice(int(bit(fallback, 1)), "big", "little", "big-endian", "little-endian")%2 == 1
}

func readPoint(n *node, littleEndian bool) (c generic.PointConfig, ok bool) {
	before := len(*n.problems)
	if n.table() == nil {
		n.isTable = true // said once is enough
		return c, false
	}
	if n.checkName(n.name) && (n.name == "in" || n.name == "out") {
		n.fail("is the name of the device's raw data; choose another")
	}
	var types []string
	for _, t := range generic.Types {
		types = append(types, t.Name)
	}
	c = generic.PointConfig{
		Name:         n.name,
		Output:       n.need("direction", `"in"`).choice(0, "in", "out") == 1,
		Offset:       n.need("offset", "0").integer(0, 0, 1<<16),
		Type:         generic.Types[n.need("type", `"uint16"`).choice(1, types...)],
		Bit:          n.key("bit").integer(0, 0, 7),
		LittleEndian: n.key("byte_order").byteOrder(littleEndian),
		Scale:        n.key("scale").factor(),
		Bias:         n.key("bias").number(0),
		Unit:         n.key("unit").label(16),
	}
	switch {
	case len(*n.problems) > before:
	case c.Type != generic.Bool && n.byName["bit"] != nil:
		n.key("bit").fail(`belongs to type = "bool"; remove it`)
	case c.Type == generic.Bool && (c.Scale != 1 || c.Bias != 0):
		n.fail("a bool has no scale or bias; remove them")
	}
	return c, len(*n.problems) == before
}

// placeInModule makes an offset count from the start of a module's data.
func placeInModule(d *Device, n *node, c *generic.PointConfig) bool {
	var start, size int
	var name string
	switch {
	case d.Remote != nil:
		start, size, name = d.Remote.moduleSpan(n.integer(0, 0, 0x7FFF), c.Output)
	case d.Station != nil:
		slot := d.Station.Slots[n.integer(1, 1, len(d.Station.Slots))-1]
		if start, size, name = slot.InOffset, slot.Module.In, "module "+text.Quote(slot.Module.Key); c.Output {
			start, size = slot.OutOffset, slot.Module.Out
		}
	default:
		n.fail("needs the modules of a GSD file; give the offset within the whole device instead")
		return false
	}
	if c.Offset+c.Type.Size > size {
		n.fail("%s has %d bytes that way, and the point ends at byte %d; check offset, type and direction", name, size, c.Offset+c.Type.Size)
		return false
	}
	c.Offset += start
	return true
}

func (d *Device) addPoint(n *node, c generic.PointConfig, in, out int) {
	size, way := in, "input"
	if c.Output {
		size, way = out, "output"
	}
	if c.Offset+c.Type.Size > size {
		n.problems.Add(n.place("offset"), "a %s at offset %d does not fit the device's %d %s bytes; offsets count from 0",
			c.Type.Name, c.Offset, size, way)
		return
	}
	d.Points = append(d.Points, c)
}
