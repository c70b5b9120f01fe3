package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/testrig"
)

func TestFromFirstBootToALiveValue(t *testing.T) {
	t.Parallel()
	fresh := ioConfig(126)
	fresh.SetAddress = true
	l := newLine(t, must(testrig.NewFeller(testrig.FellerConfig{Address: 7, Rates: []fdl.Baud{testRate}, Zones: 32})), newIOStation(fresh))
	d := newDaemon(t)
	c := d.plugConsole()
	d.startWithConsole("")
	c.answer("login: ", "viewer")
	c.await("the viewer has no password yet")
	c.answer("login: ", "engineer", "New password: ", "short", "Repeat the password: ", "short")
	c.await("too short")
	c.firstLogin()
	c.run("terminal dumb 0")

	c.begin("setup")
	c.answer("Port: ", "", "whole path", filepath.Join(d.home, "absent"), "there is no", l.port,
		"Direction [none]: ", "", "[187500]: ", "12", "not a PROFIBUS rate", "500k", "address [2]: ", "")
	c.await("Scanning: ")
	c.answer("Address 7 is a Feller", "u1", "own points", "", "as delivered", "7", "is taken", "20", "Address 20 is a device with 1 input", "oven", "is taken", "valves")
	c.answer("[device.valves]", "")
	c.outcome("Revision 1 is in force", `"zones oven --watch"`)
	c.until("set valves.out 5A", "5A good")
	c.until("get valves.in", "5A good")
	c.until("set oven.zone32.setpoint 215", "215 C good")
	c.until("zones", " 215 ")
	c.run("watch oven.zone1.actual --every 50ms --count 3", "TREND", " C ", "+---")
	c.run("diagnose oven", "0x00A9", "Parity errors 0", "Response time")
	c.run("diagnose field", "How late cycles start", "|###")
	c.run("log add ö \x1b[2J", "Logged")
	c.run("log --kind login,config", "first password was set", "device.oven added", "(engineer)")
	for _, line := range []string{"help", "help monitor", "status", "diagnose", "config history", "log", "ports", "user", "clock", "get oven.zone1.*"} {
		c.run(line)
	}
	c.expectPlain()
	if all := c.screen.String() + d.logbook() + d.stderr.String() + d.do("config", "export"); strings.Contains(all, password) || strings.Contains(all, "$2a$") {
		t.Error("the password or its hash was shown")
	}
}

func TestSetupFindsTheRateOfARunningBus(t *testing.T) {
	t.Parallel()
	far := must(os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0))
	defer far.Close()
	check(unix.IoctlSetPointerInt(int(far.Fd()), unix.TIOCSPTLCK, 0))
	port := fmt.Sprint("/dev/pts/", must(unix.IoctlGetInt(int(far.Fd()), unix.TIOCGPTN)))

	_, c := atConsole(t, "")
	c.begin("setup")
	c.answer("Port: ", port, "Direction [none]: ", "", "[187500]: ", "Auto")
	c.await("Listening at ")
	// A pty passes bytes at any rate, so the test garbles them as a wire would.
	eventually(t, func() error {
		traffic := fromHex("00 F8 80 00 78 FE")
		if must(unix.IoctlGetTermios(int(far.Fd()), unix.TCGETS2)).Ospeed == 500_000 {
			traffic = fromHex("10 02 01 49 4C 16  68 05 05 68 82 81 6D 3C 3E EA 16")
		}
		_, _ = far.Write(traffic) // fails once the port has been given back
		return containing(string(c.unread()), "The bus runs at")
	})
	c.await("The bus runs at 500000 bit/s")
}

func TestScanListsProfinetStations(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	d := newDaemon(t).startOn(l.host().Namespace, lineController)
	eventually(t, func() error { return containing(d.ctl("scan").stdout, "No station answers") })
	for _, config := range []string{unnamedDevice, unnamedDevice + "name = \"tank\"\nip = \"192.168.0.10/24\"\n"} {
		newDaemon(t).startOn(l.host().Namespace, config)
	}
	eventually(t, func() error {
		return containing(strings.Join(strings.Fields(d.ctl("scan").stdout), " "), "MAC ADDRESS ID NAME", " 192.168.0.10/24 B05C:0001 tank ", " - B05C:0001 - ", "device")
	})
}

