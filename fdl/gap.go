package fdl

import "time"

const (
	// gapShare lets polls that fit no pause of the user's take 1/64 of the time.
	gapShare    = 64
	maxGapPause = time.Second
	// gapPatience is how many of the user's pauses a poll waits for one that it fits.
	gapPatience = 16
	// Rationed like that, a sweep can take minutes. So every third poll goes to one
	// of the lowest addresses, where masters and engineering tools usually are.
	usualMasters, usualEvery = 4, 3
)

// gapPoller looks for masters that want to join between this one and the next.
type gapPoller struct {
	// likely are asked first and at once: they were in the ring a moment ago, or
	// are about to be ready.
	likely   AddressSet
	sweeping bool // the poll under way belongs to the sweep
	cursor   byte // starts at 0, since masters tend to have low addresses
	usual    byte // the last of the lowest addresses that was asked out of turn
	rationed int  // polls since then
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
	ask := func(a byte) bool {
		if a > m.p.HSA || !between(self, a, next) || m.fcb[a] != fcbFirst { // the last is a slave that we talk to
			return false
		}
		g.sweeping, g.polledAt = true, now
		return true
	}
	if g.missed == gapPatience && g.cursor > usualMasters {
		g.rationed = (g.rationed + 1) % usualEvery
		for i := 0; i < usualMasters && g.rationed == 0; i++ {
			if g.usual = (g.usual + 1) % usualMasters; ask(g.usual) {
				return g.usual, true
			}
		}
	}
	for g.cursor <= m.p.HSA {
		a := g.cursor
		if g.cursor++; ask(a) {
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
	return now >= g.pausedTo && now >= g.polledAt+gapShare*m.t.gapPoll && g.missed == gapPatience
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
