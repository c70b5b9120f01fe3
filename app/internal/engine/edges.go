package engine

import (
	"sync/atomic"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

// edgeCounters count the rising edges of every input bit, so that the supervisor,
// which looks less often than the bus turns, misses no pulse. A word holds four
// counters of 15 bits; the sixteenth takes the carry.
type edgeCounters [2 * dp.MaxData]atomic.Uint64

const (
	edgeMask  = 0x7FFF
	edgeLanes = 0x0001_0001_0001_0001
)

// count takes two images of equal length. Only the engine calls it.
func (c *edgeCounters) count(before, after []byte) {
	for i, b := range after {
		for word, rising := 2*i, uint64(b&^before[i]); rising != 0; word, rising = word+1, rising>>4 {
			ones := (rising & 0xF) * (1 | 1<<15 | 1<<30 | 1<<45) & edgeLanes // bit n goes to lane n
			c[word].Store((c[word].Load() + ones) & (edgeMask * edgeLanes))
		}
	}
}

// edgeReader widens the counters that someone asks for.
type edgeReader struct {
	counters *edgeCounters
	totals   map[int]uint64
}

func (r *edgeReader) rises(offset, bit int) uint64 {
	if r.totals == nil {
		r.totals = map[int]uint64{}
	}
	count := r.counters[2*offset+bit/4].Load() >> (16 * (bit % 4))
	total := r.totals[8*offset+bit]
	total += (count - total) & edgeMask
	r.totals[8*offset+bit] = total
	return total
}
