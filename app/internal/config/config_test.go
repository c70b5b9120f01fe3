package config_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func fromTestdata(name string) ([]byte, error) {
	return os.ReadFile(filepath.Join("testdata", filepath.Base(name)))
}

var sound = string(must(fromTestdata("profibus.toml")))

func parse(t *testing.T, source string) *config.Config {
	t.Helper()
	c, err := config.Parse([]byte(source), fromTestdata)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func problemsOf(t *testing.T, source string) config.Problems {
	t.Helper()
	_, err := config.Parse([]byte(source), fromTestdata)
	problems, ok := errors.AsType[config.Problems](err)
	if !ok {
		t.Fatalf("the error is %v", err)
	}
	return problems
}

func changed(old, replacement string) string { return strings.Replace(sound, old, replacement, 1) }

func TestSoundConfiguration(t *testing.T) {
	c := parse(t, sound)
	m := c.Masters[0]
	if m.Serial.Baud != 187500 || m.Serial.Direction.Line != "GPIO11" || m.DP.Cycle != 20*time.Millisecond || m.DP.Bus.Address != 2 {
		t.Errorf("the bus is %+v, %+v", m.Serial, m.DP.Bus)
	}
	for i, want := range []string{
		"7: 00A9 [] [] 20/20 2s", "5: 0000 [D9 A1] [80 00 00] 20/2 1s", "8: 000B [20 10] [] 1/1 1s", "9: 1234 [10 51] [10 85] 5/0 1s",
	} {
		p := m.DP.Peers[i]
		in, out := p.Lengths()
		if got := fmt.Sprintf("%d: %04X [% X] [% X] %d/%d %v", p.Address, p.Ident, p.Cfg, p.UserPrm, in, out, p.Watchdog); got != want || p.LearnIdent != (i == 1) {
			t.Errorf("%s is %s, want %s", c.Devices[i].Name, got, want)
		}
	}
	if p := c.Devices[3].Points[0]; p.Offset != 3 {
		t.Errorf("the second word of the second module is at %d", p.Offset)
	}
	if len(c.Files["RACK1234.GSD"]) == 0 || len(c.Links) != 1 || c.Links[0].Target != "recorder.pump" {
		t.Errorf("%d files, and the links %v", len(c.Files), c.Links)
	}
}

func TestParametersKeepTheirDefaults(t *testing.T) {
	source := strings.NewReplacer(`{ name = "2 AI", parameters = { "Filter" = "on" } }`, `" 2  ai"`, `parameters = { "Diagnosis" = "off" }`, "").Replace(sound)
	if got := text.Hex(parse(t, source).Devices[3].Peer.UserPrm); got != "12 05" {
		t.Errorf("the parameters are %s", got)
	}
}

func TestEachErrorHasLineKeyAndRemedy(t *testing.T) {
	for _, c := range []struct {
		old, new    string
		line        int
		key, remedy string
	}{
		{`role = "master"`, `role = "boss"`, 2, "profibus.field.role", `use "master"`},
		{`port = "/dev/ttyAMA4"`, ``, 1, "profibus.field.port", "add a line such as port ="},
		{`"gpio:GPIO11"`, `"auto"`, 4, "profibus.field.direction", "kernel"},
		{`187500`, `115200`, 5, "profibus.field.baud", "use 9600, 19200"},
		{`"20ms"`, `20`, 7, "profibus.field.cycle", `such as "20ms"`},
		{`"20ms"`, `20ms`, 7, "cycle", "straight quotes"},
		{`"20ms"`, `“20ms”`, 7, "cycle", "straight quotes"},
		{`"20ms"`, `"1,000ms"`, 7, "profibus.field.cycle", "such as"},
		{`"20ms"`, `"-1s"`, 7, "profibus.field.cycle", "use 0s to"},
		{`cycle =`, "cycle\u00a0=", 7, "", "no-break space"},
		{`cycle = "20ms"`, `address = 3`, 7, "address", "remove one"},
		{`cycle = "20ms"`, `slot_time = "10us"`, 7, "profibus.field.slot_time", "use at least"},
		{`role =`, `Role =`, 2, "profibus.field.Role", "lower case; write role"},
		{`[link]`, `[LINK]`, 43, "LINK", "lower case; write link"},
		{`"/dev/ttyAMA4"`, `"\dev"`, 3, "port", `a backslash as \\`},
		{`"feller-fp"`, `"feller"`, 10, "device.oven.driver", `use "feller-fp"`},
		{`bus = "field"`, `bus = "feild"`, 11, "device.oven.bus", `did you mean "field"?`},
		{`address = 7`, `address = 33`, 12, "device.oven.address", "use 1 to 32"},
		{`address = 7`, `address = "7"`, 12, "device.oven.address", "without quotes"},
		{`address = 7`, `address = 2`, 12, "device.oven.address", "master's own"},
		{`address = 8`, `address = 5`, 28, "device.valves.address", "also the address of recorder"},
		{`address = 8`, `address = 126`, 28, "device.valves.address", "use 0 to 125"},
		{`watchdog = "2s"`, `watchdgo = "2s"`, 13, "device.oven.watchdgo", `did you mean "watchdog"?`},
		{`"2s"`, `"10ms"`, 13, "device.oven.watchdog", `use "1s" or more`},
		{`watchdog = "2s"`, `scale = 0`, 13, "device.oven.scale", "leave it out"},
		{`watchdog = "2s"`, `cfg = "10"`, 13, "device.oven.cfg", "leave them out"},
		{`[device.oven]`, `[device."oven.1"]`, 9, `device."oven.1"`, "letters, digits"},
		{`"empty"`, `"5 AI-PA"`, 21, "device.recorder.modules[2].type", `use "1 AI-PA"`},
		{`["pump"]`, `["flow"]`, 22, "device.recorder.modules[3].points[1]", "its own name"},
		{`"4 AI-PA"`, `"2 AI-PA"`, 20, "device.recorder.modules[1].points", "add another module"},
		{`{ type = "empty" },`, strings.Repeat(`{ type = "empty" },`, 15), 19, "device.recorder.modules", "16 slots"},
		{`{ type = "empty" },`, strings.Repeat(`{ type = "4 AI-PA" },`, 12), 19, "device.recorder.modules", "at most 244"},
		{`ident = 0x000B`, ``, 25, "device.valves.ident", "gsd ="},
		{`"20 10"`, `"20 1"`, 30, "device.valves.cfg", "two digits a byte"},
		{`"20 10"`, `"C0 01"`, 30, "device.valves.cfg", "copy the whole module"},
		{`"20 10"`, `"` + strings.Repeat("5F ", 8) + `"`, 30, "device.valves.cfg", "at most 244"},
		{`bit = 0`, `bit = 8`, 31, "device.valves.points.drain.bit", "use 0 to 7"},
		{`points.drain`, `points.out`, 31, "device.valves.points.out", "choose another"},
		{`"uint8"`, `"uint16"`, 32, "device.valves.points.level.offset", "count from 0"},
		{`0.5`, `nan`, 32, "device.valves.points.level.scale", "such as 0.5"},
		{`"°C"`, `"\u001b[2J"`, 32, "device.valves.points.level.unit", "printable"},
		{`"RACK1234.GSD"`, `"rack1234.gsd"`, 38, "device.rack.gsd", "letter case"},
		{`187500`, `500000`, 38, "device.rack.gsd", "set baud to one of [187500]"},
		{`address = 9`, "address = 9\nident = 1", 38, "device.rack.ident", "describes 0x1234"},
		{`address = 9`, "address = 9\nsync = true", 38, "device.rack.sync", "remove the line"},
		{`"8 DI"`, `"8 D1"`, 39, "device.rack.modules[1]", `"8 DI"`},
		{`"Filter" = "on"`, `"Filter" = "fast"`, 39, "device.rack.modules[2].parameters.Filter", "off"},
		{`"Diagnosis" =`, `"Diagnose" =`, 40, "device.rack.parameters.Diagnose", `"Diagnosis"`},
		{`offset = 2`, `offset = 3`, 41, "device.rack.points.second.module", "check offset"},
		{`[link]`, `[links]`, 43, "links", `did you mean "link"?`},
		{`= "valves.drain"`, `= 1`, 44, `link."recorder.pump"`, "in quotes"},
	} {
		t.Run(fmt.Sprintf("%.30s", c.new), func(t *testing.T) {
			problems := problemsOf(t, changed(c.old, c.new))
			if p := problems[0]; len(problems) != 1 || p.Line != c.line || p.Key != c.key || !strings.Contains(p.Text, c.remedy) {
				t.Errorf("got\n%v\nwant line %d: %s: ...%s...", problems, c.line, c.key, c.remedy)
			}
		})
	}
}

func TestAllErrorsComeInOnePass(t *testing.T) {
	problems := problemsOf(t, strings.NewReplacer(`"2s"`, "2", "bit = 0", "bit = 9", "cycle", "cylce").Replace(sound))
	if len(problems) != 3 || problems[0].Line != 7 || problems[1].Line != 13 || problems[2].Line != 31 {
		t.Errorf("got\n%v", problems)
	}
}

func TestEncodings(t *testing.T) {
	for name, e := range map[string]encoding.Encoding{
		"UTF-8": unicode.UTF8, "UTF-8 with a mark": unicode.UTF8BOM, "Windows-1252": charmap.Windows1252,
		"UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "UTF-16BE, unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			if c := parse(t, must(e.NewEncoder().String(strings.ReplaceAll(sound, "\n", end)))); c.Text != sound {
				t.Errorf("%s with %q gives:\n%s", name, end, c.Text)
			}
		}
	}
}

