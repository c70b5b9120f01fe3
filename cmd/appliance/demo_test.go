package main

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
)

const demoScript = "# a comment\nset oven.zone3.setpoint 215\n\nget oven.zone3.setpoint oven.zone*.actual --json\nstatus\n"

func expectDemo(t *testing.T, o outcome) {
	t.Helper()
	expectText(t, o.succeeded(t), `{"name":"oven.zone3.setpoint","value":215,"quality":"good"`, `"oven.zone8.actual"`, "exchanging")
	if strings.Contains(o.stdout, "Buskeeper is polling") {
		t.Error("a script was greeted")
	}
}

// The demo's bus has a shorter slot time than the tests' own, so its tests run while the others wait.

func TestDemoRunsCommandsFromStandardInput(t *testing.T) {
	tmp, cmd := t.TempDir(), command("demo")
	cmd.Stdin, cmd.Env = strings.NewReader(demoScript), append(cmd.Env, "TMPDIR="+tmp)
	expectDemo(t, finish(t, cmd))
	if left := must(os.ReadDir(tmp)); len(left) > 0 {
		t.Errorf("the demo left %v", left)
	}
}

func TestDemoFailsIfACommandDoes(t *testing.T) {
	cmd := command("demo")
	cmd.Stdin = strings.NewReader("set oven.zone3.actual 20\nget oven.zones")
	o := finish(t, cmd)
	if o.code != 1 {
		t.Errorf("exit code %d", o.code)
	}
	expectText(t, o.stderr, "read-only")
	expectText(t, o.stdout, "oven.zones")
}

func TestDemoInstalledElsewhereForAnOrdinaryUser(t *testing.T) {
	dir := must(os.MkdirTemp("", "installed"))
	t.Cleanup(func() { os.RemoveAll(dir) })
	check(os.Chmod(dir, 0o777))
	cmd := command("demo")
	installed := filepath.Join(dir, "appliance")
	check(os.WriteFile(installed, must(os.ReadFile(cmd.Path)), 0o755))
	cmd.Path, cmd.Dir, cmd.Stdin = installed, "/", strings.NewReader(demoScript)
	cmd.Env = append(cmd.Env, "TMPDIR="+dir, "HOME=/nonexistent", "GOCOVERDIR="+dir)
	if os.Getuid() == 0 {
		const nobody = 65534
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	expectDemo(t, finish(t, cmd))
}

func TestDemoOnATerminal(t *testing.T) {
	keyboard, tty, err := pty.Open()
	check(err)
	defer keyboard.Close()
	cmd := command("demo")
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr.Setctty = tty, tty, tty, true
	p := launch(t, cmd)
	tty.Close()
	var screen transcript
	go func() { _, _ = io.Copy(&screen, keyboard) }() // it ends with the terminal
	await := func(parts ...string) {
		t.Helper()
		eventually(t, func() error { return containing(screen.String(), parts...) })
	}
	await("oven.zone8.actual", "°C", "buskeeper> ")
	must(keyboard.WriteString("set oven.zone1.setpoint 222x\x7f\r"))
	await("222 °C")
	must(keyboard.WriteString("stats\r"))
	await(`did you mean "status"?`)
	must(keyboard.WriteString("\x04"))
	if code := p.wait(); code != 0 {
		t.Errorf("exit code %d:\n%s", code, &screen)
	}
	p.expectNothingLeft()
}

func TestExampleRunsAgainstTheSimulator(t *testing.T) {
	example := string(must(os.ReadFile(sample(t, "examples/master.toml"))))
	port := filepath.Join(t.TempDir(), "tty")
	sim := launch(t, command("sim", "--link", port))
	eventually(t, func() error { return containing(sim.stdout.String(), "Simulating on /dev/pts/") })
	example = regexp.MustCompile(`(?m)^port = ".*?"`).ReplaceAllString(example, `port = "`+port+`"`)
	example = regexp.MustCompile(`(?m)^direction = ".*?"`).ReplaceAllString(example, `direction = "none"`)
	d := startDaemon(t, example)
	d.awaitExchanging()

	d.do("set", "oven.zone9.setpoint", "150")
	d.awaitValue("oven.zone9.setpoint", 150.0)
	d.do("set", "valves.drain", "on")
	d.awaitValue("valves.level", 0.5)
	d.awaitQuality("recorder.flow", "good")
	d.awaitQuality("recorder.pump", "good")
	eventually(t, func() error {
		r := decode[[]reading](t, d.do("get", "recorder.barrel", "oven.zone1.actual"))
		return unless(r[0].Quality == "good" && r[0].Value == r[1].Value && r[0].Value.(float64) > 20, "the link gives %+v", r)
	})
	d.ctl("set", "recorder.barrel", "1").failed(t, "follow oven.zone1.actual")

	if sim.signal(syscall.SIGTERM); sim.wait() != 0 {
		t.Errorf("the simulator ended with %v", sim.cmd.ProcessState)
	}
	d.awaitQuality("oven.zone1.actual", "bad")
}
