package dp

import (
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// probeShare lets probes that fit no pause take a tenth of the time.
const probeShare = 10

// budget keeps silent slaves from costing the others their watchdogs.
type budget struct {
	token, control, probe time.Duration // what each costs; a probe, unanswered
	retries               time.Duration // what a lost slave costs
	period                time.Duration // the cycle, or the bus time if that is longer
	waste                 time.Duration // how much of one cycle may go on silence
	repeatMode            time.Duration

	wasted       time.Duration // in this cycle
	useful       time.Duration // the cyclic work of the last cycle, less what it wasted
	probeAgainAt time.Duration // when a probe may go out although it delays the cycle
}

func newBudget(c MasterConfig) budget {
	baud := c.Bus.Baud
	shortest := time.Second
	period := max(c.Cycle, c.BusTime())
	watched := false
	for _, p := range c.Peers {
		period = max(period, p.MinInterval)
		if p.Watchdog > 0 && (!watched || p.Watchdog < shortest) {
			shortest, watched = p.Watchdog, true
		}
	}
	b := budget{
		token:      baud.Bits(3*fdl.CharBits + c.Bus.Idle1()),
		control:    baud.Bits(13*fdl.CharBits + c.Bus.Idle2()),
		probe:      baud.Bits(11*fdl.CharBits + c.Bus.SlotTime + c.Bus.Idle1()),
		period:     period,
		waste:      min(shortest/4, 250*time.Millisecond),
		repeatMode: min(3*shortest, 3*time.Second),
	}
	b.retries = time.Duration(c.Bus.Retries+1) * b.probe
	return b
}

// silenceLimit is how old inputs may grow before they count as invalid. It
// allows for the time that this cycle has lost on other slaves, up to a watchdog's worth.
func (b *budget) silenceLimit(lastInterval time.Duration) time.Duration {
	return 3*max(b.period, min(lastInterval, 4*b.period+time.Second)) + 2*b.retries + 2*b.waste + min(b.wasted, 2*b.waste)
}
