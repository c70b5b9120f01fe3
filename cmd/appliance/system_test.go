package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

const missingPort = `[profibus.field]
role = "master"
port = "/nonexistent/tty"
baud = 19200
address = 2
`

// startOnSystem starts the daemon as the image does, with d.home as the system's folder.
func (d *daemon) startOnSystem(env ...string) *daemon {
	cmd := command("run", "--data", d.data, "--system", d.home)
	cmd.Env = append(cmd.Env, env...)
	d.process = launch(d.t, cmd)
	d.do("health")
	return d
}

// shortFolder has a path that a socket's address can hold.
func shortFolder(t *testing.T) string {
	dir := must(os.MkdirTemp("", "system"))
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

func TestWatchdogIsFedWhileTheLoopsTurn(t *testing.T) {
	t.Parallel()
	path := filepath.Join(shortFolder(t), "notify")
	systemd := must(net.ListenPacket("unixgram", path))
	defer systemd.Close()
	var heard transcript
	go func() {
		buf := make([]byte, 512)
		for n, _, err := systemd.ReadFrom(buf); err == nil; n, _, err = systemd.ReadFrom(buf) {
			fmt.Fprintf(&heard, "[%s]", buf[:n])
		}
	}()
	hear := func(message string) {
		t.Helper()
		from := len(heard.String())
		eventually(t, func() error { return containing(heard.String()[from:], message) })
	}
	const fed = "[STATUS=running\nWATCHDOG=1]"

	d := startDaemon(t, missingPort)
	d.stop()
	d.startOnSystem("NOTIFY_SOCKET="+path, "WATCHDOG_USEC=400000")
	hear(fed)
	if n := strings.Count(heard.String(), "READY=1"); n != 1 {
		t.Errorf("it was ready %d times: %s", n, heard.String())
	}
	check(syscall.Kill(d.status().Engine.PID, syscall.SIGSTOP))
	hear("[STATUS=a loop of the engine does not turn]")
	hear(fed) // by a new engine
	d.stop()
	eventually(t, func() error { return containing(heard.String(), "[STOPPING=1]") })
}

func TestEngineKeepsToItsCore(t *testing.T) {
	t.Parallel()
	allowed := func(status string) string {
		_, list, _ := strings.Cut(string(must(os.ReadFile(status))), "Cpus_allowed_list:")
		return strings.Fields(list)[0]
	}
	core := strings.FieldsFunc(allowed("/proc/self/status"), func(r rune) bool { return r == '-' || r == ',' })[0]
	d := newDaemon(t).startOnSystem("BUSKEEPER_ENGINE_CPU=" + core)
	eventually(t, func() error {
		threads := must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", d.status().Engine.PID)))
		for _, thread := range threads {
			if got := allowed(thread); got != core {
				return fmt.Errorf("%s may run on %s", thread, got)
			}
		}
		return unless(len(threads) > 1, "the engine has %d threads", len(threads))
	})
	d.stop()
	d.startOnSystem("BUSKEEPER_ENGINE_CPU=1000")
	eventually(t, func() error { return containing(d.do("status"), "cannot move to processor 1000") })
}

func TestOnlyABlankApplianceIsProvisioned(t *testing.T) {
	t.Parallel()
	d := newDaemon(t)
	files := filepath.Join(d.home, "provision")
	check(os.Mkdir(files, 0o755))
	writeFile(d.home, "notices", "the data partition was repaired\n")
	writeFile(files, "buskeeper.toml", missingPort+"colour = 3\n")
	d.startOnSystem().awaitLog("the data partition was repaired", "buskeeper.toml was not taken", "colour")
	d.stop()

	writeFile(files, "buskeeper.toml", missingPort)
	d.startOnSystem().awaitLog("revision 1, provisioned from buskeeper.toml")
	d.stop()

	writeFile(files, "buskeeper.toml", strings.Replace(missingPort, "field", "other", 1))
	d.startOnSystem().awaitLog("buskeeper.toml was passed over")
	if buses := d.status().Buses; len(buses) != 1 || buses[0].Name != "field" {
		t.Errorf("the buses are %v", buses)
	}
}

func TestInstallOutlastsWhoeverAskedForIt(t *testing.T) {
	t.Parallel()
	d := newDaemon(t)
	d.home = shortFolder(t)
	service := must(net.Listen("unix", filepath.Join(d.home, "update.sock")))
	defer service.Close()
	var asked transcript
	written := make(chan struct{})
	go func() {
		for conn, err := service.Accept(); err == nil; conn, err = service.Accept() {
			var request struct{ Verb string }
			check(json.NewDecoder(conn).Decode(&request))
			if fmt.Fprintln(&asked, request.Verb); request.Verb == "install" {
				<-written
			}
			fmt.Fprintln(conn, `{"status": {"other": {"slot": "B", "version": "2.0", "state": "waiting"}}}`)
			conn.Close()
		}
	}()
	d.startOnSystem()
	const pattern = "red and green in turn"
	install := launch(t, command("ctl", "--data", d.data, "update", "install", "--yes"))
	eventually(t, func() error { return containing(d.do("status"), pattern) })
	install.signal(syscall.SIGINT)
	if install.wait() == 0 {
		t.Error("an interrupted install ends as a success")
	}
	expectText(t, d.do("status"), pattern)

	close(written)
	d.awaitLog("version 2.0 was installed into slot B")
	eventually(t, func() error { return unless(!strings.Contains(d.do("status"), pattern), "the LED goes on") })
	if strings.Contains(asked.String(), "restart") {
		t.Error("a restart followed the interrupted install")
	}
	d.ctl("update", "restart", "--yes").succeeded(t)
	expectText(t, asked.String(), "restart")
}
