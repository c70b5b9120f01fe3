package rsg45_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/gsd"
)

func readGSD(t *testing.T, g rsg45.GSD) *gsd.File {
	t.Helper()
	f, err := gsd.Parse([]byte(g.String()))
	if err != nil || len(f.Warnings) > 0 {
		t.Fatalf("%v, %+v", err, f)
	}
	return f
}

func TestGeneratedGSD(t *testing.T) {
	f := readGSD(t, rsg45.GSD{Ident: 0x4242, SetAddress: true, Version: "v1 \"odd\"\n\\"})
	if f.Ident != 0x4242 || !f.Modular || !f.AutoBaud || !f.SetSlaveAdd || !f.Sync || !f.Freeze || !f.FailSafe || !f.DPV1.ReadWrite || len(f.Modules) != 10 {
		t.Errorf("the file is %+v", f)
	}
	var choices []gsd.Choice
	for name := range strings.SplitSeq("1 AI-PA: 5 Byte,2 AI-PA: 10 Byte,3 AI-PA: 15 Byte,4 AI-PA: 10 Word,8 DI: 2 Byte,"+
		"1 AO-PA: 5 Byte,2 AO-PA: 10 Byte,3 AO-PA: 15 Byte,4 AO-PA: 10 Word,8 DO: 2 Byte", ",") {
		choices = append(choices, gsd.Choice{Module: name})
	}
	station, err := f.Configure(choices, nil)
	if err != nil || text.Hex(station.Cfg) != "94 99 9E D9 91 A4 A9 AE E9 A1" || text.Hex(f.Prm) != "80 00 00" {
		t.Errorf("%v: %+v", err, station)
	}
	if _, err := f.Configure(slices.Repeat(choices[:1], 17), nil); err == nil {
		t.Error("it takes 17 modules")
	}
}

func TestRateBeyondAnySlotTimeIsRefused(t *testing.T) {
	const slave = "profibus.plc = { role = 'slave', port = 'tty', address = 5, slots = [{ type = '8 DI' }], baud = "
	if slow, fast := managertest.Problems(t, slave+"'3M' }"), managertest.Problems(t, slave+"'6M' }"); slow != "" || !strings.Contains(fast, "too fast") {
		t.Errorf("3M gives %q, and 6M %q", slow, fast)
	}
}

func TestDeclaredResponseTimes(t *testing.T) {
	const longestSlotTime = 16383
	times := readGSD(t, rsg45.GSD{}).MaxTsdr
	if rates := slices.Sorted(maps.Keys(times)); !slices.Equal(rates, []int{9600, 19200, 45450, 93750, 187500, 500000, 1500000}) {
		t.Errorf("the rates are %v", rates)
	}
	fixed := readGSD(t, rsg45.GSD{Baud: 3_000_000})
	if fixed.AutoBaud || fixed.SetSlaveAdd || len(fixed.MaxTsdr) != 1 {
		t.Errorf("with a fixed rate and address the file is %+v", fixed)
	}
	maps.Copy(times, fixed.MaxTsdr)
	for rate, bits := range times {
		if bits < rate/200 || bits+15 > longestSlotTime {
			t.Errorf("%d bits at %d bit/s are less than 5 ms, or more than a master can wait", bits, rate)
		}
	}
}
