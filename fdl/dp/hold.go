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

// renew notes that outputs have arrived.
func (h *outputHold) renew(now time.Duration) {
	if h.watchdog > 0 {
		h.heardAt, h.until = now, now+h.watchdog
	}
}

// learn goes by a diagnosis. A slave can be running from before this master's start.
func (h *outputHold) learn(now time.Duration, d Diagnosis, master byte) {
	switch {
	case d.Master != master:
		h.until = 0
	case now >= h.until && d.Flags&(DiagPrmReq|DiagNotReady|DiagStatDiag) == 0:
		h.renew(now)
	}
}

// fed notes the end of a DP request.
func (h *outputHold) fed(now time.Duration) {
	if h.answers = false; now < h.until {
		h.until = now + h.watchdog + h.watchdog/32 // the slave's clock may be slow
	}
}

// overdue reports outputs that are held for longer than the watchdog is meant to allow.
func (h *outputHold) overdue(now time.Duration) bool {
	return now < h.until && now-h.heardAt > h.watchdog
}

// barsProbe reports that a probe could keep old outputs alive.
func (h *outputHold) barsProbe(now time.Duration) bool {
	return h.overdue(now) || now < h.until && !h.answers && now-h.heardAt > min(h.watchdog/4, maxGrace)
}
