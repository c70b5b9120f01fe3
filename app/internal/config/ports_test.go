package config_test

import (
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/config"
)

const (
	bridgeTable = "[profinet.plc]\nrole = \"device\"\ninterface = \"pn0\"\n"
	twoPorts    = "ports = [\"eth0\", \"eth1\"]\n"
)

func TestPortsAndSNMP(t *testing.T) {
	for keys, want := range map[string]config.IODevice{
		"":                                      {SNMP: config.SNMP{Community: "public"}},
		"snmp = false\nsnmp_community = \"x\"":  {},
		`snmp_write_community = "w"`:            {SNMP: config.SNMP{Community: "public", WriteCommunity: "w"}},
		twoPorts + `mrp_domain = "MRPdomain-1"`: {SNMP: config.SNMP{Community: "public"}, Ports: [2]string{"eth0", "eth1"}, RingDomain: "mrpdomain-1"},
	} {
		if got := parse(t, bridgeTable+keys).IODevices[0]; got.SNMP != want.SNMP || got.Ports != want.Ports || got.RingDomain != want.RingDomain {
			t.Errorf("%q gives %+v", keys, got)
		}
	}
}

func TestPortsAndSNMPRefused(t *testing.T) {
	for keys, want := range map[string]string{
		`ports = "eth0"`:                     "must be a list",
		`ports = ["eth0"]`:                   "must name two interfaces",
		`ports = ["eth0", "eth0"]`:           "first port already",
		`ports = ["pn0", "eth1"]`:            "choose a new name",
		`ports = ["eth0", "eth 1"]`:          "cannot name an interface",
		`mrp_domain = "ring"`:                "a ring takes two",
		twoPorts + `mrp_domain = "my ring"`:  "cannot name a ring",
		`snmp_community = ""`:                "1 to 127 ASCII",
		`snmp_write_community = "schlüssel"`: "1 to 127 ASCII",
		twoPorts + "[profinet.field]\nrole = \"controller\"\ninterface = \"eth1\"": `eth1 is a port of [profinet.plc]; name the bridge, "pn0"`,
	} {
		if problems := problemsOf(t, bridgeTable+keys); len(problems) != 1 || !strings.Contains(problems.Error(), want) {
			t.Errorf("%q gives %v, want %q", keys, problems, want)
		}
	}
}
