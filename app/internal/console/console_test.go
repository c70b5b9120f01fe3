package console

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/store"
	"github.com/buskeeper/buskeeper/storage"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// desk is an appliance with no plant, and a terminal that only shows.
type desk struct {
	Terminal
	*Appliance
	t     *testing.T
	shown func(string)
}

func (*desk) Reconfigure(context.Context, *config.Config, ...string) error { return nil }

func (d *desk) Print(style Style, text string) error {
	if style != Note {
		d.shown(text)
	}
	return nil
}

func newDesk(t *testing.T) *desk {
	dir := t.TempDir()
	settings, _, err := store.Open(dir, "", storage.Options{})
	d := &desk{t: t, Appliance: &Appliance{Store: must(settings, err), Log: logbook.Open(dir, storage.Options{}, func(storage.Entry) {})}}
	t.Cleanup(d.Log.Close)
	t.Cleanup(settings.Close)
	settings.Start(d, d.Log.Keep)
	d.run("clock zone Asia/Tokyo")
	return d
}

func (d *desk) try(line string) (string, error) {
	var b strings.Builder
	d.shown = func(s string) { b.WriteString(s) }
	err := d.Owner().Run(d.t.Context(), Request{Words: must(Split(line))}, d)
	return b.String(), err
}

func (d *desk) run(line string) string {
	d.t.Helper()
	output, err := d.try(line)
	if err != nil {
		d.t.Fatalf("%s: %v", line, err)
	}
	return output
}

func (d *desk) expect(line, want string) {
	d.t.Helper()
	if output, err := d.try(line); !strings.Contains(fmt.Sprint(output, err), want) {
		d.t.Errorf("%s gives %q, %v; want %q", line, output, err, want)
	}
}

func TestClock(t *testing.T) {
	d := newDesk(t)
	d.expect("clock set 2027-03-12 14:30", "left alone")
	var set []string
	d.SetClock = func(t time.Time) error {
		if set = append(set, t.UTC().Format(time.DateTime)); len(set) > 2 {
			return errors.New("no privilege")
		}
		return nil
	}
	for _, c := range [][2]string{
		{"clock", "JST (+09:00)"}, {"clock set 2027-03-12 14:30", "set to 2027-03-12 14:30:00"}, {"clock set 2027-03-12T14:30:05Z", "23:30:05"},
		{"log --kind command", "clock set to 2027-03-12 14:30:00; it was 20"}, {"clock set 2028-01-01 09:00", "no privilege"},
		{"clock set 2027-02-30 10:00", "is no time"}, {"clock set 2027-03-12", "is no time"}, {"clock set 1970-01-01 10:00", "cannot be right"},
		{"clock zone Mars/Olympus", "is no time zone"}, {"clock zone ../../etc/passwd", "is no time zone"}, {"config show system", `"Asia/Tokyo"`},
	} {
		d.expect(c[0], c[1])
	}
	if want := []string{"2027-03-12 05:30:00", "2027-03-12 14:30:05", "2028-01-01 00:00:00"}; !slices.Equal(set, want) {
		t.Errorf("the clock was set to %q", set)
	}
	if zone := must(d.Store.Draft().Check()).Data.Zone; zone.String() != "Asia/Tokyo" {
		t.Errorf("the totals' calendar is in %v", zone)
	}
}

func TestConfigCommands(t *testing.T) {
	d := newDesk(t)
	for _, c := range [][2]string{
		{"config commit", "Nothing is staged"}, {"config rollback", "no earlier revision"}, {"config confirm", "no commit waits"},
		{"config set universal.1.name 2024", `name = "2024"`}, {"config set universal.1.source = fieldbus", `added: "fieldbus"`},
		{"config set universal.1.unt bar --json", `"valid":false`}, {"config commit", `did you mean "unit"?`},
		{"config delete universal.1.nam", `did you mean "name"?`}, {"config delete universal.1.unt", `it was "bar"`},
		{"config show universal", "is not set"}, {"config show universal --staged", `universal.1.name = "2024"`},
		{"config commit --confirm soon", "must be a time"}, {"config commit new input --confirm 2min", "undone in 2m0s"}, {"config commit", "is confirmed"},
		{"config history --json", `"user":"ctl","note":"new input`}, {"config diff 2", "universal.1 added"},
		{"config rollback --json", `{"revision":3,"changes":[{"key":"universal.1","old"`}, {"config show universal --revision 2", "fieldbus"},
		{`config set data.users { a = "b c" }`, `{ a = "b c" }`}, {"config discard", "Discarded 1 change."}, {"config diff --json", `"changes":[]`},
		{"config comit", `did you mean "commit"?`}, {"config import x.toml", "cannot reach your files"}, {"config commit ?", "Only the devices"},
	} {
		d.expect(c[0], c[1])
	}
}

var noon = time.Date(2020, 3, 12, 3, 0, 0, 0, time.UTC) // in Tokyo

func TestLogFilters(t *testing.T) {
	d := newDesk(t)
	var entries []storage.Entry
	for i, kind := range []string{logbook.Device, logbook.Note, logbook.Device, logbook.Limit} {
		entries = append(entries, storage.Entry{Time: noon.AddDate(0, 0, i), Kind: kind, Device: []string{"oven", "io"}[i/2], Text: fmt.Sprint("Entry", i)})
	}
	d.Log.Keep(storage.Change{Entries: entries})
	for options, want := range map[string]string{
		"--kind device": "0 2", "--kind note,limit": "1 3", "--device io": "2 3", "--kind device --last 1": "2", "--text entry1": "1", "--last 0": "",
		"--since 2020-03-13 --until 2020-03-14": "1 2", "--until 2020-03-13T11:59": "0", "--until 2020-03-13T12:00": "0 1", "--since 1h --kind device": "",
	} {
		var list []logEntry
		must(0, json.Unmarshal([]byte(d.run("log --json "+options)), &list))
		var got []string
		for _, e := range list {
			got = append(got, strings.TrimPrefix(e.Text, "Entry"))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s gives %q, want %s", options, got, want)
		}
	}
	d.expect("log --kind device", "2020-03-12 12:00:00 Entry0")
	d.expect("log --kind devise", "use system, config")
	d.expect("log --since yesterday", "an age such as")
}

