package rsg45_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// polled is an instrument as its master sees it. Position p of slot s is the point "r.sS_P".
type polled struct {
	*image.Device
	layout rsg45.Layout
	points *point.List
}

func poll(t *testing.T, modules ...string) polled {
	t.Helper()
	var r polled
	for s, name := range modules {
		m, ok := rsg45.FindModule(name)
		if !ok && name != "" {
			t.Fatalf("there is no module %s", name)
		}
		slot := rsg45.Slot{Module: m}
		for p := range m.Positions {
			slot.Names = append(slot.Names, fmt.Sprintf("s%d_%d", s+1, p+1))
		}
		r.layout = append(r.layout, slot)
	}
	in, out, _ := dp.DataLengths(r.layout.Identifiers())
	r.Device = image.New(in, out)
	r.Down, r.points = "", rsg45.Points("r", rsg45.Profibus, r.layout.Items(), r.Device)
	return r
}

func (r polled) read(name string) point.Sample { return r.points.Point("r." + name).Read() }

func (r polled) follow(t *testing.T, name string, s point.Sample) {
	t.Helper()
	if err := r.points.Point("r." + name).Follow(s); err != nil {
		t.Error(err)
	}
}

var sevenAndAHalf = []byte{0x40, 0xF0, 0x00, 0x00, 0x80}

func TestTenModules(t *testing.T) {
	for name, want := range map[string]struct {
		id      byte
		in, out int
	}{
		"1 AI-PA: 5 Byte": {0x94, 5, 0}, "2 AI-PA: 10 Byte": {0x99, 10, 0}, "3 ai-pa": {0x9E, 15, 0}, "4AI-PA": {0xD9, 20, 0}, "8 DI": {0x91, 2, 0},
		"1 AO-PA": {0xA4, 0, 5}, "2 AO-PA": {0xA9, 0, 10}, "3 AO-PA": {0xAE, 0, 15}, "4 AO-PA: 10 Word": {0xE9, 0, 20}, "8 DO": {0xA1, 0, 2},
	} {
		r := poll(t, "", name)
		if ids := r.layout.Identifiers(); !bytes.Equal(ids, []byte{want.id}) || len(r.In) != want.in || len(r.Out) != want.out || r.layout[1].Module.Size() != want.in+want.out {
			t.Errorf("%s: % X, with %d bytes in and %d out", name, ids, len(r.In), len(r.Out))
		}
	}
}

func TestManualsExampleStation(t *testing.T) {
	r := poll(t, "1 AO-PA", "2 AO-PA", "3 AO-PA", "4 AO-PA", "8 DO", "4 AI-PA", "1 AO-PA", "2 AI-PA")
	if ids := fmt.Sprintf("% X", r.layout.Identifiers()); ids != "A4 A9 AE E9 A1 D9 A4 99" || len(r.Out) != 57 || len(r.In) != 30 {
		t.Fatalf("%s, with %d bytes out and %d in", ids, len(r.Out), len(r.In))
	}
	copy(r.In[25:], sevenAndAHalf)
	if s := r.read("s8_2"); s.Number != 7.5 || s.Quality != point.Good || r.read("s8_1").Usable() || r.read("s7_1").Usable() {
		t.Errorf("the last input is %+v", s)
	}
	r.follow(t, "s7_1", point.Sample{Number: 7.5, Quality: point.Good})
	r.follow(t, "s5_1", point.Sample{Number: 1, Quality: point.Good})
	r.follow(t, "s5_2", point.Sample{Quality: point.Good})
	if want := append(append(make([]byte, 50), 0x01, 0x03), sevenAndAHalf...); !bytes.Equal(r.Out, want) {
		t.Errorf("the outputs are % X", r.Out)
	}
	if r.follow(t, "s5_1", point.Sample{Number: 1}); r.Out[50] != 0x00 || r.Out[51] != 0x02 {
		t.Errorf("with a bad state the module is % X", r.Out[50:52])
	}
}

func TestValidityBits(t *testing.T) {
	r := poll(t, "8 DI")
	copy(r.In, []byte{0x01, 0x03})
	high, low := r.read("s1_1"), r.read("s1_2")
	if !high.Bool() || low.Bool() || high.Quality != point.Good || low.Quality != point.Good || r.read("s1_3").Usable() {
		t.Errorf("01 03 gives %+v, %+v and %+v", high, low, r.read("s1_3"))
	}
}

func TestStatusBytesFromTheInstrument(t *testing.T) {
	r := poll(t, "1 AI-PA")
	copy(r.In, sevenAndAHalf)
	for status, want := range map[byte]struct {
		quality   point.Quality
		fault     point.Fault
		low, high bool
	}{
		0x80: {quality: point.Good}, 0x81: {quality: point.Good, low: true}, 0x82: {quality: point.Good, high: true},
		0x48: {quality: point.Uncertain}, 0x4B: {quality: point.Uncertain, low: true, high: true},
		0x10: {fault: point.InputFault}, 0x11: {fault: point.BelowRange}, 0x12: {fault: point.AboveRange}, 0x18: {}, 0x00: {},
	} {
		r.In[4] = status
		s := r.read("s1_1")
		if s.Quality != want.quality || s.Fault != want.fault || r.read("s1_1.low_limit").Bool() != want.low || r.read("s1_1.high_limit").Bool() != want.high ||
			r.read("s1_1.status").Number != float64(status) || s.Quality != point.Good && !strings.Contains(s.Reason, fmt.Sprintf("%02Xh", status)) {
			t.Errorf("status %02X gives %+v, want %+v", status, s, want)
		}
	}
	if copy(r.In, []byte{0x7F, 0xC0, 0, 0, 0x80}); r.read("s1_1").Usable() {
		t.Error("what is not a number is usable")
	}
	copy(r.In, sevenAndAHalf)
	if r.Down = "no answer"; r.read("s1_1").Usable() {
		t.Error("a lost instrument's value is usable")
	}
}

func TestStatusBytesToTheInstrument(t *testing.T) {
	r := poll(t, "1 AO-PA")
	for _, c := range []struct {
		sample point.Sample
		want   byte
	}{
		{point.Sample{Quality: point.Good}, 0x80}, {point.Sample{Quality: point.Uncertain}, 0x48}, {point.Sample{}, 0x18},
		{point.Sample{Fault: point.InputFault}, 0x10}, {point.Sample{Fault: point.BelowRange}, 0x11}, {point.Sample{Number: 1e39, Quality: point.Good}, 0x12},
	} {
		if r.follow(t, "s1_1", c.sample); r.Out[4] != c.want {
			t.Errorf("%+v goes out as % X, want the status %02X", c.sample, r.Out, c.want)
		}
	}
}

func TestStatusMonitorsNames(t *testing.T) {
	for status, want := range map[byte]string{
		0x60: "Uncertain simulated value", 0xA0: "Good initiate fail safe", 0x08: "Bad not connected", 0x90: "Good unackn. update event",
		0x41: "Uncertain non-specific", 0x42: "Uncertain non-specific", 0x01: "Bad non-specific", 0x80: "Good ok",
	} {
		if got := rsg45.StatusName(status); got != want {
			t.Errorf("%02Xh is %q, want %q", status, got, want)
		}
	}
}
