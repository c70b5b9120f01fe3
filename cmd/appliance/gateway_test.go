package main

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/rt"
	"github.com/buskeeper/buskeeper/testrig"
)

// slaveSlot is a slave with the ident 000B and modules of these input and output lengths.
func slaveSlot(address int, modules ...[2]int) []pnio.Submodule {
	head := pnio.Submodule{Slot: uint16(100 + address), Subslot: 1, ModuleIdent: 0x1000000B | uint32(address)<<16, SubmoduleIdent: 0x10000001}
	slot := []pnio.Submodule{head}
	for _, m := range modules {
		head.Subslot, head.SubmoduleIdent, head.InLen, head.OutLen = head.Subslot+1, uint32(0x12000000|m[0]<<8|m[1]), m[0], m[1]
		slot = append(slot, head)
	}
	return slot
}

// ioSlot is an ioStation: its output is in subslot 2, and its input in subslot 3.
func ioSlot(address int) []pnio.Submodule { return slaveSlot(address, [2]int{0, 1}, [2]int{1, 0}) }

func gatewayDevice(name string, address int) string {
	return ioDevice(name, "field", address) + "gateway = true\n"
}

// newRecordStation is an ioStation with records. One that has not been written
// holds its slot and index, and those from 100 are refused with their own number.
func newRecordStation(cfg dp.SlaveConfig) *ioStation {
	cfg.DPV1 = true
	s, written := &ioStation{}, map[[2]byte][]byte{}
	s.slave = must(testrig.NewSlave(cfg, func(now time.Duration, slave *dp.Slave) {
		testrig.Loopback(now, slave)
		r, asked := slave.TakeRecord()
		if !asked {
			return
		}
		switch at := [2]byte{r.Slot, r.Index}; {
		case r.Index >= 100:
			slave.AnswerRecord(r.ID, nil, dp.RecordError{Decode: 0x80, Code: r.Index, Vendor: 0x42})
		case r.Write:
			written[at] = slices.Clone(r.Data.Bytes())
			slave.AnswerRecord(r.ID, nil, dp.RecordError{})
		case written[at] != nil:
			slave.AnswerRecord(r.ID, written[at], dp.RecordError{})
		default:
			slave.AnswerRecord(r.ID, at[:], dp.RecordError{})
		}
	}))
	s.LockedStation = testrig.Locked(s.slave)
	return s
}

// startGateway takes the tables of the stations, which are on the bus "field".
func startGateway(t *testing.T, devices string, stations ...fdl.Station) plcPlant {
	t.Helper()
	return newPLCPlant(t).run(rackDevice + newLine(t, stations...).master("field") + devices)
}

func TestRecordsPassThroughTheGateway(t *testing.T) {
	t.Parallel()
	station := newRecordStation(ioConfig(8))
	// Records go between the cycles, and a busy machine leaves little of a short one.
	master := strings.Replace(newLine(t, station, newIOStation(ioConfig(9))).master("field"), `"10ms"`, `"100ms"`, 1)
	p := newPLCPlant(t).run(rackDevice + master + gatewayDevice("io", 8) + "dpv1 = true\n" + gatewayDevice("plain", 9))
	plc := p.plc
	plc.put(108, 2, "5A")
	plc.connect(slices.Concat(ioSlot(8), ioSlot(9))...)
	plc.awaitInput(108, 3, "5A 80")
	plc.awaitInput(109, 3, "00 80")
	plc.expectRead(108, 1, 0, "00 00")
	plc.expectRead(108, 3, 47, "02 2F")
	longest := strings.Repeat("A5 ", 239) + "01"
	plc.expectWrite(108, 2, 9, longest, "")
	plc.expectRead(108, 2, 9, longest)
	expectText(t, p.do("record", "read", "io", "1", "9"), longest)
	plc.expectWrite(108, 2, 9, longest+"02", "!DF80B100")
	plc.expectRead(108, 2, 0xB7, "!DE80B742")
	plc.expectWrite(108, 2, 0xC2, "00", "!DF80C242")
	plc.expectRead(108, 2, 0x100, "!DE80B000")
	plc.expectRead(108, 4, 1, "!DE80B200")
	plc.expectRead(109, 2, 1, "!DE80B000")

	// The real identification, and the cyclic data as a record.
	expectText(t, plc.read(0, 1, 0xF000), "00 6C 10 08 00 0B 00 03 00 01 10 00 00 01 00 02 12 00 00 01 00 03 12 00 01 00")
	plc.expectRead(108, 3, 0x8028, "00 15 00 09 01 00 01 80 01 80 00 01 5A")

	station.power(false)
	plc.awaitInput(108, 3, ".. 00")
	p.awaitState("io", "absent")
	plc.expectRead(108, 2, 9, "!DE80C300")
}

