package bustest

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

func dpv1(address byte) dp.PeerConfig {
	c := peer(address, 2, 2)
	c.DPV1, c.UserPrm = true, []byte{dp.PrmDPV1, 0xFC, 0}
	return c
}

// recordStore is a slave's program that keeps one record.
type recordStore struct {
	data   []byte
	delay  time.Duration
	err    dp.RecordError
	taken  []dp.RecordRequest
	doneAt time.Duration
	busy   bool
}

func (s *slave) serveRecords() *recordStore {
	r := &recordStore{}
	s.program = func(now time.Duration) {
		if req, ok := s.TakeRecord(); ok {
			r.taken, r.doneAt, r.busy = append(r.taken, *req), now+r.delay, true
			if req.Write {
				r.data = bytes.Clone(req.Data.Bytes())
			}
		}
		if r.busy && now >= r.doneAt {
			r.busy = false
			s.AnswerRecord(r.taken[len(r.taken)-1].ID, r.data, r.err)
		}
	}
	return r
}

func read(address byte) dp.Job {
	return dp.Job{Kind: dp.ReadRecord, Address: address, Slot: 1, Index: 3}
}

func write(address byte, data ...byte) dp.Job {
	return dp.Job{Kind: dp.WriteRecord, Address: address, Slot: 1, Index: 3, Data: buffer(data...)}
}

func TestRecordWriteAndRead(t *testing.T) {
	for _, cycle := range []time.Duration{0, ms / 10, 5 * ms} {
		p := newPlant(t, 1500000)
		m, s := p.running(config(cycle, dpv1(8)))
		store := s[0].serveRecords()
		for _, size := range []int{0, 1, 2, 100, 240} {
			data := bytes.Repeat([]byte{byte(size)}, size)
			equal(t, "write", m.do(write(8, data...)).Outcome, dp.JobOK)
			r := m.do(read(8))
			equal(t, "read", r.Outcome, dp.JobOK)
			equalBytes(t, "record", r.Data.Bytes(), data...)
		}
		equal(t, "slot and index", [2]byte{store.taken[0].Slot, store.taken[0].Index}, [2]byte{1, 3})
		short := read(8)
		short.ID, short.Length = 77, 2
		r := m.do(short)
		equal(t, "ID", r.ID, 77)
		equalBytes(t, "a short read", r.Data.Bytes(), 240, 240)
	}
}

func TestSlowSlaveIsPolledBesideTheExchange(t *testing.T) {
	p := newPlant(t, 1500000)
	m, s := p.running(config(5*ms, dpv1(8)))
	store := s[0].serveRecords()
	store.delay = 2 * time.Second
	m.punctual(func() { equal(t, "write", m.do(write(8, 1)).Outcome, dp.JobOK) })
	within(t, "time", p.Now(), 2*time.Second, 2100*ms)
	equal(t, "requests", len(store.taken), 1)
}

func TestRecordErrorsReachTheCaller(t *testing.T) {
	p := newPlant(t, 1500000)
	m, s := p.running(config(0, dpv1(8)))
	store := s[0].serveRecords()
	for code := 0xA0; code <= 0xCF; code++ {
		store.err = dp.RecordError{Decode: 0x80, Code: byte(code), Vendor: 9}
		for _, job := range []dp.Job{read(8), write(8, 1)} {
			r := m.do(job)
			equal(t, "result", [2]any{r.Outcome, r.Error}, [2]any{dp.JobFailed, store.err})
		}
	}
	store.err = dp.RecordError{}
	equal(t, "the next result", *m.do(write(8)), dp.JobResult{})
}

func TestIllegalRecordReplies(t *testing.T) {
	for name, reply := range map[string][]byte{
		"cut short": {0x5E, 1}, "other function": {0x5F, 1, 3, 0}, "other slot": {0x5E, 2, 3, 0},
		"other index": {0x5E, 1, 4, 0}, "length": {0x5E, 1, 3, 2, 0}, "more than asked": {0x5E, 1, 3, 3, 0, 0, 0},
	} {
		p := newPlant(t, 1500000)
		m, s := p.running(config(0, dpv1(8)))
		s[0].serveRecords()
		s[0].rewrite(func(t *fdl.Telegram) {
			if t.SSAP == sapRecords {
				t.Data = reply
			}
		})
		job := read(8)
		job.Length = 2
		equal(t, name, m.do(job).Outcome, dp.JobIllegal)
	}
}

func TestJobsThatCannotStart(t *testing.T) {
	p := newPlant(t, 1500000)
	closed, small := dpv1(10), dpv1(8)
	closed.UserPrm, small.MaxRecord = []byte{0, 0, 0}, 4
	m, s := p.running(config(0, small, peer(9, 1, 1), closed))
	submit := func(job dp.Job) error { return m.Submit(p.Now(), &job) }
	r := m.do(read(10))
	equal(t, "a closed connection", [2]any{r.Outcome, r.Reply}, [2]any{dp.JobRefused, fdl.RS})
	equal(t, "DP-V0", submit(read(9)), dp.ErrNoRecords)
	equal(t, "unknown slave", submit(read(11)), dp.ErrNoRecords)
	equal(t, "broadcast", submit(read(127)), dp.ErrBadJob)
	equal(t, "too long", submit(write(8, 1, 2, 3, 4, 5)), dp.ErrBadJob)
	equal(t, "first", submit(read(8)), nil)
	equal(t, "second", submit(read(8)), dp.ErrPending)
	p.Run(10 * ms)
	s[0].tap.Unplug()
	p.Run(10 * ms)
	equal(t, "a lost slave's job", m.results[1].Outcome, dp.JobUnreachable)
	equal(t, "a lost slave", submit(read(8)), dp.ErrNotExchanging)
}

