package main

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

const (
	unnamedDevice = "[profinet.plc]\nrole = \"device\"\ninterface = \"pn0\"\n"
	rackDevice    = unnamedDevice + "name = \"rack\"\n"
)

// plcPlant is the appliance and a PLC on a switch.
type plcPlant struct {
	*daemon
	host lanPort
	plc  *ioPLC
}

func newPLCPlant(t *testing.T) plcPlant {
	l := newLAN(t)
	return plcPlant{host: l.host(), plc: newIOPLC(t, l.host().Namespace, 1), daemon: newDaemon(t)}
}

func (p plcPlant) run(config string) plcPlant {
	p.t.Helper()
	p.startOn(p.host.Namespace, config)
	return p
}

func (p plcPlant) link() (link netlink.Link) {
	check(p.host.Do(func() (err error) { link, err = netlink.LinkByName("pn0"); return err }))
	return link
}

func (p plcPlant) mac() pnio.MAC { return pnio.MAC(p.link().Attrs().HardwareAddr) }

func (p plcPlant) setName(name string, permanent bool) error {
	mac := p.mac()
	return p.plc.request(func(done func(error)) error { return p.plc.ctl.SetName(mac, name, permanent, done) })
}

func (p plcPlant) setIP(n byte, permanent bool) error {
	mac := p.mac()
	return p.plc.request(func(done func(error)) error { return p.plc.ctl.SetIP(mac, lanAddress(n), permanent, done) })
}

// addresses asks the kernel.
func (p plcPlant) addresses() (list string) {
	check(p.host.Do(func() error {
		for _, a := range must(netlink.AddrList(must(netlink.LinkByName("pn0")), netlink.FAMILY_V4)) {
			list += a.IPNet.String()
		}
		return nil
	}))
	return list
}

func (p plcPlant) expectAddresses(want string) {
	p.t.Helper()
	if got := p.addresses(); got != want {
		p.t.Errorf("the interface has %q, want %q", got, want)
	}
}

// channelAt is a submodule of the RSG45 profile, as its manual has it.
func channelAt(slot, n uint16, ident uint32) pnio.Submodule {
	size := map[uint32][2]int{
		0x01000001: {5, 0}, 0x01000002: {3, 0}, 0x01000003: {5, 0}, 0x01000004: {9, 0}, 0x01000005: {10, 0}, 0x01000006: {14, 0},
		0x01000007: {8, 0}, 0x01000008: {12, 0}, 0x02000001: {0, 5}, 0x02000002: {0, 3},
		0x03000001: {5, 5}, 0x03000002: {9, 5}, 0x03000003: {5, 3}, 0x03000004: {9, 3},
	}[ident]
	module := map[uint16]uint32{2: 0x02000028, 3: 0x03000014, 4: 0x0400000C}[slot]
	return pnio.Submodule{Slot: slot, Subslot: n, ModuleIdent: module, SubmoduleIdent: ident, InLen: size[0], OutLen: size[1]}
}

