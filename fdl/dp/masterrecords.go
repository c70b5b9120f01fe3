package dp

import (
	"cmp"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

const (
	defaultRecordTimeout = 5 * time.Second
	maxAlarms            = 32 // the most that the standard lets a slave have outstanding
	// crampedCycles is how many cycles in a row may lack room before a job is refused.
	crampedCycles = 16
	// recordOverhead is the characters of two frames with a record header.
	recordOverhead = 2 * (11 + recordHeaderLen)
)

// recordChannel is the master's end of one slave's class 1 connection. It carries
// one service at a time: a request, then polls until the result comes.
type recordChannel struct {
	job     Job
	hasJob  bool
	cramped int

	alarms  [maxAlarms]Alarm // to acknowledge, oldest first
	nAlarms int
	recheck bool // the oldest showed in a diagnosis while it was being acknowledged

	busy     bool // a request is out
	acking   bool // and it is an acknowledge
	orphaned bool // or its job has ended without it
	header   [recordHeaderLen]byte
	cut      bool // the read asks for less than the caller allowed
	deadline time.Duration
}

func (c *recordChannel) noteAlarms(p *peer, ext []byte) {
	for p.cfg.DPV1 {
		block, rest, ok := CutBlock(ext)
		if !ok {
			return
		}
		ext = rest
		a, ok := block.alarm()
		if ok && c.busy && c.acking && a == c.alarms[0] {
			c.recheck = true
		}
		if ok && c.nAlarms < maxAlarms && !slices.Contains(c.alarms[:c.nAlarms], a) {
			c.alarms[c.nAlarms] = a
			c.nAlarms++
			p.status.Alarms++
		}
	}
}

func (p *peer) maxRecord() int { return min(cmp.Or(p.cfg.MaxRecord, MaxRecord), MaxRecord) }

func (m *Master) submitRecord(job *Job) error {
	p := m.peerAt(job.Address)
	switch {
	case p == nil || !p.cfg.DPV1:
		return ErrNoRecords
	case len(job.Data.Bytes()) > p.maxRecord():
		return ErrBadJob
	case p.status.Condition != Exchanging:
		return ErrNotExchanging
	case p.records.hasJob:
		return ErrPending
	}
	p.records.job, p.records.hasJob, p.records.cramped = *job, true, 0
	return nil
}

// nextRecord gives each slave with DP-V1 work one request, as far as the pause
// before the next cycle allows. Without a pause one request goes out per cycle:
// no fixed period is being kept then.
func (m *Master) nextRecord(now time.Duration) *fdl.Request {
	c := &m.cycle
	if c.at == 0 {
		c.firstRecord, c.nextRecord = max(c.nextRecord, 0), -1
	}
	for c.at < len(m.peers) {
		i := (c.firstRecord + c.at) % len(m.peers)
		p := &m.peers[i]
		c.at++
		if !p.hasRecordWork() {
			continue
		}
		room, pause := m.room(now), c.pause
		switch {
		case c.crowded >= crampedCycles/2 || m.cfg.Cycle == 0:
			room, pause, c.at, c.nextRecord = fdl.Never, fdl.Never, len(m.peers), i+1
		case m.spareCycle() && c.narrow == 0:
			room -= m.budget.probe
		}
		if req := m.recordRequest(now, p, room, pause); req != nil {
			m.current, m.purpose, m.sentAt = p, forRecord, now
			return req
		}
		if c.nextRecord < 0 && p.records.cramped == 0 {
			c.nextRecord = i
		}
	}
	return nil
}

// hasRecordWork is false after a request without an answer: the next frame is a
// first one, and the slave would carry out its retry a second time.
func (p *peer) hasRecordWork() bool {
	ch := &p.records
	return p.step >= stepCheck && p.answered && (ch.hasJob || ch.busy || ch.nAlarms > 0)
}

// recordCost estimates an exchange that carries n record bytes, from the slave's
// last cyclic one: that shows both the host's delay and the true pace of the line.
func (m *Master) recordCost(p *peer, n int) time.Duration {
	baud := m.cfg.Bus.Baud
	wire, measured := baud.Chars(p.lastChars), p.counters.Response
	cost := baud.Chars(recordOverhead + n)
	if measured < wire {
		cost = time.Duration(int64(cost) * int64(measured) / int64(wire))
	} else {
		cost += measured - wire
	}
	return cost + baud.Bits(m.cfg.Bus.Idle1())
}

// recordRequest gives a slave's next DP-V1 request if it fits the room that is left of the pause.
func (m *Master) recordRequest(now time.Duration, p *peer, room, pause time.Duration) *fdl.Request {
	ch, data := &p.records, m.data[:0]
	length := 0
	switch {
	case ch.busy:
		if ch.header[0] == fnRead {
			length = int(ch.header[3])
		}
	case ch.nAlarms > 0:
		data = ch.alarms[0].appendAck(data)
	case ch.job.Kind == WriteRecord:
		length = len(ch.job.Data.Bytes())
		data = append(append(data, fnWrite, ch.job.Slot, ch.job.Index, byte(length)), ch.job.Data.Bytes()...)
	default:
		length = min(cmp.Or(int(ch.job.Length), MaxRecord), p.maxRecord())
		// Most records are short, so ask for what fits, with a margin for the polls.
		// A length that the caller gave is only a limit too, but is worth waiting for.
		mayCut := ch.job.Length == 0 || ch.cramped >= crampedCycles/2
		for ch.cut = false; mayCut && length > 16 && m.recordCost(p, length) > pause/4*3; ch.cut = true {
			length -= 8
		}
		data = append(data, fnRead, ch.job.Slot, ch.job.Index, byte(length))
	}
	switch cost := m.recordCost(p, length); {
	case cost <= room:
	case cost <= pause: // its turn will come
		ch.cramped = 0
		return nil
	case ch.cramped < crampedCycles:
		ch.cramped++
		return nil
	case !ch.busy && ch.nAlarms == 0: // once a service is under way, or an alarm waits, there is no way back
		m.result.Needs = cost - pause
		m.endRecordJob(now, p, JobNoRoom, nil)
		return nil
	}
	ch.cramped = 0
	if !ch.busy {
		ch.busy, ch.acking, ch.header = true, ch.nAlarms > 0, [recordHeaderLen]byte(data)
		ch.deadline = now + cmp.Or(p.cfg.RecordTimeout, defaultRecordTimeout)
	}
	sap := sapRecords
	if ch.acking && p.cfg.AlarmSAP {
		sap = sapAlarm
	}
	return m.request(p.cfg.Address, sap, data, false)
}

func (m *Master) recordDone(now time.Duration, p *peer, r fdl.Result) {
	ch := &p.records
	switch {
	case !ch.busy || r.Outcome == fdl.Aborted: // the polls will tell
	case r.Outcome != fdl.Answered:
		m.lose(now, p, r)
	case !r.Status().Positive():
		m.result.Reply = r.Status()
		m.endService(now, p, JobRefused, nil)
	case len(r.Reply.Data) > 0:
		m.recordAnswered(now, p, r.Reply.Data)
	case m.sentAt > ch.deadline:
		// Only a new start-up makes the slave forget the job.
		m.endService(now, p, JobTimeout, nil)
		m.drop(now, p, RecordTimeout)
		p.step = stepUnlock
	}
}

func (m *Master) recordAnswered(now time.Duration, p *peer, reply []byte) {
	ch := &p.records
	asked := ch.header
	whole := len(reply) >= recordHeaderLen
	switch {
	case whole && reply[0] == asked[0]|fnFailed:
		m.result.Error = RecordError{Decode: reply[1], Code: reply[2], Vendor: reply[3]}
		m.endService(now, p, JobFailed, nil)
	case !whole || [3]byte(reply) != [3]byte(asked[:]),
		asked[0] == fnWrite && reply[3] != asked[3],
		asked[0] == fnRead && (reply[3] > asked[3] || int(reply[3]) != len(reply)-recordHeaderLen):
		p.counters.Illegal++
		m.endService(now, p, JobIllegal, reply)
	case asked[0] != fnRead:
		m.endService(now, p, JobOK, nil)
	case ch.cut && reply[3] == asked[3]: // there may be more than fitted
		m.result.Needs = m.recordCost(p, p.maxRecord())/3*4 - m.recordCost(p, int(asked[3]))
		m.endService(now, p, JobNoRoom, nil)
	default:
		m.endService(now, p, JobOK, reply[recordHeaderLen:])
	}
}

func (m *Master) endService(now time.Duration, p *peer, outcome JobOutcome, data []byte) {
	ch := &p.records
	if ch.acking {
		ch.nAlarms = copy(ch.alarms[:], ch.alarms[1:ch.nAlarms])
		// If it stands even now, the slave has raised it again, and will not say so twice.
		if ch.recheck && p.step == stepRun {
			p.step = stepCheck
		}
	} else if !ch.orphaned {
		m.endRecordJob(now, p, outcome, data)
	}
	ch.busy, ch.orphaned, ch.recheck, m.result = false, false, false, JobResult{}
}

func (m *Master) endRecordJob(now time.Duration, p *peer, outcome JobOutcome, data []byte) {
	if ch := &p.records; ch.hasJob {
		ch.hasJob = false
		m.finishJob(now, ch.job.ID, outcome, data)
	}
}

// superviseRecord ends the job of a slave that the master no longer reaches. A
// service under way is still polled to its end, so its result cannot pass for the next one's.
func (m *Master) superviseRecord(now time.Duration, p *peer) {
	if p.status.Condition != Exchanging {
		m.endRecordJob(now, p, JobUnreachable, nil)
		p.records.orphaned = p.records.busy
	}
}

func (m *Master) closeRecords(now time.Duration, p *peer) {
	m.endRecordJob(now, p, JobUnreachable, nil)
	p.records.busy, p.records.orphaned, p.records.recheck, p.records.nAlarms = false, false, false, 0
}