func TestMixedEncodings(t *testing.T) {
	legacy := strings.Replace(sound, "°", "\xB0", 1)
	for source, want := range map[string]string{
		sound + "# gr\xFCn\n":     sound + "# grün\n",
		"\uFEFF" + legacy:         sound,
		legacy + "# Ma\xDF\x93\n": sound + "# Maß“\n", // its last two bytes are also a character in UTF-8
	} {
		if got := parse(t, source).Text; got != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
}

func TestWordsInAnyCase(t *testing.T) {
	shouted := strings.NewReplacer(`"master"`, `"MASTER"`, `"feller-fp"`, `"Feller-FP"`, `"4 AI-PA"`, `"4 ai-pa"`, `"uint8"`, `"UInt8"`, `"out"`, `"OUT"`,
		`"8 DI"`, `"8 di"`, `"Filter" = "on"`, `"FILTER" = "On"`, `"20ms"`, `"20MS"`, "gpio:", "GPIO:").Replace(sound)
	got, want := parse(t, shouted), parse(t, sound)
	if !reflect.DeepEqual(got.Masters[0].DP, want.Masters[0].DP) || got.Masters[0].Serial != want.Masters[0].Serial {
		t.Errorf("got %+v, want %+v", got.Masters[0], want.Masters[0])
	}
}

func TestRatesAndTimesAsPeopleTypeThem(t *testing.T) {
	for typed, want := range map[string]fdl.Baud{
		"187500": 187500, "187.5k": 187500, "187,5 kbit/s": 187500, "45.45 kBaud": 45450, "1.5M": 1500000, "1500 kbps": 1500000, "12 Mbit/s": 12000000, "9.6K": 9600,
		"187.5": 0, "115200": 0, "": 0, "-9600": 0, "1e99": 0,
	} {
		if got, err := config.ParseBaud(typed); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q gives %d, %v", typed, got, err)
		}
	}
	for _, typed := range []string{`"187.5k"`, "187_500", "187500.0"} {
		if got := parse(t, changed("187500", typed)).Masters[0].Serial.Baud; got != 187500 {
			t.Errorf("baud = %s gives %d", typed, got)
		}
	}
	for typed, want := range map[string]time.Duration{`"20 MS"`: 20e6, `"0,5s"`: 500e6, `"500µs"`: 500e3, `"0s"`: 0, `0`: 0} {
		if got := parse(t, changed(`"20ms"`, typed)).Masters[0].DP.Cycle; got != want {
			t.Errorf("cycle = %s gives %v", typed, got)
		}
	}
}

