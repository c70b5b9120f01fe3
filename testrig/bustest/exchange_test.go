package bustest

import (
	"fmt"
	"testing"

	"github.com/buskeeper/buskeeper/fdl"
)

func TestExchangeAtEveryRate(t *testing.T) {
	for _, baud := range fdl.Bauds() {
		t.Run(fmt.Sprint(baud), func(t *testing.T) {
			p := newPlant(t, baud)
			p.record()
			m, s := p.running(config(0, peer(8, 2, 3)))
			m.out[8] = []byte{1, 2, 3}
			copy(s[0].Inputs(), []byte{4, 5})
			m.runCycles(20)
			equalBytes(t, "inputs", m.in[8], 4, 5)
			equalBytes(t, "outputs", s[0].Outputs(), 1, 2, 3)
			equal(t, "retries", m.counters(8).Retries, 0)
			equal(t, "losses", m.counters(8).Losses, 0)
		})
	}
}
