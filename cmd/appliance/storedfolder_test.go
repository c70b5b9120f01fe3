package main

import (
	"archive/zip"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gosnmp/gosnmp"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// Each testdata/format*.zip is a data folder as the first release with that storage format
// wrote it. None may ever be made again: a new format gets an archive of its own.
var recordFolder = flag.String("record-folder", "", "write a data folder with one of everything to this new zip file")

// The ports are links in the daemon's working folder, so that the stored text holds anywhere.
const storedConfig = `universal.1 = { total = "second" }
maths.1 = { formula = "0", total = "second" }
maths.2 = { formula = "7" }
limit.1 = { channel = "m2", kind = "upper", value = 100 }
batch.1 = { auto_number = true, counter = "m1" }

[profibus.field]
role = "master"
port = "/proc/self/cwd/field"
baud = 500000
address = 2
cycle = "10ms"
slot_time = "100ms"
single_master = true

[profibus.idle]
role = "master"
port = "/proc/self/cwd/idle"
baud = 500000
address = 2

[profibus.upper]
role = "slave"
port = "/proc/self/cwd/upper"
address = 126
ident = 0x4242
slots = [{ type = "1 AO-PA", channels = ["u1"] }, { type = "1 AI-PA", channels = ["u1"] }]

[device.recorder]
driver = "rsg45"
bus = "field"
address = 5
modules = [{ type = "1 AI-PA", points = ["flow"] }]

[device.parked]
driver = "generic"
bus = "idle"
address = 3
ident = 0x000B
cfg = "20 10"

` + gsdDevice + unnamedDevice + `snmp_write_community = "touch"
`

const sysLocation = ".1.3.6.1.2.1.1.6.0"

var (
	storedDPTags = "08 00 FD E9 " + strings.Repeat("00 ", 10) + strings.Repeat("41 ", 53) + "42"
	storedIM1    = "00 21 00 38 01 00 " + strings.Repeat("43 ", 53) + "44"
)

// storedPlant is all that storedConfig talks to.
type storedPlant struct {
	plcPlant
	far     lanPort
	master  *handMaster
	console *cable
}

func newStoredPlant(t *testing.T, recorderIdent uint16) storedPlant {
	l := newLAN(t)
	p := storedPlant{far: l.host(), master: newHandMaster(t, 126)}
	p.plcPlant = plcPlant{host: l.host(), plc: newIOPLC(t, p.far.Namespace, 1), daemon: newDaemon(t)}
	p.console = p.plugConsole()
	recorder := must(testrig.NewSlave(dp.SlaveConfig{Address: 5, Rates: []fdl.Baud{testRate}, Ident: recorderIdent, Cfg: []byte{0x94}, DPV1: true}, nil))
	for name, port := range map[string]string{
		"field": newLine(t, newIOStation(ioConfig(8)), recorder).port, "idle": newLine(t).port, "upper": p.master.pty.Path(),
	} {
		check(os.Symlink(port, filepath.Join(p.home, name)))
	}
	writeFile(p.home, "plant.toml", storedConfig)
	check(os.MkdirAll(filepath.Join(p.home, "system/provision"), 0o700))
	writeFile(p.home, "system/provision/buskeeper.toml", "# left on the card\n")
	return p
}

func (p storedPlant) launch() {
	cmd := command("run", "--data", p.data, "--config", "plant.toml", "--console", "console", "--system", "system")
	cmd.Dir = p.home
	check(p.host.Do(func() error { p.process = launch(p.t, cmd); return nil }))
	p.do("status")
}

func (p storedPlant) snmp(ask func(*gosnmp.GoSNMP) (*gosnmp.SnmpPacket, error)) (value string) {
	eventually(p.t, func() error {
		agent := &gosnmp.GoSNMP{Target: "192.168.0.10", Port: 161, Community: "touch", Version: gosnmp.Version2c, Timeout: 5 * time.Second}
		check(p.far.Do(agent.Connect))
		defer agent.Close()
		reply, err := ask(agent)
		if err == nil {
			value = string(reply.Variables[0].Value.([]byte))
		}
		return err
	})
	return value
}

// record has the daemon store one of everything, each in the way that a user would.
func (p storedPlant) record(path string) {
	writeFile(p.home, "IO.GSD", ioGSD)
	p.launch()
	p.console.firstLogin()
	check(p.setPassword("operator"))
	p.awaitLog("recorder has ident 0x1234", "passed over")
	p.do("bus", "mode", "idle", "stop")

	p.master.find()
	p.master.request(55, "09 42 42 00")
	p.master.with(func() { p.master.slave = 9 })
	p.master.startUp("A4 94", sevenAndAHalf)
	p.master.write(255, storedDPTags, storedDPTags)

	p.awaitBus("plc", "starting", "no name")
	check(p.setName("rack", true))
	check(p.setIP(10, true))
	p.plc.connect(channelAt(4, 2, 0x01000001))
	p.plc.expectWrite(0, 1, 0xAFF1, storedIM1, "")
	p.snmp(func(agent *gosnmp.GoSNMP) (*gosnmp.SnmpPacket, error) {
		return agent.Set([]gosnmp.SnmpPDU{{Name: sysLocation, Type: gosnmp.OctetString, Value: "hall 3"}})
	})

	for _, line := range []string{
		"set m1.total 1234.5", "limit set 1 90.5", "log add 200 °C at shift change",
		"batch set 1 name Blend", "batch start 1", "batch stop 1", "batch set 1 name Roast", "batch start 1",
		"config set maths.2.name unconfirmed", "config commit --confirm 20s",
	} {
		p.do(strings.Fields(line)...)
	}
	p.stop()

	file := must(os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644))
	archive := zip.NewWriter(file)
	check(archive.AddFS(os.DirFS(p.data)))
	check(archive.Close())
	check(file.Close())
}

