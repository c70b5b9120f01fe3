package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
)

// startIn is start, inside a private network.
func (d *daemon) startIn(n *hal.Namespace, config string) *daemon {
	d.t.Helper()
	check(n.Do(func() error { d.start(config); return nil }))
	return d
}

func onePortDevice(n int) string {
	return fmt.Sprintf("[profinet.plc]\nrole = \"device\"\nidentity = \"rsg45\"\nname = \"unit-%d\"\nip = \"192.0.2.%[1]d/24\"\ninterface = \"eth0\"\n", n)
}

func twoPortDevice(n int) string {
	return strings.Replace(onePortDevice(n), "eth0", "pn0", 1) + "ports = [\"eth0\", \"eth1\"]\n"
}

func (d *daemon) awaitPorts(want ...string) {
	d.t.Helper()
	eventually(d.t, func() error {
		status := d.do("status")
		var got []string
		for _, p := range decode[struct {
			Buses []struct{ Ports []struct{ State string } }
		}](d.t, status).Buses[0].Ports {
			got = append(got, p.State)
		}
		return unless(slices.Equal(got, want), "the ports are not %q in %s", want, status)
	})
}

// awaitNetwork waits for words in the status as people read it.
func (d *daemon) awaitNetwork(parts ...string) {
	d.t.Helper()
	eventually(d.t, func() error {
		return containing(strings.Join(strings.Fields(d.ctl("status").succeeded(d.t)), " "), parts...)
	})
}

// bench is a private network with an engineer's tools, at 192.0.2.100.
type bench struct {
	t   *testing.T
	net *hal.Namespace
	dir string
}

// newBench lays a cable to a port of an appliance. A bench without tools has no address.
func newBench(t *testing.T, to *hal.Namespace, port string, tools ...string) *bench {
	haltest.NeedTools(t, tools...)
	// Not the test's own folder: lldpd changes to a user who could not enter that.
	b := &bench{t: t, net: haltest.Namespace(t), dir: must(os.MkdirTemp("", "bench"))}
	t.Cleanup(func() { check(os.RemoveAll(b.dir)) })
	check(errors.Join(os.Chmod(b.dir, 0o755), b.net.Connect("tool0", to, port)))
	if len(tools) == 0 {
		return b
	}
	check(b.net.Do(func() error {
		i := must(hal.OpenInterface("tool0"))
		return errors.Join(i.SetAddress(netip.MustParsePrefix("192.0.2.100/24"), netip.Addr{}), i.Close())
	}))
	return b
}