func bus(name string) string {
	return fmt.Sprintf("[profibus.%s]\nrole = \"master\"\nport = \"/dev/%[1]s\"\nbaud = 9600\naddress = 0\n", name)
}

func TestFullestBus(t *testing.T) {
	source := bus("field")
	for address := 1; address <= 125; address++ {
		source += fmt.Sprintf("[device.s%d]\ndriver = \"generic\"\nbus = \"field\"\naddress = %[1]d\nident = 1\ncfg = \"%sF9\"\n", address, strings.Repeat("FF ", 7))
	}
	dp := parse(t, source).Masters[0].DP
	last := dp.Peers[124]
	if in, out := last.Lengths(); in != 244 || out != 244 || last.Watchdog < 2*dp.BusTime() || dp.Validate() != nil {
		t.Errorf("%d and %d bytes, and a watchdog of %v for a cycle of %v; %v", in, out, last.Watchdog, dp.BusTime(), dp.Validate())
	}
}

func numbered(n int, line func(i int) string) string {
	var b strings.Builder
	for i := range n {
		b.WriteString(line(i))
	}
	return b.String()
}

func TestLimits(t *testing.T) {
	key := func(i int) string { return fmt.Sprintf("k%d = 1\n", i) }
	for _, c := range []struct{ source, want string }{
		{numbered(500, func(i int) string { return bus(fmt.Sprint("b", i)) }), "at most 8"},
		{numbered(4096, key), "unknown key"},
		{numbered(4098, key), "4096 keys in one table"},
		{bus("a") + strings.Replace(bus("b"), "/dev/b", "/dev//a", 1), "already used"},
		{strings.Repeat("#", config.MaxSize+1), "larger than the limit of 1 MiB"},
		{"\x7fELF\x02\x01\x00\x00", "not a text"},
		{"a = " + strings.Repeat("[", 100) + strings.Repeat("]", 100), "more than 16 deep"},
		{"a = " + strings.Repeat("[", config.MaxSize-4), "line 1: a: the file is nested more than 16 deep"},
		{"a = " + strings.Repeat("{a=", 100_000), "more than 16 deep"},
		{strings.Repeat("a.", 20) + "a = 1", "more than 16 deep"},
		{"a = [" + strings.Repeat("1,", 100_001) + "]", "line 1: the file is nested more than 16 deep, or has more than 100000 values"},
		{"a = [" + strings.Repeat("1,", 500_000) + "]", "100000 values"},
	} {
		if problems := problemsOf(t, c.source); len(problems) > 100 || !strings.Contains(problems[0].String(), c.want) {
			t.Errorf("%d problems, the first %q, want %q", len(problems), problems[0], c.want)
		}
	}
}

