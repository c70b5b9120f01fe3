package fdl

import "time"

// User is the protocol that a Master carries.
type User interface {
	// Tick is called at every step, with or without the token. It returns the
	// latest time for the next call.
	Tick(now time.Duration) (wake time.Duration)

	// Next is called when a request can go out at once. It returns that request
	// or, to let the token go on, nil and the time at which it will have one.
	Next(now time.Duration) (req *Request, wake time.Duration)

	// Done ends the request that Next gave. The reply's data is valid during the call.
	Done(now time.Duration, result Result)
}

// RingState is a master's standing in the token ring.
type RingState uint8

// The ring states.
const (
	Listening RingState = iota // not in the ring, and silent unless asked
	InRing
	DuplicateAddress // another station uses this master's address
)

// MasterStatus is what a Master knows about the bus.
type MasterStatus struct {
	State     RingState
	Others    AddressSet // the other masters
	Live      AddressSet // the stations heard, less those that have since failed to answer us
	Faults    uint64     // bad frames heard
	LastFault Fault
	FaultAt   time.Duration
	Claims    uint64 // tokens made after a silence
}

type masterState uint8

const (
	stateListen   masterState = iota
	stateOffline              // duplicate address
	stateIdle                 // in the ring, without the token
	statePassing              // waiting for a sign that the next master took the token
	stateClaiming             // from here on the master holds the token
	stateUsing
	stateAwaiting // a request is out
	stateResting  // alone in the ring, with nothing to send
)

// Master is an active station: it takes part in the token ring and, while it has
// the token, carries its User's requests.
type Master struct {
	p    Params
	user User
	rx   Receiver
	t    masterTimes

	state  masterState
	ring   ring
	token  tokenState
	gap    gapPoller
	call   call
	fcb    [Broadcast]fcbState
	doubt  ackDoubt
	echoes echoFilter
	status MasterStatus

	out      [MaxFrame]byte
	started  bool
	justSent bool
	sentEnd  time.Duration // when our last frame ended, or will
	heardAt  time.Duration // when bytes last arrived
	readyAt  time.Duration // when the idle time before our next frame is over
}

// masterTimes are the parameters as durations.
type masterTimes struct {
	slot, idle1, idle2, minTsdr, claim, rotation time.Duration
	// patience bounds the wait for a reply, or for a quiet line, while a station babbles.
	patience time.Duration
	gapPoll  time.Duration // at worst, with the token after it
}

// NewMaster returns a master that listens before it speaks.
func NewMaster(p Params, user User) (*Master, error) {
	if err := p.Validate(); err != nil {
		return nil, err
	}
	b := p.Baud
	slot := b.Bits(p.SlotTime)
	return &Master{
		p: p, user: user,
		rx:   Receiver{baud: b, stall: slot},
		ring: ring{self: p.Address},
		t: masterTimes{
			slot: slot, idle1: b.Bits(p.Idle1()), idle2: b.Bits(p.Idle2()), minTsdr: b.Bits(p.MinTsdr),
			claim: b.Bits(p.claimTime()), rotation: b.Bits(p.TokenRotation),
			patience: 2*slot + b.Chars(MaxFrame),
			gapPoll:  b.Bits((6+3)*CharBits + max(p.SlotTime, p.MaxTsdr+6*CharBits+p.Idle1()) + p.Idle1()),
		},
	}, nil
}

// Status reports on the ring and the line.
func (m *Master) Status() MasterStatus {
	s := m.status
	s.Others = m.ring.others
	switch m.state {
	case stateListen:
		s.State = Listening
	case stateOffline:
		s.State = DuplicateAddress
	default:
		s.State = InRing
	}
	return s
}

// Hear implements Station.
func (m *Master) Hear(now time.Duration, data []byte, damaged bool) {
	if len(data) == 0 && !damaged {
		return
	}
	m.started, m.heardAt = true, now
	m.readyAt = max(m.readyAt, now+m.t.idle1)
	m.token.answerDue = false // it would collide with this
	m.rx.Feed(now, data, damaged, func(t Telegram, fault Fault) { m.heard(now, t, fault) })
}

func (m *Master) heard(now time.Duration, t Telegram, fault Fault) {
	if fault == 0 && t.Kind != ShortAck && t.SA == m.p.Address {
		if !m.echoes.take(t) {
			m.heardOwnAddress(now, t)
		}
		return
	}
	if fault == 0 && t.checked() {
		m.status.Live.add(t.SA)
	}
	if m.state == statePassing {
		m.state = stateIdle
	}
	switch {
	case fault != 0:
		m.status.Faults++
		m.status.LastFault, m.status.FaultAt = fault, now
		m.call.spoil(fault)
	case t.Kind == Token:
		// A token has no checksum, so amid garbage it is more garbage.
		if m.state != stateAwaiting || !m.call.noisy {
			m.heardToken(now, t)
		}
	case t.IsRequest():
		m.heardRequest(now, t)
	case m.state == stateAwaiting:
		m.heardReply(now, t)
	}
}

// Step implements Station.
func (m *Master) Step(now time.Duration) (send []byte, wake time.Duration) {
	if !m.started {
		m.started, m.heardAt = true, now
	}
	if m.justSent {
		// The host may have been held up on its way to the port.
		m.justSent = false
		if late := now - m.sentEnd; late > 0 {
			m.sentEnd, m.readyAt = now, m.readyAt+late
		}
	}
	if m.rx.Expire(now) {
		m.heard(now, Telegram{}, ErrTruncated)
	}
	tick := m.user.Tick(now)
	for {
		// A state that hands over to another returns neither a frame nor a later time.
		if send, wake = m.run(now); send != nil {
			return send, now
		}
		if wake > now {
			return nil, min(wake, tick, m.rx.Deadline())
		}
	}
}

func (m *Master) run(now time.Duration) ([]byte, time.Duration) {
	switch m.state {
	case stateOffline:
		return nil, m.stayOffline(now)
	case stateListen, stateIdle:
		return m.waitForToken(now)
	case stateAwaiting:
		return m.awaitReply(now)
	case statePassing:
		return m.checkPass(now)
	case stateResting:
		return nil, m.rest(now)
	}
	if free := m.freeAt(); now < free {
		return nil, free
	}
	if m.state == stateClaiming {
		return m.claim(now), now
	}
	return m.useToken(now)
}

// freeAt is when the line will have been idle long enough to send.
func (m *Master) freeAt() time.Duration {
	if m.rx.midFrame() {
		return m.rx.Deadline()
	}
	return m.readyAt
}

// silentSince is when the line was last busy.
func (m *Master) silentSince() time.Duration { return max(m.sentEnd, m.heardAt) }

// transmit encodes t and books the line for it and the idle time after it.
func (m *Master) transmit(now time.Duration, t Telegram, idle time.Duration) []byte {
	frame := t.Append(m.out[:0])
	m.echoes.expect(t)
	m.justSent = true
	m.sentEnd = now + m.p.Baud.Chars(len(frame))
	m.readyAt = m.sentEnd + idle
	return frame
}

// lineFreed notes the end of another station's frame. On a line that does not
// pace bytes, such as a pty, that can be before our own should have ended.
func (m *Master) lineFreed(now time.Duration) {
	m.sentEnd, m.readyAt = min(m.sentEnd, now), now+m.t.idle1
}
