package datamgr_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

const ms = time.Millisecond

// input is u1, reading x.a.
const input = "[universal.1]\nsource = \"x.a\"\n"

func TestScanPeriod(t *testing.T) {
	for scan, want := range map[string]int{"": 100, `data.scan = "10ms"`: 1000, `data.scan = "25ms"`: 400, `data.scan = "1s"`: 10} {
		r, scans := managertest.New(t, scan), 0
		r.Next()
		r.Stepped = func(scanned bool) { scans += int(point.FromBool(scanned)) }
		if r.Run(10 * time.Second); scans != want {
			t.Errorf("%q: %d scans in 10 s, want %d", scan, scans, want)
		}
	}
}

func TestScalingAndRange(t *testing.T) {
	r := managertest.New(t, input+"scale = 0.5\nbias = -10\nrange = [0, 100]")
	for raw, want := range map[float64]point.Sample{
		20:  {Number: 0, Quality: point.Good},
		220: {Number: 100, Quality: point.Good},
		19:  {Number: -0.5, Fault: point.BelowRange},
		221: {Number: 100.5, Fault: point.AboveRange},
	} {
		r.Give("x.a", raw)
		if s := r.Read("u1"); s.Number != want.Number || s.Quality != want.Quality || s.Fault != want.Fault {
			t.Errorf("%v gives %+v, want %+v", raw, s, want)
		}
	}
	r.Give("x.a", math.NaN())
	r.ExpectQuality("u1", point.Bad, "not a finite number")
}

func TestNE43(t *testing.T) {
	r := managertest.New(t, input+"signal = \"4-20mA\"\nrange = [100, -60]")
	for _, c := range []struct {
		from, to float64
		reason   string
		fault    point.Fault
	}{
		{0, 2, "open circuit", point.InputFault}, {2.01, 3.6, "sensor fault", point.InputFault}, {3.61, 3.8, "below range", point.BelowRange},
		{3.81, 20.49, "", point.Undefined}, {20.5, 20.99, "above range", point.AboveRange}, {21, 30, "sensor fault", point.InputFault},
	} {
		for _, mA := range []float64{c.from, c.to} {
			r.Give("x.a", mA)
			if s := r.Read("u1"); s.Reason != c.reason || s.Fault != c.fault || s.Usable() != (c.reason == "") {
				t.Errorf("%v mA gives %+v, want %q", mA, s, c.reason)
			}
		}
	}
	for mA, want := range map[float64]float64{4: 100, 12: 20, 20: -60} {
		r.Give("x.a", mA)
		r.Expect("u1", want)
	}
}

func TestDampingIsATimeConstant(t *testing.T) {
	for _, scan := range []string{"10ms", "500ms"} {
		r := managertest.New(t, fmt.Sprintf("data.scan = %q\n%sdamping = 2", scan, input))
		r.Next()
		r.Set("x.a", 100)
		r.Run(2 * time.Second)
		r.Expect("u1", 100*(1-1/math.E))

		r.Lose("x.a")
		r.ExpectQuality("u1", point.Bad, "lost")
		r.Give("x.a", -5)
		r.Expect("u1", -5) // what was before the fault does not linger
	}
}

func TestSubstitute(t *testing.T) {
	r := managertest.New(t, input+"range = [0, 10]\nsubstitute = 4\ntotal = \"second\"")
	r.Give("x.a", 11)
	r.Expect("u1", 4)
	r.ExpectQuality("u1", point.Uncertain, "substitute")
	r.Run(time.Second)
	r.Expect("u1.total", 4)
	r.ExpectQuality("u1.total", point.Uncertain, "")
	r.Give("x.a", 9)
	r.ExpectQuality("u1", point.Good, "")
}

func TestTotalTimeBases(t *testing.T) {
	for base, want := range map[string]float64{"second": 864000, "minute": 14400, "hour": 240, "day": 10} {
		r := managertest.New(t, fmt.Sprintf("%stotal = %q\ntotal_factor = 2", input, base))
		r.Give("x.a", 43200)
		r.Run(10 * time.Second)
		r.Expect("u1.total", want)
	}
}

