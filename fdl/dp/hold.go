package dp

import "time"

// maxGrace is how long a lost slave is probed as usual, so that a glitch is soon mended.
const maxGrace = 100 * time.Millisecond

// outputHold is what the master knows of a slave that may still apply its last outputs.
//
// Every DP request restarts the slave's watchdog. So one that hears the master but
// is not heard, because its driver is broken or a twin talks over it, would keep
// those outputs for as long as it is probed. Until its watchdog must have run out it
// is therefore asked only for its FDL status, which the watchdog does not count.
type outputHold struct {
	watchdog time.Duration // 0 for a slave without one, or without outputs
	heardAt  time.Duration // the last sign that outputs arrive
	until    time.Duration // when the watchdog will have run out; 0 if nothing is held
	answers  bool          // its FDL status has come since the last DP request
}

// renew notes that outputs have arrived or, with the first of a start-up, may do so.
func (h *outputHold) renew(now time.Duration) {
	if h.watchdog > 0 {
		h.heardAt, h.until = now, now+h.watchdog
	}
}

// fed notes the end of a DP request.
func (h *outputHold) fed(now time.Duration) {
	if h.answers = false; now < h.until {
		h.until = now + h.watchdog + h.watchdog/32 // the slave's clock may be slow
	}
}

// barsProbe reports that a DP request would keep old outputs alive.
func (h *outputHold) barsProbe(now time.Duration) bool {
	age := now - h.heardAt
	return now < h.until && age > min(h.watchdog/4, maxGrace) && (!h.answers || age > h.watchdog)
}