// awaitDiagnoses takes them as "slot/subslot channel USI error extended data", in any order.
func (p *ioPLC) awaitDiagnoses(want ...string) {
	p.t.Helper()
	slices.Sort(want)
	p.await(func() error {
		var got []string
		for _, d := range p.status.Diagnoses {
			got = append(got, strings.TrimSpace(fmt.Sprintf("%d/%d %X %04X %X %X % X", d.Slot, d.Subslot, d.Channel, d.USI, d.Error, d.ExtendedError, d.Data)))
		}
		slices.Sort(got)
		return unless(slices.Equal(got, want) && p.status.DataStatus&rt.NoProblem != 0 == (len(want) == 0), "the PLC has %q and the status %02X, want %q", got, p.status.DataStatus, want)
	})
}

func TestLostSlaveAndItsReturn(t *testing.T) {
	t.Parallel()
	station, other := newIOStation(ioConfig(8)), newIOStation(ioConfig(9))
	station.power(false)
	p := startGateway(t, gatewayDevice("io", 8)+gatewayDevice("other", 9), station, other)
	plc := p.plc
	plc.put(108, 2, "5A")
	plc.put(109, 2, "77")
	plc.connect(slices.Concat(ioSlot(8), ioSlot(9))...)
	const noAnswer = "108/1 8000 8002 100 2"
	for range 2 {
		plc.awaitDiagnoses(noAnswer)
		plc.awaitInput(108, 1, "00")
		plc.awaitInput(108, 2, "00")
		plc.awaitInput(108, 3, "00 00")
		plc.awaitInput(109, 3, "77 80")
		p.awaitLED("pn_module", "one green flash")

		plc.with(func() { plc.alarms = nil })
		station.power(true)
		plc.awaitAlarms("108/1 0C", "108/1 0B")
		plc.awaitAlarms("108/2 0B")
		plc.awaitAlarms("108/3 0B")
		plc.awaitDiagnoses()
		plc.awaitInput(108, 1, "80")
		plc.awaitInput(108, 3, "5A 80")
		station.power(false)
		plc.awaitAlarms("108/1 0B", "108/1 01")
	}
	plc.expectStartUps(1)
}

const diagnosingGSD = ioGSD + `Channel_Diag(17) = "valve stuck"
Module = "8 in" 0x10
EndModule
`