func TestTotalSkipsLowFlowAndBadValues(t *testing.T) {
	r := managertest.New(t, input+"total = \"second\"\ncutoff = 0.5")
	for _, c := range [][2]float64{{0.49, 0}, {-0.49, 0}, {0.5, 0.5}, {-2, -1.5}} {
		r.Give("x.a", c[0])
		r.Run(900 * ms)
		r.Lose("x.a")
		r.Run(time.Second)
		r.Expect("u1.total", c[1])
		r.ExpectQuality("u1.total", point.Uncertain, "not counting")
	}
}

func TestTotalHas64Bits(t *testing.T) {
	r := managertest.New(t, input+`total = "second"`)
	r.Point("u1.total").Set(point.Sample{Number: 1e12}, succeed(t))
	r.Give("x.a", 10)
	if r.Run(time.Second); r.Read("u1.total").Number != 1e12+10 {
		t.Errorf("the total is %f", r.Read("u1.total").Number)
	}
	r.Expect("u1.total.day", 10)
}

func TestStallCountsForTenSecondsAtMost(t *testing.T) {
	r := managertest.New(t, input+`total = "second"`)
	r.Give("x.a", 1)
	r.Now += time.Hour
	r.Next()
	r.Expect("u1.total", 10)
}

func TestTotalFromTheFieldbus(t *testing.T) {
	old := managertest.New(t, input+`total = "second"`)
	old.Give("x.a", 3)
	old.Run(time.Second)
	old.Stop()
	disk := old.Disk.Cut()
	disk.Slow = true
	r := managertest.Start(t, disk, "[universal.1]")
	r.ExpectQuality("u1", point.Bad, "no fieldbus module feeds it")
	r.Feed("u1.total", r.Table.Point("x.b"))
	r.Give("x.b", 5000)
	disk.Finish()
	r.Expect("u1.total", 5000)
	r.Expect("u1.total.day", 3)

	r.Give("x.b", 5010)
	r.Lose("x.b")
	r.ExpectQuality("u1.total", point.Bad, "lost")
	r.Give("x.b", 5030)
	r.Give("x.b", 0) // the PLC's reset
	r.Give("x.b", 4)
	r.Expect("u1.total", 4)
	r.Expect("u1.total.day", 3+30+4)
	r.Point("u1.total").Set(point.Sample{}, fail(t))
}

func TestAnalogConverter(t *testing.T) {
	dir := t.TempDir()
	write := func(name, content string) {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path+".new", []byte(content), 0o644); err != nil || os.Rename(path+".new", path) != nil {
			t.Fatal("cannot write", name, err)
		}
	}
	write("in_current0_scale", "0.01\n")
	write("in_current0_raw", "1200\n")
	toml := fmt.Sprintf("[universal.1]\nsource = \"iio:%s/in_current0_raw\"\nsignal = \"4-20mA\"\nrange = [0, 50]\n", dir)
	r := managertest.New(t, `data.scan = "10ms"`+"\n"+toml)
	await := func(done func(point.Sample) bool) {
		t.Helper()
		for end := time.Now().Add(time.Minute); !done(r.Read("u1")); time.Sleep(10 * ms) {
			if r.Next(); time.Now().After(end) {
				t.Fatalf("u1 stays %+v", r.Read("u1"))
			}
		}
	}
	await(func(s point.Sample) bool { return s.Usable() && s.Number == 25 })

	r.Reconfigure(toml + `name = "Level"`)
	r.Next()
	r.ExpectQuality("u1", point.Good, "")

	write("in_current0_raw", "garbage")
	await(func(s point.Sample) bool {
		return s.Fault == point.InputFault && strings.Contains(s.Reason, "not a number")
	})
	write("in_current0_raw", "2000")
	await(func(s point.Sample) bool { return s.Usable() && s.Number == 50 })
}

// succeed and fail are a change's done, which has to be called by the end of the test.
func succeed(t *testing.T) func(error) { return outcome(t, true) }
func fail(t *testing.T) func(error)    { return outcome(t, false) }

func outcome(t *testing.T, ok bool) func(error) {
	calls := 0
	t.Cleanup(func() {
		if calls != 1 {
			t.Errorf("a change ended %d times", calls)
		}
	})
	return func(err error) {
		if calls++; (err == nil) != ok {
			t.Errorf("a change ended with the error %v", err)
		}
	}
}
