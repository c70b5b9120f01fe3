package rsg45_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

const instrumentTables = `
universal.1 = { source = "x.a", total = "second" }
digital.1 = { source = "x.p", function = "control-input" }
batch.1 = { control = "d1" }
batch.2 = { counter = "u1" }
batch.3 = { auto_number = true, required = ["name"] }
limit.1 = { channel = "u1", kind = "upper", value = 100, relay = 1 }
limit.2 = { channel = "u1", kind = "lower", value = -100 }
limit.3 = { channel = "u1", kind = "gradient", value = 1000, span = 1 }
limit.4 = { channel = "u1", kind = "in-band", value = 500, value2 = 600 }
limit.5 = { channel = "u1", kind = "out-of-band", value = -500, value2 = 500 }
relay.1 = {}
relay.4 = { mode = "remote" }
relay.6 = { mode = "remote" }
relay.12 = { mode = "remote" }
`

// The indices.
const textIndex, batchIndex, relayIndex, limitIndex = 0, 1, 2, 3

func startInstrument(t testing.TB, more string) *station {
	return startStation(t, "94", "{ type = '1 AI-PA', channels = ['u1'] }", instrumentTables+more)
}

func TestManualsTrace(t *testing.T) {
	s := startInstrument(t, "")
	s.Disk.Slow = true
	reply := s.request(51, 51, unhex("5F 00 00 0A 30 31 32 33 34 35 36 37 38 39"))
	for range 12 {
		reply = append(reply, s.request(51, 51, nil)...)
		s.exchange("", "00 00 00 00 80")
	}
	s.ExpectLog()
	s.Disk.Finish()
	if reply = append(reply, s.request(51, 51, nil)...); text.Hex(reply) != "5F 00 00 0A" {
		t.Errorf("the replies are % X", reply)
	}
	s.ExpectLog("0123456789: Fieldbus (Remote)")
}

func TestLogbookText(t *testing.T) {
	s, forty := startInstrument(t, ""), strings.Repeat("~ ", 20)
	s.expectWrite(textIndex, "41 42 43 44 45", 0)
	s.expectWrite(textIndex, "'"+forty+"\x00\x00\x00", 0)
	for data, code := range map[string]byte{"'" + forty + "x": 0xB1, "": 0xB1, "00 00": 0xB1, "41 00 42": 0xB8, "41 0A": 0xB8, "7F": 0xB8, "E4": 0xB8} {
		s.expectWrite(textIndex, data, code)
	}
	s.expectCall("5E 00 00 28", "DE 80 B6 00")
	s.ExpectLog("ABCDE: Fieldbus (Remote)", forty+": Fieldbus (Remote)")
}

func TestBatchExamples(t *testing.T) {
	s := startInstrument(t, "")
	for _, entry := range []string{"03 02 49 64 65 6E 74 69 66 69 65 72", "04 02 4E 61 6D 65", "05 02 4E 75 6D", "06 02 31 32 2E 33 34 35"} {
		s.command(batchIndex, entry, "00 00 00 00 00 00")
	}
	if got, _ := s.Batch(2); got != (datamgr.BatchState{Designation: "Identifier", Name: "Name", Number: "Num", Preset: "12.345"}) {
		t.Errorf("the batch is %+v", got)
	}
	s.command(batchIndex, "01 02", "00 00 00 01 00 00")
	s.command(batchIndex, "02 02 49 44 53 50 53 3B 52 65 6D 6F 74 65 58", "00 00 00 00 00 00")
	s.ExpectLog("Batch 2 started", "Batch 2 terminated", "Remote (IDSPS)")

	s.command(batchIndex, "06 02'1.23E-2\x00", "00 00 00 00 00 00")
	s.command(batchIndex, "01 02 00 00 00 00", "00 00 00 01 00 00")
	s.Give("x.a", 1)
	s.Next()
	s.expectRead(batchIndex, "00 00 00 00 00 00")
	s.expectCall("5E 00 01 02", "5E 00 01 02 00 00")
}