func TestRoles(t *testing.T) {
	t.Parallel()
	l := newLine(t, newIOStation(ioConfig(8)))
	d, c := atConsole(t, l.master("field")+ioDevice("io", "field", 8))
	c.begin("password viewer")
	c.answer("New password: ", password, "Repeat", password)
	c.outcome("The viewer's password is set")
	byScript := command("ctl", "--data", d.data, "password", "operator")
	byScript.Stdin = strings.NewReader(password + "\n" + password + "\n")
	finish(t, byScript).succeeded(t)
	c.begin("exit")

	c.answer("login: ", "viewer", "Password: ", "wrong horse")
	c.await("wrong password")
	c.login("viewer")
	c.until("get io.in", "00 good")
	c.run("set io.out 01", "log in as engineer or operator")
	c.run("password operator", "only the engineer")
	c.run("monitor "+l.port, "only the engineer")
	if help := c.run("help"); strings.Contains(help, "commit") {
		t.Errorf("the viewer is offered:\n%s", help)
	}
	c.send("\x04")

	c.login("operator")
	c.run("\x1b[A") // the viewer's history is gone
	c.until("set io.out 01", "01 good")
	for _, line := range []string{"config set device.io.address 9", "setup", "factory-reset --yes", "user disable viewer"} {
		c.run(line, "is not for the operator; log in as engineer")
	}
	c.run("log --kind command,login", "set io.out to 01; it was 00 (operator)", "a wrong password was given for the viewer")
	d.do("user", "disable", "operator")
	c.begin("set io.out 02")
	c.await("Logged out: the account has no password")
	d.awaitValue("io.out", "01")
}

func TestIdleLoginEnds(t *testing.T) {
	t.Parallel()
	d, c := atConsole(t, "")
	d.do("config", "set", "system.idle_logout", "1s")
	d.do("config", "commit")
	c.send("\r")
	c.await("Logged out after 1s without input")
	d.awaitLog("engineer logged out after 1s")

	// A display outlasts the limit, but the login ends with it.
	c.answer("login: ", "engineer", "Password: ", password+"\rterminal dumb\rwatch u1 --every 300ms")
	for range 6 {
		c.await("TREND")
	}
	c.send("\x03log add too late\r")
	c.await("Logged out after 1s without input")
	c.await("The users are")
}

func TestPasswordRecoveryAndFactoryReset(t *testing.T) {
	t.Parallel()
	station := newIOStation(ioConfig(8))
	d, c := atConsole(t, newLine(t, station).master("field")+ioDevice("io", "field", 8))
	d.stop()
	marker := writeFile(d.data, "reset-passwords", "")
	d.startWithConsole("")
	c.firstLogin()
	if _, err := os.Stat(marker); err == nil {
		t.Error("the file is still there")
	}
	d.awaitLog("all passwords were cleared")
	d.do("set", "io.out", "5A")

	c.begin("factory-reset")
	c.answer("to go on: ", "y")
	c.outcome("nothing was erased")
	c.begin("factory-reset")
	c.answer("to go on: ", "erase")
	c.await("The appliance is blank")
	c.await("No password is set yet")
	if log := d.logbook(); len(d.status().Buses) > 0 || station.view().output != 0 || strings.Contains(log, "io.out") {
		t.Errorf("the output is %02X, and the logbook has:\n%s", station.view().output, log)
	}
	d.awaitLog("factory reset")
	d.ctl("factory-reset").failed(t, "the input ended")
	d.ctl("factory-reset", "--yes").succeeded(t)
	if history := d.ctl("--json", "config", "history").succeeded(t); history != "[]\n" {
		t.Errorf("the revisions are %s", history)
	}
}

