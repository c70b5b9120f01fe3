package main

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/buskeeper/buskeeper/testrig"
)

func (d *daemon) script(lines string) outcome {
	d.t.Helper()
	cmd := command("ctl", "--data", d.data)
	cmd.Stdin = strings.NewReader(lines)
	return finish(d.t, cmd)
}

func TestCommitDisturbsOnlyWhatItChanges(t *testing.T) {
	t.Parallel()
	steady, changed, added := newIOStation(ioConfig(8)), newIOStation(ioConfig(9)), newIOStation(ioConfig(10))
	l := newLine(t, steady, changed, added)
	d := startDaemon(t, l.master("field")+ioDevice("steady", "field", 8)+ioDevice("changed", "field", 9))
	d.do("set", "steady.out", "5A")
	d.do("set", "changed.out", "5A")

	d.ctl("config", "set", "device.changed.watchdog", "4min").succeeded(t)
	d.script("config set device.added { driver = \"generic\", bus = \"field\", ident = 0x000B }\r\nconfig set device.added.cfg 20 10\rconfig set device.added.address 8").succeeded(t)
	d.ctl("config", "commit").failed(t, "8 is also the address of steady", "stay staged")
	d.ctl("config", "set", "device.added.address", "10").succeeded(t)
	expectText(t, d.ctl("--json", "config", "diff").succeeded(t), `{"key":"device.changed.watchdog","old":"\"5min\"","new":"\"4min\""}`, `"valid":true`)
	d.ctl("config", "commit").succeeded(t)
	d.awaitExchanging()
	changed.awaitOutput(t, 0)
	d.awaitLog(`device.changed.watchdog: "5min" -> "4min"`)

	d.ctl("config", "rollback").succeeded(t)
	d.awaitExchanging()
	d.ctl("get", "added.in").failed(t, "no point")
	if v := steady.view(); v.output != 0x5A || v.drops != 0 || strings.Contains(d.logbook(), "steady lost") {
		t.Errorf("the other station has the output %02X, after %d drops:\n%s", v.output, v.drops, d.logbook())
	}
}

func TestUnconfirmedCommitIsUndoneAcrossARestart(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "")
	p.do("config", "set", "device.io.address", "9")
	p.ctl("config", "commit", "--confirm", "59m59s").succeeded(t)
	p.signal(syscall.SIGKILL)
	p.wait()
	p.expectNothingLeft()
	p.start(p.config) // the same file again commits nothing
	expectText(t, strings.Join(p.status().Warnings, "\n"), "is undone in 59m")

	p.do("config", "set", "device.io.address", "10")
	p.ctl("config", "commit", "--confirm", "2s").succeeded(t)
	p.stop()
	p.start(p.config)
	p.awaitLog("was not confirmed, and is undone")
	p.awaitExchanging()
	if got := p.ctl("config", "show").succeeded(t); got != p.config {
		t.Errorf("the configuration is:\n%s", got)
	}
	p.ctl("config", "confirm").failed(t, "no commit waits")
}

func TestExportMakesASpareTheSame(t *testing.T) {
	t.Parallel()
	l := newLine(t, newIOStation(ioConfig(8)))
	plc := newHandMaster(t, 126)
	config := slaveConfig(plc, 126) + l.master("field") + gsdDevice
	first, spare := startDaemon(t, ""), startDaemon(t, "")
	writeFile(first.home, "IO.GSD", largeGSD(200_000))
	first.ctl("config", "import", writeFile(first.home, "plant.toml", config)).succeeded(t)
	first.ctl("config", "commit").succeeded(t)
	plc.find()
	plc.request(55, "11 42 42 00")
	first.awaitLog("the master assigned slave address 17")

	file := filepath.Join(spare.home, "export.toml")
	eventually(t, func() error {
		first.ctl("config", "export", file).succeeded(t)
		return containing(string(must(os.ReadFile(file))), `retained "address/`)
	})
	first.stop()
	expectText(t, appliance(t, "check", file).succeeded(t), "valid")
	export := string(must(os.ReadFile(file)))
	spare.ctl("config", "import", writeFile(spare.home, "cut.toml", export[:len(export)/2])).failed(t, "cut short")

	// The spare has the buses already, and must start afresh the one whose address is news.
	spare.ctl("config", "import", filepath.Join(first.home, "plant.toml"), "--commit").succeeded(t)
	expectText(t, spare.script("config import\n"+export+".\nconfig diff\nconfig commit\n").succeeded(t), "retained address/", "Revision 2")
	spare.awaitState("io", "exchanging")
	spare.awaitLog("slave address 17, as a master assigned it")
	if diff := cmp.Diff(export, spare.ctl("config", "export").succeeded(t)); diff != "" {
		t.Errorf("the spare differs:\n%s", diff)
	}
}