func TestDescriptionsAreReadOnceAndUpToTheirLimit(t *testing.T) {
	for want, name := range map[string]func(i int) string{
		"1 reads; a: this is a ZIP archive":                       func(int) string { return "a" },
		"5 reads; the device descriptions together exceed 32 MiB": strconv.Itoa,
	} {
		source := bus("f") + numbered(20, func(i int) string {
			return fmt.Sprintf("[device.s%d]\ndriver = 'generic'\nbus = 'f'\naddress = %[1]d\ngsd = %q\n", i+1, name(i))
		})
		reads, file := 0, append([]byte("PK"), make([]byte, 7<<20)...)
		_, err := config.Parse([]byte(source), func(string) ([]byte, error) { reads++; return file, nil })
		problems, _ := errors.AsType[config.Problems](err)
		if len(problems) != 20 || !strings.HasPrefix(fmt.Sprintf("%d reads; %s", reads, problems[19].Text), want) {
			t.Errorf("%d reads, and\n%v\nwant %s", reads, problems, want)
		}
	}
}

func TestMissingGSDMLIsTheOnlyProblem(t *testing.T) {
	problems := problemsOf(t, `profinet.line = { role = "controller", interface = "eth0", ip = "10.0.0.1/24" }
		device.rack = { driver = "generic", bus = "line", gsdml = "gone.xml", access_point = "a", modules = ["b"], parameters = { c = 1 } }`)
	if len(problems) != 1 || !strings.Contains(problems[0].Text, "there is no file gone.xml") {
		t.Errorf("got\n%v", problems)
	}
}

// What Parse accepts, the engine must be able to run.
func FuzzParse(f *testing.F) {
	f.Add([]byte(sound))
	for _, name := range []string{"appliance", "plc", "tank"} { // they have the other roles, and the data manager
		f.Add(must(os.ReadFile("../../../cmd/appliance/demo/" + name + ".toml")))
	}
	for _, seed := range []string{"", "[[device]]\na.b = [{}]", "profibus = 1\n[link.a]\nb = 'c'", "[device.a]\ndriver = 'rsg45'\nmodules = [1, [], {}]"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := config.Parse(data, fromTestdata)
		if err != nil {
			if message := err.Error(); message == "" || text.PrintableLines(message) != message {
				t.Fatalf("the error is %q", message)
			}
			return
		}
		for _, m := range c.Masters {
			if err := m.DP.Validate(); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := plant.Build(c); err != nil && text.PrintableLines(err.Error()) != err.Error() {
			t.Fatalf("the error is %q", err)
		}
	})
}

func TestAnyValueInAnyPlace(t *testing.T) {
	lines := strings.Split(sound, "\n")
	values := []string{"0", "-1", "1.5", "9223372036854775807", "true", `""`, "[]", "{}", "[[]]", "[{}]", "[1]", "{ a = 1 }", "{ a = {} }", "1979-05-27"}
	for i, line := range lines {
		key, _, _ := strings.Cut(line, " = ")
		for _, value := range values {
			source := strings.Join(lines[:i], "\n") + "\n" + strings.Trim(key, "[]") + " = " + value + "\n" + strings.Join(lines[i+1:], "\n")
			_, err := config.Parse([]byte(source), fromTestdata)
			problems, _ := errors.AsType[config.Problems](err)
			for _, p := range problems {
				if p.Line < 1 || p.Line > len(lines)+1 || strings.Contains(p.Text, "%!") || strings.Contains(p.Text, "<nil>") {
					t.Errorf("%s = %s gives %v", key, value, p)
				}
			}
		}
	}
}

func TestALongWatchdogOfAFellerControllerDrawsAWarning(t *testing.T) {
	const oven = "profibus.field = { role = 'master', port = '/dev/ttyAMA4', baud = 500000, address = 2 }\n" +
		"[device.oven]\ndriver = 'feller-fp'\nbus = 'field'\naddress = 7\n"
	for key, want := range map[string]bool{"": false, "watchdog = '2s'": false, "watchdog = '3s'": true, "watchdog = '0s'": true} {
		if warned := strings.Contains(fmt.Sprint(parse(t, oven+key).Warnings), "restart again"); warned != want {
			t.Errorf("with %q the warning is %v", key, warned)
		}
	}
}