func TestFolderOfEveryFormatOpens(t *testing.T) {
	t.Parallel()
	if *recordFolder != "" {
		t.Run("record", func(t *testing.T) { newStoredPlant(t, 0x1234).record(*recordFolder) })
	}
	for _, name := range []string{"format1.zip"} {
		t.Run(name, func(t *testing.T) {
			p := newStoredPlant(t, 0x4321)
			archive := must(zip.OpenReader(filepath.Join("testdata", name)))
			defer archive.Close()
			check(os.CopyFS(p.data, archive))
			p.launch()
			p.expectSettings()
			p.expectBusState()
			p.expectHistory()
		})
	}
}

func (p storedPlant) expectSettings() {
	p.awaitLog("was not confirmed, and is undone")
	revisions := decode[[]struct{ Note string }](p.t, p.do("config", "history"))
	if len(revisions) != 4 { // the file has been imported already
		p.t.Errorf("the revisions are %q", revisions)
	}
	if first := decode[struct{ Text string }](p.t, p.do("config", "show", "--revision", "1")).Text; first != storedConfig {
		p.t.Errorf("revision 1 is\n%s", first)
	}
	expectText(p.t, p.do("config", "show", "--revision", "3"), "unconfirmed")
	expectText(p.t, p.do("config", "show", "limit.1.value"), "90.5")
	expectText(p.t, p.do("file", "show", "IO.GSD"), "8 out, 8 in")
	p.console.login("operator")
	p.console.begin("exit")
	p.console.login("engineer")
}

func (p storedPlant) expectBusState() {
	p.awaitState("io", "exchanging")
	p.awaitState("recorder", "refused", "0x1234")
	p.awaitState("parked", "offline", "Stop")

	p.master.with(func() { p.master.slave = 9 })
	p.master.startUp("A4 94", sevenAndAHalf)
	p.master.write(255, "08 00 FD E9", storedDPTags)

	p.awaitBus("plc", "starting", "no controller is connected")
	expectText(p.t, p.do("status"), `"station":"rack"`, `"ip":"192.168.0.10/24"`)
	if slots := p.do("slots"); strings.Count(slots, `"slot":4`) != 1 || !strings.Contains(slots, `"slot":4,"subslot":2`) {
		p.t.Errorf("the PLC's layout is %s", slots)
	}
	p.plc.connect(channelAt(4, 2, 0x01000001))
	p.plc.expectRead(0, 1, 0xAFF1, storedIM1)
	expectText(p.t, p.snmp(func(agent *gosnmp.GoSNMP) (*gosnmp.SnmpPacket, error) { return agent.Get([]string{sysLocation}) }), "hall 3")
}

func (p storedPlant) expectHistory() {
	p.awaitValue("m1.total", 1234.5)
	p.awaitValue("batch1", true)
	p.do("batch", "stop", "1")
	reports := p.do("batch", "reports")
	expectText(p.t, reports, `"name":"Blend","number":"1"`, `"name":"Roast","number":"2"`, `"interrupted":true`, `"channel":"m2","min":7`)
	log := p.logbook()
	expectText(p.t, log, "200 °C at shift change", "the master assigned slave address 9", "Buskeeper stopped")
	if strings.Count(log, "passed over") != 1 || strings.Contains(log, "damaged") {
		p.t.Errorf("the logbook is\n%s", log)
	}
	p.do("log", "verify")
}
