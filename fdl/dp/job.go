package dp

import (
	"errors"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// JobKind is a service outside the cyclic exchange.
type JobKind uint8

// The kinds of job. Records need a configured DP-V1 slave in data exchange; the
// others go to any address.
const (
	ReadDiagnosis JobKind = iota
	ReadCfg
	SetAddress // Data: the new address, the ident (high byte first), and 1 to forbid later changes
	ReadRecord
	WriteRecord
)

// Job is a request to Submit. It holds no pointer.
type Job struct {
	ID          uint32 // the caller's, returned in the result
	Kind        JobKind
	Address     byte
	Slot, Index byte
	Length      byte // the most to read; 0 for as much as the slave and the cycle allow
	// NoRetry makes a ReadDiagnosis cost no more than one slot time, for an address that may be empty.
	NoRetry bool
	Data    Buffer
}

// JobOutcome is how a job ended.
type JobOutcome uint8

// The outcomes. After JobUnreachable or JobTimeout a write may or may not have acted.
const (
	JobOK          JobOutcome = iota
	JobNoAnswer               // silence or garbage
	JobRefused                // see Reply
	JobFailed                 // see Error
	JobUnreachable            // the slave left data exchange, or the master lost the bus
	JobTimeout                // the slave never finished
	JobIllegal                // the reply does not suit the request
	JobNoRoom                 // it does not fit between two cycles; see Needs
)

// JobResult is the end of a Job. It holds no pointer.
type JobResult struct {
	ID      uint32
	Outcome JobOutcome
	Reply   fdl.Status
	Error   RecordError
	Needs   time.Duration // how much longer the cycle would have to be
	Data    Buffer
}

// Reasons for Submit to refuse a job, beside ErrPending.
var (
	ErrNoRecords     = errors.New("dp: the slave is not set up for DP-V1")
	ErrNotExchanging = errors.New("dp: the slave is not exchanging data")
	ErrBadJob        = errors.New("dp: the job's address, kind or length is out of range")
)

// Submit starts a job, which ends with one call of Application.JobDone. Each slave
// takes one record job at a time, and the bus one job of the other kinds.
func (m *Master) Submit(now time.Duration, job *Job) error {
	switch {
	case job.Kind > WriteRecord || job.Address >= fdl.Broadcast || job.Address == m.cfg.Bus.Address:
		return ErrBadJob
	case job.Kind >= ReadRecord:
		return m.submitRecord(job)
	case m.errand.waiting:
		return ErrPending
	}
	m.errand = errand{job: *job, waiting: true, deadline: now + errandTimeout + 2*m.budget.period}
	return nil
}

func (m *Master) finishJob(now time.Duration, id uint32, outcome JobOutcome, data []byte) {
	m.result.ID, m.result.Outcome = id, outcome
	m.result.Data.Set(data)
	m.app.JobDone(now, &m.result)
	m.result = JobResult{}
}

const errandTimeout = 3 * time.Second

// errand is a job of one request, to any station.
type errand struct {
	job      Job
	waiting  bool
	deadline time.Duration
}

func (m *Master) nextErrand(now time.Duration) *fdl.Request {
	if !m.errand.waiting {
		return nil
	}
	job := &m.errand.job
	m.current, m.purpose, m.sentAt = m.peerAt(job.Address), forErrand, now
	switch job.Kind {
	case ReadCfg:
		return m.request(job.Address, sapGetCfg, nil, true)
	case SetAddress:
		m.request(job.Address, sapSetAddress, job.Data.Bytes(), false)
		m.req.NoRetry = true // once it has acted, nobody is left at that address
		return &m.req
	}
	// Reading the diagnosis takes back the slave's notice of it.
	if p := m.current; p != nil && p.step == stepRun {
		p.step = stepCheck
	}
	m.request(job.Address, sapDiag, nil, true)
	m.req.NoRetry = job.NoRetry
	return &m.req
}

func (m *Master) errandDone(now time.Duration, r fdl.Result) {
	switch {
	case r.Outcome == fdl.Aborted:
		m.endErrand(now, JobUnreachable, nil)
	case r.Outcome != fdl.Answered:
		m.endErrand(now, JobNoAnswer, nil)
	case !r.Status().Positive():
		m.result.Reply = r.Status()
		m.endErrand(now, JobRefused, nil)
	default:
		m.endErrand(now, JobOK, r.Reply.Data)
	}
}

func (m *Master) superviseErrand(now time.Duration) {
	if now > m.errand.deadline && m.purpose != forErrand {
		m.endErrand(now, JobUnreachable, nil)
	}
}

func (m *Master) endErrand(now time.Duration, outcome JobOutcome, data []byte) {
	if m.errand.waiting {
		m.errand.waiting = false
		m.finishJob(now, m.errand.job.ID, outcome, data)
	}
}