func TestNoJobIsTakenForASlaveThatIsBeingDropped(t *testing.T) {
	p := newPlant(t, 1500000)
	m, s := p.running(config(0, dpv1(8)))
	job := write(8, 1)
	var next error
	m.onJobDone = func(*dp.JobResult) { next = m.Submit(p.Now(), &job) }
	s[0].tap.Unplug()
	equal(t, "outcome", m.do(job).Outcome, dp.JobUnreachable)
	equal(t, "a job submitted from JobDone", next, dp.ErrNotExchanging)
}

func TestRecordTimeoutRestartsTheSlave(t *testing.T) {
	p := newPlant(t, 1500000)
	c := dpv1(8)
	c.RecordTimeout = 200 * ms
	m, s := p.running(config(5*ms, c))
	store := s[0].serveRecords()
	store.delay = time.Hour
	start := p.Now()
	equal(t, "outcome", m.do(write(8, 1)).Outcome, dp.JobTimeout)
	within(t, "time", p.Now()-start, 200*ms, 215*ms)
	p.Run(50 * ms)
	wantConditions(t, m, 8, dp.Starting, dp.Exchanging, dp.RecordTimeout, dp.Exchanging)

	store.delay = 20 * ms
	job := read(8)
	equal(t, "Submit", m.Submit(p.Now(), &job), nil)
	p.Run(10 * ms)
	s[0].AnswerRecord(store.taken[0].ID, []byte{0xEE}, dp.RecordError{}) // far too late
	p.Run(50 * ms)
	equalBytes(t, "the next job's data", m.results[1].Data.Bytes(), 1)

	store.delay = time.Hour
	m.do(write(8, 1))
	m.SetMode(p.Now(), dp.Stop)
	p.Run(20 * ms)
	equal(t, "owner after a Stop in the restart", s[0].Status().Owner, dp.NoMaster)
}

func TestJobThatFitsNoPauseSaysWhatItNeeds(t *testing.T) {
	long := bytes.Repeat([]byte{7}, 240)
	for _, job := range []dp.Job{write(8, long...), read(8)} {
		attempt := func(cycle time.Duration) (r *dp.JobResult) {
			m, s := newPlant(t, 1500000).running(config(cycle, dpv1(8)))
			s[0].serveRecords().data = long
			m.punctual(func() { r = m.do(job) })
			return r
		}
		r := attempt(ms)
		equal(t, "outcome", r.Outcome, dp.JobNoRoom)
		equal(t, "outcome in the longer cycle", attempt(ms+r.Needs).Outcome, dp.JobOK)
	}
}

func TestShortRecordIsReadWhateverLengthWasAskedFor(t *testing.T) {
	m, s := newPlant(t, 1500000).running(config(ms, dpv1(8)))
	s[0].serveRecords().data = []byte{1, 2, 3}
	job := read(8)
	job.Length = 200
	m.punctual(func() { equalBytes(t, "data", m.do(job).Data.Bytes(), 1, 2, 3) })
}

// Every slave is kept busy with records, of which one long one fills a pause.
func TestRecordsNeverDelayTheCycle(t *testing.T) {
	for name, c := range map[string]struct {
		absent bool
		mode   dp.Mode
	}{"all present": {false, dp.Operate}, "one absent": {true, dp.Operate}, "in Clear": {false, dp.Clear}} {
		for cycle := 4500 * time.Microsecond; cycle < 6*ms; cycle += 310 * time.Microsecond {
			t.Run(fmt.Sprint(name, " ", cycle), func(t *testing.T) {
				p := newPlant(t, 1500000)
				cfg := config(cycle, dpv1(8), dpv1(9), dpv1(10), dpv1(11))
				cfg.Peers[1].Cfg, cfg.Peers[1].FailSafe = identifiers(2, 60), true
				sizes := map[byte]int{8: 20, 9: 230, 10: 1, 11: 200}
				var stores []*recordStore
				for _, peer := range cfg.Peers {
					stores = append(stores, p.slaveFor(peer).serveRecords())
				}
				if c.absent {
					cfg.Peers = append(cfg.Peers, peer(12, 2, 2))
				}
				m := p.master(cfg)
				m.SetMode(0, c.mode)
				p.Run(100 * ms)
				submit := func(address byte) {
					job := write(address, make([]byte, sizes[address])...)
					if len(stores[address-8].taken)%2 == 1 {
						job = read(address)
					}
					job.ID = uint32(address)
					equal(t, "Submit", m.Submit(p.Now(), &job), nil)
				}
				m.onJobDone = func(r *dp.JobResult) {
					equal(t, fmt.Sprint("outcome for slave ", r.ID), r.Outcome, dp.JobOK)
					submit(byte(r.ID))
				}
				p.record()
				m.punctual(func() {
					for address := range sizes {
						submit(address)
					}
					p.Run(time.Second)
				})
				for _, store := range stores {
					within(t, "jobs of one slave", len(store.taken), 15, 200)
				}
				equal(t, "the search for masters went on", slices.ContainsFunc(p.frames[len(p.frames)/2:], func(f frame) bool {
					return f.IsRequest() && f.FC.Function() == fdl.AskStatus
				}), true)
				equal(t, "probes went on", len(p.requests(12, sapDiag)) >= 15, c.absent)
			})
		}
	}
}

