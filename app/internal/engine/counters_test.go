package engine

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

func TestEveryRisingEdgeIsCounted(t *testing.T) {
	const cycles = 150_000 // enough for every counter to wrap
	random := rand.New(rand.NewPCG(1, 1))
	counters := new(edgeCounters)
	reader := edgeReader{counters: counters}
	var before, after [3]byte
	var want [8 * len(before)]uint64
	for cycle := 1; cycle <= cycles; cycle++ {
		after = [...]byte{byte(random.Uint32()), ^before[1], byte(random.Uint32())}
		counters.count(before[:], after[:])
		for bit := range want {
			want[bit] += uint64(after[bit/8] &^ before[bit/8] >> (bit % 8) & 1)
			if cycle%50_000 == 0 && reader.rises(bit/8, bit%8) != want[bit] {
				t.Fatalf("bit %d rose %d times, not %d", bit, want[bit], reader.rises(bit/8, bit%8))
			}
		}
		before = after
	}
	last := make([]byte, dp.MaxData)
	last[dp.MaxData-1] = 0x80
	if counters.count(make([]byte, dp.MaxData), last); reader.rises(dp.MaxData-1, 7) != 1 {
		t.Error("the last bit of the longest image is not counted")
	}
}

func TestPercentilesAreAtMostASixteenthHigh(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 1))
		var h histogram
		values := make([]uint64, 1+random.IntN(500))
		for i := range values {
			values[i] = random.Uint64N(1 << random.IntN(26))
			h.add(time.Duration(values[i]) * time.Microsecond)
		}
		slices.Sort(values)
		l := h.read()
		for percent, got := range map[int]uint64{50: l.P50, 99: l.P99, 100: l.Max} {
			if want := values[(percent*len(values)+99)/100-1]; got < want || got > want+want/16 || got > l.Max {
				t.Fatalf("seed %d: percentile %d is %d, want %d", seed, percent, got, want)
			}
		}
	}
}

func TestHistogramTakesAnyLateness(t *testing.T) {
	var h histogram
	if l := h.read(); l.P50+l.P99+l.Max != 0 {
		t.Errorf("with no cycle: %+v", l)
	}
	h.add(-time.Second)
	h.add(time.Hour)
	if l := h.read(); l.P50 != 0 || l.P99 < 60e6 || l.Max != 3600e6 {
		t.Errorf("%+v", l)
	}
}