func TestPLCRunsTheExampleGateway(t *testing.T) {
	t.Parallel()
	example := string(must(os.ReadFile(sample(t, "examples/gateway.toml"))))
	p, valves := newPLCPlant(t), newRecordStation(ioConfig(8))
	capture, plc := p.host.record(), p.plc
	p.run(strings.NewReplacer("/dev/ttyAMA4", newLine(t, valves).port, `"kernel"`, `"none"`, `"eth0"`, `"pn0"`).Replace(example))
	p.awaitBus("plc", "starting", "no name")
	p.awaitLED("pn_network", "one red flash")
	if s := plc.scan(); len(s) != 1 || s[0].Name != "" || s[0].VendorID != 0x0011 || s[0].DeviceID != 0x86FA {
		t.Errorf("the stations are %+v", s)
	}
	check(p.setName("rack", true))
	p.awaitBus("plc", "starting", "no address")
	p.awaitLED("pn_network", "two red flashes")

	// The access point is another vendor's, with two ports.
	project := []pnio.Submodule{channelAt(2, 1, 0x02000001), channelAt(4, 1, 0x01000001)}
	for i, n := range []uint16{1, 0x8000, 0x8001, 0x8002} {
		project = append(project, pnio.Submodule{Subslot: n, ModuleIdent: 0x80010000, SubmoduleIdent: uint32(i + 1)})
	}
	plc.put(2, 1, sevenAndAHalf)
	plc.put(108, 2, "5A")
	plc.connect(slices.Concat(project, ioSlot(8))...)
	plc.awaitInput(4, 1, "41 80 00 00 80 80")
	plc.awaitInput(108, 3, "5A 80")
	p.awaitLED("pn_network", "green")
	p.awaitLED("pn_port1", "flashing green")
	p.awaitValue("valves.in", "5A")
	p.ctl("set", "valves.out", "01").failed(t, "the PLC owns it")
	plc.expectWrite(0, 1, 3, "06 01", "")
	plc.expectRead(0, 1, 3, "00 20")
	eventually(t, func() error { return containing(plc.read(108, 3, 7), "02 07") }) // the example's slot time is short for a busy machine

	valves.power(false)
	plc.awaitAlarms("108/1 01")
	valves.power(true)
	plc.awaitAlarms("108/3 0B")
	mac := p.mac()
	check(plc.request(func(done func(error)) error { return plc.ctl.Blink(mac, done) }))
	p.awaitLED("pn_network", "blinking green")
	plc.release()
	valves.awaitOutput(t, 0)
	p.awaitBus("plc", "absent", "released")
	p.awaitLog("Cyclic measurement transfer is active", "No cyclic measurement transfer", `station name "rack", 192.168.0.10/24`)
	capture.expectWellFormed(t, "Ident Ok", "Set Ok", "Connect response, OK", "Application Ready", "Read response, OK", "Write response, OK", "Alarm", "Release response, OK")
}

func TestOnlyPermanentNamesAndAddressesLast(t *testing.T) {
	t.Parallel()
	p := newPLCPlant(t).run(unnamedDevice)
	restart := func(config string) {
		p.cutPower()
		p.run(config)
	}
	p.awaitBus("plc", "starting", "no name")
	check(p.setName("rack", true))
	check(p.setIP(20, true))
	p.expectAddresses("192.168.0.20/24")
	restart("")
	p.awaitBus("plc", "starting", "no controller is connected")
	expectText(t, p.do("status"), `"station":"rack"`, `"ip":"192.168.0.20/24"`)
	p.expectAddresses("192.168.0.20/24")

	restart(unnamedDevice + `dcp = "read-only"`)
	p.awaitBus("plc", "starting", "no controller is connected")
	mac := p.mac()
	for what, err := range map[string]error{
		"a name": p.setName("other", true), "an address": p.setIP(21, false),
		"a reset": p.plc.request(func(done func(error)) error { return p.plc.ctl.Reset(mac, done) }),
	} {
		if err == nil {
			t.Errorf("%s was taken", what)
		}
	}
	expectText(t, p.do("status"), `"station":"rack"`, `"ip":"192.168.0.20/24"`)

	p.change("profinet.plc.dcp", "")
	p.awaitBus("plc", "starting", "no controller is connected")
	check(p.setIP(30, false))
	p.expectAddresses("192.168.0.30/24")
	p.change("profinet.plc.min_cycle", `"2ms"`) // the device starts anew, and the interface stays open
	p.awaitBus("plc", "starting", "no address")
	eventually(t, func() error { return unless(p.addresses() == "", "the interface keeps the temporary address") })
	check(p.setIP(30, false))
	check(p.setName("passing", false))
	restart("")
	p.awaitBus("plc", "starting", "no name")
	p.expectAddresses("")
}

const everyChannel = `data.scan = "10ms"
universal.1 = { source = "fieldbus", total = "second" }
universal.2 = { source = "fieldbus", total = "second" }
universal.3 = { source = "fieldbus", total = "second" }
universal.4 = { source = "u1", total = "second" }
universal.5 = { source = "u2", total = "second" }
universal.6 = { source = "u3", total = "second" }
digital.1 = { source = "fieldbus", function = "pulse-counter" }
digital.2 = { source = "fieldbus", function = "pulse-counter" }
digital.3 = { source = "fieldbus", function = "event" }
digital.4 = { source = "d3", function = "event" }
digital.5 = { source = "d3", function = "event-and-operating-time" }
digital.6 = { source = "d3", function = "event-and-operating-time" }
maths.1.formula = "u1 * 2 + 1"
maths.2 = { formula = "0", total = "second" }
maths.3 = { formula = "0", total = "second" }
`

