package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/google/go-cmp/cmp"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

// expectShape checks that got has at least the keys of want, with values of the same JSON types.
func expectShape(t *testing.T, path string, got, want any) {
	t.Helper()
	if fmt.Sprintf("%T", got) != fmt.Sprintf("%T", want) {
		t.Errorf("%s is %#v, want a %T", path, got, want)
		return
	}
	switch want := want.(type) {
	case map[string]any:
		for key, value := range want {
			expectShape(t, path+"."+key, got.(map[string]any)[key], value)
		}
	case []any:
		if len(got.([]any)) == 0 {
			t.Errorf("%s is empty", path)
		}
		for _, element := range got.([]any) {
			expectShape(t, path+"[]", element, want[0])
		}
	}
}

const typedPoints = `points.drain = { direction = "out", offset = 0, bit = 1, type = "bool" }
points.speed = { direction = "out", offset = 0, type = "int8" }
points.level = { direction = "in", offset = 0, type = "uint8", scale = 0.5, unit = "%" }
`

func TestWhatScriptsRelyOn(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, typedPoints)
	for words, shape := range map[string]string{
		"status": `{"devices": [{"name": "", "state": "", "reason": ""}],
			"buses": [{"name": "", "cycles": 0, "overruns": 0, "lateness_us": {"p50": 0, "p99": 0, "max": 0}}]}`,
		"get io.level": `[{"name": "", "value": 0, "quality": ""}]`,
		"get io.drain": `[{"name": "", "value": true, "quality": ""}]`,
		"get *.in":     `[{"name": "", "value": "", "quality": ""}]`,
		"log":          `[{"seq": 0, "time": "", "text": ""}]`,
	} {
		output := p.ctl(strings.Fields("--json " + words)...).succeeded(t)
		expectShape(t, words, decode[any](t, output), decode[any](t, shape))
	}
	p.awaitValue("io.level", 45.0)
	p.ctl("set", "io.speed", "-2").succeeded(t)
	if got := p.station.view().output; got != 0xFE {
		t.Errorf("set has returned, but the station's output is %02X", got)
	}

	p.ctl("log", "add", "filter", "changed").succeeded(t)
	last := decode[[]struct {
		Seq  int
		Time time.Time
		Text string
	}](t, p.ctl("--json", "log", "--last", "2").succeeded(t))
	if len(last) != 2 || last[0].Seq+1 != last[1].Seq || !strings.HasPrefix(last[0].Text, "set io.speed to -2") || last[1].Text != "filter changed" {
		t.Errorf("the last two entries are %+v", last)
	}
	if got := p.ctl("config", "show").succeeded(t); got != p.config {
		t.Errorf("config show gives:\n%s", got)
	}

	for words, want := range map[string]string{
		"set io.speed 128":   "outside this point's range, -128 to 127",
		"set io.speed 1,5":   "not a number",
		"set io.drain maybe": "on or off",
		"set io.out 01 02":   "takes 1 output bytes",
		"set io.level 1":     "read-only",
		"set io.speed":       "VALUE is missing",
		"get io.levl":        `did you mean "io.level"?`,
		"get pump*":          "no point matches",
		"log --last many":    "must be a number",
		"reboot now":         "no command",
	} {
		p.ctl(strings.Fields(words)...).failed(t, want)
	}
	p.awaitValue("io.out", "FE")
	p.stop()
	p.ctl("status").failed(t, "no daemon is running")
}

func TestBusModes(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "")
	p.do("bus", "mode", "field", "clear")
	p.station.awaitOutput(t, 0)
	p.awaitValue("io.in", "00")
	p.ctl("set", "io.out", "01").failed(t, "Clear")
	p.do("bus", "mode", "field", "operate")
	p.station.awaitOutput(t, 0x5A)

	p.do("bus", "mode", "field", "stop")
	if v := p.station.view(); v.output != 0 || v.Owner != dp.NoMaster {
		t.Errorf("in Stop the station has the output %02X and the owner %d", v.output, v.Owner)
	}
	p.stop()
	p.start("")
	p.awaitState("io", "offline", "Stop")
	p.do("bus", "mode", "field", "operate")
	p.awaitExchanging()
	p.ctl("bus", "mode", "feld", "stop").failed(t, `did you mean "field"?`)
}

func TestSyncAndFreeze(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "sync = true\nfreeze = true\n")
	p.do("bus", "control", "field", "freeze")
	p.awaitQuality("io.in", "uncertain")
	p.do("set", "io.out", "11")
	p.station.awaitOutput(t, 0x11)
	if r := p.get("io.in"); r.Value != "5A" {
		t.Errorf("a frozen input is %+v", r)
	}
	p.do("bus", "control", "field", "unfreeze")
	p.awaitValue("io.in", "11")

	p.do("bus", "control", "field", "sync")
	p.do("set", "io.out", "22")
	if got := p.station.view().output; got != 0x11 {
		t.Errorf("before the next Sync the output is %02X", got)
	}
	p.do("bus", "control", "field", "sync")
	p.station.awaitOutput(t, 0x22)
	p.ctl("bus", "control", "field", "sync", "5").failed(t, "no device is in group 5")
}