func TestSlaveDiagnosisHasTheGSDsTexts(t *testing.T) {
	t.Parallel()
	cfg := ioConfig(8)
	cfg.Cfg = []byte{0x20, 0x10, 0x10}
	station, p := newIOStation(cfg), newPLCPlant(t)
	capture, plc := p.host.record(), p.plc
	writeFile(p.home, "IO.GSD", diagnosingGSD)
	p.run(rackDevice + newLine(t, station).master("field") + gsdDevice + "modules = [\"8 out, 8 in\", \"8 in\"]\ngateway = true\n")
	plc.connect(slaveSlot(8, [2]int{1, 1}, [2]int{1, 0})...)
	plc.awaitInput(108, 3, "00 80")

	// The file for the PLC's project says which number is which text.
	file := appliance(t, "describe", "gsdml", "--config", p.home+"/plant.toml").succeeded(t)
	number := func(text string) string {
		id := regexp.MustCompile(`TextId="([^"]*)" Value="` + text + `"`).FindStringSubmatch(file)[1]
		own := regexp.MustCompile(`(?s)<ChannelDiagItem ErrorType="520">.*?</ChannelDiagItem>`).FindString(file)
		return regexp.MustCompile(`<ExtChannelDiagItem ErrorType="(\d)">\s*<Name TextId="` + id + `"`).FindStringSubmatch(own)[1]
	}
	// A device's bit, a wire break on input 3 of the third identifier, and error 17 on output 1 of the first.
	const ext = "02 01 82 43 26 80 81 31"
	station.Do(func() { station.slave.DP().SetDiagnosis(dp.DiagExtDiag, fromHex(ext)) })
	plc.awaitDiagnoses("108/1 8000 8002 208 "+number("fan stopped"), "108/3 3 8000 6 0", "108/2 1 8002 208 "+number("valve stuck"), "108/1 8000 0100 0 0 "+ext)
	plc.awaitInput(108, 3, "00 80")
	expectText(t, plc.read(108, 3, 0x800C), "00 6C 00 03 80 00 08 00 80 00 00 03 28 00 00 06")
	station.Do(func() { station.slave.DP().SetDiagnosis(0, nil) })
	plc.awaitDiagnoses()
	capture.expectWellFormed(t, "Alarm")
}

func TestSlaveAlarmsReachThePLC(t *testing.T) {
	t.Parallel()
	station := newRecordStation(ioConfig(8))
	p := startGateway(t, gatewayDevice("io", 8)+"dpv1 = true\nalarms = true\n", station)
	p.plc.connect(ioSlot(8)...)
	p.plc.awaitInput(108, 3, "00 80")
	var want []string
	for range 3 { // the same event, again and again
		eventually(t, func() (err error) {
			station.Do(func() { err = station.slave.DP().RaiseAlarm(dp.Alarm{Type: dp.AlarmProcess, Slot: 2}, []byte{0xAB}) })
			return err
		})
		want = append(want, "108/3 02 0100 05 02 02 00 AB")
		p.plc.awaitAlarms(want...)
	}
	p.plc.awaitDiagnoses()
	expectText(t, appliance(t, "describe", "gsdml", "--config", p.home+"/plant.toml").succeeded(t), `MayIssueProcessAlarm="true"`)
}

func TestFullFramesAreNeverTorn(t *testing.T) {
	t.Parallel()
	// With the status bytes, and three for the access point, these fill 1,440 bytes each way.
	sizes := [][]int{{128, 116}, {128, 116}, {128, 116}, {128, 116}, {128, 116}, {128, 59}}
	var stations []fdl.Station
	var project []pnio.Submodule
	var devices string
	whole := func(where string, module []byte) {
		if bytes.Count(module, module[:1]) != len(module) {
			t.Errorf("%s got a torn module: % X", where, module)
		}
	}
	for i, size := range sizes {
		cfg := ioConfig(byte(10 + i))
		cfg.Cfg = nil
		for _, n := range size {
			length := byte(0xC0 | (n/2 - 1)) // in words
			if n%2 != 0 {
				length = byte(0x80 | (n - 1))
			}
			cfg.Cfg = append(cfg.Cfg, 0xC0, length, length)
		}
		stations = append(stations, must(testrig.NewSlave(cfg, func(now time.Duration, s *dp.Slave) {
			whole("a slave", s.Outputs()[:size[0]])
			whole("a slave", s.Outputs()[size[0]:])
			testrig.Loopback(now, s)
		})))
		devices += strings.Replace(gatewayDevice(fmt.Sprint("io", i), 10+i), "20 10", fmt.Sprintf("% X", cfg.Cfg), 1)
		project = append(project, slaveSlot(10+i, [2]int{size[0], size[0]}, [2]int{size[1], size[1]})...)
	}
	p := startGateway(t, devices, stations...)
	plc, count, seen := p.plc, 0, map[pnio.Address]map[byte]bool{}
	plc.with(func() {
		plc.period = 2 * time.Millisecond
		plc.sending = func(time.Duration) {
			count++
			for i, s := range project {
				plc.outputs[s.Address()] = bytes.Repeat([]byte{byte(count + i)}, s.OutLen)
			}
		}
		plc.heard = func(time.Duration) {
			for _, s := range project {
				if in := plc.input(s.Slot, s.Subslot); s.InLen > 0 && in[s.InLen] == pnio.Good {
					if whole("the PLC", in[:s.InLen]); seen[s.Address()] == nil {
						seen[s.Address()] = map[byte]bool{}
					}
					seen[s.Address()][in[0]] = true
				}
			}
		}
	})
	plc.connect(project...)
	plc.await(func() error {
		for _, s := range project {
			if n := len(seen[s.Address()]); s.InLen > 0 && n < 40 {
				return fmt.Errorf("%v has had %d values", s.Address(), n)
			}
		}
		plan := plc.conn.Plan
		return unless(plan.Send.Length == 1440 && plan.Receive.Length == 1440, "the frames have %d and %d bytes", plan.Send.Length, plan.Receive.Length)
	})
}