func TestAllFourteenSubmodules(t *testing.T) {
	t.Parallel()
	p := newPLCPlant(t).run(everyChannel + rackDevice + "status_monitor = true\n")
	plc := p.plc
	plc.put(2, 1, sevenAndAHalf)
	plc.put(2, 2, "40 00 00 00 80")
	plc.put(2, 3, "C0 00 00 00 80")
	plc.put(3, 1, "00 00 80")
	plc.put(3, 2, "00 00 80")
	plc.put(3, 3, "00 01 80")
	plc.connect(
		channelAt(2, 1, 0x02000001), channelAt(2, 2, 0x03000001), channelAt(2, 3, 0x03000002),
		channelAt(2, 4, 0x01000001), channelAt(2, 5, 0x01000005), channelAt(2, 6, 0x01000006), channelAt(2, 40, 0x01000001),
		channelAt(3, 1, 0x03000003), channelAt(3, 2, 0x03000004), channelAt(3, 3, 0x02000002),
		channelAt(3, 4, 0x01000002), channelAt(3, 5, 0x01000007), channelAt(3, 6, 0x01000008),
		channelAt(4, 1, 0x01000001), channelAt(4, 2, 0x01000003), channelAt(4, 3, 0x01000004),
	)
	const rising32, rising64, falling64 = "[34].( ..){3} 80", "[34].( ..){7} 80", "[BC].( ..){7} 80"
	for _, want := range []struct {
		slot, n uint16
		data    string
	}{
		{2, 1, ""}, {2, 2, rising32 + " 80 "}, {2, 3, falling64 + " 80 "}, {2, 4, sevenAndAHalf + " "},
		{2, 5, "40 00 00 00 80 " + rising32 + " "}, {2, 6, "C0 00 00 00 80 " + falling64 + " "}, {2, 40, "(.. ){4}24 "},
		{3, 3, ""}, {3, 4, "00 01 80 "}, {3, 5, "00 01 80 " + rising32 + " "}, {3, 6, "00 01 80 " + rising64 + " "},
		{4, 1, "41 80 00 00 80 "}, {4, 2, "(00 ){4}80 "}, {4, 3, "(00 ){8}80 "},
	} {
		plc.awaitInput(want.slot, want.n, want.data+"80")
	}

	// Each pulse lasts one frame.
	plc.with(func() {
		frames := 0
		plc.sending = func(_ time.Duration) {
			frames = min(frames+1, 20)
			plc.outputs[subslot(3, 1)][1], plc.outputs[subslot(3, 2)][1] = byte(frames%2), byte(frames%2)
		}
	})
	plc.awaitInput(3, 1, "41 20 00 00 80 80 80")
	plc.awaitInput(3, 2, "40 24 00 00 00 00 00 00 80 80 80")

	for sent, returned := range map[string]string{"3F": "(.. ){4}24", "40": "40 F0 00 00 4B", "7F": "40 F0 00 00 4B", "FF": sevenAndAHalf} {
		plc.put(2, 1, "40 F0 00 00"+sent)
		p.awaitLog("PN 1:" + sent + "h")
		plc.awaitInput(2, 4, returned+" 80")
	}
	plc.put(2, 1, sevenAndAHalf)
	p.awaitValue("u1", 7.5)
	plc.with(func() { plc.bad[subslot(2, 1)] = true })
	p.awaitQuality("u1", "bad")
	p.awaitValue("u2", 2.0)
}

