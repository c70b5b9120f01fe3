package feller_test

import (
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

// groupsOf32 is also the fewest handshakes that can refresh 32 zones.
const groupsOf32 = 4

// settled gives a bench with 32 zones whose values have all been read once.
func settled(t testing.TB, o options) *bench {
	o.Zones = 32
	b := start(t, o)
	b.expect("zone32.param.cooling_derivative", 1) // the last to be read
	b.run(30 * time.Second)                        // until the zones have warmed up
	return b
}

// longestRefresh lets n handshakes pass, and gives the most that came between two
// readings of one group's actual values.
func (b *bench) longestRefresh(n int) (longest int) {
	var groups [groupsOf32]struct {
		point      *point.Point
		at         time.Duration
		handshakes int // 0 until the first new reading
	}
	for i := range groups {
		groups[i].point = b.point(zone(8*i+1, "actual"))
		groups[i].at = groups[i].point.Read().At
	}
	b.onStep = func() {
		for i := range groups {
			g := &groups[i]
			if at := g.point.Read().At; at != g.at {
				if g.handshakes > 0 {
					longest = max(longest, b.sim.Handshakes()-g.handshakes)
				}
				g.at, g.handshakes = at, b.sim.Handshakes()
			}
		}
	}
	b.handshakes(n)
	for _, g := range groups { // one that has been passed over ever since
		longest = max(longest, b.sim.Handshakes()-g.handshakes)
	}
	return longest
}

// BenchmarkRefresh gives the most handshakes in which all 32 actual values were read anew.
func BenchmarkRefresh(b *testing.B) {
	oven, longest := settled(b, options{}), 0
	for b.Loop() {
		longest = max(longest, oven.longestRefresh(1000))
	}
	b.ReportMetric(float64(longest), "handshakes")
	b.ReportMetric(groupsOf32, "fewest")
}
