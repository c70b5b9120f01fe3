package datamgr_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

func forSeeds(t *testing.T, test func(t *testing.T, random *rand.Rand)) {
	for seed := range uint64(10) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { test(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

// The model looks back over all values, where the limit keeps a state.
func TestUpperAndLowerLimitsFollowTheirModel(t *testing.T) {
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		hysteresis, delay := random.IntN(3), random.IntN(4)
		r := managertest.New(t, fmt.Sprintf(`maths.1.formula = "-x.a"
limit.1 = { channel = "x.a", kind = "upper", value = 4, hysteresis = %d, delay = "%dms" }
limit.2 = { channel = "m1", kind = "lower", value = -4, hysteresis = %[1]d, delay = "%[2]dms" }`, hysteresis, 100*delay))
		r.Next()
		var values []int
		for range 500 {
			values = append(values, random.IntN(9))
			r.Give("x.a", float64(values[len(values)-1]))
			want, run := false, 0
			for i := len(values) - 1; i >= 0 && !want && (values[i] >= 4 || values[i] > 4-hysteresis); i-- {
				if run++; values[i] < 4 {
					run = 0
				}
				want = run > delay
			}
			r.Expect("limit1", point.FromBool(want))
			r.Expect("limit2", point.FromBool(want))
		}
	})
}

func TestEveryPulseIsCountedOnce(t *testing.T) {
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		const toml = `
digital.1 = { source = "gpio:GPIO5", function = "pulse-counter" }
digital.2 = { source = "gpio:GPIO6", function = "pulse-counter", invert = true }
digital.3 = { source = "gpio:GPIO7", function = "event" }`
		r := managertest.New(t, toml)
		const edges = 250
		for edge := range edges {
			for _, line := range r.Inputs {
				line.Set(edge%2 == 0)
			}
			if r.Run(time.Duration(random.IntN(3)*random.IntN(8)) * managertest.Tick); random.IntN(30) == 0 {
				r.Reconfigure(toml)
			}
		}
		r.Run(time.Second)
		r.Expect("d1.total", edges/2)
		r.Expect("d2.total", edges/2)
		if n := len(r.Disk.TakeLog()); n != edges {
			t.Errorf("%d edges made %d entries", edges, n)
		}
	})
}

func TestAcknowledgedBatchCommandsSurviveAnyCut(t *testing.T) {
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		r := managertest.New(t, metered)
		running, name, reports := false, "", 0
		for i := range 200 {
			if r.Disk.Fault = nil; random.IntN(4) == 0 {
				r.Disk.Fault = errDisk
			}
			switch random.IntN(5) {
			case 0:
				running = start(r) == nil || running
			case 1:
				if stop(r) == nil && running {
					running, reports = false, reports+1
				}
			case 2:
				if setField(r, datamgr.Name, fmt.Sprint(i)) == nil {
					name = fmt.Sprint(i)
				}
			case 3:
				r.Give("x.a", []float64{1, -3, math.MaxFloat64, -math.MaxFloat64, math.Inf(1)}[random.IntN(5)])
				r.Run(time.Duration(random.IntN(3000)) * ms)
			default:
				r = managertest.Start(t, r.Disk.Cut(), metered)
			}
			if state, _ := r.Batch(1); state.Running != running || state.Name != name || len(r.Disk.Reports) != reports {
				t.Fatalf("step %d: %+v and %d reports, want %v, %q and %d", i, state, len(r.Disk.Reports), running, name, reports)
			}
		}
	})
}