func TestPLCInStopOrLostTurnsItsValuesBad(t *testing.T) {
	t.Parallel()
	p := newPLCPlant(t).run(everyChannel + "relay.6.mode = \"remote\"\n" + rackDevice)
	plc := p.plc
	plc.put(2, 1, sevenAndAHalf)
	plc.connect(channelAt(2, 1, 0x02000001), channelAt(4, 1, 0x01000001))
	p.awaitValue("m1", 16.0)

	plc.setMode(rt.Stopped)
	p.awaitQuality("u1", "bad")
	plc.awaitInput(4, 1, "(.. ){4}24 80")
	p.awaitBus("plc", "exchanging", "STOP")
	p.awaitLED("pn_network", "one green flash")
	plc.setMode(rt.Running)
	p.awaitValue("m1", 16.0)
	plc.expectStartUps(1)

	plc.with(func() { plc.mute = true })
	p.awaitQuality("u1", "bad")
	p.awaitBus("plc", "absent", "watchdog")
	p.awaitLED("pn_network", "off")
	plc.with(func() { plc.mute = false })
	p.awaitValue("m1", 16.0)
}

func TestInvalidLayoutsLeaveTheStoredOne(t *testing.T) {
	t.Parallel()
	p := newPLCPlant(t).run(everyChannel + rackDevice)
	plc, sound := p.plc, channelAt(4, 2, 0x01000003)
	plc.connect(channelAt(2, 7, 0x01000006), channelAt(3, 20, 0x02000002))
	p.awaitLog("adopted the PLC's layout: 2 submodules, 14 bytes to it and 3 from it")
	stored := p.do("slots")
	expectText(t, stored, "0x01000006", `"d20"`)

	var full []pnio.Submodule // 280 bytes
	for n := range uint16(20) {
		full = append(full, channelAt(2, n+1, 0x01000006))
	}
	short, otherModule := channelAt(2, 1, 0x01000001), channelAt(3, 1, 0x01000002)
	short.InLen, otherModule.ModuleIdent = 4, 0x03000015
	for reason, c := range map[string]struct{ sound, wrong []pnio.Submodule }{
		"slot 1 subslot 1":  {[]pnio.Submodule{sound}, []pnio.Submodule{{Slot: 1, Subslot: 1, ModuleIdent: 0x02000028, SubmoduleIdent: 0x01000001, InLen: 5}}},
		"slot 5 subslot 1":  {[]pnio.Submodule{sound}, []pnio.Submodule{{Slot: 5, Subslot: 1, ModuleIdent: 0x02000028, SubmoduleIdent: 0x01000001, InLen: 5}}},
		"0x01000002":        {[]pnio.Submodule{sound}, []pnio.Submodule{channelAt(2, 1, 0x01000002)}},
		"slot 2 subslot 41": {[]pnio.Submodule{sound}, []pnio.Submodule{channelAt(2, 41, 0x01000001)}},
		"4 bytes in":        {[]pnio.Submodule{sound}, []pnio.Submodule{short}},
		"0x03000015":        {[]pnio.Submodule{sound}, []pnio.Submodule{otherModule}},
		"at most 280 bytes each way, and from slot 3 subslot 1 on": {full, []pnio.Submodule{channelAt(3, 1, 0x01000002), sound}},
	} {
		plc.connect(slices.Concat(c.sound, c.wrong)...)
		p.awaitBus("plc", "exchanging", reason)
		p.awaitLED("pn_network", "three red flashes")
		plc.awaitInput(c.sound[0].Slot, c.sound[0].Subslot, ".* 80")
		plc.awaitInput(c.wrong[0].Slot, c.wrong[0].Subslot, "(00 )*00")
		plc.with(func() {
			if d := plc.status.Differences; len(d) != len(c.wrong) || d[0].Expected != c.wrong[0] {
				t.Errorf("for %s the PLC is told %v", reason, d)
			}
		})
	}
	p.stop()
	if now := p.run("").do("slots"); now != stored {
		t.Errorf("the stored layout was %s and is %s", stored, now)
	}
	plc.connect(full...)
	p.awaitLog("20 submodules, 280 bytes to it")
}