func TestBusStatusSubmodule(t *testing.T) {
	t.Parallel()
	lost := newIOStation(ioConfig(9))
	master := strings.NewReplacer("single_master = true", "highest_master = 1", "address = 2", "address = 0").
		Replace(newLine(t, newIOStation(ioConfig(1)), newIOStation(ioConfig(8)), lost).master("field"))
	p := newPLCPlant(t).run(rackDevice + master + gatewayDevice("io", 8) + ioDevice("own", "field", 9))
	plc := p.plc
	plc.connect(pnio.Submodule{Slot: 99, Subslot: 1, ModuleIdent: 0x13000001, SubmoduleIdent: 0x13000001, InLen: 42})
	// Address 0 is the master's, and 1 a station's that is not configured.
	plc.awaitInput(99, 1, "03 03 (00 ){14}00 03 (00 ){14}(.. ){4}00 00 27 10 00 03 80")
	var counter []byte
	plc.with(func() { counter = plc.input(99, 1)[32:36] })
	plc.await(func() error {
		return unless(bytes.Compare(plc.input(99, 1)[32:36], counter) > 0, "the cycle counter stands")
	})
	lost.power(false)
	p.do("bus", "mode", "field", "clear")
	plc.awaitInput(99, 1, "03 01 (00 ){14}00 01 (00 ){14}(.. ){8}00 02 80")
}

func TestAnOutputHasOneOwner(t *testing.T) {
	t.Parallel()
	config := rackDevice + "[profibus.field]\nrole = \"master\"\nport = \"/dev/null\"\nbaud = 500000\naddress = 2\n" + ioDevice("own", "field", 9) +
		gatewayDevice("io", 8) + typedPoints + "[device.oven]\ndriver = \"feller-fp\"\nbus = \"field\"\naddress = 7\ngateway = true\n"
	for more, refused := range map[string]bool{
		`link = { "io.out" = "own.in" }`:                                 true,
		`link = { "oven.zone2.setpoint" = "oven.zone1.actual" }`:         true,
		`relay.1.output = "io.drain"`:                                    true,
		`link = { "own.out" = "io.in" }`:                                 false,
		`link = { "oven.zone2.param.high_alarm" = "oven.zone1.actual" }`: false,
		`universal.1.source = "oven.zone1.setpoint"`:                     false,
	} {
		if o := appliance(t, "check", writeFile(t.TempDir(), "plant.toml", more+"\n"+config)); refused {
			o.failed(t, "the PLC owns it")
		} else {
			o.succeeded(t)
		}
	}
}