func (b *bench) launch(name string, args ...string) (p *process) {
	cmd := exec.Command(name, args...)
	cmd.Env = append(os.Environ(), "MIBS=", "SNMPCONFPATH="+b.dir, "SNMP_PERSISTENT_DIR="+b.dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	check(b.net.Do(func() error { p = launch(b.t, cmd); return nil }))
	return p
}

// run gives all that a tool prints, whether or not it succeeds.
func (b *bench) run(name string, args ...string) string {
	p := b.launch(name, args...)
	p.wait()
	return p.stdout.String() + p.stderr.String()
}

func (b *bench) snmp(tool, options string, args ...string) string {
	return b.run(tool, slices.Concat([]string{"-On", "-r2", "-t2"}, strings.Fields(options), []string{"192.0.2.1"}, args)...)
}

func (b *bench) awaitSNMP(options, name string, parts ...string) {
	b.t.Helper()
	eventually(b.t, func() error { return containing(b.snmp("snmpwalk", options, name), parts...) })
}

// capture records the cable until the function is called, which applies a display filter.
func (b *bench) capture() func(filter string) string {
	file := filepath.Join(b.dir, "cable.pcapng")
	p := b.launch("dumpcap", "-q", "-i", "tool0", "-w", file)
	eventually(b.t, func() error { return containing(p.stderr.String(), "File: ") })
	return func(filter string) string {
		p.signal(syscall.SIGTERM)
		p.wait()
		return finish(b.t, exec.Command("tshark", "-n", "-r", file, "-Y", filter)).succeeded(b.t)
	}
}

const (
	lldpMIB = ".1.0.8802.1.1.2.1"
	system  = ".1.3.6.1.2.1.1"
)

func TestClassBWithOutsideTools(t *testing.T) {
	t.Parallel()
	home := haltest.Namespace(t)
	b := newBench(t, home, "eth0", "lldpd", "lldpcli", "snmpwalk", "snmpbulkwalk", "dumpcap", "tshark")
	far := newBench(t, home, "eth1")
	captured, capturedFar := b.capture(), far.capture()
	socket := filepath.Join(b.dir, "lldpd.socket")
	settings := writeFile(b.dir, "lldpd.conf", "configure system hostname bench\nconfigure lldp portidsubtype ifname\nconfigure lldp tx-interval 1\nconfigure lldp tx-hold 60\n")
	b.launch("lldpd", "-dd", "-u", socket, "-I", "tool0", "-O", settings)
	d := newDaemon(t).startIn(home, twoPortDevice(1)+"mrp_domain = \"mrpdomain-1\"\n")

	eventually(t, func() error {
		return containing(b.run("lldpcli", "-u", socket, "-f", "keyvalue", "show", "neighbors", "details"),
			"lldp.tool0.port.local=port-001.unit-1", "lldp.tool0.chassis.mgmt-ip=192.0.2.1", "lldp.tool0.port.ttl=20",
			"C3,D6,87,FE,78,9E,03,A1,AC,DB,E5,BF,CB,BC,27,B6")
	})
	d.awaitPorts("forwarding", "forwarding")
	d.awaitNetwork("port 1 (eth0): forwarding, 10000 Mbit/s, to tool0.", "LED pn_port2: green")

	want := []string{
		lldpMIB + `.3.7.1.3.2 = STRING: "port-002.unit-1"`, lldpMIB + ".3.8.1.5.1.4.192.0.2.1 = INTEGER: 3",
		`.1.1 = STRING: "tool0"`, ".1.1.1.4.192.0.2.100 = INTEGER: 2",
		lldpMIB + `.5.3791.1.2.1.1.6.1 = STRING: "unit-1"`, lldpMIB + ".5.3791.1.2.1.1.7.2 = Hex-STRING: C3 D6 87 FE",
		lldpMIB + ".5.4623.1.2.1.1.4.1 = INTEGER: 30", system + ".2.0 = OID: .1.3.6.1.4.1.24686",
		".1.3.6.1.2.1.2.1.0 = INTEGER: 3", `.1.3.6.1.2.1.2.2.1.2.2 = STRING: "eth1"`, ".1.3.6.1.2.1.2.2.1.20.3 = Counter32: 0",
	}
	b.awaitSNMP("-v1 -c public", ".1", want...)
	expectText(t, b.snmp("snmpwalk", "-v2c -c public", ".1"), want...)
	expectText(t, b.snmp("snmpbulkwalk", "-v2c -c public -Cr500", ".1"), want...)

	check(home.Do(func() error {
		port := must(hal.OpenInterface("eth1"))
		return errors.Join(port.SetDown(), port.Close())
	}))
	d.awaitNetwork("port 2 (eth1): no link", "LED pn_port2: off")
	b.awaitSNMP("-v2c -c public", ".1.3.6.1.2.1.2.2.1.8", ".8.1 = INTEGER: 1", ".8.2 = INTEGER: 2")

	expectText(t, captured("lldp || snmp || pn_mrp"), "port-001.unit-1", "get-response", "LinkUp")
	if bad := captured(`(_ws.malformed || _ws.expert.severity >= "Warning") && !(lldp.tlv.system.name == "bench")`); bad != "" {
		t.Errorf("tshark objects to:\n%s", bad)
	}
	if seen := capturedFar("lldp"); !strings.Contains(seen, "port-002.unit-1") || strings.Contains(seen, "tool0") || strings.Contains(seen, "port-001") {
		t.Errorf("the second port's cable should have its own LLDP and no other:\n%s", seen)
	}
}

func TestSNMPCommunities(t *testing.T) {
	t.Parallel()
	home := haltest.Namespace(t)
	b := newBench(t, home, "eth0", "snmpwalk", "snmpget", "snmpset")
	var squatter *hal.UDP
	check(home.Do(func() (err error) { squatter, err = hal.OpenUDP("eth0", 161); return err }))
	defer squatter.Close()
	d := newDaemon(t).startIn(home, onePortDevice(1))
	d.awaitNetwork("Warning: bus plc has no SNMP agent", "161 is in use", "port 1 (eth0): forwarding")
	check(squatter.Close())
	b.awaitSNMP("-v1 -c public", system, "INTEGER: 78")
	if warnings := d.status().Warnings; slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, "SNMP") }) {
		t.Errorf("the warning stays: %q", warnings)
	}
	// Only on that interface, so the port is free on any other.
	check(home.Do(func() error { return must(hal.OpenUDP("lo", 161)).Close() }))

	const location, once = system + ".6.0", "-r0 -t0.3 "
	expectText(t, b.snmp("snmpset", "-v2c -c public", location, "s", "hall 3"), "noAccess")
	expectText(t, b.snmp("snmpset", once+"-v2c -c private", location, "s", "hall 3"), "Timeout")
	d.stop()

	d.startIn(home, onePortDevice(1)+"snmp_community = \"look\"\nsnmp_write_community = \"touch\"\n")
	b.awaitSNMP("-v1 -c look", location, `= ""`)
	expectText(t, b.snmp("snmpget", once+"-v1 -c public", location), "Timeout")
	expectText(t, b.snmp("snmpset", "-t20 -v1 -c touch", location, "s", "hall 3"), `STRING: "hall 3"`)
	d.signal(syscall.SIGKILL)
	d.wait()
	d.startIn(home, "")
	b.awaitSNMP("-v2c -c look", location, `STRING: "hall 3"`)

	d.do("config", "set", "profinet.plc.snmp", "false")
	d.do("config", "commit")
	eventually(t, func() error { return containing(b.snmp("snmpget", once+"-v2c -c look", location), "Timeout") })
}

