package dp

import (
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// nextSlave gives the next request of the cyclic phase, or the time to wait for
// a slave's minimum interval, or nothing at the end.
func (m *Master) nextSlave(now time.Duration) (*fdl.Request, time.Duration) {
	c := &m.cycle
	for c.at < len(m.peers) && !m.awaitsTurn(c.at) {
		c.at++
	}
	if c.at == len(m.peers) {
		return nil, now
	}
	p := &m.peers[c.at]
	// Many falling silent at once, as with a cut cable, must not cost the others their watchdogs.
	if m.budget.wasted > m.budget.waste {
		if hungry := m.starving(now); hungry != nil {
			return m.stepRequest(now, hungry), now
		}
		p = &m.peers[m.likelySurvivor()]
	}
	if at := p.askedAt + p.cfg.MinInterval; now < at {
		return nil, at
	}
	if p.startsUp() && p.hold.overdue(now) { // it has dragged on, and must wait for the watchdog
		m.drop(now, p, p.status.Condition)
		return m.nextSlave(now)
	}
	p.turn, c.fed = m.status.Cycles, 0
	return m.stepRequest(now, p), now
}

func (m *Master) hadTurn(i int) bool { return m.peers[i].turn == m.status.Cycles }

func (m *Master) awaitsTurn(i int) bool { return m.peers[i].present() && !m.hadTurn(i) }

// starving finds a slave that has answered in this cycle but has since waited for
// half a watchdog. Where a healthy cycle takes much of a watchdog, feeding it would
// only starve the slaves that come later.
func (m *Master) starving(now time.Duration) *peer {
	c, b := &m.cycle, &m.budget
	for c.fed < len(m.peers) && b.useful <= b.waste*4/3 {
		i := c.fed
		c.fed++
		if p := &m.peers[i]; m.hadTurn(i) && p.present() && now-p.askedAt > max(2*b.waste, p.cfg.MinInterval) {
			return p
		}
	}
	return nil
}

// likelySurvivor picks among the slaves that await their turn. Neighbours in address
// tend to share a cable or a supply. So it takes one beside a slave that has answered,
// or else the last, or else the middle of the longest run that is yet to be asked.
func (m *Master) likelySurvivor() int {
	var run [fdl.Broadcast]uint8
	n, longest, middle, afterAnswer := 0, 0, 0, false
	for i := range m.peers {
		switch answered := m.peers[i].answered; {
		case m.awaitsTurn(i) && afterAnswer:
			return i
		case m.awaitsTurn(i):
			run[n] = uint8(i)
			if n++; n > longest {
				longest, middle = n, int(run[n/2])
			}
		case !m.hadTurn(i): // it was absent before
		case answered && n > 0:
			return int(run[n-1])
		default:
			n, afterAnswer = 0, answered
		}
	}
	if n > 0 {
		return int(run[n-1])
	}
	return middle
}
