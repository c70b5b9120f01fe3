package main

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal/haltest"
)

const lineController = `[profinet.line]
role = "controller"
interface = "pn0"
ip = "192.168.0.1/24"
`

// tankInstrument is the appliance as an RSG45. Its m2 is twice its u1, and one more.
func tankInstrument(name string) string {
	return likeTheSimulator + fmt.Sprintf(`universal.1.source = "fieldbus"
digital.1 = { source = "fieldbus", function = "event" }
digital.2 = { source = "d1", function = "event" }
maths.2.formula = "u1 * 2 + 1"
%sidentity = "rsg45"
name = %q
`, unnamedDevice, name)
}

// tankDevice is a tankInstrument for its controller.
func tankDevice(name string, n int) string {
	return fmt.Sprintf(`[device.%s]
driver = "rsg45"
bus = "line"
ip = "192.168.0.%d"
watchdog = "1920ms"
modules = [
  { channel = "u1", type = "out: value", points = ["level"] },
  { channel = "m2", points = ["result"] },
  { channel = "m1", type = "in: value + total64" },
  { channel = "d1", type = "out: state" },
  { channel = "d2", type = "in: state" },
]
`, name, n)
}

func (d *daemon) awaitRoundTrip(device string, level float64) {
	d.t.Helper()
	d.do("set", device+".level", fmt.Sprint(level))
	d.awaitValue(device+".result", 2*level+1)
}

func TestControllerRunsSeveralInstruments(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	host, eastHost := l.host(), l.host()
	capture := host.record()
	d := newDaemon(t).startOn(host.Namespace, lineController+tankDevice("east", 10)+tankDevice("west", 11))
	east, west := newDaemon(t).startOn(eastHost.Namespace, tankInstrument("east")), newDaemon(t).startOn(l.host().Namespace, tankInstrument("west"))
	d.awaitExchanging()
	d.awaitLED("pn_network", "green")
	d.awaitQuality("east.result", "bad") // nothing has been set
	d.awaitRoundTrip("east", 7.5)
	d.awaitRoundTrip("west", -3)
	d.do("set", "east.d1", "on")
	d.awaitValue("east.d2", true)
	d.awaitQuality("west.m1.total", "good")
	if status := d.do("status"); strings.Contains(status, `"exchanges":0`) {
		t.Errorf("frames are not counted: %s", status)
	}

	for _, step := range [][2]string{
		{"text ABCDE", "logged"}, {"batch set 2 name First run", "First run"}, {"batch start 2", "batch 2 started"},
		{"batch start 2", "already running (batch status 3)"}, {"batch stop 2", "batch 2 stopped"},
		{"relay set 6 on", "relay 6 is on"}, {"relay set 1 on", "access denied"},
		{"limit set 9 1", "not active (limit status 3)"}, {"limit set 1 0.5 --reason Trial", "limit 1 is"},
	} {
		output, err := d.try(strings.Fields(step[0] + " --device east")...)
		expectText(t, fmt.Sprint(output, err), step[1])
	}
	east.awaitLog("ABCDE: Fieldbus (Remote)", "Batch 2 terminated", "Trial")
	if log := east.logbook(); strings.Contains(log, "d1 off") {
		t.Errorf("a pulse that never was is logged:\n%s", log)
	}
	east.awaitValue("relay1", true)
	expectText(t, d.do("record", "read", "east", "0/1", "3"), `"00 21"`)
	d.do("record", "write", "west", "0", "1", "58 59")
	west.awaitLog("XY: Fieldbus (Remote)")
	expectText(t, d.do("record", "im", "west"), "Buskeeper")
	d.ctl("record", "read", "west", "0", "9").failed(t, "no such record (DE 80 B0 00)")

	// A change and a loss concern one device only.
	d.change("device.east.cycle", `"8ms"`)
	d.awaitRoundTrip("east", 1)
	east.cutPower()
	d.awaitState("east", "absent")
	d.awaitQuality("east.result", "bad")
	d.ctl("set", "east.level", "2").failed(t, "nothing was sent")
	east.startOn(eastHost.Namespace, "")
	d.awaitValue("east.result", 3.0)
	d.awaitLog("east lost: ", "east is back")
	if log := west.logbook(); strings.Contains(log, "No cyclic") {
		t.Errorf("the other device was disturbed:\n%s", log)
	}

	d.signal(syscall.SIGSTOP)
	west.awaitBus("plc", "exchanging", "STOP")
	d.signal(syscall.SIGCONT)
	west.awaitValue("u1", -3.0)
	d.stop()
	west.awaitBus("plc", "absent", "released")
	capture.expectWellFormed(t, "Ident Req", "Set Req", "Connect request", "Prm End", "Write request", "Release request")
}