func TestStreamsThroughCtlEndOnCtrlC(t *testing.T) {
	t.Parallel()
	p := startIOPlant(t, "")
	for words, want := range map[string]string{
		"watch io.in --every 50ms": "5A", "monitor": "Data_Exchange  5A", "log --follow --kind note": "streamed", "--json watch io.in": `"value":"5A"`,
	} {
		stream := launch(t, command(append([]string{"ctl", "--data", p.data}, strings.Fields(words)...)...))
		eventually(t, func() error {
			p.do("log", "add", "streamed")
			return unless(strings.Count(stream.stdout.String(), want) >= 2, "%s shows %s%s", words, &stream.stdout, &stream.stderr)
		})
		if stream.signal(syscall.SIGINT); stream.wait() != 0 || strings.Contains(stream.stdout.String(), "\x1b") {
			t.Errorf("%s ended with %v: %s", words, stream.cmd.ProcessState, &stream.stderr)
		}
	}
	file := filepath.Join(p.home, "log.json")
	p.ctl("log", "export", file, "--kind", "note").succeeded(t)
	if notes := decode[[]struct{ Text string }](t, string(must(os.ReadFile(file)))); len(notes) == 0 || notes[0].Text != "streamed" {
		t.Errorf("the export has %v", notes)
	}
	p.ctl("log", "export", filepath.Join(p.home, "absent", "log.csv")).failed(t, "cannot write")
}

func TestShellThroughCtl(t *testing.T) {
	t.Parallel()
	d, c := startDaemon(t, ""), newCable(t)
	cmd := command("ctl", "--data", d.data)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr.Setctty = c.near, c.near, c.near, true
	cmd.Env = append(cmd.Env, "TERM=xterm")
	shell := launch(t, cmd)
	c.outcome()
	c.send("file im\t")
	c.await("import ")
	c.begin("IO.GSD --xmodem")
	c.upload(largeGSD(500), 128, true)
	c.outcome("Received IO.GSD")
	c.begin("log export --xmodem")
	expectText(t, c.download(), "seq,time", "Buskeeper")
	c.outcome("Sent ")
	c.begin("watch u1")
	c.await("\x1b[H")
	c.send("\x03")
	c.outcome()
	c.begin("setup")
	c.await("Port: ")
	c.send("\x03")
	c.outcome("interrupted")
	d.stop()
	c.run("status", "no daemon is running")
	d.start("")
	c.run("status", "No bus is configured")
	if c.send("exit\r"); shell.wait() != 0 {
		t.Errorf("the shell ended with %v", cmd.ProcessState)
	}
}

func TestImportedIdentRestartsOnlyItsDevice(t *testing.T) {
	t.Parallel()
	const learner = "[device.learner]\ndriver = \"rsg45\"\nbus = \"field\"\naddress = 5\nwatchdog = \"5min\"\nmodules = [{ type = \"1 AI-PA\" }]\n"
	recorder := ioConfig(5)
	recorder.Cfg, recorder.DPV1 = []byte{0x94}, true
	steady := newIOStation(ioConfig(8))
	l := newLine(t, steady, must(testrig.NewSlave(recorder, testrig.Loopback)))
	d := startDaemon(t, l.master("field")+ioDevice("io", "field", 8)+learner)
	d.do("set", "io.out", "5A")
	var export string
	eventually(t, func() error {
		export = d.ctl("config", "export").succeeded(t)
		return containing(export, `retained "ident/field/5/learner"`)
	})

	var other bytes.Buffer
	w := gzip.NewWriter(&other)
	must(w.Write([]byte{0x12, 0x34}))
	check(w.Close())
	export = regexp.MustCompile(`H4sI\S+`).ReplaceAllLiteralString(export, base64.StdEncoding.EncodeToString(other.Bytes()))
	d.script("config import --commit\n" + export).succeeded(t)
	d.awaitState("learner", "refused", "expected 0x1234")
	if v := steady.view(); v.output != 0x5A || v.drops != 0 {
		t.Errorf("the other station has the output %02X, after %d drops", v.output, v.drops)
	}
}

