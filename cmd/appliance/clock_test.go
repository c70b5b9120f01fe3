package main

import (
	"context"
	"os"
	"os/signal"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app"
)

// ownClock makes the test binary a daemon whose wall clock starts at the given time.
// "clock set" moves that one, and leaves the machine's alone.
const ownClock = "BUSKEEPER_TEST_CLOCK"

func runWithOwnClock(start string) {
	app.RunChild()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	var ahead atomic.Int64
	set := func(t time.Time) error { ahead.Store(int64(time.Until(t))); return nil }
	check(set(must(time.Parse(time.RFC3339, start))))
	check(app.Run(ctx, app.Options{
		DataDir: os.Args[1], ConfigFile: os.Args[2], Events: os.Stderr,
		SetClock: set, Now: func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) },
	}))
}

func TestClockJumps(t *testing.T) {
	t.Parallel()
	p := ioPlant{daemon: newDaemon(t), station: newIOStation(ioConfig(8))}
	config := "system.time_zone = \"UTC\"\n" + newLine(t, p.station).master("field") + ioDevice("io", "field", 8) + meteredIO
	cmd := command(p.data, writeFile(p.home, "plant.toml", config))
	cmd.Env = append(cmd.Env, ownClock+"=2040-06-15T12:00:00Z")
	begun := time.Now()
	p.process = launch(t, cmd)
	p.do("batch", "start", "1")

	// All four totals are of one scan.
	totals := func() (overall, day, month, year float64) {
		byName := map[string]float64{}
		for _, r := range decode[[]reading](t, p.do("get", "m1.total", "m1.total.day", "m1.total.month", "m1.total.year")) {
			byName[r.Name] = r.Value.(float64)
		}
		return byName["m1.total"], byName["m1.total.day"], byName["m1.total.month"], byName["m1.total.year"]
	}
	var notes []string
	var before float64
	for _, jump := range []struct {
		to   string
		ends [3]bool // whether the day, the month and the year have begun anew since the start
	}{
		{"2040-06-15T18:00:00Z", [3]bool{}},
		{"2041-01-20T12:00:00Z", [3]bool{true, true, true}}, // by mistake
		{"2040-06-15T12:05:00Z", [3]bool{}},
		{"2030-01-01T12:00:00Z", [3]bool{}}, // as without a battery
		{"2040-06-15T12:10:00Z", [3]bool{}},
		{"2040-06-16T12:00:00Z", [3]bool{true, false, false}},
	} {
		p.do("clock", "set", jump.to)
		p.awaitWarning("the clock was set from", "to "+jump.to[:15])
		p.awaitLog("to " + jump.to[:15])
		p.do("log", "add", jump.to)
		notes = append(notes, jump.to)
		before, _, _, _ = totals()
		var overall, day, month, year float64
		eventually(t, func() error { // the date is looked at once a second
			overall, day, month, year = totals()
			return unless(overall > before+1.2, "the total stays at %v", overall)
		})
		const rounding = 1e-6
		if got := [3]bool{day < overall-rounding, month < overall-rounding, year < overall-rounding}; got != jump.ends || max(day, month, year) > overall+rounding {
			t.Errorf("at %s the totals are %v overall, and %v, %v and %v for the day, month and year", jump.to, overall, day, month, year)
		}
		if overall > time.Since(begun).Seconds() {
			t.Errorf("at %s, %v seconds have been totalled in %v", jump.to, overall, time.Since(begun))
		}
		p.expectBusRuns()
	}

	p.do("batch", "stop", "1")
	r := decode[[]struct {
		Started, Ended time.Time
		Seconds        float64 `json:"duration_s"`
	}](t, p.do("batch", "reports"))[0]
	if r.Seconds < 6*1.2 || r.Seconds > time.Since(begun).Seconds() || r.Started.Day() != 15 || r.Ended.Day() != 16 {
		t.Errorf("after %v the report is %+v", time.Since(begun), r)
	}
	var got []string
	for _, e := range decode[[]struct {
		Text string
		Time time.Time
	}](t, p.do("log", "--kind", "note")) {
		if got = append(got, e.Text); e.Time.Format(time.RFC3339)[:13] != e.Text[:13] {
			t.Errorf("the note %s has the time %v", e.Text, e.Time)
		}
	}
	if !slices.Equal(got, notes) {
		t.Errorf("the notes are in the order %v", got)
	}
	p.do("log", "verify")
}
