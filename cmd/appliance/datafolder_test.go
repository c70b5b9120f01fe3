package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRevisionsOnlyOnChange(t *testing.T) {
	t.Parallel()
	d := newDaemon(t)
	first := newLine(t).master("field")
	for i, c := range []struct {
		config   string
		revision int
	}{{"", 0}, {first, 1}, {first, 1}, {"", 1}, {first + "gap_factor = 5\n", 2}, {first, 3}} {
		d.start(c.config)
		if got := decode[struct{ Revision int }](t, d.do("config", "show")).Revision; got != c.revision {
			t.Errorf("start %d runs revision %d, want %d", i+1, got, c.revision)
		}
		if n := strings.Count(d.logbook(), "configuration changed"); n != c.revision {
			t.Errorf("start %d: %d changes are logged", i+1, n)
		}
		d.stop()
	}
}

func TestSocketIsPrivateInAnyFolder(t *testing.T) {
	t.Parallel()
	d := newDaemon(t)
	d.data = filepath.Join(d.home, strings.Repeat("a long näme ", 15), "data")
	d.start("")
	expectText(t, d.ctl("status").succeeded(t), "No bus is configured")
	sockets := 0
	for _, entry := range must(os.ReadDir(d.data)) {
		mode := must(entry.Info()).Mode()
		if mode.Perm() != 0o600 {
			t.Errorf("%s has the mode %v", entry.Name(), mode)
		}
		if mode.Type() == os.ModeSocket {
			sockets++
		}
	}
	if sockets != 1 {
		t.Errorf("%d sockets are in the data folder", sockets)
	}
}

func TestSecondDaemonIsRefused(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "")
	appliance(t, "run", "--data", p.data).failed(t, "already running")
	p.awaitValue("io.in", "5A")

	// In another folder it runs, but must keep off the port.
	startDaemon(t, p.config).awaitState("io", "offline", p.line.port)
	p.awaitValue("io.in", "5A")
}
