package rsg45_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

// mirror takes u1 from the PLC, and gives it back.
const mirror = "{ type = '1 AO-PA', channels = ['u1'] }, { type = '1 AI-PA', channels = ['u1'] }"

func TestStatusBytesFromThePLC(t *testing.T) {
	s := startStation(t, "A4 94", mirror, "[universal.1]")
	s.exchange("40 F0 00 00 80", "40 F0 00 00 80")
	s.Expect("u1", 7.5)
	for status := range 256 {
		s.request(0, 0, []byte{0x40, 0xF0, 0, 0, byte(status)})
		s.Next()
		want := [4]point.Quality{point.Bad, point.Uncertain, point.Good, point.Good}[status>>6]
		s.ExpectQuality("u1", want, "")
	}
	s.exchange("40 F0 00 00 7F", "40 F0 00 00 48")
	s.exchange("40 F0 00 00 3F", "40 F0 00 00 18")
	s.exchange("7F C0 00 00 80", "00 00 00 00 18")
}

func TestStatusBytesToThePLC(t *testing.T) {
	const limits = `
limit.1 = { channel = "u1", kind = "upper", value = 8 }
limit.2 = { channel = "u1", kind = "lower", value = 16 }`
	for tables, steps := range map[string][][2]string{
		"universal.1.signal = '4-20mA'": {
			{"40 F0 00 00 80", "40 F0 00 00 80"}, {"3F 80 00 00 80", "3F 80 00 00 10"}, {"41 B0 00 00 80", "41 B0 00 00 10"},
			{"40 70 00 00 80", "40 70 00 00 11"}, {"41 A4 00 00 80", "41 A4 00 00 12"},
		},
		"universal.1.substitute = 7.5" + limits: {
			{"40 00 00 00 80", "40 00 00 00 81"}, {"41 20 00 00 80", "41 20 00 00 83"}, {"41 A0 00 00 80", "41 A0 00 00 82"},
			{"41 A0 00 00 40", "41 A0 00 00 4A"}, {"41 20 00 00 40", "41 20 00 00 4B"}, {"41 20 00 00 00", "40 F0 00 00 49"},
		},
		"universal.1.range = [0, 10]" + limits: {{"41 A0 00 00 80", "41 A0 00 00 12"}},
		`universal.1 = {}
limit.1 = { channel = "u1", kind = "gradient", value = 2, span = "500ms" }
limit.2 = { channel = "u1", kind = "gradient", value = -5, span = "500ms" }`: {
			{"40 F0 00 00 80", "40 F0 00 00 80"}, {"41 20 00 00 80", "41 20 00 00 82"}, {"40 00 00 00 80", "40 00 00 00 81"},
		},
	} {
		s := startStation(t, "A4 94", mirror, tables)
		for _, step := range steps {
			s.exchange(step[0], step[1])
		}
	}
}

func TestWhatAnInputPositionCarries(t *testing.T) {
	s := startStation(t, "D9 99", "{ type = '4 AI-PA', channels = ['m1', 'm2', 'd1.total', 'm1.operating_time'] }, { type = 'empty' }, { type = '2 AI-PA', channels = ['', 'u9'] }", `
maths.1.formula = "1 / x.a"
maths.2.formula = "x.b * 1e38"
digital.1 = { source = "x.p", function = "pulse-counter", factor = 7.5 }`)
	s.Set("x.b", 10)
	s.Set("x.p", 1)
	s.exchange("", "00 00 00 00 18  7F 7F FF FF 12  40 F0 00 00 80  00 00 00 00 48  00 00 00 00 18  00 00 00 00 18")
}

func TestStatesAndTheirValidity(t *testing.T) {
	s := startStation(t, "A1 91", "{ type = '8 DO', channels = ['d1', 'd2', 'd3'] }, { type = '8 DI', channels = ['d1', 'd2', 'd3', '', '', '', '', 'm1'] }", `
digital.1 = {}
digital.2 = {}
digital.3 = {}
maths.1.formula = "d2 and d3"`)
	s.exchange("01 03", "01 03")
	s.ExpectLog("d1 on")
	s.exchange("06 FF", "86 87")
	s.exchange("FF 00", "00 00")
}

func TestClearTurnsTheSourcesBad(t *testing.T) {
	s := startStation(t, "A4 94", mirror, "[universal.1]\n[relay.6]\nmode = 'remote'")
	s.exchange("40 F0 00 00 80", "40 F0 00 00 80")
	s.command(2, "06 01", "00 20")
	s.slave.Hear(s.Now, unhex("68 07 07 68 FF 82 46 3A 3E 02 00 41 16"), false)
	s.exchange("40 F0 00 00 80", "40 F0 00 00 18")
	s.expectRead(2, "00 00")
}

