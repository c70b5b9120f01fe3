package engine

import (
	"math/bits"
	"sync/atomic"
	"time"
)

// The histogram has 16 buckets for each doubling, so a figure from it is at most
// 6 % too high. It reaches to over a minute.
const (
	subBuckets = 16
	buckets    = 23 * subBuckets
)

// histogram counts how late cycles start, in microseconds. One process writes it.
type histogram struct {
	counts [buckets]atomic.Uint64
	most   atomic.Uint64
}

func (h *histogram) add(late time.Duration) {
	us := uint64(max(late, 0) / time.Microsecond)
	shift := max(bits.Len64(us)-5, 0)
	h.counts[min(shift*subBuckets+int(us>>shift), buckets-1)].Add(1)
	if us > h.most.Load() {
		h.most.Store(us)
	}
}

func (h *histogram) reset() {
	for i := range h.counts {
		h.counts[i].Store(0)
	}
	h.most.Store(0)
}

// Bucket is the cycles that started at most UpTo microseconds late, and later than
// those of the bucket before.
type Bucket struct {
	UpTo  uint64 `json:"up_to_us"`
	Count uint64 `json:"count"`
}

// Lateness is how late cycles have started, in microseconds.
type Lateness struct {
	P50     uint64   `json:"p50"`
	P99     uint64   `json:"p99"`
	Max     uint64   `json:"max"`
	Buckets []Bucket `json:"-"` // those that are not empty
}

func (h *histogram) read() Lateness {
	var l Lateness
	var total uint64
	for i := range h.counts {
		if n := h.counts[i].Load(); n > 0 {
			shift := max(i/subBuckets-1, 0)
			l.Buckets = append(l.Buckets, Bucket{UpTo: uint64(i-shift*subBuckets+1)<<shift - 1, Count: n})
			total += n
		}
	}
	l.Max = h.most.Load()
	percentile := func(p uint64) uint64 {
		var seen uint64
		for _, b := range l.Buckets {
			if seen += b.Count; 100*seen >= p*total {
				return min(b.UpTo, l.Max)
			}
		}
		return 0
	}
	l.P50, l.P99 = percentile(50), percentile(99)
	return l
}
