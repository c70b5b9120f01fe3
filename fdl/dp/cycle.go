package dp

import (
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// phase is a part of the cycle, in order.
type phase uint8

const (
	phaseWaiting phase = iota
	phaseFreeze
	phaseSlaves // one request to each slave that answers
	phaseSync
	phaseControl
	phaseRecords
	phaseErrand
	phaseProbes // to the slaves that do not
	phaseEnd
)

type cycle struct {
	phase   phase
	at      int // the slaves visited in this phase
	due     time.Duration
	started time.Duration
	// interval is the time between the last two starts, token waits included.
	interval time.Duration
	hurry    bool // start the next at once, and count the period from there
	overran  bool
	crowded  int // cycles in a row whose period the cyclic work alone used up

	// Records and probes take turns across cycles, so none is always last.
	firstRecord, afterRecord, nextProbe int
	controlAfter                        uint64
}

// Next implements fdl.User.
func (m *Master) Next(now time.Duration) (*fdl.Request, time.Duration) {
	if m.announceDue && m.wanted != Operate {
		return m.announce(now), now // safety does not wait for a cycle
	}
	c := &m.cycle
	for {
		var req *fdl.Request
		switch c.phase {
		case phaseWaiting:
			if m.wanted == Stop && !m.anyPresent() {
				m.status.Mode, m.control = Stop, [2]byte{}
				if req = m.nextErrand(now); req != nil {
					return req, now
				}
				return nil, fdl.Never
			}
			if now < c.due && !c.hurry {
				return nil, c.due
			}
			m.startCycle(now)
			if m.announceDue {
				req = m.announce(now)
			}
		case phaseFreeze:
			if m.cfg.FreezeGroups != 0 {
				req = m.globalControl(Freeze, m.cfg.FreezeGroups)
			}
		case phaseSlaves:
			if req, wake := m.nextSlave(now); req != nil || wake > now {
				return req, wake
			}
			if c.crowded++; m.room(now) > 0 {
				c.crowded = 0
			}
		case phaseSync:
			if m.cfg.SyncGroups != 0 {
				req = m.globalControl(Sync, m.cfg.SyncGroups)
			}
		case phaseControl:
			if m.ControlPending() && m.status.Cycles >= c.controlAfter {
				req = m.sendControl(now)
			} else if m.repeatModeDue(now) {
				req = m.announce(now)
			}
		case phaseRecords:
			if req = m.nextRecord(now); req != nil {
				return req, now
			}
		case phaseErrand:
			req = m.nextErrand(now)
		case phaseProbes:
			if req = m.nextProbe(now); req != nil {
				return req, now
			}
		case phaseEnd:
			return nil, m.endCycle(now)
		}
		c.phase, c.at = c.phase+1, 0
		if req != nil {
			return req, now
		}
	}
}

func (m *Master) startCycle(now time.Duration) {
	c, period := &m.cycle, m.cfg.Cycle
	if c.hurry {
		c.due, c.overran = now, false
	} else {
		c.interval = now - c.started
	}
	late := now - c.due
	if period == 0 {
		c.due, late = now, 0
	} else {
		skipped := late / period
		c.due += (skipped + 1) * period
		if c.overran {
			skipped = max(skipped, 1)
		}
		m.status.Overruns += uint64(skipped)
	}
	c.started, c.hurry, m.budget.wasted = now, false, 0
	m.status.Cycles++
	m.app.CycleStarted(now, late)
}

func (m *Master) endCycle(now time.Duration) (wake time.Duration) {
	c := &m.cycle
	c.phase, c.overran = phaseWaiting, now+m.budget.token > c.due
	m.status.Busy = now - c.started
	c.hurry = c.hurry || m.wanted == Stop
	switch {
	case c.hurry:
		return now
	case m.cfg.Cycle == 0 && !m.anyPresent():
		c.due = now + m.budget.probe // or tokens alone would fill the bus
	}
	return c.due
}

func (m *Master) anyPresent() bool {
	for i := range m.peers {
		if m.peers[i].present() {
			return true
		}
	}
	return false
}

// room is what is left of the period for work that must not delay the next cycle.
func (m *Master) room(now time.Duration) time.Duration {
	return m.cycle.due - m.budget.token - now
}

// repeatModeDue repeats the mode for a slave that missed it, in a pause if there is one.
func (m *Master) repeatModeDue(now time.Duration) bool {
	since := now - m.announcedAt
	return since >= m.budget.repeatMode && (m.room(now) >= m.budget.control || since >= 2*m.budget.repeatMode)
}

// nextSlave gives the next request of the cyclic phase, or the time to wait for
// a slave's minimum interval, or nothing at the end.
func (m *Master) nextSlave(now time.Duration) (*fdl.Request, time.Duration) {
	c := &m.cycle
	for ; c.at < len(m.peers); c.at++ {
		p := &m.peers[c.at]
		if !p.present() {
			continue
		}
		if hungry := m.starving(now); hungry != nil {
			return m.stepRequest(now, hungry), now
		}
		if at := p.askedAt + p.cfg.MinInterval; now < at {
			return nil, at
		}
		c.at++
		return m.stepRequest(now, p), now
	}
	return nil, now
}

// starving finds a slave that has answered in this cycle but whose watchdog is half
// gone. That happens when many others fall silent at once, as with a cut cable.
func (m *Master) starving(now time.Duration) *peer {
	if m.budget.wasted <= m.budget.waste || m.budget.tight {
		return nil
	}
	for i := range m.peers[:m.cycle.at] {
		if p := &m.peers[i]; p.present() && p.cfg.Watchdog > 0 && now-p.askedAt > p.cfg.Watchdog/2 {
			return p
		}
	}
	return nil
}

// nextProbe asks the absent slaves in turn, while the budget lasts.
func (m *Master) nextProbe(now time.Duration) *fdl.Request {
	c := &m.cycle
	for ; c.at < len(m.peers) && m.wanted != Stop; c.at++ {
		p := &m.peers[c.nextProbe]
		due := !p.present() && now >= p.retryAt
		if due && !m.mayProbe(now, p) {
			return nil
		}
		c.nextProbe = (c.nextProbe + 1) % len(m.peers)
		if due {
			c.at++
			return m.stepRequest(now, p)
		}
	}
	return nil
}

func (m *Master) mayProbe(now time.Duration, p *peer) bool {
	b := &m.budget
	switch {
	case b.wasted > 0 && b.wasted+b.probe > b.waste:
		return false
	case !p.probed || now >= b.probeAgainAt:
		return true
	case b.wasted == 0 && !m.anyPresent():
		return true
	}
	// Every fourth pause is left to the link layer's search for other masters.
	return m.room(now) >= b.probe && m.status.Cycles%4 != 0
}