func TestGenericDriverOnProfinet(t *testing.T) {
	t.Parallel()
	l, station := newLAN(t), newIOStation(ioConfig(8))
	rack, d := newDaemon(t), newDaemon(t)
	writeFile(rack.home, "IO.GSD", ioGSD)
	rack.startOn(l.host().Namespace, everyChannel+rackDevice+newLine(t, station).master("field")+gsdDevice+"gateway = true\n")
	writeFile(d.home, "rack.xml", appliance(t, "describe", "gsdml", "--config", rack.home+"/plant.toml").succeeded(t))
	host := l.host()
	const table = lineController + "[device.rack]\ndriver = \"generic\"\nbus = \"line\"\nip = \"192.168.0.10\"\nwatchdog = \"1920ms\"\n"
	d.startOn(host.Namespace, table+`gsdml = "rack.xml"
modules = [
  "io",
  { name = "Maths channels", submodules = [{ name = "in: value", subslot = 1 }] },
  { name = "Universal inputs", submodules = [{ name = "out: value", subslot = 1 }] },
]
`)
	d.do("set", "rack.slot2.value", "7.5")
	d.do("set", "rack.slot2.value_status", "128")
	d.awaitValue("rack.slot4.value", 16.0)
	d.do("set", "rack.slot108_2.outputs", "90")
	d.awaitValue("rack.slot108_2.inputs", 90.0)
	station.Do(func() { station.slave.DP().SetDiagnosis(dp.DiagExtDiag, []byte{0x02, 0x01}) })
	eventually(t, func() error {
		return containing(fmt.Sprint(d.device("rack").Diagnosis), "slot 108 subslot 1", "fan stopped")
	})
	station.power(false)
	d.awaitQuality("rack.slot108_2.inputs", "bad")
	d.awaitLog("No answer: check power")
	d.awaitValue("rack.slot4.value", 16.0)
	station.power(true)
	d.awaitValue("rack.slot108_2.inputs", 90.0)
	d.awaitLog("rack alarm, slot 108 subslot 2: ")
	d.stop()

	// Without the file, and with a submodule that the device lacks.
	d.startOn(host.Namespace, table+`submodules = [
  { slot = 108, subslot = 2, module_ident = 0x1008000B, ident = 0x12000101, in = 1, out = 1 },
  { slot = 7, module_ident = 0x32, ident = 0x132, in = 1, out = 1 },
]
points.lamp = { direction = "out", offset = 0, bit = 7, type = "bool" }
points.lit = { direction = "in", offset = 0, bit = 7, type = "bool" }
points.missing = { direction = "in", offset = 1, type = "uint8" }
points.unheard = { direction = "out", offset = 1, type = "uint8" }
`)
	d.awaitState("rack", "faulty", "slot 7 subslot 1")
	d.awaitLED("pn_network", "three red flashes")
	d.do("set", "rack.lamp", "on")
	d.awaitValue("rack.lit", true)
	station.awaitOutput(t, 0x80)
	d.awaitQuality("rack.missing", "bad")
	d.ctl("set", "rack.unheard", "1").failed(t, "slot 7")
}

func TestControllerSaysWhyAndSetsStationsUp(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	host := l.host()
	for _, config := range []string{tankInstrument("twin"), tankInstrument("twin"), tankInstrument("bare"), unnamedDevice + "name = \"other\"\n"} {
		newDaemon(t).startOn(l.host().Namespace, config)
	}
	d := newDaemon(t).startOn(host.Namespace, lineController+tankDevice("nobody", 10)+tankDevice("twin", 11)+tankDevice("other", 12)+
		strings.Replace(tankDevice("bare", 13), "ip = \"192.168.0.13\"\n", "", 1))
	d.awaitState("nobody", "absent", `"nobody"`)
	d.awaitState("twin", "refused", "name")
	d.awaitState("other", "refused", "b05c")
	d.awaitState("bare", "refused", "no address")

	var twin string
	for _, s := range decode[[]struct{ Name, MAC string }](t, d.do("scan", "line")) {
		if s.Name == "twin" {
			twin = s.MAC
		}
	}
	d.do("dcp", "name", "line", twin, "nobody")
	d.do("dcp", "ip", "line", "bare", "192.168.0.20/24")
	for _, name := range []string{"nobody", "twin", "bare"} {
		d.awaitRoundTrip(name, 4)
	}

	host.apply(netlink.LinkSetDown)
	d.awaitState("bare", "offline", "no link")
	d.awaitQuality("bare.result", "bad")
	host.apply(netlink.LinkDel)
	d.awaitBus("line", "offline", "no such interface")
	l.plug(host.Namespace, "pn0")
	d.awaitValue("bare.result", 9.0)
}

func TestBothRolesAtOnce(t *testing.T) {
	t.Parallel()
	// The PLC's u1 goes on to the tank, and the tank's result comes back in u2.
	const middle = `universal.1.source = "fieldbus"
universal.2.source = "tank.result"
link = { "tank.level" = "u1" }
` + rackDevice
	for _, interfaces := range []string{"one", "two"} {
		t.Run(interfaces, func(t *testing.T) {
			t.Parallel()
			p, tankHost := newPLCPlant(t), haltest.Namespace(t)
			below := lineController + tankDevice("tank", 20)
			if interfaces == "one" {
				below = strings.Replace(below, "ip = \"192.168.0.1/24\"\n", "", 1)
				p.host.lan.plug(tankHost, "pn0")
			} else {
				below = strings.NewReplacer("pn0", "pn1", "192.168.0.", "192.168.1.").Replace(below)
				check(p.host.Connect("pn1", tankHost, "pn0"))
			}
			newDaemon(t).startOn(tankHost, tankInstrument("tank"))
			if p.run(middle + below); interfaces == "one" {
				p.awaitState("tank", "offline", "no address")
			}
			p.plc.put(2, 1, sevenAndAHalf)
			p.plc.connect(channelAt(2, 1, 0x02000001), channelAt(2, 2, 0x01000001))
			p.plc.awaitInput(2, 2, "41 80 00 00 80 80")
			p.plc.expectRead(0, 1, 3, "00 00")
			p.do("relay", "set", "6", "on", "--device", "tank")
			expectText(t, p.do("scan", "plc"), `"plc-1"`)
			p.plc.expectStartUps(1)
		})
	}
}