func TestProfileRecordsOverProfinet(t *testing.T) {
	t.Parallel()
	p := newPLCPlant(t).run(likeTheSimulator + rackDevice)
	plc := p.plc
	plc.connect(channelAt(4, 1, 0x01000001))
	p.awaitBus("plc", "exchanging")
	for _, step := range []struct {
		index               uint16
		data, outcome, then string
	}{
		{1, "41 42 43 44 45 00 00", "", ""},
		{1, strings.Repeat("41", 41), "!DF80B100", ""},
		{2, "03 02" + strings.Repeat("41", 31), "!DF80B100", ""},
		{2, "03 02 49 64 65 6E 74 69 66 69 65 72", "", "00 00 00 00 00 00"},
		{2, "01 02", "", "00 00 00 01 00 00"},
		{2, "01 02", "", "00 03 00 01 00 00"},
		{2, "02 02 49 44 53 50 53 3B 52 65 6D 6F 74 65 58", "", "00 00 00 00 00 00"},
		{3, "06 01", "", "00 20"},
		{4, "03 01 39 30 2E 35", "", "05"},
		{4, "01 2A", "", "00"},
		{4, "03 03 35 2E 37 3B 3B 31 30", "", "00"},
		{4, "03 01 35 2E 32 32", "", "00"},
		{4, "02 2A", "", "00"},
		{0, "41", "!DF80B000", "!DE80B000"},
		{5, "41", "!DF80B000", "!DE80B000"},
	} {
		if plc.expectWrite(0, 1, step.index, step.data, step.outcome); step.then != "" {
			plc.expectRead(0, 1, step.index, step.then)
		}
	}
	p.awaitValue("relay1", true)
	plc.expectRead(0, 1, 3, "00 21")
	plc.expectRead(4, 1, 3, "!DE80B000")
	plc.expectStartUps(1) // the accept commits a configuration
	p.awaitLog("ABCDE: Fieldbus (Remote)", "Batch 2 started", "Batch 2 terminated", "Remote (IDSPS)", "Limit values have been changed")
	plc.setMode(rt.Stopped)
	p.awaitValue("relay6", false)
}

func TestSecondControllerIsRefused(t *testing.T) {
	t.Parallel()
	p := newPLCPlant(t).run(everyChannel + rackDevice)
	second := newIOPLC(t, p.host.lan.host().Namespace, 2)
	p.plc.put(2, 1, sevenAndAHalf)
	p.plc.connect(channelAt(2, 1, 0x02000001))
	p.awaitValue("u1", 7.5)
	second.put(2, 1, "40 00 00 00 80")
	second.download(channelAt(2, 1, 0x02000001), channelAt(2, 2, 0x02000001))
	second.await(func() error {
		return unless(second.status.Reason == controller.ConnectRefused && second.status.Code == 0xDB814004, "it has %+v", second.status)
	})
	p.awaitBus("plc", "exchanging", "a second controller", "plc-2")
	p.awaitLog(`refused "plc-2" at 192.168.0.2`)
	p.awaitValue("u1", 7.5)
	p.plc.expectStartUps(1)
	p.plc.release()
	p.awaitValue("u1", 2.0)
}

func TestDeviceSaysThatItsNameIsTaken(t *testing.T) {
	t.Parallel()
	p := newPLCPlant(t)
	twin := newDaemon(t).startOn(p.host.lan.host().Namespace, rackDevice)
	twin.awaitBus("plc", "starting", "no address")
	p.run(rackDevice).awaitBus("plc", "refused", "name taken")
	p.awaitLED("pn_network", "one red flash")
}

func TestDeviceOutlivesItsCableAndItsInterface(t *testing.T) {
	t.Parallel()
	p := newPLCPlant(t).run(everyChannel + rackDevice)
	p.plc.put(2, 1, sevenAndAHalf)
	p.plc.connect(channelAt(2, 1, 0x02000001))
	p.awaitValue("u1", 7.5)
	p.host.apply(netlink.LinkSetDown)
	p.awaitBus("plc", "offline", "no link")
	p.awaitLED("pn_port1", "off")
	p.awaitQuality("u1", "bad")
	p.host.apply(netlink.LinkSetUp)
	p.awaitValue("u1", 7.5)

	p.host.apply(netlink.LinkDel)
	p.awaitBus("plc", "offline", "pn0")
	p.awaitLED("pn_module", "red")
	p.awaitQuality("u1", "bad")
	p.host.lan.plug(p.host.Namespace, "pn0")
	p.awaitValue("u1", 7.5)
	p.awaitLED("pn_module", "green")
}