func TestStatusMonitor(t *testing.T) {
	s := startStation(t, "A4 94", mirror, "universal.1.unit = '%'")
	s.exchange("40 00 00 00 80", "40 00 00 00 80")
	s.ExpectLog()
	s.face.Monitor = true
	for _, line := range []string{
		"60h Uncertain simulated value", "A0h Good initiate fail safe", "08h Bad not connected", "90h Good unackn. update event",
		"41h Uncertain non-specific", "42h Uncertain non-specific", "01h Bad non-specific", "80h Good ok",
	} {
		s.request(0, 0, unhex("40 00 00 00 "+line[:2]))
		s.Next()
		s.ExpectLog("DP 1:" + line)
	}
	s.Reconfigure(s.Parsed.Text)
	s.Next()
	if s.ExpectLog(); s.Point("u1").Show(s.Read("u1")) != "2.00(80h) %" {
		t.Errorf("u1 shows as %s", s.Point("u1").Show(s.Read("u1")))
	}
}

func TestNoPulseIsLostOverASetupChange(t *testing.T) {
	s := startStation(t, "A1", "{ type = '8 DO', channels = ['d1'] }", "digital.1.function = 'pulse-counter'")
	var rises uint64
	s.plc.Rises = func(int, int) uint64 { return rises }
	s.exchange("00 01", "")
	rises += 3
	s.Reconfigure(s.Parsed.Text)
	s.Next()
	s.Expect("d1.total", 3)
}

// slotsOf feeds u1 and so on from the AO-PA positions, and returns them in the AI-PA positions.
func slotsOf(modules ...string) (slots, tables string) {
	next := map[string]int{}
	for _, module := range modules {
		count, kind, _ := strings.Cut(module, " ")
		var names []string
		for range count[0] - '0' {
			next[kind]++
			names = append(names, fmt.Sprintf("'%s%d'", map[byte]string{'A': "u", 'D': "d"}[kind[0]], next[kind]))
		}
		slots += fmt.Sprintf("{ type = %q, channels = [%s] }, ", module, strings.Join(names, ", "))
	}
	for n := range 20 {
		tables += fmt.Sprintf("universal.%d = {}\ndigital.%[1]d = {}\n", n+1)
	}
	return slots, tables
}

// distinct gives good values from 2 up, in steps of a quarter.
func distinct(from, to int) (hex string) {
	for n := from; n < to; n++ {
		hex += fmt.Sprintf("40 %02X 00 00 80 ", 0x10*n)
	}
	return hex
}

func TestManualsExampleStationAsASlave(t *testing.T) {
	slots, tables := slotsOf("1 AO-PA", "2 AO-PA", "3 AO-PA", "4 AO-PA", "8 DO", "4 AI-PA", "1 AO-PA", "2 AI-PA")
	s := startStation(t, "A4 A9 AE E9 A1 D9 A4 99", slots, tables)
	s.exchange(distinct(0, 10)+"01 03 40 F0 00 00 80", distinct(0, 6))
	s.Expect("u11", 7.5)
	s.Expect("d1", 1)
}

func TestAllModulesInSixteenSlots(t *testing.T) {
	slots, tables := slotsOf("1 AO-PA", "4 AI-PA", "8 DO", "2 AO-PA", "3 AI-PA", "8 DI", "3 AO-PA", "2 AI-PA",
		"4 AO-PA", "1 AI-PA", "8 DO", "4 AO-PA", "8 DI", "4 AI-PA", "1 AO-PA", "1 AI-PA")
	s := startStation(t, "A4 D9 A1 A9 9E 91 AE 99 E9 94 A1 E9 91 D9 A4 94", slots, tables)
	s.exchange(distinct(0, 1)+"A5 FF "+distinct(1, 10)+"0C 3C "+distinct(10, 15), distinct(0, 7)+"A5 FF "+distinct(7, 10)+"0C 3C "+distinct(10, 15))
}

func TestRefusedLayouts(t *testing.T) {
	times := func(n int, module string) string { return strings.Repeat("{ type = '"+module+"' }, ", n) }
	for slots, want := range map[string]string{
		times(12, "4 AI-PA") + times(2, "8 DI"):         "",
		times(12, "4 AI-PA") + times(1, "1 AI-PA"):      "245 input",
		times(12, "4 AO-PA") + times(3, "8 DO"):         "246 output",
		times(17, "8 DI"):                               "16 slots",
		times(2, "empty"):                               "has no module",
		times(1, "5 AI-PA"):                             "no module of the RSG45",
		"{ type = '1 AO-PA', channels = ['m1'] }":       "no universal input",
		"{ type = '1 AO-PA', channels = ['u2'] }":       "another source",
		"{ type = '2 AO-PA', channels = ['u1', 'u1'] }": "input u1",
		"{ type = '1 AI-PA', channels = ['u1', 'u2'] }": "carries 1",
		"{ type = '8 DO', channels = ['u1'] }":          "no digital input",
	} {
		got := managertest.Problems(t, "universal.1 = {}\nuniversal.2.source = 'x.a'\n[profibus.plc]\nrole = 'slave'\nport = 'tty'\naddress = 5\nslots = ["+slots+"]")
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s\ngives %q, want %q", slots, got, want)
		}
	}
}