func TestBatchStatusCodes(t *testing.T) {
	s := startInstrument(t, "data.users = { IDSPS = 'RemoteX', ABCDEFGH = '12345678901234567890' }")
	const user = "'IDSPS;RemoteX"
	for _, step := range [][2]string{
		{"01 03" + user, "01"}, {"01 02", "02"}, {"01 02'IDSPS;Nobody", "02"}, {"01 04" + user, "04"}, {"04 04'x", "04"},
		{"01 01" + user, "05"}, {"02 01" + user, "05"}, {"05 03'7", "07"},
		{"00 02", "09"}, {"07 02", "09"}, {"01 00", "09"}, {"01 05", "09"}, {"01", "09"}, {"", "09"}, {"04 02 FF", "09"},
		{"01 02'IDSPS,RemoteX", "09"}, {"01 02'ABCDEFGHI;x", "09"}, {"01 02'A;123456789012345678901", "09"},
		{"04 02'" + strings.Repeat("x", 30), "00"}, {"04 02'" + strings.Repeat("x", 31), "09"},
		{"06 02'99999999", "00"}, {"06 02'0", "00"}, {"06 02'123456789", "09"}, {"06 02'1E8", "09"}, {"06 02'-1", "09"},
		{"06 02'1,5", "09"}, {"06 02'NaN", "09"}, {"06 02'0x1p2", "09"}, {"06 02", "09"},
	} {
		s.command(batchIndex, step[0], "00 "+step[1]+" 00 00 00 00")
	}
	s.command(batchIndex, "01 02'ABCDEFGH;12345678901234567890", "00 00 00 01 00 00")
	s.command(batchIndex, "01 02"+user, "00 03 00 01 00 00")
	s.command(batchIndex, "03 02'late", "00 03 00 01 00 00")
	s.Give("x.p", 1)
	s.command(batchIndex, "04 03'n", "00 00 01 01 00 00")
	s.command(batchIndex, "01 03"+user, "00 00 01 01 01 00")
}

func TestRelayRecord(t *testing.T) {
	s := startInstrument(t, "")
	s.command(relayIndex, "04 01", "00 08")
	s.command(relayIndex, "04 00", "00 00")
	s.Give("x.a", 100)
	s.command(relayIndex, "06 01", "00 21")
	s.command(relayIndex, "0C 01", "08 21")
	for data, code := range map[string]byte{"01 00": 0xB6, "02 01": 0xB6, "00 01": 0xB7, "0D 01": 0xB7, "06 02": 0xB7, "06": 0xB1, "06 00 00": 0xB1} {
		s.expectWrite(relayIndex, data, code)
	}
	s.expectRead(relayIndex, "08 21")
}

func (s *station) limits() (all []string) {
	for _, l := range s.Config().Limit[:5] {
		all = append(all, l.Describe())
	}
	return all
}

func TestLimitExamples(t *testing.T) {
	for change, want := range map[string]string{
		"03 01 39 30 2E 35":          "upper limit 90.5",
		"03 02'5.22;;60":             "lower limit 5.22, delay 1m0s",
		"03 01';;10":                 "upper limit 100, delay 10s",
		"03 04'20;;;50":              "in-band limit 20 to 50",
		"03 05'20;;;50\x00\x00":      "out-of-band limit 20 to 50",
		"03 03 35 2E 37 3B 31 30":    "gradient limit 5.7 in 10s",
		"03 03'5.7;;10":              "gradient limit 5.7 in 10s",
		"03 03'-5.7;0.5;99999":       "gradient limit -5.7 in 500ms, delay 27h46m39s",
		"03 03';;10":                 "gradient limit 1000 in 1s, delay 10s",
		"03 01' +1.5E+02 ; ; 0.25  ": "upper limit 150, delay 250ms",
	} {
		s := startInstrument(t, "")
		before := s.limits()
		s.command(limitIndex, "01 2A", "00")
		s.command(limitIndex, change, "00")
		if fmt.Sprint(s.limits()) != fmt.Sprint(before) {
			t.Errorf("%s acts before the accept", change)
		}
		s.command(limitIndex, "02 2A", "00")
		before[record(change)[1]-1] = want
		if log := s.Disk.TakeLog(); fmt.Sprint(s.limits()) != fmt.Sprint(before) || log[1] != "Limit values have been changed" {
			t.Errorf("%s gives %q, and logs %q", change, s.limits(), log)
		}
	}
}

