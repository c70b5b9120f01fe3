package config_test

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

const bothRoles = `[profinet.plc]
role = "device"
interface = "eth0"
name = "Rack-1"
ip = "192.168.0.10/24"

[profinet.line]
role = "controller"
interface = "eth1"
ip = "192.168.1.1/24"
cycle = "8ms"

[profibus.field]
role = "master"
port = "/dev/ttyAMA4"
baud = 500000
address = 2

[device.valves]
driver = "generic"
bus = "field"
address = 8
ident = 0x000B
cfg = "20 10"
gateway = true

[device.day_tank]
driver = "rsg45"
bus = "line"
ip = "192.168.1.10"
modules = [
  { channel = "u1", type = "in: value + total64", points = ["inflow"] },
  { channel = "d2", type = "out: state" },
]

[device.io]
driver = "generic"
bus = "line"
watchdog = "50ms"
submodules = [
  { slot = 1, module_ident = 0x32, ident = 0x132, in = 1, out = 1 },
  { slot = 2, module_ident = 0x40, ident = 0x140, in = 8, out = 8 },
]
points.echo = { direction = "in", module = 2, offset = 4, type = "uint32" }
`

func TestSoundProfinetConfiguration(t *testing.T) {
	c := parse(t, bothRoles)
	if d := c.IODevices[0]; d.Station != "rack-1" || d.IP.String() != "192.168.0.10/24" || d.MinInterval != time.Millisecond {
		t.Errorf("the device is %+v", d)
	}
	for i, want := range []string{"day-tank 192.168.1.10 0011 8ms*13 14/3", "io invalid IP 0000 8ms*7 9/9"} {
		r := c.IOControllers[0].Devices[i].Remote
		in, out := r.Lengths()
		if got := fmt.Sprintf("%s %v %04X %v*%d %d/%d", r.Station, r.Address, r.VendorID, r.Cycle, r.WatchdogFactor, in, out); got != want {
			t.Errorf("a device is %s, want %s", got, want)
		}
	}
	if slot, p := c.Devices[0].Slot, c.Devices[2].Points[0]; slot.Number != 108 || len(slot.Parts) != 3 || p.Offset != 5 {
		t.Errorf("the gateway has %+v, and the point is at %d", slot, p.Offset)
	}
}

func TestEachProfinetErrorHasLineKeyAndRemedy(t *testing.T) {
	const secondBus = "\n[profibus.more]\nrole = \"master\"\nport = \"/dev/ttyAMA5\"\nbaud = 500000\naddress = 2\n" +
		"[device.twin]\ndriver = \"generic\"\nbus = \"more\"\naddress = 8\nident = 1\ncfg = \"10\"\ngateway = true"
	var tooMuch string
	for n := range 21 {
		tooMuch += fmt.Sprintf(`{ channel = "u%d", type = "in: value + total64" }, `, n+2)
	}
	for _, c := range []struct {
		old, new    string
		line        int
		key, remedy string
	}{
		{`role = "device"`, `role = "slave"`, 2, "profinet.plc.role", `use "device" or "controller"`},
		{`interface = "eth0"`, ``, 1, "profinet.plc.interface", "add a line such as interface ="},
		{`"eth0"`, `"eth 0"`, 3, "profinet.plc.interface", "such as"},
		{`"Rack-1"`, `"rack_1"`, 4, "profinet.plc.name", "name"},
		{`"192.168.0.10/24"`, `"192.168.0.10"`, 5, "profinet.plc.ip", "write it as in"},
		{`"192.168.0.10/24"`, `"192.168.0.255/24"`, 5, "profinet.plc.ip", "192.168.0.255"},
		{`ip = "192.168.0.10/24"`, `router = "192.168.0.1"`, 1, "profinet.plc.ip", "router goes with it"},
		{`name = "Rack-1"`, `dcp = "off"`, 4, "profinet.plc.dcp", `"read-only"`},
		{`"eth1"`, `"eth0"`, 10, "profinet.line.ip", "move ip to [profinet.plc]"},
		{`"8ms"`, `"10ms"`, 11, "profinet.line.cycle", "use 1, 2, 4, 8"},
		{`role = "device"`, `role = "controller"`, 25, "device.valves.gateway", `role = "device"`},
		{`gateway = true`, `hold_outputs = true`, 25, "device.valves.hold_outputs", "add gateway = true"},
		{`gateway = true`, `gateway = true` + secondBus, 37, "device.twin.gateway", "valves is in slot 108 already"},
		{`bus = "line"`, `bus = "plc"`, 29, "device.day_tank.bus", "controller"},
		{`"rsg45"`, `"feller-fp"`, 28, "device.day_tank.driver", "[profibus]"},
		{`"192.168.1.10"`, `"192.168.2.10"`, 30, "device.day_tank.ip", "192.168.1.0/24"},
		{`"192.168.1.10"`, `"192.168.1.1"`, 30, "device.day_tank.ip", "free address"},
		{`"u1"`, `"u41"`, 32, "channel", "use u1 to u40"},
		{`"out: state"`, `"out: value"`, 33, "type", `"out: state"`},
		{`["inflow"]`, `["a", "b", "c"]`, 32, "points", "carries 2"},
		{`["inflow"]`, `["d2"]`, 33, "device.day_tank.modules", "used twice"},
		{`{ channel = "d2", type = "out: state" }`, `{ channel = "u1", points = ["again"] }`, 33, "device.day_tank.modules", "is taken"},
		{`{ channel = "d2", type = "out: state" }`, `"d2"`, 33, "device.day_tank.modules", "must be a table"},
		{`{ channel = "d2"`, tooMuch + `{ channel = "d2"`, 31, "device.day_tank.modules", "at most 280"},
		{`"50ms"`, `"2s"`, 39, "device.io.watchdog", "1.92s"},
		{`watchdog = "50ms"`, `station = "day-tank"`, 36, "device.io", "give each its own"},
		{`watchdog = "50ms"`, `gateway = true`, 39, "device.io.gateway", "unknown key"},
		{`watchdog = "50ms"`, `gsdml = "RACK1234.GSD"`, 39, "device.io.gsdml", "RACK1234.GSD"},
		{`slot = 2, module_ident`, `slot = 1, subslot = 2, module_ident`, 42, "device.io.submodules", "a slot one module"},
		{`in = 8`, `in = 1439`, 36, "device.io", "a frame holds 1440"},
	} {
		problems, found := problemsOf(t, strings.Replace(bothRoles, c.old, c.new, 1)), false
		for _, p := range problems {
			found = found || p.Line == c.line && strings.Contains(p.Key, c.key) && strings.Contains(p.Text, c.remedy)
		}
		if !found {
			t.Errorf("with %.60s, want line %d, %s and %q in:\n%v", c.new, c.line, c.key, c.remedy, problems)
		}
	}
}

func TestGatewayWarnsOfMoreThanAFrameHolds(t *testing.T) {
	source := bothRoles[:strings.Index(bothRoles, "[device.")]
	for n := 1; n <= 12; n++ {
		source += fmt.Sprintf("[device.s%d]\ndriver = \"generic\"\nbus = \"field\"\naddress = %d\nident = 1\ncfg = \"40 7F\"\ngateway = true\n", n, 10+n)
		if warned := strings.Contains(fmt.Sprint(parse(t, source).Warnings), "only 1440"); warned != (n > 11) {
			t.Errorf("with %d slaves of 128 bytes the warning is %v", n, warned)
		}
	}
}