func TestAnyTerminalAndANoisyLine(t *testing.T) {
	t.Parallel()
	d, c := atConsole(t, "[universal.1]\nsource = \"fieldbus\"\ntotal = \"second\"\n")
	for i, enter := range []string{"\r", "\n", "\r\n"} {
		c.enter = enter
		c.run(fmt.Sprintf("log add noteX\b%dY\x7f", i), "Logged")
	}
	d.awaitLog("note0\nnote1\nnote2\n")
	for typed, want := range map[string]string{
		"conf\t": "config ", "get u1.\t": "u1.total ", "config set universal.1.sou\t": "source ", "log --ki\t": "--kind ", "relay set 1 of\t": "off ", "clock ?": "Commit a time zone",
	} {
		c.send(typed)
		c.await(want)
		c.send("\x03")
		c.await("^C")
		c.outcome()
	}
	c.run("stauts", `did you mean "status"?`)

	var pasted strings.Builder
	for i := range 100 {
		fmt.Fprintf(&pasted, "log add\tpasted %d ?\r\n", i)
	}
	c.send(pasted.String() + "log\r\nclock\r\n") // the pager takes none of it
	c.await("Kept by")
	c.outcome()
	if n := strings.Count(d.logbook(), "pasted "); n != 100 {
		t.Errorf("%d of the pasted lines were run", n)
	}
	c.begin("log")
	if page := c.await("-- More"); strings.Count(page, "\n") != 23 {
		t.Errorf("a page is:\n%s", page)
	}
	c.send(" ")
	c.await("-- More")
	c.send("q")
	c.outcome()

	noise := make([]byte, 20_000)
	must(rand.NewChaCha8([32]byte{}).Read(noise))
	c.send(strings.ReplaceAll(string(noise), "\x04", "") + "\r\x15log add after the noise\r")
	d.awaitLog("after the noise")
	c.send("exit\r" + string(noise) + "\r\x15who\r\x15engineer\r" + password + "\rclock\r")
	c.await("Kept by")
	c.expectPlain()

	c.send("watch u1 --every 50ms\r")
	c.await("\x1b[6n")
	c.send("\x1b[24;1R")
	c.await("TREND")
	c.await("TREND")
	c.send("q")
	c.outcome()
}

func TestStalledAndPulledConsole(t *testing.T) {
	t.Parallel()
	l := newLine(t, newIOStation(ioConfig(8)))
	d := newDaemon(t)
	d.startWithConsole(l.master("field") + ioDevice("io", "field", 8))
	d.awaitLog("the console cannot be opened")
	c := d.plugConsole()
	c.firstLogin()
	stall := func() {
		c.deaf.Lock()
		t.Cleanup(c.deaf.Unlock)
		c.send(strings.Repeat("help --json\r", 40) + "log add never\r")
	}
	stall()
	d.do("set", "io.out", "5A")
	d.do("config", "set", "device.io.watchdog", "4min")
	d.do("config", "commit")
	d.do("set", "io.out", "33")
	d.awaitValue("io.in", "33")
	if strings.Contains(d.logbook(), "never") {
		t.Error("the console has not stalled")
	}

	old := c
	c = d.plugConsole()
	old.pull()
	c.login("engineer")
	c.until("get io.in", "33 good")
	stall()
	d.stop()
}

func TestFilesComeThroughTheConsole(t *testing.T) {
	t.Parallel()
	l := newLine(t, newIOStation(ioConfig(8)))
	d, c := atConsole(t, "")
	config := l.master("field") + "# 20 °C, and\ta tab?\n" + gsdDevice
	paste := func(line, file string) {
		c.begin(line)
		c.await("Paste the file")
		c.send(strings.ReplaceAll(file, "\n", "\r\n") + "\x04")
	}
	paste("config import", config)
	c.outcome("nothing was imported", `there is no file IO.GSD; send it with "file import"`)
	paste("file import IO.GSD", config)
	c.outcome("were not kept")
	c.begin("config import")
	c.await("Paste the file")
	c.send("a = 1\r\x03log add pasted on\r")
	c.outcome("interrupted")

	for _, mode := range []struct {
		size   int
		useCRC bool
		file   string
	}{{128, false, largeGSD(2000)}, {128, true, largeGSD(40_000)}, {1024, true, largeGSD(2 << 20)}} {
		c.begin("file import IO.GSD --xmodem")
		c.upload(mode.file, mode.size, mode.useCRC)
		c.outcome(fmt.Sprintf("Received IO.GSD, %d bytes: ident 0x000B", len(mode.file)))
	}
	paste("file import IO.GSD", largeGSD(2<<20))
	c.outcome("1024 KiB received", fmt.Sprintf("%d bytes", len(largeGSD(2<<20))))
	c.run("file show IO.GSD", "8 out, 8 in")
	paste("file import IO.GSD", ioGSD)
	c.outcome()
	paste("config import --commit", config)
	c.outcome("Revision 1 is in force")
	d.awaitExchanging()
	if got := d.ctl("config", "show").succeeded(t); got != config || strings.Contains(d.logbook(), "pasted on") {
		t.Errorf("the configuration is:\n%s\nand the logbook:\n%s", got, d.logbook())
	}

	c.begin("config export --xmodem")
	if got, want := c.download(), d.ctl("config", "export").succeeded(t); strings.TrimSpace(got) != strings.TrimSpace(want) {
		t.Errorf("the download is:\n%s", got)
	}
	c.outcome("Sent ")
}
