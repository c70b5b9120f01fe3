package trace_test

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/app/internal/trace"
)

// chunks reads lines of hex, a millisecond apart. One with > was sent, and one with ! damaged.
func chunks(lines ...string) (list []trace.Chunk) {
	for i, line := range lines {
		data, err := text.ParseHex(strings.Trim(line, ">!"))
		if err != nil {
			panic(err)
		}
		list = append(list, trace.Chunk{At: time.Duration(i) * time.Millisecond, Sent: line[0] == '>', Damaged: strings.HasSuffix(line, "!"), Data: data})
	}
	return list
}

func decode(list []trace.Chunk) (events []trace.Event) {
	d := trace.NewDecoder(187500)
	for _, c := range list {
		events = d.Feed(events, c)
	}
	return events
}

const (
	exchange = "68 04 04 68 08 02 7D 5A E1 16"
	next     = "68 04 04 68 08 02 5D 5A C1 16"
	reply    = "68 04 04 68 02 08 08 33 45 16"
)

func TestDecode(t *testing.T) {
	var got []string
	for _, e := range decode(chunks(
		"DC 02 02", "10 03 02 49 4E 16", "10 08 02 49 53 16 10 02 08 00 0A 16",
		"68 05 05 68 88 82 6D 3C 3E F1 16", "68 0B 0B 68 82 88 08 3E 3C", "02 05 00 FF 00 0B 9D 16",
		"68 0D 0D 68 88 82 5D 3D 3E 88 0A 0A 0B 00 0B 00 01 95 16", "E5",
		">"+exchange, exchange, ">"+exchange, "68 04 04 68 02 08 08 33 44 16",
		">"+exchange, "68 04 04!", ">"+exchange, "68 04 04 68", ">"+exchange, "68 04 04 68 02 08 0A 33 47 16",
		">"+next, "10 02 08 03 0D 16", "68 07 07 68 FF 82 46 3A 3E 02 00 41 16",
		"68 09 09 68 88 82 7D 33 33 5E 00 07 F0 42 16", "68 09 09 68 82 88 08 33 33 DE 80 B0 00 86 16", "E5",
	)) {
		got = append(got, strings.Join(strings.Fields(e.Line(false))[1:], " "))
	}
	want := []string{
		"2 > 2 token", "2 > 3 FDL status", "3 > 2 no reply", "2 > 8 FDL status", "8 > 2 FDL status a slave",
		"2 > 8 Slave_Diag", "8 > 2 Slave_Diag ident 0x000B, no master, Station_Not_Ready Prm_Req",
		"2 > 8 Set_Prm ident 0x000B, lock, watchdog 100 x 10 ms, user 01", "8 > 2 Set_Prm acknowledged",
		"2 > 8 Data_Exchange 5A", "! 8 > 2 no reply", "! 2 > 8 Data_Exchange (retry) 5A", "! 8 > 2 bad frame bad checksum: 68 04 04 68 02 08 08 33 44 16",
		"! 2 > 8 Data_Exchange (retry) 5A", "! 8 > 2 bad frame parity or framing error: 68 04 04",
		"! 2 > 8 Data_Exchange (retry) 5A", "! 8 > 2 bad frame frame cut short: 68 04 04 68",
		"! 2 > 8 Data_Exchange (retry) 5A", "8 > 2 Data_Exchange 33 (a diagnosis waits)",
		"2 > 8 Data_Exchange 5A", "! 8 > 2 Data_Exchange refused: RS (service not active)", "2 > all Global_Control Clear",
		"2 > 8 DP-V1 read slot 0, index 7, 240 bytes", "! 8 > 2 DP-V1 read refused: bad index (DP-V1 error 80 B0 00)", "? > ? acknowledge",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestRepeats(t *testing.T) {
	var got []bool
	for _, e := range decode(chunks(exchange, reply, next, reply, exchange, "68 04 04 68 02 08 08 34 46 16")) {
		got = append(got, e.Repeat)
	}
	if diff := cmp.Diff([]bool{false, false, true, true, true, false}, got); diff != "" {
		t.Error(diff)
	}
}

func TestAroundReachesBackToTheStation(t *testing.T) {
	lines := []string{exchange, reply}
	for range 200 {
		lines = append(lines, "68 04 04 68 09 02 7D 5A E2 16", "E5", "DC 02 02")
	}
	events := trace.Around(chunks(lines...), 187500, 300*time.Millisecond, 8)
	if len(events) != 2+32+16 || events[1].Detail != "33" || events[1].Seconds != -0.299 || events[len(events)-16].Seconds <= 0 {
		t.Errorf("%d events: %+v", len(events), events)
	}
}

func FuzzDecoder(f *testing.F) {
	for _, c := range chunks(exchange+reply, "68 09 09 68 88 82 7D 33 33 5E 00 07 F0 42 16 E5", "68 0B 0B 68 82 88 08 3E 3C 02 05 00 FF 00 0B 9D 16") {
		f.Add(c.Data, c.Data, false)
	}
	f.Fuzz(func(t *testing.T, first, second []byte, sent bool) {
		for _, e := range decode([]trace.Chunk{{Sent: sent, Data: first}, {At: time.Millisecond, Damaged: sent, Data: second}, {At: time.Hour, Data: first}}) {
			if line := e.Line(false); text.Printable(line[:len(line)-1])+"\n" != line {
				t.Errorf("the line is %q", line)
			}
		}
	})
}
