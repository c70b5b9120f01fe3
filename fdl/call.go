package fdl

import "time"

// Request is one service for a Master to carry out. Data must stay unchanged
// until User.Done.
type Request struct {
	DA         byte
	DSAP, SSAP SAP
	Function   Function
	Data       []byte
	WantsData  bool // a short acknowledge is not the expected answer
	NoRetry    bool
}

// Outcome is how a request ended.
type Outcome uint8

// The outcomes.
const (
	Answered Outcome = iota // also a request that takes no answer, once sent
	NoAnswer
	Garbled // something came, but no valid reply
	Aborted // the token was lost; the station may or may not have acted
)

// Result is the end of a Request.
type Result struct {
	Outcome Outcome
	Reply   Telegram // if Answered
	Fault   Fault    // if Garbled
	Retries int
	// Response runs from the start of the last request frame to the end of the reply.
	Response time.Duration
}

// Status is the reply's verdict. A short acknowledge counts as NR.
func (r Result) Status() Status {
	if r.Reply.Kind == ShortAck {
		return NR
	}
	return r.Reply.FC.Status()
}

// fcbState is the frame count bit of the next request to one station.
type fcbState uint8

const (
	fcbFirst fcbState = iota
	fcbClear
	fcbSet
)

// call is the request under way.
type call struct {
	req      Request
	fc       FC
	gapPoll  bool
	sentAt   time.Duration
	sends    int
	retries  int
	acks     int  // short acknowledges heard
	needAcks int  // how many prove that one is this station's
	acked    bool // in this attempt
	noisy    bool // this attempt has heard garbage
	fault    Fault
	// resendBy is nonzero between a failed attempt and the next.
	resendBy time.Duration
}

// ackDoubt counts short acknowledges that may still be on their way from
// stations that missed their slot time. Such a frame has no address, so it would
// pass for the next station's. While n are owed, a request is repeated until it
// has drawn n+1; the frame count bit makes the repeats harmless. The count stops at
// what one stalled station can owe, or a cut cable would multiply the cycle.
type ackDoubt struct {
	owed  int
	until time.Duration
}

const (
	minDoubtTime = 250 * time.Millisecond
	doubtSlots   = 10
)

func (m *Master) begin(now time.Duration, req Request, gapPoll bool) []byte {
	if now >= m.doubt.until {
		m.doubt.owed = 0
	}
	fc := RequestFC(req.Function, false, false)
	if req.Function.exchangesData() && req.DA < Broadcast {
		state := m.fcb[req.DA]
		fc = RequestFC(req.Function, state != fcbClear, state != fcbFirst)
	}
	m.call = call{req: req, fc: fc, gapPoll: gapPoll, needAcks: m.doubt.owed + 1}
	if req.Function.unanswered() {
		frame := m.sendCall(now, m.t.idle2)
		m.user.Done(now, Result{})
		return frame
	}
	m.state = stateAwaiting
	return m.sendCall(now, m.t.idle1)
}

func (m *Master) sendCall(now, idle time.Duration) []byte {
	c := &m.call
	c.sends++
	c.sentAt, c.acked, c.noisy, c.resendBy = now, false, false, 0
	return m.transmit(now, Telegram{
		DA: c.req.DA, SA: m.p.Address, DSAP: c.req.DSAP, SSAP: c.req.SSAP, FC: c.fc, Data: c.req.Data,
	}, idle)
}

func (m *Master) heardReply(now time.Duration, t Telegram) {
	c := &m.call
	switch {
	case t.Kind == ShortAck:
		m.heardAck(now)
	case t.SA == c.req.DA && t.DA == m.p.Address && answers(t, c.req): // else it is late, for an earlier request
		m.echoes.keep(c.sends) // older echoes would have come before this reply
		m.lineFreed(now)
		m.finish(now, Answered, t)
	}
}

// heardAck does not end the call. One character without a checksum counts only if
// the line stays quiet after it, for the idle time that has to pass anyway.
func (m *Master) heardAck(now time.Duration) {
	c := &m.call
	switch {
	case c.noisy: // a byte of a damaged frame
	case c.acks >= c.needAcks+c.sends: // more than can be owed
		c.spoil(ErrTrailing)
	default:
		c.acks++
		if c.acked = true; c.confirmed() {
			m.lineFreed(now)
		}
	}
}

