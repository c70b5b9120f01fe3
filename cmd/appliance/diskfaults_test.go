package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

// meteredIO has a total of seconds, and one that stands still.
const meteredIO = `[data]
save_interval = "1s"
[maths.1]
formula = "1"
total = "second"
[maths.2]
formula = "0"
total = "second"
[batch.1]
`

// startMeteredPlant leaves something in each file: m2.total is 42, and a note is logged.
func startMeteredPlant(d *daemon) ioPlant {
	d.t.Helper()
	p := ioPlant{daemon: d, station: newIOStation(ioConfig(8))}
	p.line = newLine(d.t, p.station)
	p.config = p.line.master("field") + ioDevice("io", "field", 8) + meteredIO
	p.start(p.config)
	p.do("set", "m2.total", "42")
	p.do("log", "add", "before the fault")
	p.expectBusRuns()
	return p
}

// expectBusRuns sends two values to the station and back.
func (p ioPlant) expectBusRuns() {
	p.t.Helper()
	for _, value := range []string{"A5", "5A"} {
		p.do("set", "io.out", value)
		p.awaitValue("io.in", value)
	}
	if v := p.station.view(); v.State != dp.DataExchange {
		p.t.Errorf("the station is in the state %v", v.State)
	}
}

func (d *daemon) awaitWarning(parts ...string) {
	d.t.Helper()
	eventually(d.t, func() error { return containing(strings.Join(d.status().Warnings, "\n"), parts...) })
}

func (d *daemon) awaitNoWarning() {
	d.t.Helper()
	eventually(d.t, func() error {
		warnings := d.status().Warnings
		return unless(len(warnings) == 0, "there are the warnings %q", warnings)
	})
}

// expectRefusals checks that nothing is acknowledged, or takes effect, that cannot be stored.
func (p ioPlant) expectRefusals(why string) {
	p.t.Helper()
	p.ctl("log", "add", strings.Repeat("refused ", 120)).failed(p.t, "not logged", why)
	p.do("config", "set", "maths.2.name", "mended")
	p.ctl("config", "commit").failed(p.t, "nothing has changed", why)
	p.ctl("set", "m2.total", "7").failed(p.t, why)
	p.awaitValue("m2.total", 42.0)
	p.awaitWarning("the logbook cannot be written", why)
	p.awaitLog("the logbook cannot be written", why)
	p.expectBusRuns()
}

// expectStoresAgain ends with a restart, to see what is really on the disk.
func (p ioPlant) expectStoresAgain(logged ...string) {
	p.t.Helper()
	p.do("log", "add", "after the fault")
	p.do("config", "set", "maths.2.name", "mended")
	p.do("config", "commit")
	p.expectBusRuns()
	p.cutPower()
	p.start("")
	p.awaitValue("m2.total", 42.0)
	expectText(p.t, p.do("config", "show"), "mended")
	expectText(p.t, p.logbook(), append(logged, "after the fault")...)
	if strings.Contains(p.logbook(), "refused refused") {
		p.t.Error("a note that was refused is in the logbook")
	}
	p.do("log", "verify")
	p.awaitNoWarning()
}

func TestFullDisk(t *testing.T) {
	t.Parallel()
	for _, when := range []string{"running", "at start"} {
		t.Run(when, func(t *testing.T) {
			t.Parallel()
			card := newCard(t, 16<<20)
			p := startMeteredPlant(card.daemon())
			free := card.fill()
			if when == "at start" {
				p.cutPower()
				p.start("")
			}
			p.awaitWarning("the disk is full")
			// The history has free pages of its own, which last for a while.
			eventually(t, func() error {
				_, err := p.try("log", "add", strings.Repeat("filling ", 120))
				return unless(err != nil, "the history still takes notes")
			})
			for range 100 { // these are logged, and wait for more room than the last pages have
				p.do("set", "io.out", "5A")
			}
			p.expectRefusals("the disk is full")
			free()
			p.awaitNoWarning() // with no command to prompt it
			p.expectStoresAgain("before the fault", "the disk is full", "the logbook can be written again")
		})
	}
}

func TestDiskReadOnlyAtStart(t *testing.T) {
	t.Parallel()
	card := newCard(t, 16<<20)
	p := startMeteredPlant(card.daemon())
	p.stop()
	card.option("ro")
	p.start("")
	p.expectRefusals("the disk is read-only")
	card.option("rw")
	p.awaitNoWarning()
	p.expectStoresAgain("before the fault", "the disk is read-only", "the logbook can be written again")
}

func TestDiskTurnsReadOnly(t *testing.T) {
	t.Parallel()
	card := newCard(t, 16<<20)
	p := startMeteredPlant(card.daemon())
	card.option("abort")
	p.awaitWarning("the logbook cannot be written") // at the next save of the totals
	p.expectRefusals("the disk is read-only")
	expectText(t, p.stderr.String(), "the logbook cannot be written") // for the journal
	p.stop()
	card.reboot()
	p.start("")
	p.expectStoresAgain("before the fault")
}

// spoilers damage a file in place. Sound header pages make bbolt follow the rest.
var spoilers = map[string]func(f *os.File){
	"truncated": func(f *os.File) { check(f.Truncate(2 * 4096)) },
	"garbled":   func(f *os.File) { must(f.WriteAt(bytes.Repeat([]byte{0xA5}, int(must(f.Stat()).Size())), 2*4096)) },
}

func (d *daemon) spoil(name, how string) {
	f := must(os.OpenFile(filepath.Join(d.data, name), os.O_WRONLY, 0))
	defer f.Close()
	spoilers[how](f)
}

func (d *daemon) expectSetAside(name string) {
	d.t.Helper()
	d.awaitWarning(name, "damaged", "set aside")
	d.awaitLog(name, "damaged", "set aside")
	must(os.Stat(filepath.Join(d.data, name+".damaged-1")))
}

func TestDamagedFileAtStart(t *testing.T) {
	t.Parallel()
	for how := range spoilers {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			p := startMeteredPlant(newDaemon(t))
			p.stop()
			p.spoil("config.db", how)
			p.start("").expectSetAside("config.db")
			p.expectStoresAgain("before the fault")

			p.stop()
			p.spoil("history.db", how)
			p.start("").expectSetAside("history.db")
			p.awaitWarning("totals and other retained values are lost")
			p.awaitValue("m2.total", 0.0)
			p.expectBusRuns()

			p.stop()
			p.spoil("config.db", how)
			p.spoil("config.db.last-good", how)
			p.start(p.config).awaitWarning("the settings start empty")
			p.expectBusRuns()
		})
	}
}

func TestFileDamagedWhileRunning(t *testing.T) {
	t.Parallel()
	for how := range spoilers {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			p := startMeteredPlant(newDaemon(t))
			p.spoil("history.db", how)
			p.expectSetAside("history.db") // at the next save of the totals
			p.spoil("config.db", how)
			p.ctl("config", "history").failed(t, "damaged", "try again")
			p.expectSetAside("config.db")
			p.expectStoresAgain()
		})
	}
}
