package fdl

import "time"

const (
	tokenSends = 3 // before the next master counts as gone
	// restSlots bounds a lone master's silence, in slot times. It is half of the
	// shortest time after which a listening master would claim the token.
	restSlots = 3
	// duplicateMemory is how long a frame with our address counts against us.
	duplicateMemory = 2 * time.Second
)

type tokenState struct {
	arrived   time.Duration
	holdUntil time.Duration
	used      bool // a request has gone out with this token
	polled    bool // and a GAP poll
	yielded   bool // the user has nothing more for it
	userWake  time.Duration
	restUntil time.Duration
	sends     int

	offered   bool // a master other than the previous one has passed us the token once
	offeredBy byte

	answerDue bool // to an FDL status request
	answerTo  byte

	duplicateUntil time.Duration
}

func (m *Master) holdsToken() bool { return m.state >= stateClaiming }

// dropToken ends what needs the token and goes to a state without it.
func (m *Master) dropToken(now time.Duration, next masterState) {
	if m.state == stateAwaiting {
		m.finish(now, Aborted, Telegram{})
	}
	m.state = next
}

func (m *Master) heardOwnAddress(now time.Duration, t Telegram) {
	if t.Kind == Token && m.state >= stateIdle {
		return // noise can do that to a token, and is no reason to leave the ring
	}
	if now < m.token.duplicateUntil {
		m.dropToken(now, stateOffline)
	}
	m.token.duplicateUntil = now + duplicateMemory
}

// stayOffline listens again once the other station has gone.
func (m *Master) stayOffline(now time.Duration) time.Duration {
	if now >= m.token.duplicateUntil {
		m.state, m.ring, m.heardAt = stateListen, ring{self: m.p.Address}, now
	}
	return m.token.duplicateUntil
}

func (m *Master) heardToken(now time.Duration, t Telegram) {
	if m.holdsToken() { // there are two tokens
		m.dropToken(now, stateIdle)
	}
	self := m.p.Address
	if m.state == stateIdle && t.DA == self {
		repeated := m.token.offered && m.token.offeredBy == t.SA
		if t.SA != m.ring.previous() && !repeated {
			m.token.offered, m.token.offeredBy = true, t.SA
			return
		}
		m.lineFreed(now)
		m.takeToken(now)
	}
	m.token.offered = false
	m.ring.witness(t.SA, t.DA)
	if m.state == stateIdle && between(t.SA, self, t.DA) {
		m.state = stateListen // the ring has closed without us
	}
}

func (m *Master) heardRequest(now time.Duration, t Telegram) {
	if m.holdsToken() {
		m.dropToken(now, stateIdle)
	}
	if t.DA == m.p.Address && t.FC.Function() == AskStatus {
		m.token.answerDue, m.token.answerTo = true, t.SA
	}
}

// waitForToken answers FDL status requests, and claims the token after a silence.
func (m *Master) waitForToken(now time.Duration) ([]byte, time.Duration) {
	if m.token.answerDue {
		if at := m.heardAt + m.t.minTsdr; now < at {
			return nil, at
		}
		m.token.answerDue = false
		if !m.rx.midFrame() {
			return m.answerStatus(now), now
		}
	}
	if at := m.silentSince() + m.t.claim; now < at {
		return nil, at
	}
	m.gap.restart(m.ring.others)
	m.ring.others = AddressSet{}
	m.ring.assumeKnown()
	m.state, m.token.sends = stateClaiming, 0
	m.status.Claims++
	return nil, now
}

func (m *Master) answerStatus(now time.Duration) []byte {
	standing := TypeMasterInRing
	if m.state == stateListen {
		standing = TypeMasterNotReady
		if m.ring.known() && m.token.answerTo == m.ring.previous() {
			standing, m.state = TypeMasterReady, stateIdle
		}
	}
	return m.transmit(now, Telegram{
		DA: m.token.answerTo, SA: m.p.Address, DSAP: NoSAP, SSAP: NoSAP, FC: ReplyFC(standing, OK),
	}, m.t.idle1)
}

// claim sends the token to ourselves twice. The search of the whole GAP that the
// standard has here is spread over the following cycles instead: at a slot time
// of milliseconds it would outlast the slaves' watchdogs.
func (m *Master) claim(now time.Duration) []byte {
	if m.token.sends++; m.token.sends == 2 {
		m.token.arrived = now
		m.takeToken(now)
	}
	return m.sendToken(now, m.p.Address)
}

func (m *Master) takeToken(now time.Duration) {
	t := &m.token
	t.holdUntil, t.arrived = t.arrived+m.t.rotation, now
	t.used, t.polled, t.yielded = false, false, false
	m.state = stateUsing
}

// useToken sends the user's requests, then perhaps a GAP poll, then the token.
func (m *Master) useToken(now time.Duration) ([]byte, time.Duration) {
	t := &m.token
	if !t.yielded {
		t.userWake = now
		if !t.used || now < t.holdUntil || m.ring.alone() {
			var req *Request
			if req, t.userWake = m.user.Next(now); req != nil {
				t.used = true
				return m.begin(now, *req, false), now
			}
		}
		t.yielded = true
	}
	if !t.polled {
		t.polled = true
		if address, ok := m.nextGapPoll(now); ok {
			return m.begin(now, Request{
				DA: address, DSAP: NoSAP, SSAP: NoSAP, Function: AskStatus, WantsData: true, NoRetry: true,
			}, true), now
		}
	}
	if !m.ring.alone() {
		m.state, t.sends = statePassing, 1
		return m.sendToken(now, m.ring.next()), now
	}
	m.state, t.restUntil = stateResting, t.userWake
	if !t.used && t.userWake > now && t.userWake < now+m.p.Baud.Chars(3)+m.t.idle1 {
		return nil, now // a token now would only delay the user
	}
	t.restUntil = min(t.userWake, now+restSlots*m.t.slot)
	return m.sendToken(now, m.p.Address), now
}

func (m *Master) sendToken(now time.Duration, to byte) []byte {
	return m.transmit(now, Telegram{Kind: Token, DA: to, SA: m.p.Address}, m.t.idle1)
}

func (m *Master) rest(now time.Duration) time.Duration {
	until := max(m.readyAt, m.token.restUntil)
	if now >= until {
		m.takeToken(now)
	}
	return until
}

// checkPass repeats a token that drew no activity, then tries the master after.
func (m *Master) checkPass(now time.Duration) ([]byte, time.Duration) {
	if at := max(m.silentSince()+m.t.slot, m.freeAt()); now < at {
		return nil, at
	}
	next := m.ring.next()
	if m.token.sends < tokenSends {
		m.token.sends++
		return m.sendToken(now, next), now
	}
	m.ring.others.remove(next)
	m.gap.likely.add(next)
	m.state = stateUsing
	return nil, now
}