func TestLimitTransaction(t *testing.T) {
	s := startInstrument(t, "")
	for _, step := range []string{"01 2A", "03 02'-7", "05 2A'Dropped", "01 2A", "03 01'90.5", "03 01';;10", "03 04';;;700", "05 2A'Summer", "02 2A"} {
		s.command(limitIndex, step, "00")
	}
	s.ExpectLog("Limit 1: upper limit 90.5, delay 10s; it was upper limit 100", "Limit 4: in-band limit 500 to 700; it was in-band limit 500 to 600", "Summer")
	s.command(limitIndex, "02 2A", "05")
}

func TestLimitStatusCodes(t *testing.T) {
	s := startInstrument(t, "")
	before := fmt.Sprint(s.limits())
	for _, step := range [][2]string{
		{"03 01'5", "05"}, {"05 2A'x", "05"}, {"02 2A", "05"}, {"01 2A", "00"},
		{"00 2A", "01"}, {"04 2A", "01"}, {"06 2A", "01"}, {"03 00'5", "01"}, {"03 3D'5", "01"},
		{"", "02"}, {"03", "02"}, {"03 01", "02"}, {"03 01';;;", "02"}, {"03 3C'5", "03"}, {"03 03'5.7", "04"},
		{"03 01'9 0", "09"}, {"03 01'1,5", "09"}, {"03 01'Inf", "09"}, {"03 01'1e999", "09"}, {"03 01'1;2;3;4;5", "09"}, {"03 01 31 00 31", "09"},
		{"03 01'5;;-1", "09"}, {"03 01'5;;100000", "09"}, {"03 04'50;;;20", "09"}, {"03 04'700", "09"}, {"03 03'0;10", "09"}, {"03 03'5;0", "09"},
		{"05 2A'" + strings.Repeat("x", 31), "09"}, {"02 2A'now", "09"}, {"02 2A", "00"},
	} {
		s.command(limitIndex, step[0], step[1])
	}
	if after := fmt.Sprint(s.limits()); after != before {
		t.Errorf("the limits have become %s", after)
	}
}

func TestNothingIsAcknowledgedThatTheDiskRefuses(t *testing.T) {
	s := startInstrument(t, "")
	before := s.state()
	s.Disk.Fault = errors.New("disk full")
	s.expectWrite(textIndex, "41", 0xA1)
	s.command(batchIndex, "01 02", "00 09 00 00 00 00")
	s.command(limitIndex, "01 2A", "00")
	s.command(limitIndex, "03 01'5", "00")
	s.command(limitIndex, "02 2A", "09")
	if s.ExpectLog(); s.state() != before {
		t.Error("something has changed")
	}
}

func TestOtherSlotsAndIndices(t *testing.T) {
	s := startInstrument(t, "")
	s.expectCall("5E 00 04 04", "DE 80 B0 00")
	s.expectCall("5F 00 FE 02 06 01", "DF 80 B0 00")
	s.expectCall("5E 01 02 02", "DE 80 B2 00")
	s.expectCall("5F 01 02 02 06 01", "DF 80 B2 00")
	s.expectCall("5F 00 02 03 06 01", "DF 80 B1 00")
	s.expectRead(relayIndex, "00 00")
}