func TestIdentifyAndReaddress(t *testing.T) {
	t.Parallel()
	fresh := ioConfig(126)
	fresh.SetAddress = true
	spare := newIOStation(fresh)
	l := newLine(t, newIOStation(ioConfig(8)), spare)
	d := startDaemon(t, l.master("field")+ioDevice("io", "field", 8)+ioDevice("spare", "field", 20))
	d.awaitState("io", "exchanging")
	expectText(t, d.ctl("bus", "identify", "field", "8").succeeded(t), "ident 0x000B", "[20 10]", "master 2")
	d.ctl("bus", "identify", "field", "99").failed(t, "no answer")
	d.ctl("bus", "readdress", "field", "126", "8").failed(t, "taken")
	d.ctl("bus", "readdress", "field", "126", "20").succeeded(t)
	d.awaitState("spare", "exchanging")
	if got := spare.view().Address; got != 20 {
		t.Errorf("the station's address is %d", got)
	}
}

func TestCheck(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	config := (&line{port: "/dev/absent"}).master("field") + ioDevice("io", "field", 8) + typedPoints
	expectText(t, appliance(t, "check", writeFile(dir, "good.toml", config)).succeeded(t), "valid")
	for links, want := range map[string]string{
		`"io.speed" = "io.levle"`: `did you mean "io.level"?`,
		`"io.level" = "io.speed"`: "writable point on the left",
		`"io.speed" = "io.in"`:    "raw bytes",
		`"io.speed" = "io.drain"`: "loop",
	} {
		appliance(t, "check", writeFile(dir, "bad.toml", config+"[link]\n"+links)).failed(t, "bad.toml: line 21: link.", want)
	}
	appliance(t, "check", filepath.Join(dir, "absent.toml")).failed(t, "absent.toml")
	appliance(t, "run", "--data", dir, "--config", filepath.Join(dir, "bad.toml")).failed(t, "line 21")
	expectText(t, appliance(t, "version").succeeded(t), "Buskeeper ")
}

func TestInspectVendorFiles(t *testing.T) {
	t.Parallel()
	list := sample(t, "samples/gsd/expected.json")
	type values struct {
		Ident     string `json:"ident_number"`
		Prm       string `json:"device_user_prm"`
		Modules   int    `json:"module_count"`
		Name      string `json:"first_module_name"`
		Cfg       string `json:"first_module_cfg"`
		ModulePrm string `json:"first_module_user_prm"`
	}
	files := decode[struct {
		Files []struct {
			File     string
			Expected values
		}
	}](t, string(must(os.ReadFile(list)))).Files
	if len(files) == 0 {
		t.Fatal("no file is listed")
	}
	for _, f := range files {
		r := decode[struct {
			Ident   int
			Prm     string
			Modules []struct{ Name, Cfg, Prm string }
		}](t, appliance(t, "inspect", "--json", filepath.Join(filepath.Dir(list), f.File)).succeeded(t))
		m := r.Modules[0]
		if diff := cmp.Diff(f.Expected, values{fmt.Sprintf("0x%04X", r.Ident), r.Prm, len(r.Modules), m.Name, m.Cfg, m.Prm}); diff != "" {
			t.Errorf("%s (-want +got):\n%s", f.File, diff)
		}
	}
	appliance(t, "inspect", list).failed(t, "expected.json")
}

func TestControlCharactersNeverReachTheTerminal(t *testing.T) {
	t.Parallel()
	const nasty = "\x1b[2J\a\u009b\u202e"
	station := newIOStation(ioConfig(8))
	l, d := newLine(t, station), newDaemon(t)
	gsd := writeFile(d.home, "IO.GSD", strings.NewReplacer("Acme", "Acme"+nasty, "stopped", "stopped"+nasty).Replace(ioGSD))
	d.start(l.master("field") + gsdDevice + "# \u009b\u202e\n")
	station.Do(func() { station.slave.DP().SetDiagnosis(dp.DiagExtDiag, []byte{0x02, 0x01}) })
	d.do("log", "add", "note"+nasty+"\r\n")
	d.awaitLog("fan stopped")
	outcomes := []outcome{
		appliance(t, "inspect", gsd), appliance(t, "inspect", "--json", gsd), appliance(t, "inspect", nasty),
		appliance(t, "check", writeFile(d.home, nasty, `"\u001b[2J" = 1`)), appliance(t, "sim", nasty),
		appliance(t, nasty), appliance(t, "run", "--"+nasty), appliance(t, "ctl", "--data", nasty, "status"),
		{stderr: d.stderr.String()},
	}
	for _, words := range []string{"status", "log", "config show", "get " + nasty, "set io.out " + nasty, nasty} {
		outcomes = append(outcomes, d.ctl(strings.Fields(words)...), d.ctl(strings.Fields("--json "+words)...))
	}
	for _, o := range outcomes {
		if text := o.stdout + o.stderr; text == "" || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
			t.Errorf("the terminal got %q", text)
		}
	}
}
