package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/snmp"
)

// SNMP is the agent of a PROFINET device. Without a Community there is none.
type SNMP struct{ Community, WriteCommunity string }

func readSNMP(n *node) SNMP {
	s := SNMP{n.key("snmp_community").community("public"), n.key("snmp_write_community").community("")}
	if !n.key("snmp").flag(true) {
		return SNMP{}
	}
	return s
}

func (n *node) community(fallback string) string {
	s, ok := n.text()
	if !ok {
		return fallback
	}
	if s == "" || len(s) > snmp.MaxCommunity || strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }) {
		n.fail("must be 1 to %d ASCII characters; change it, or leave the key out", snmp.MaxCommunity)
	}
	return s
}

// readPorts reads the two ports of a device whose interface is a bridge, and their ring.
func readPorts(n *node, d *IODevice) {
	key, domain := n.key("ports"), n.key("mrp_domain")
	if name, ok := domain.text(); ok {
		if d.RingDomain = strings.ToLower(name); pnio.CheckName(d.RingDomain) != nil {
			domain.fail(`%s cannot name a ring; write it as the PLC's project does, such as "mrpdomain-1"`, text.Quote(name))
		}
		n.need("ports", `["eth0", "eth1"], as a ring takes two`)
	}
	ports := key.list()
	if key == nil || !key.isArray {
		return
	}
	if len(ports) != len(d.Ports) {
		key.fail(`must name two interfaces, as in ["eth0", "eth1"]; for one port leave it out`)
		return
	}
	if err := hal.CheckInterfaceName(d.Interface); err != nil && d.Interface != "" {
		n.key("interface").fail("%v", err)
	}
	for i, port := range ports {
		name, ok := port.text()
		switch err := hal.CheckInterfaceName(name); {
		case !ok:
		case err != nil:
			port.fail("%v", err)
		case name == d.Interface:
			n.key("interface").fail(`with two ports this names the bridge that the appliance makes of them; choose a new name, such as "pn0"`)
		case name == d.Ports[0]:
			port.fail("%s is the first port already; name another interface", name)
		default:
			d.Ports[i] = name
		}
	}
}

// checkPorts keeps every other table off a bridge's ports.
func (r *reader) checkPorts() {
	for _, owner := range r.cfg.IODevices {
		check := func(table, key string, names ...string) {
			if i := slices.IndexFunc(names, func(name string) bool { return name != "" && slices.Contains(owner.Ports[:], name) }); i >= 0 {
				remedy := map[string]string{"interface": fmt.Sprintf("name the bridge, %q, or another interface", owner.Interface), "ports": "name another interface"}
				r.cfg.root.problems.Add(r.cfg.Place("profinet", table, key), "%s is a port of [profinet.%s]; %s", names[i], owner.Name, remedy[key])
			}
		}
		for _, d := range r.cfg.IODevices {
			if d != owner {
				check(d.Name, "interface", d.Interface)
				check(d.Name, "ports", d.Ports[:]...)
			}
		}
		for _, c := range r.cfg.IOControllers {
			check(c.Name, "interface", c.Interface)
		}
	}
}