func TestIdentificationAndMaintenance(t *testing.T) {
	s, header := startInstrument(t, ""), strings.Repeat("00 ", 10)
	padded := func(s string, n int) string { return text.Hex(fmt.Appendf(nil, "%-*s", n, s)) }
	s.command(255, "08 00 FD E8", "08 00 FD E8 "+header+"00 00 "+padded("Order", 20)+" "+padded("123", 16)+" 00 02 56 01 02 03 00 00 00 00 00 00 01 01 00 02")
	s.command(255, "08 00 FD E9", "08 00 FD E9 "+header+padded("", 54))
	tags := header + padded("Flow", 32) + " " + padded("Hall 2", 22)
	s.command(255, "08 00 FD E9 "+tags, "08 00 FD E9 "+tags)
	s.Disk.Fault = errors.New("disk full")
	for data, code := range map[string]byte{
		"08 00 FD E9 " + header + padded("Lost", 54): 0xA1, "08 00 FD E8 " + tags: 0xB6, "08 00 FD EA": 0xB0, "08 00 FD E7": 0xB0, "09 00 FD E8": 0xB0, "08 00 FD": 0xB1,
	} {
		s.expectWrite(255, data, code)
	}
	s.expectRead(255, "08 00 FD E9 "+tags)
}

// state is all that a record can change.
func (s *station) state() string {
	state := fmt.Sprint(s.Parsed.Text, s.RelayStates(), text.Hex(s.server.Tags), len(s.Disk.Reports))
	for n := range datamgr.Batches {
		batch, _ := s.Batch(n + 1)
		batch.Seconds = 0
		state += fmt.Sprint(batch)
	}
	return state
}

// try writes a record, and demands that one which is refused leaves no trace.
func (s *station) try(index byte, data []byte) (refused bool) {
	s.T.Helper()
	before := s.state()
	refused = s.write(index, data) != 0
	if index == batchIndex || index == limitIndex {
		reply := unhex(s.call([]byte{0x5E, 0, index, 2}))
		refused = refused || reply[len(reply)-1] != 0
	}
	if log := s.Disk.TakeLog(); refused && (s.state() != before || len(log) > 0) {
		s.T.Fatalf("% X to index %d is refused, and yet changes something; it logs %q", data, index, log)
	}
	return refused
}

func TestMalformedRecordsOfEveryLength(t *testing.T) {
	s := startInstrument(t, "")
	before := s.state()
	s.command(limitIndex, "01 2A", "00")
	for index, heads := range map[byte][]string{
		textIndex: {"", "41"}, batchIndex: {"", "01 02", "03 02", "06 02"}, relayIndex: {"", "06"},
		limitIndex: {"", "01 2A", "02 2A", "03 01", "05 2A"}, 4: {""}, 255: {"", "08 00 FD E8"},
	} {
		for _, head := range heads {
			for length := len(unhex(head)) + len(head[:min(len(head), 1)]); length <= 240; length++ {
				if data := append(unhex(head), bytes.Repeat([]byte{0xFF}, length)...)[:length]; !s.try(index, data) {
					t.Fatalf("index %d takes % X", index, data)
				}
			}
		}
	}
	if s.command(limitIndex, "02 2A", "00"); s.state() != before {
		t.Error("a refused change has been accepted")
	}
}

// FuzzRecords takes writes one after the other: index, length, data.
func FuzzRecords(f *testing.F) {
	f.Add(record("00 02 41 42  01 02 01 02  01 05 02 02'A;b"))
	f.Add(record("02 02 06 01  01 06 06 02'1E-2"))
	f.Add(record("03 02 01 2A  03 08 03 03 35 2E 37 3B 31 30  03 03 05 2A 41  03 02 02 2A"))
	f.Add(record("03 02 01 2A  03 0B 03 05 2D 31 65 33 30 38 3B 3B 31  03 02 02 2A  FF 04 08 00 FD E9"))
	f.Fuzz(func(t *testing.T, script []byte) {
		s, begun := startInstrument(t, ""), false
		s.Lose("x.a") // so that no limit trips meanwhile
		for len(script) >= 2 {
			index, data := script[0], script[2:][:min(int(script[1]), 240, len(script)-2)]
			refused := s.try(index, data)
			if index == limitIndex && len(data) == 2 && data[0] == 2 && begun && refused {
				t.Fatal("changes that were taken cannot be accepted")
			}
			if index == limitIndex && !refused && data[0] <= 2 {
				begun = data[0] == 1
			}
			script = script[2+len(data):]
		}
	})
}
