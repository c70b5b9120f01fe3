package main

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/buskeeper/buskeeper/hal"
)

func TestScanDisturbsNoSlave(t *testing.T) {
	t.Parallel()
	running := newIOStation(ioConfig(8))
	l := newLine(t, running, heldStation(9), newIOStation(ioConfig(11)))
	// One slot time fits the watchdog, and the sixteen of a request with its retries do not.
	config := strings.Replace(l.master("field"), "retries = 5", "retries = 15", 1) + strings.Replace(ioDevice("io", "field", 8), "5min", "1500ms", 1)
	d := startDaemon(t, config)
	d.do("set", "io.out", "5A")
	type station struct {
		Address, Ident int
		Cfg, Device    string
		Ours           bool
	}
	want := []station{{8, 11, "20 10", "io", true}, {9, 11, "20 10", "", false}, {11, 11, "20 10", "", false}}
	if diff := cmp.Diff(want, decode[[]station](t, d.ctl("--json", "scan", "--from", "1", "--to", "12").succeeded(t))); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	expectText(t, d.ctl("scan", "field", "--from", "8", "--to", "9").succeeded(t), " us ", "master ")
	if v := running.view(); v.drops != 0 || v.output != 0x5A {
		t.Errorf("the running slave's outputs dropped %d times", v.drops)
	}
	d.ctl("scan", l.port, "--baud", "500k").failed(t, "is the port of bus field")
	d.ctl("scan", "feld").failed(t, `did you mean "field"?`)
	d.ctl("scan", l.port+"x").failed(t, "give the rate")
	d.ctl("scan", l.port+"x", "--baud", "500k").failed(t, "does not exist")
}

func TestTelegramsAroundALossAreKept(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "")
	monitor := launch(t, command("ctl", "--data", p.data, "monitor", "--errors", "--device", "io", "--count", "2"))
	eventually(t, func() error { return containing(monitor.stdout.String(), "SECONDS") })
	p.station.power(false)
	if monitor.wait() != 0 || strings.Count(monitor.stdout.String(), " ! ") != 2 {
		t.Errorf("the monitor shows:\n%s%s", &monitor.stdout, &monitor.stderr)
	}
	eventually(t, func() error { return containing(p.do("losses"), `"number":1`) })
	expectText(t, p.do("diagnose", "io"), `"lost":1`, `"worst_retries":5`, `"parity_errors":0`)

	p.stop()
	p.station.power(true)
	p.start("").awaitExchanging()
	expectText(t, p.ctl("losses", "io").succeeded(t), "no answer from address 8", "8 > 2   Data_Exchange  5A", "(retry) 5A", "8 > 2   no reply")
	p.station.power(false)
	eventually(t, func() error { return containing(p.do("losses"), `"number":1`, `"number":2`) })
	p.ctl("losses", "3").failed(t, "no such loss")
}

func TestListeningSendsNothing(t *testing.T) {
	t.Parallel()
	d, foreign := startDaemon(t, ""), must(hal.OpenPty())
	defer foreign.Close()
	monitor := launch(t, command("ctl", "--data", d.data, "monitor", foreign.Path()))
	eventually(t, func() error { return containing(monitor.stderr.String(), "searching for the rate") })
	// A token and requests for address 2, which a master or a slave there would take up.
	traffic := fromHex("DC 02 01  10 02 01 49 4C 16  68 05 05 68 82 81 6D 3C 3E EA 16")
	eventually(t, func() error {
		check(foreign.Send(traffic))
		return unless(strings.Count(monitor.stdout.String(), "1 > 2   Slave_Diag") > 20, "it shows %s", &monitor.stdout)
	})
	expectText(t, monitor.stderr.String(), "Listening only, at ")
	d.ctl("monitor", foreign.Path()).failed(t, "another command is using")
	if n, _, err := foreign.Receive(make([]byte, 9), hal.Now()+100*time.Millisecond); n > 0 || err != nil {
		t.Errorf("it sent %d bytes; %v", n, err)
	}

	// A client that dies gives the port back, and so does one whose port a commit needs.
	monitor.signal(syscall.SIGKILL)
	eventually(t, func() error {
		port, err := hal.OpenSerial(hal.SerialConfig{Path: foreign.Path(), Baud: 19200})
		if err != nil {
			return err
		}
		return port.Close()
	})
	monitor = launch(t, command("ctl", "--data", d.data, "monitor", foreign.Path(), "--baud", "19.2k"))
	eventually(t, func() error { return containing(monitor.stderr.String(), "at 19200 bit/s") })
	d.do("config", "set", "profibus.field", fmt.Sprintf(`{ role = "master", port = %q, baud = 19200, address = 2 }`, foreign.Path()))
	d.do("config", "commit")
	if monitor.wait() == 0 {
		t.Error("the monitor ended as if all were well")
	}
	eventually(t, func() error { return containing(d.do("diagnose", "field"), `"state":"running"`) })
}