func (c *call) confirmed() bool { return c.acked && !c.req.WantsData && c.acks >= c.needAcks }

// spoil notes garbage, of which an acknowledge just before it was a part.
func (c *call) spoil(fault Fault) {
	if c.acked {
		c.acks = 0
	}
	c.fault, c.noisy, c.acked = fault, true, false
}

// answers reports whether a reply's SAPs suit the request. One without data has none.
func answers(t Telegram, req Request) bool {
	if t.DSAP == NoSAP && t.SSAP == NoSAP && len(t.Data) == 0 {
		return true
	}
	return t.DSAP == req.SSAP && t.SSAP == req.DSAP
}

func (m *Master) awaitReply(now time.Duration) ([]byte, time.Duration) {
	c := &m.call
	if c.confirmed() {
		if at := min(m.freeAt(), m.sentEnd+m.t.patience); now < at {
			return nil, at
		}
		m.echoes.keep(c.sends)
		m.finish(now, Answered, Telegram{Kind: ShortAck})
		return nil, now
	}
	if c.resendBy == 0 {
		if at := m.replyDeadline(); now < at {
			return nil, at
		}
		if !m.mayResend() {
			m.giveUp(now)
			return nil, now
		}
		c.resendBy = now + m.t.patience
	}
	free := m.freeAt()
	switch {
	case now >= free:
		return m.sendCall(now, m.t.idle1), now
	case now >= c.resendBy:
		m.giveUp(now)
		return nil, now
	}
	return nil, min(free, c.resendBy)
}

func (m *Master) replyDeadline() time.Duration {
	c := &m.call
	limit := m.sentEnd + m.t.patience
	switch {
	case m.rx.midFrame() && m.rx.started < limit:
		return m.rx.Deadline()
	case c.acked && !c.req.WantsData:
		return m.heardAt + m.t.idle2
	}
	return min(m.silentSince()+m.t.slot, limit)
}

// mayResend counts a retry, unless the repeat is only to confirm an acknowledge.
func (m *Master) mayResend() bool {
	c := &m.call
	if c.acked && !c.req.WantsData {
		return true
	}
	if c.req.NoRetry || c.retries >= m.p.Retries {
		return false
	}
	c.retries++
	return true
}

func (m *Master) giveUp(now time.Duration) {
	switch c := &m.call; {
	case c.req.WantsData && c.acks >= c.sends && c.acks >= c.needAcks && c.req.Function.exchangesData():
		// It is this station's answer after all, though not the one we hoped for.
		m.finish(now, Answered, Telegram{Kind: ShortAck})
	case c.fault != 0:
		m.finish(now, Garbled, Telegram{})
	default:
		m.finish(now, NoAnswer, Telegram{})
	}
}

func (m *Master) finish(now time.Duration, outcome Outcome, reply Telegram) {
	c := &m.call
	m.state = stateUsing
	switch outcome {
	case Answered:
		m.status.Live.add(c.req.DA)
	case NoAnswer:
		m.status.Live.remove(c.req.DA)
	}
	if c.gapPoll {
		if outcome == Answered {
			m.gapAnswered(reply)
		}
		return
	}
	replies := c.acks
	if outcome == Answered && reply.Kind != ShortAck {
		replies++
	}
	if !c.req.WantsData && c.sends > replies {
		m.doubt.owed = min(m.doubt.owed+c.sends-replies, m.p.Retries+1)
		m.doubt.until = now + max(doubtSlots*m.t.slot, minDoubtTime)
	}
	if c.req.Function.exchangesData() && c.req.DA < Broadcast {
		switch fcb := &m.fcb[c.req.DA]; {
		case outcome != Answered:
			*fcb = fcbFirst
		case c.fc.FCB():
			*fcb = fcbClear
		default:
			*fcb = fcbSet
		}
	}
	m.user.Done(now, Result{Outcome: outcome, Reply: reply, Fault: c.fault, Retries: c.retries, Response: max(m.heardAt-c.sentAt, 0)})
}