func TestExportsAreSafeInASpreadsheet(t *testing.T) {
	d := newDesk(t)
	const nasty = " =1+1;@x,\"y\"\x1b\r\n\t-"
	const safe = ` '=1+1;'@x,"y"\x1B\x0D\x0A\x09-`
	report := func(batch int) []byte {
		return must(json.Marshal(map[string]any{"batch": batch, "name": nasty, "ended": noon.AddDate(0, 0, batch),
			"channels": []any{map[string]any{"channel": "u1", "min": -1.5}, map[string]any{"channel": "u2"}}}))
	}
	d.Log.Keep(storage.Change{Entries: []storage.Entry{{Time: noon, Kind: logbook.PLC, User: "+u", Text: nasty}}, Reports: [][]byte{report(1), report(2), report(datamgr.Batches)}})
	rows := must(csv.NewReader(strings.NewReader(d.run("log export --kind plc"))).ReadAll())
	if want := []string{"2020-03-12 12:00:00.000", "UTC+09:00", "plc", "", "'+u", safe}; len(rows) != 2 || !slices.Equal(rows[1][1:7], want) {
		t.Errorf("the logbook gives %q", rows)
	}
	rows = must(csv.NewReader(strings.NewReader(d.run("batch export --since 2020-03-14 --batch 2"))).ReadAll())
	if len(rows) != 3 || rows[1][3] != safe || rows[1][slices.Index(rows[0], "min")] != "-1.5" {
		t.Errorf("the reports give %q", rows)
	}
	var reports []batchReport
	if must(0, json.Unmarshal([]byte(d.run("batch export --format json --last 2")), &reports)); len(reports) != 2 || reports[0].Seq != 2 || reports[0].Name != nasty {
		t.Errorf("as JSON they are %+v", reports)
	}
}

var logEntries = flag.Int("entries", 30_000, "how many entries the large logbook has")

func TestLargeLogbookIsStreamed(t *testing.T) {
	d := newDesk(t)
	d.run("log")
	history := must(d.Log.History(t.Context()))
	entries := slices.Repeat([]storage.Entry{{Time: noon, Kind: logbook.Event, Text: strings.Repeat("text ", 20)}}, 10_000)
	for n := 0; n < *logEntries; n += len(entries) {
		entries[0].Device = fmt.Sprint("first", n)
		must(history.Apply(storage.Change{Entries: entries}))
	}
	heap := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	for line, want := range map[string]int{"log export": *logEntries, "log --json --since 2020-01-01": *logEntries, "log --last 20000": 20_000, "log --device first0": 1} {
		start, before, most, prints, seen := time.Now(), heap(), 0, 0, 0
		d.shown = func(s string) {
			if seen += strings.Count(s, "text text") / 10; prints%64 == 0 {
				most = max(most, heap()-before)
			}
			prints++
		}
		must(0, d.Owner().Run(t.Context(), Request{Words: strings.Fields(line)}, d))
		t.Logf("%s: %v, %d KiB of heap", line, time.Since(start).Round(time.Millisecond), most>>10)
		if seen != want || most > 1<<20 {
			t.Errorf("%s gave %d entries, and held %d bytes", line, seen, most)
		}
	}
}

func TestTrend(t *testing.T) {
	for want, values := range map[string][]float64{"_.-~^": {1, 2, 3, 4, 5}, "_ _": {7, math.NaN(), 7}, "_-^": {-math.MaxFloat64, 0, math.MaxFloat64}} {
		if got := sparkline(values); got != want {
			t.Errorf("%v gives %q", values, got)
		}
	}
}

func TestZoneTableFitsAScreen(t *testing.T) {
	zones := slices.Repeat([]zone{{32, new(-199.9), new(1234.5), new(-100.0), "good", []string{"tuning", "tuning_failed"}}}, 32)
	lines := strings.Split(zoneTable(zones), "\n")
	if len(lines) > 22 || len(lines[1]) > width || strings.Count(lines[1], "no tune +1") != 2 {
		t.Errorf("it is:\n%s", zoneTable(zones))
	}
}

func FuzzTypedText(f *testing.F) {
	for _, seed := range []string{`config set a."b c" [1, "]"] --json`, "2027-03-12T14:30", "7d", `;" =x`, `'`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		words, _ := Split(typed)
		if cmd, rest, err := lookup(words); err == nil {
			_ = new(call).parse(cmd, rest) // it must only return
		}
		if _, span, ok := parseTime(typed, noon); ok && span <= 0 {
			t.Errorf("it is a time that spans %v", span)
		}
		if d, ok := parseDuration(typed); ok && d < 0 {
			t.Errorf("it is the age %v", d)
		}
		row, err := csv.NewReader(strings.NewReader(string(textCell(typed)) + ",x")).Read()
		if err != nil || len(row) != 2 {
			t.Fatalf("as CSV it is %q, %v", row, err)
		}
		for part := range strings.SplitSeq(row[0], ";") {
			if strings.IndexAny(strings.TrimLeft(part, ` "`), "=+-@\t\r") == 0 {
				t.Errorf("%q could be a formula", part)
			}
		}
	})
}
