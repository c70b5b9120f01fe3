package datamgr_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

func TestReconfigurationLeavesTheRestUndisturbed(t *testing.T) {
	const toml = `data.scan = "10ms"
universal.1 = { source = "x.a", damping = 5, total = "second", name = "Old" }
digital.1 = { source = "gpio:GPIO5", function = "pulse-counter", name = "Old" }
maths.1 = { formula = "u1 + 1", total = "second", name = "Old" }
limit.1 = { channel = "u1", kind = "upper", value = 1, delay = 3, relay = 1, name = "Old" }
limit.2 = { channel = "u1", kind = "gradient", value = 30, span = 4 }
relay.1 = { output = "gpio:GPIO26" }
relay.2 = { mode = "remote" }
batch.1 = { counter = "u1" }
`
	trace := func(change bool) (states []string) {
		r := managertest.New(t, toml)
		expectError(t, start(r), nil)
		expectError(t, r.SetRelay(2, true, nil), nil)
		r.Set("x.a", 100)
		for i := range 20 {
			r.Inputs["GPIO5"].Set(true)
			if r.Inputs["GPIO5"].Set(false); change {
				r.Reconfigure(strings.ReplaceAll(toml, "Old", fmt.Sprint("New", i)) + fmt.Sprintf("universal.%d = {}", i+2))
			}
			r.Run(500 * ms)
			for _, name := range strings.Fields("u1 u1.total d1.total m1.total limit1 limit2 relay1 relay2 batch1.counter") {
				states = append(states, fmt.Sprint(name, r.Read(name)))
			}
		}
		return append(states, fmt.Sprint(r.Outputs["GPIO26"].Levels(), len(r.Disk.TakeLog())))
	}
	calm, changed := trace(false), trace(true)
	for i := range calm {
		if calm[i] != changed[i] {
			t.Fatalf("%s, but %s when left alone", changed[i], calm[i])
		}
	}
}

func TestRemovalFreesLinesAndKeepsTotals(t *testing.T) {
	const toml = `
digital.1 = { source = "gpio:GPIO5", function = "pulse-counter" }
relay.1 = { mode = "remote", output = "gpio:GPIO26" }`
	r := managertest.New(t, toml)
	in, out := r.Inputs["GPIO5"], r.Outputs["GPIO26"]
	in.Set(true)
	expectError(t, r.SetRelay(1, true, nil), nil)
	r.Next()
	r.Reconfigure("")
	r.Next()
	r.ExpectQuality("d1.total", point.Bad, "not configured")
	if !in.Closed() || !out.Closed() || out.Level() || r.RelayStates() != 0 || len(slices.Collect(r.Names())) != 0 {
		t.Error("something is left of what was removed")
	}
	r.Reconfigure(toml)
	r.Next()
	r.Expect("d1.total", 1)
}

// fullSet configures all there is, with every costly option.
func fullSet() string {
	var b strings.Builder
	for n := 1; n <= datamgr.Universals; n++ {
		fmt.Fprintf(&b, "universal.%d = { source = 'x.a', signal = '4-20mA', range = [0, 100], damping = 2, total = 'hour' }\n", n)
	}
	for n := 1; n <= datamgr.Digitals; n++ {
		fmt.Fprintf(&b, "digital.%d = { source = 'x.p', function = 'event-and-operating-time' }\n", n)
	}
	for n := 1; n <= datamgr.Maths; n++ {
		fmt.Fprintf(&b, "maths.%d = { formula = 'u%[1]d > 5 and not d%[1]d ? sqrt(u%[1]d * u%d) / 2.5 : max(u1, u2)', total = 'hour' }\n", n, n+20)
		fmt.Fprintf(&b, "relay.%d = {}\n", n)
	}
	for n := range datamgr.Limits {
		kind := [...]string{"'upper'", "'lower'", "'in-band', value2 = 90", "'out-of-band', value2 = 90", "'gradient', span = 10"}[n%5]
		fmt.Fprintf(&b, "limit.%d = { channel = 'u%d', value = 10, hysteresis = 1, relay = %d, kind = %s }\n", n+1, n%40+1, n%12+1, kind)
	}
	for n := 1; n <= datamgr.Batches; n++ {
		fmt.Fprintf(&b, "batch.%d.counter = 'u1'\n", n)
	}
	return b.String()
}

// BenchmarkScan has 72 channels, 60 limits, 12 relays and 4 running batches. It
// includes the share of the save once a minute.
func BenchmarkScan(b *testing.B) {
	r := managertest.New(b, fullSet())
	r.Give("x.a", 12)
	for n := 1; n <= datamgr.Batches; n++ {
		r.RunBatch(n, true, datamgr.User{}, func(error) {})
	}
	b.ReportAllocs()
	for b.Loop() {
		r.Now += 100 * time.Millisecond
		r.Step(r.Now)
	}
	r.Expect("m12", 20)
	r.Expect("batch4", 1)
	b.ReportMetric(float64(len(r.Disk.Values["datamgr"])), "retained-B")
}