func TestAlarmsAreReportedAndAcknowledged(t *testing.T) {
	for _, sap := range []fdl.SAP{sapRecords, sapAlarm} {
		p := newPlant(t, 1500000)
		c := dpv1(8)
		c.AlarmSAP, c.UserPrm[1] = sap == sapAlarm, 0x60
		m, s := p.running(config(5*ms, c))
		s[0].serveRecords().delay = 50 * ms
		process, diagnosis := dp.Alarm{Type: dp.AlarmProcess, Slot: 3, Specifier: 0x09}, dp.Alarm{Type: dp.AlarmDiagnosis, Slot: 1}
		p.record()
		equal(t, "raise", s[0].RaiseAlarm(process, []byte{0xAB}), nil)
		equal(t, "raise another type", s[0].RaiseAlarm(diagnosis, nil), nil)
		equal(t, "raise again", s[0].RaiseAlarm(process, nil), dp.ErrPending)
		equal(t, "not enabled", s[0].RaiseAlarm(dp.Alarm{Type: dp.AlarmPull}, nil), dp.ErrAlarmDisabled)
		equal(t, "a job meanwhile", m.do(write(8, 1)).Outcome, dp.JobOK)
		equalBytes(t, "diagnosis", m.reported[8].Diagnosis.Bytes()[6:], 5, 2, 3, 0x09, 0xAB, 4, 1, 1, 0)
		p.Run(50 * ms)
		var acks []byte
		for _, f := range p.requests(8, sap) {
			if len(f.Data) > 0 && f.Data[0] == 0x5C {
				acks = append(acks, f.Data...)
			}
		}
		equalBytes(t, "acknowledges", acks, 0x5C, 3, 2, 0x09, 0x5C, 1, 1, 0)
		equal(t, "raise after the acknowledge", s[0].RaiseAlarm(process, nil), nil)
		wantConditions(t, m, 8, dp.Starting, dp.Exchanging)
	}
}

// The slave may raise an alarm again before the master has polled the end of its acknowledge.
// In a cramped cycle the diagnosis is then read first.
func TestSameAlarmAgainAtOnceIsCounted(t *testing.T) {
	for _, cycle := range []time.Duration{ms / 4, ms / 3, ms / 2, 5 * ms} {
		p := newPlant(t, 1500000, singleMaster)
		m, s := p.running(config(cycle, dpv1(8)))
		const want = 5
		for raised, waited := 0, 0; raised < want; waited++ {
			if s[0].RaiseAlarm(dp.Alarm{Type: dp.AlarmProcess, Slot: 2}, []byte{0xAB}) == nil {
				raised++
			}
			if p.Run(ms / 10); waited > 20_000 {
				t.Fatalf("with a cycle of %v alarm %d is never acknowledged", cycle, raised)
			}
		}
		m.runCycles(500)
		equal(t, "alarms", m.reported[8].Alarms, want)
	}
}

func TestAlarmThatOverflowedTheDiagnosisFollows(t *testing.T) {
	p := newPlant(t, 1500000)
	m, s := p.running(config(5*ms, dpv1(8)))
	s[0].SetDiagnosis(0, bytes.Repeat([]byte{0xC1}, 170))
	first, second := dp.Alarm{Type: dp.AlarmProcess}, dp.Alarm{Type: dp.AlarmUpdate}
	equal(t, "raise", errors.Join(s[0].RaiseAlarm(first, make([]byte, 59)), s[0].RaiseAlarm(second, make([]byte, 59))), nil)
	m.runCycles(20)
	equal(t, "raise after the acknowledge", s[0].RaiseAlarm(second, nil), nil)
}

// A lost token resets the frame count bit, and a slave cannot tell the retry of a
// first frame from a new request.
func TestWriteAfterALostTokenActsOnce(t *testing.T) {
	p := newPlant(t, 1500000, singleMaster)
	m, s := p.running(config(20*ms, dpv1(8)))
	store := s[0].serveRecords()
	p.record()
	m.runCycles(2)
	s[0].dropReplies(2)
	p.inject(p.awaitRequest(8, fdl.NoSAP).end+p.bits(50), 0xDC, 1, 1)
	equal(t, "outcome", m.do(write(8, 1)).Outcome, dp.JobOK)
	equal(t, "writes", len(store.taken), 1)
}
