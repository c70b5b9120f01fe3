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
	phasePause // from here on, work must fit in before the next cycle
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
	fed      int // the slaves checked for hunger since the last regular request

	pause   time.Duration // what the cyclic work has left of this period
	crowded int           // cycles in a row without a pause
	narrow  int           // cycles in a row whose pause was too short for a probe

	// Records and probes take turns across cycles, so none is always last.
	firstRecord, nextProbe int
	nextRecord             int // the first that had to wait in this cycle, or -1
	controlAfter           uint64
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
			m.adoptNext(now)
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
			} else if m.reminders > 0 {
				m.reminders--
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
		case phasePause:
			m.startPause(now)
		case phaseRecords:
			if req = m.nextRecord(now); req != nil {
				return req, now
			}
		case phaseErrand:
			if m.room(now) >= m.budget.probe || c.neverRoomToProbe() {
				req = m.nextErrand(now)
			}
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
		c.due += late - late%period + period
		m.status.Overruns += uint64(late / period)
		if c.overran {
			m.status.Overruns++
		}
	}
	c.started, c.hurry, m.budget.wasted = now, false, 0
	m.status.Cycles++
	m.app.CycleStarted(now, late)
}

func (m *Master) startPause(now time.Duration) {
	c := &m.cycle
	m.budget.useful = now - c.started - m.budget.wasted
	c.pause = m.room(now)
	c.crowded, c.narrow = streak(c.crowded, c.pause <= 0), streak(c.narrow, c.pause < m.budget.probe)
}

func streak(n int, goesOn bool) int {
	if goesOn {
		return min(n+1, crampedCycles)
	}
	return 0
}

// neverRoomToProbe reports that waiting for a longer pause is no use.
func (c *cycle) neverRoomToProbe() bool { return c.narrow > 1 }

// Records could fill every pause. So in every fourth they leave room for one silent
// request, which goes in turn to a probe and to the link layer's search for masters.
func (m *Master) spareCycle() bool { return m.status.Cycles%4 == 0 }
func (m *Master) gapCycle() bool   { return m.status.Cycles%8 == 0 }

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

// nextProbe asks the absent slaves in turn, while the budget lasts.
func (m *Master) nextProbe(now time.Duration) *fdl.Request {
	c := &m.cycle
	for ; c.at < len(m.peers) && m.wanted != Stop; c.at++ {
		p := &m.peers[c.nextProbe]
		due := !p.present() && !p.leaving && now >= p.retryAt
		if due && !m.mayProbe(now, p) {
			return nil
		}
		c.nextProbe = (c.nextProbe + 1) % len(m.peers)
		if due {
			c.at++
			return m.probeRequest(now, p)
		}
	}
	return nil
}

func (m *Master) probeRequest(now time.Duration, p *peer) *fdl.Request {
	if !p.hold.barsProbe(now) {
		return m.stepRequest(now, p)
	}
	m.current, m.purpose, m.sentAt = p, forStatus, now
	m.request(p.cfg.Address, fdl.NoSAP, nil, true)
	m.req.Function, m.req.NoRetry = fdl.AskStatus, true
	return &m.req
}

// statusDone keeps the reason for a loss up to date, as a probe would.
func (m *Master) statusDone(now time.Duration, p *peer, r fdl.Result) {
	p.hold.answers = r.Outcome == fdl.Answered
	if m.probeSpent(now, p); !p.hold.answers && r.Outcome != fdl.Aborted && m.wanted != Stop && !p.leaving {
		m.lose(now, p, r)
	}
}

func (m *Master) probeSpent(now time.Duration, p *peer) {
	p.probed, m.budget.probeAgainAt = true, now+(probeShare-1)*m.budget.probe
}

func (m *Master) mayProbe(now time.Duration, p *peer) bool {
	b := &m.budget
	switch {
	case b.wasted > 0 && b.wasted+b.probe > b.waste:
		return false
	case !p.probed || now >= b.probeAgainAt && m.cycle.neverRoomToProbe():
		return true
	case b.wasted == 0 && !m.anyPresent():
		return true
	}
	return m.room(now) >= b.probe && !m.gapCycle()
}
