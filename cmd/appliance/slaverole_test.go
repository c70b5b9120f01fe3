package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
)

// slaveConfig has the modules A4 94 on a PLC's line: u1 from the PLC, and back to it.
func slaveConfig(m *handMaster, address int) string {
	return fmt.Sprintf(`universal.1 = { unit = "%%", total = "second" }
relay.6.mode = "remote"
[profibus.plc]
role = "slave"
port = %q
address = %d
ident = 0x4242
slots = [{ type = "1 AO-PA", channels = ["u1"] }, { type = "1 AI-PA", channels = ["u1"] }]
`, m.pty.Path(), address)
}

const sevenAndAHalf = "40 F0 00 00 80"

// awaitSlaveRole waits for the bus's state, the pattern of the operation LED, and parts of the reason.
func (d *daemon) awaitSlaveRole(state, pattern string, reason ...string) {
	d.t.Helper()
	eventually(d.t, func() error {
		s := decode[struct {
			Buses []struct{ State, Reason string }
			LEDs  []struct{ Name, Pattern string }
		}](d.t, d.do("status"))
		return errors.Join(unless(s.Buses[0].State == state && s.LEDs[0].Name == "dp_operation" && s.LEDs[0].Pattern == pattern,
			"%+v, want %s and %s", s, state, pattern), containing(s.Buses[0].Reason, reason...))
	})
}

func (d *daemon) cutPower() {
	d.signal(syscall.SIGKILL)
	d.wait()
	d.expectNothingLeft()
}

func TestPLCRunsTheExampleDataManager(t *testing.T) {
	t.Parallel()
	plc, example := newHandMaster(t, 5), string(must(os.ReadFile(sample(t, "examples/data-manager.toml"))))
	config := strings.NewReplacer("/dev/ttyAMA4", plc.pty.Path(), `"kernel"`, `"none"`).Replace(example)
	d := startDaemon(t, config)
	const cfg, anyTotal = "A4 A1 9E 91", " .. .. .. .. 80 "
	plc.startUp(cfg, sevenAndAHalf+"01 03")
	plc.awaitInputs(sevenAndAHalf + " 41 80 00 00 80" + anyTotal + "01 03")
	d.awaitSlaveRole("exchanging", "green")
	plc.with(func() {
		for i := range 100 {
			plc.outputs[5] = 0x01 | byte(^i&1)<<1
			plc.exchange()
		}
	})
	d.awaitValue("d2.total", 50.0)

	plc.write(0, "30 31 32 33 34 35 36 37 38 39", "")
	plc.write(0, "41 42 43 44 45 00 00", "")
	plc.expectCall("5F 00 00 29"+strings.Repeat("41", 41), "DF 80 B1 00")
	for _, entry := range []string{"03 02 49 64 65 6E 74 69 66 69 65 72", "04 02 4E 61 6D 65", "05 02 4E 75 6D", "06 02 39 39 39 39 39"} {
		plc.write(1, entry, "00 00 00 00 00 00")
	}
	plc.write(1, "01 01", "00 04 00 00 00 00")
	plc.write(1, "01 02", "00 00 00 01 00 00")
	plc.write(1, "01 02", "00 03 00 01 00 00")
	plc.write(2, "06 01", "00 20")
	plc.put("42 BE 00 00 80 01 03") // 95
	plc.write(3, "03 01 39 30 2E 35", "05")
	for _, step := range []string{"01 2A", "03 01 39 30 2E 35", "02 2A"} {
		plc.write(3, step, "00")
	}
	tripped := "42 BE 00 00 82 43 3F 00 00 80" + anyTotal + "01 03"
	plc.awaitInputs(tripped)
	plc.read(2, "00 21")
	tags := "08 00 FD E9 " + strings.Repeat("00 ", 10) + strings.Repeat("41 ", 53) + "42"
	plc.write(255, tags, tags)
	plc.write(255, "08 00 FD E8", "")
	expectText(t, string(fromHex(plc.call("5E 00 FF 44"))), "Buskeeper  ")
	if plc.dropped() != 0 {
		t.Error("the slave has left the bus")
	}

	d.cutPower()
	d.start(config)
	plc.startUp(cfg, "42 BE 00 00 80 01 03")
	plc.awaitInputs(tripped)
	plc.read(1, "00 00 00 01 00 00")
	plc.read(2, "00 01")
	plc.write(255, "08 00 FD E9", tags)
	plc.write(1, "02 02 49 44 53 50 53 3B 52 65 6D 6F 74 65 58", "00 00 00 00 00 00")
	expectText(t, d.ctl("batch", "reports").succeeded(t), "Identifier", "IDSPS;RemoteX", "restarted meanwhile", "u1 Flow")
	expectText(t, d.ctl("config", "show").succeeded(t), "value = 90.5")
	d.awaitLog("Cyclic measurement transfer is active", "d1 (Pump) on", "0123456789: Fieldbus (Remote)\nABCDE: Fieldbus (Remote)\n",
		"Batch 2 started", "Limit values have been changed", "Batch 2 terminated\nRemote (IDSPS)\n")
	expectText(t, d.ctl("log", "verify").succeeded(t), "The chain is sound")
}

func TestSlaveRoleSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	plc := newHandMaster(t, 5)
	d := startDaemon(t, slaveConfig(plc, 5))
	d.awaitSlaveRole("starting", "off", "no master is heard")
	expectText(t, d.ctl("slots").succeeded(t), "1 AO-PA: 5 Byte", "A4", "1 AI-PA: 5 Byte", "94")
	plc.find()
	expectText(t, plc.offer("B8 FF FF 00 15 2C 00", "A4 94"), "42 05 00 FF")
	d.awaitSlaveRole("refused", "one red flash", "0x152C", "0x4242")
	expectText(t, plc.offer(patientPrm, "A4 A9 99"), "06 05 00 FF")
	d.awaitSlaveRole("refused", "two red flashes", "A4 A9 99", "A4 94")

	plc.startUp("A4 94", "40 00 00 00 80")
	d.do("status", "monitor", "on")
	eventually(t, func() error { return containing(d.ctl("get", "u1").stdout, "2.00(80h) %") })
	plc.put("40 00 00 00 60")
	d.awaitLog("DP 1:80h Good ok", "DP 1:60h Uncertain simulated value")
	d.awaitQuality("u1", "uncertain")

	plc.control(0x02)
	d.awaitSlaveRole("exchanging", "flashing green", "Clear")
	d.awaitQuality("u1", "bad")
	plc.write(2, "06 01", "00 20")

	plc.find()
	plc.request(61, "B8 05 02 00 42 42 00 80 00 00") // a watchdog of 100 ms
	d.awaitSlaveRole("absent", "off", "watchdog")
	d.awaitValue("relay6", false)
	d.awaitLog("No cyclic measurement transfer")
}

func TestAssignedAddressSurvivesAPowerCut(t *testing.T) {
	t.Parallel()
	plc := newHandMaster(t, 126)
	d := startDaemon(t, slaveConfig(plc, 126))
	plc.find()
	plc.request(55, "09 42 42 00")
	plc.with(func() { plc.slave = 9 })
	plc.startUp("A4 94", sevenAndAHalf)
	d.awaitLog("slave address 126, until", "the master assigned slave address 9")

	d.cutPower()
	d.start("")
	plc.find()
	plc.request(55, "0A 42 42 01") // and no more changes
	d.awaitLog("slave address 9, as a master assigned it", "the master assigned slave address 10")

	d.cutPower()
	d.start("")
	plc.with(func() { plc.slave = 10 })
	plc.find()
	expectText(t, plc.request(55, "0B 42 42 00"), notActive)

	d.stop()
	d.start(slaveConfig(plc, 5))
	plc.with(func() { plc.slave = 5 })
	plc.find()
	expectText(t, plc.request(55, "0B 42 42 00"), notActive)
}

func TestOnlyANewLayoutTakesTheSlaveOffTheBus(t *testing.T) {
	t.Parallel()
	plc := newHandMaster(t, 5)
	d := startDaemon(t, slaveConfig(plc, 5))
	plc.startUp("A4 94", sevenAndAHalf)
	plc.write(2, "06 01", "00 20")
	const slots = `[{ type = "1 AO-PA", channels = ["u1"] }, { type = "empty" }, { type = "%d AI-PA", channels = ["m1"] }]`
	d.do("config", "set", "maths.1.formula", "u1 * 2")
	d.do("config", "set", "profibus.plc.slots", fmt.Sprintf(slots, 1))
	d.do("config", "commit")
	plc.awaitInputs("41 70 00 00 80")
	if plc.read(2, "00 20"); plc.dropped() != 0 {
		t.Fatal("the slave has left the bus")
	}

	d.do("config", "set", "profibus.plc.slots", fmt.Sprintf(slots, 2))
	d.do("config", "commit")
	eventually(t, func() error { return unless(plc.dropped() == 1, "the slave stays on the bus") })
	d.awaitQuality("u1", "bad")
	plc.startUp("A4 99", sevenAndAHalf)
	plc.awaitInputs("41 70 00 00 80 00 00 00 00 18")
	plc.read(2, "00 00")
}

func TestFrozenSupervisorGivesThePLCBadStatus(t *testing.T) {
	t.Parallel()
	plc := newHandMaster(t, 5)
	d := startDaemon(t, slaveConfig(plc, 5))
	plc.startUp("A4 94", sevenAndAHalf)
	plc.awaitInputs(sevenAndAHalf)
	d.signal(syscall.SIGSTOP)
	plc.awaitInputs("00 00 00 00 18")
	d.signal(syscall.SIGCONT)
	if plc.awaitInputs(sevenAndAHalf); plc.dropped() != 0 {
		t.Error("the slave has left the bus")
	}
}

func TestLayoutIsJudgedAtCheck(t *testing.T) {
	t.Parallel()
	const head = "maths.1.formula = '1'\n[profibus.plc]\nrole = 'slave'\nport = '/dev/ttyAMA4'\naddress = 5\n"
	for slots, want := range map[string]string{
		strings.Repeat("{ type = '4 AI-PA' }, ", 13): "260 input",
		"{ type = '1 AI-PA', channels = ['flow'] }":  `no point "flow"`,
		"{ type = '8 DI', channels = ['m1'] }":       "needs a state",
	} {
		appliance(t, "check", writeFile(t.TempDir(), "plant.toml", head+"slots = ["+slots+"]")).failed(t, "6", want)
	}
}

func TestOwnGSDIsRead(t *testing.T) {
	t.Parallel()
	file := appliance(t, "describe", "gsd", "--config", sample(t, "examples/data-manager.toml")).succeeded(t)
	expectText(t, file, "slot  3  3 AI-PA: 15 Byte")
	got := decode[struct {
		Ident   int
		Modules []struct{ Name, Cfg string }
	}](t, appliance(t, "inspect", "--json", writeFile(t.TempDir(), "BUSK4242.GSD", file)).succeeded(t))
	if got.Ident != 0x4242 || len(got.Modules) != 10 || got.Modules[3].Cfg != "D9" {
		t.Errorf("the file describes %+v", got)
	}
}
