package dp

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func TestIdentifiers(t *testing.T) {
	for cfg, want := range map[string]struct{ count, in, out int }{
		"00": {1, 0, 0}, "10": {1, 1, 0}, "21": {1, 0, 2}, "F3": {1, 8, 8},
		"42 84 08 05": {1, 5, 0}, "C1 81 84 85": {1, 5, 2}, "80 7F": {1, 0, 128}, "4F 00 10": {2, 2, 0},
		"A4 A9 AE E9 A1 D9 A4 99": {8, 30, 57},
	} {
		ids, err := ParseIdentifiers(unhex(cfg))
		in, out, ok := DataLengths(unhex(cfg))
		if err != nil || !ok || len(ids) != want.count || in != want.in || out != want.out {
			t.Errorf("[%s]: %d identifiers, %d in, %d out, error %v; want %+v", cfg, len(ids), in, out, err, want)
		}
	}
	for _, cfg := range []string{"40", "C0 01", "10 42 84 08"} {
		_, err := ParseIdentifiers(unhex(cfg))
		if _, _, ok := DataLengths(unhex(cfg)); ok || err == nil {
			t.Errorf("[%s] is cut short, but was accepted", cfg)
		}
	}
}

func TestDiagnosis(t *testing.T) {
	for data, want := range map[string]string{
		"02 05 00 FF 80 E0": "Station_Not_Ready Prm_Req, 255, 80E0",
		"00 0C 00 02 0A 35": "WD_On, 2, 0A35",
		"00 0E 00 01 80 E0": "Stat_Diag WD_On, 1, 80E0",
		"5C 34 80 01 00 01": "Cfg_Fault Ext_Diag Not_Supported Prm_Fault Freeze_Mode Sync_Mode Ext_Diag_Overflow, 1, 0001",
	} {
		d, ok := ParseDiagnosis(unhex(data))
		if got := fmt.Sprintf("%v, %d, %04X", d.Flags, d.Master, d.Ident); !ok || got != want || !bytes.Equal(d.Append(nil), unhex(data)) {
			t.Errorf("[%s]: got %q, encoded again as [% X]; want %q", data, got, d.Append(nil), want)
		}
	}
	if _, ok := ParseDiagnosis(unhex("00 0C 00 02 0A")); ok {
		t.Error("five bytes were accepted")
	}
}

func TestDiagnosisBlocks(t *testing.T) {
	for ext, want := range map[string]string{
		logAExt:             "kind 1 of 9, kind 0 of 20, rest []",
		"83 45 A6 C2 02 FF": "kind 2 of 3, kind 3 of 1, kind 0 of 2, rest []",
		"C2 00 02 FF":       "kind 3 of 1, rest [00 02 FF]",
		"43 00":             "rest [43 00]",
		"83 45":             "rest [83 45]",
	} {
		got := ""
		block, rest, ok := CutBlock(unhex(ext))
		for ; ok; block, rest, ok = CutBlock(rest) {
			got += fmt.Sprintf("kind %d of %d, ", block.Kind(), len(block))
		}
		if got += fmt.Sprintf("rest [% X]", rest); got != want {
			t.Errorf("[%s]: got %q, want %q", ext, got, want)
		}
	}
	got := Block(unhex("83 45 A6")).Channel()
	if got != (ChannelFault{Identifier: 3, Channel: 5, In: true, Code: 6}) || got.Text() != "wire break" {
		t.Errorf("got %+v, %q", got, got.Text())
	}
}

func TestWatchdogIsNeverShorterThanAsked(t *testing.T) {
	for d := time.Millisecond; d <= MaxWatchdog; d += d/50 + time.Millisecond {
		f := watchdogFactors(d, watchdogUnit)
		got := time.Duration(f[0]) * time.Duration(f[1]) * watchdogUnit
		if got < d || got > d+d/100+2*watchdogUnit || f == [2]byte{1, 1} {
			t.Fatalf("%v gives the factors %v", d, f)
		}
	}
}

func TestRecordErrorTexts(t *testing.T) {
	for err, want := range map[RecordError]string{
		ErrIndex:           "bad index (DP-V1 error 80 B0 00)",
		{0x80, 0xAA, 0x01}: "vendor-specific error (DP-V1 error 80 AA 01)",
		{0xFE, 0xB0, 0x00}: "profile-specific error (DP-V1 error FE B0 00)",
	} {
		if err.Error() != want {
			t.Errorf("got %q, want %q", err, want)
		}
	}
}

func TestBadConfigurationsAreRefused(t *testing.T) {
	bus, _ := fdl.DefaultParams(19200, 2)
	for name, peers := range map[string][]PeerConfig{
		"address 126":               {{Address: 126}},
		"the master's address":      {{Address: 2}},
		"an address twice":          {{Address: 8}, {Address: 8}},
		"a cut identifier":          {{Cfg: unhex("40")}},
		"256 inputs":                {{Cfg: unhex("40 7F 40 7F")}},
		"238 parameters":            {{UserPrm: make([]byte, 238)}},
		"a long watchdog":           {{Watchdog: 66 * time.Second, Base1ms: true}},
		"min Tsdr beyond slot time": {{MinTsdr: 90}},
	} {
		if _, err := NewMaster(MasterConfig{Bus: bus, Peers: peers}, nil); err == nil {
			t.Errorf("a master accepted %s", name)
		}
	}
	for name, cfg := range map[string]SlaveConfig{
		"address 127":    {Address: 127, Rates: fdl.Bauds(), Cfg: unhex("10")},
		"no rate":        {Cfg: unhex("10")},
		"rate 0":         {Rates: []fdl.Baud{0}, Cfg: unhex("10")},
		"no identifiers": {Rates: fdl.Bauds()},
		"256 outputs":    {Rates: fdl.Bauds(), Cfg: unhex("80 7F 80 7F")},
	} {
		if _, err := NewSlave(cfg); err == nil {
			t.Errorf("a slave accepted %s", name)
		}
	}
}

func FuzzIdentifiers(f *testing.F) {
	f.Add(unhex("00 10 F3 42 84 08 05 C1 81 84 85"))
	f.Fuzz(func(t *testing.T, cfg []byte) {
		ids, err := ParseIdentifiers(cfg)
		var joined []byte
		for _, id := range ids {
			joined = append(joined, id.Raw...)
		}
		if _, _, ok := DataLengths(cfg); ok != (err == nil) || ok && !bytes.Equal(joined, cfg) {
			t.Fatalf("[% X] gives [% X], error %v", cfg, joined, err)
		}
	})
}

func FuzzDiagnosis(f *testing.F) {
	f.Add(unhex("00 0E 00 01 80 E0" + logAExt + "83 45 A6 C2 05 02 03 09 AB"))
	f.Fuzz(func(t *testing.T, data []byte) {
		d, _ := ParseDiagnosis(data)
		var joined []byte
		block, rest, ok := CutBlock(d.Ext)
		for ; ok; block, rest, ok = CutBlock(rest) {
			joined = append(joined, block...)
			if _, isAlarm := block.alarm(); isAlarm && block.Kind() != DeviceBlock || block.Kind() == ChannelBlock && block.Channel().Text() == "" {
				t.Fatalf("the block [% X] is misread", block)
			}
		}
		if !bytes.Equal(append(joined, rest...), d.Ext) {
			t.Fatalf("[% X] gives the blocks [% X] and the rest [% X]", d.Ext, joined, rest)
		}
	})
}
