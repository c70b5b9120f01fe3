package fdl

import "time"

const (
	// gapShare lets a poll that fits no pause of the user's take 1 % of the time.
	gapShare    = 100
	maxGapPause = time.Second
	// gapPatience is how many of the user's pauses a poll waits for one that it fits.
	gapPatience = 16
)

// gapPoller looks for masters that want to join between this one and the next.
type gapPoller struct {
	// likely are asked first and at once: they were in the ring a moment ago, or
	// are about to be ready.
	likely   AddressSet
	sweeping bool // the poll under way belongs to the sweep
	cursor   byte // starts at 0, since masters tend to have low addresses
	pausedTo time.Duration
	polledAt time.Duration
	missed   int           // pauses that were too short, since the last that was not
	pauseEnd time.Duration // of the last one counted
}

func (g *gapPoller) restart(formerRing AddressSet) {
	*g = gapPoller{likely: formerRing, polledAt: g.polledAt}
}

// nextGapPoll picks the address to ask with this token, if any.
func (m *Master) nextGapPoll(now time.Duration) (address byte, ok bool) {
	g, self := &m.gap, m.p.Address
	if m.p.SingleMaster {
		return 0, false
	}
	next := m.ring.next()
	for a := byte(0); g.likely != (AddressSet{}); a++ {
		if g.likely.Has(a) {
			g.likely.remove(a)
			if between(self, a, next) {
				g.sweeping = false
				return a, true
			}
		}
	}
	if !m.mayPollGap(now) {
		return 0, false
	}
	for g.cursor <= m.p.HSA {
		a := g.cursor
		g.cursor++
		if between(self, a, next) && m.fcb[a] == fcbFirst { // else it is a slave that we talk to
			g.sweeping, g.polledAt = true, now
			return a, true
		}
	}
	g.cursor, g.pausedTo = 0, now+min(time.Duration(m.p.GapFactor)*m.t.rotation, maxGapPause)
	return 0, false
}

// mayPollGap keeps the sweep from delaying the user's cycle, as far as it can.
func (m *Master) mayPollGap(now time.Duration) bool {
	g, pauseEnd := &m.gap, m.token.userWake
	if now+m.t.gapPoll <= pauseEnd {
		g.missed, g.pauseEnd = 0, pauseEnd
		return now >= g.pausedTo
	}
	if pauseEnd != g.pauseEnd {
		g.missed, g.pauseEnd = min(g.missed+1, gapPatience), pauseEnd
	}
	return now >= g.pausedTo && now >= g.polledAt+gapShare*m.t.slot && g.missed == gapPatience
}

func (m *Master) gapAnswered(reply Telegram) {
	switch reply.FC.StationType() {
	case TypeMasterReady, TypeMasterInRing:
		m.ring.others.add(reply.SA)
	case TypeMasterNotReady:
		if m.gap.sweeping {
			m.gap.likely.add(reply.SA)
		}
	}
}