func TestTheBridgeFollowsTheConfiguration(t *testing.T) {
	t.Parallel()
	home := haltest.Namespace(t)
	b := newBench(t, home, "eth0", "snmpwalk")
	newBench(t, home, "eth1")
	awaitNoBridge := func() {
		t.Helper()
		eventually(t, func() error {
			return home.Do(func() error {
				i, err := hal.OpenInterface("pn0")
				if err == nil {
					return errors.Join(errors.New("the bridge is still there"), i.Close())
				}
				return nil
			})
		})
	}
	const ifNumber = ".1.3.6.1.2.1.2.1.0"
	d := newDaemon(t)
	for _, config := range []string{twoPortDevice(1), onePortDevice(1), twoPortDevice(1)} {
		if d.process != nil {
			d.stop()
		}
		d.startIn(home, config)
		if config == onePortDevice(1) {
			awaitNoBridge()
			b.awaitSNMP("-v1 -c public", ifNumber, "INTEGER: 2")
		} else {
			b.awaitSNMP("-v1 -c public", ifNumber, "INTEGER: 3")
		}
	}
	d.do("config", "delete", "profinet.plc")
	d.do("config", "commit")
	awaitNoBridge()
}

func TestGSDMLOffersARingOnlyWithTwoPorts(t *testing.T) {
	t.Parallel()
	for config, want := range map[string][3]int{
		twoPortDevice(1):                    {2, 1, 1},
		onePortDevice(1):                    {1, 0, 1},
		onePortDevice(1) + "snmp = false\n": {1, 0, 0},
	} {
		file := appliance(t, "describe", "gsdml", "--config", writeFile(t.TempDir(), "plant.toml", config)).succeeded(t)
		got := [3]int{strings.Count(file, "<PortSubmoduleItem"), strings.Count(file, "<MediaRedundancy"), strings.Count(file, "SNMP;LLDP")}
		if got != want {
			t.Errorf("ports, rings and agents are %v, want %v, for\n%s", got, want, config)
		}
	}
}