func TestEmptyFileWipesNothing(t *testing.T) {
	t.Parallel()
	config := (&line{port: "/dev/absent"}).master("field") + ioDevice("io", "field", 8)
	d := startDaemon(t, config)
	for _, empty := range []string{"", "\uFEFF\r\n", "\xFF\xFE", "# the plant\n"} {
		path := writeFile(d.home, "empty.toml", empty)
		d.ctl("config", "import", path, "--commit").failed(t, "nothing was imported", "is empty")
		appliance(t, "check", path).failed(t, "empty.toml: the file is empty")
	}
	d.stop()
	expectText(t, d.start("\n").do("status"), "nothing was imported from", "plant.toml: the file is empty")
	if got := d.ctl("config", "show").succeeded(t); got != config {
		t.Errorf("the configuration is:\n%s", got)
	}
}

func TestFilesAsPeopleSaveThemByEveryWayIn(t *testing.T) {
	t.Parallel()
	config := "# für 20 °C\n" + strings.Replace((&line{port: "/dev/absent"}).master("field"), fmt.Sprint(int(testRate)), `"0,5 Mbit/s"`, 1) +
		gsdDevice + "modules = [\"8 AUSGÄNGE\"]\n"
	gsd := strings.Replace(ioGSD, "8 out, 8 in", "8 Ausgänge", 1)
	listing := appliance(t, "inspect", writeFile(t.TempDir(), "IO.GSD", gsd)).succeeded(t)
	expectText(t, config+listing, "0,5 Mbit/s", "8 Ausgänge")
	for name, form := range map[string]struct {
		encoding encoding.Encoding
		end      string
	}{
		"UTF-8 with a mark": {unicode.UTF8BOM, "\r\n"},
		"Windows-1252":      {charmap.Windows1252, "\r"},
		"UTF-16LE":          {unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "\r\n"},
		"UTF-16BE, no mark": {unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "\n"},
	} {
		t.Run(name, func(t *testing.T) {
			save := func(s string) string {
				return must(form.encoding.NewEncoder().String(strings.ReplaceAll(s, "\n", form.end)))
			}
			expectTaken := func(way string, d *daemon) {
				t.Helper()
				if got := d.ctl("config", "show").succeeded(t) + d.ctl("file", "show", "IO.GSD").succeeded(t); got != config+listing {
					t.Errorf("%s gives:\n%s", way, got)
				}
			}
			d := newDaemon(t)
			files := filepath.Join(d.home, "provision")
			check(os.Mkdir(files, 0o755))
			path := writeFile(files, "buskeeper.toml", save(config))
			expectText(t, appliance(t, "inspect", writeFile(files, "IO.GSD", save(gsd))).succeeded(t), listing)
			expectText(t, appliance(t, "check", path).succeeded(t), "devices: 1")
			d.startOnSystem().awaitLog("provisioned from")
			expectTaken("provisioning", d)

			d = newDaemon(t)
			writeFile(d.home, "IO.GSD", save(gsd))
			expectTaken("run --config", d.start(save(config)))

			d = startDaemon(t, "")
			d.ctl("config", "import", path, "--commit").succeeded(t)
			expectTaken("config import", d)

			d, c := atConsole(t, "")
			for _, upload := range [][2]string{{"file import IO.GSD", gsd}, {"config import --commit", config}} {
				c.begin(upload[0] + " --xmodem")
				c.upload(save(upload[1]), 128, true)
				c.outcome()
			}
			expectTaken("XMODEM", d)
		})
	}
}
