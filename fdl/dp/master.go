package dp

import (
	"errors"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// Mode is a master's operating mode.
type Mode uint8

// The modes.
const (
	Stop    Mode = iota // the slaves are released; the master only passes the token
	Clear               // inputs are read; outputs are safe
	Operate             // inputs are read; outputs are written
)

func (m Mode) String() string { return [...]string{"stop", "clear", "operate"}[min(m, Operate)] }

// Application is the program above a Master. The master calls it from its own
// steps, so it must not block. Slices and pointers are valid during the call.
type Application interface {
	// Outputs fills in a slave's outputs, which start as zeros. It is not called in Clear.
	Outputs(now time.Duration, peer *PeerStatus, out []byte)

	// Exchanged delivers a slave's valid inputs. Delivered says that the slave took
	// the last Outputs with this exchange.
	Exchanged(now time.Duration, peer *PeerStatus, in []byte, delivered bool)

	// Changed reports a new condition, connection or diagnosis.
	Changed(now time.Duration, peer *PeerStatus)

	// CycleStarted reports how long after its due time a cycle began.
	CycleStarted(now, late time.Duration)

	// JobDone ends a job given to Submit.
	JobDone(now time.Duration, result *JobResult)
}

// MasterStatus describes a running master.
type MasterStatus struct {
	Mode     Mode // as reached, which can lag SetMode by a cycle or two
	Cycles   uint64
	Overruns uint64        // cycles that started late because the last was not done, or were skipped
	Busy     time.Duration // how long the last cycle took
}

// Master is a class 1 master with a fixed cycle. It is an fdl.User: give it to
// fdl.NewMaster, or to anything else that provides the link layer.
type Master struct {
	cfg   MasterConfig
	next  *MasterConfig // waits for slaves to be released
	app   Application
	peers []peer // by ascending address
	index [fdl.Broadcast]*peer

	wanted Mode
	status MasterStatus
	cycle  cycle
	budget budget

	announceDue bool
	announcedAt time.Duration
	reminders   int     // cycles that still repeat the end of Clear
	control     [2]byte // a command and its groups that wait for the end of the cycle
	errand      errand
	superviseAt time.Duration

	req     fdl.Request
	data    [MaxData]byte
	current *peer // whom req is for, if a slave of ours
	purpose purpose
	sentAt  time.Duration
	result  JobResult
}

// purpose is what the request under way is for.
type purpose uint8

const (
	forNothing purpose = iota
	forStep
	forStatus
	forRecord
	forErrand
)

// NewMaster returns a master in Stop.
func NewMaster(cfg MasterConfig, app Application) (*Master, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	m := &Master{app: app}
	m.configure(cfg)
	return m, nil
}

// Status reports the mode and the cycle counters.
func (m *Master) Status() MasterStatus { return m.status }

// Peer reports on the slave at an address; both are nil if none is configured there.
// They stay the master's, and change as it runs.
func (m *Master) Peer(address byte) (*PeerStatus, *PeerCounters) {
	if p := m.peerAt(address); p != nil {
		return &p.status, &p.counters
	}
	return nil, nil
}

func (m *Master) peerAt(address byte) *peer {
	if address >= fdl.Broadcast {
		return nil
	}
	return m.index[address]
}

// SetMode starts a change of mode. The way to Stop leads through Clear, one
// exchange of safe outputs, and the release of every slave.
func (m *Master) SetMode(now time.Duration, mode Mode) {
	if mode == m.wanted {
		return
	}
	resumed := m.wanted == Stop
	if m.wanted == Clear && mode == Operate {
		m.reminders = 2 // a slave that misses it would drop outputs that count as delivered
	}
	m.wanted, m.announceDue = mode, true
	if mode != Operate || resumed {
		m.cycle.hurry = true
	}
	for i := range m.peers {
		p := &m.peers[i]
		switch {
		case mode == Stop:
			m.retire(now, p)
		case p.leaving:
		case resumed:
			m.drop(now, p, Starting)
			p.probed = false
		case mode == Operate && p.status.Condition == Exchanging:
			p.status.Connection++
			m.app.Changed(now, &p.status)
		}
	}
}

// KeepSafe, called from Application.Outputs, gives that slave the outputs of Clear in this exchange.
func (m *Master) KeepSafe(peer *PeerStatus) { m.index[peer.Address].keptSafe = true }

// ErrPending says that an earlier request of the same kind has not ended.
var ErrPending = errors.New("dp: an earlier request is still under way")

// ErrStopped says that the master is in Stop.
var ErrStopped = errors.New("dp: the master is in Stop")

// Control sends Sync, Freeze or their ends to some groups (0: all slaves) once the
// current outputs have gone out. ControlPending tells when it has been sent.
func (m *Master) Control(command Control, groups byte) error {
	switch {
	case m.wanted == Stop:
		return ErrStopped
	case m.ControlPending():
		return ErrPending
	}
	m.control = [2]byte{byte(command &^ ClearData), groups}
	m.cycle.controlAfter = m.status.Cycles + 1
	return nil
}

// ControlPending reports whether a command given to Control has yet to go out.
func (m *Master) ControlPending() bool { return m.control[0] != 0 }

// LinkLost tells the master that the link layer has failed, for example because
// its port is gone, and will not end the request under way.
func (m *Master) LinkLost(now time.Duration) {
	m.Done(now, fdl.Result{Outcome: fdl.Aborted})
	for i := range m.peers {
		if p := &m.peers[i]; m.wanted == Stop {
			m.drop(now, p, Stopped)
		} else {
			m.drop(now, p, Unpolled)
			p.probed = false
		}
	}
	m.endErrand(now, JobUnreachable, nil)
	m.cycle = cycle{hurry: true}
}

// Tick implements fdl.User. It catches what no reply or timeout reports: a master
// that gets no token, or no quiet line, must not keep old inputs as valid.
func (m *Master) Tick(now time.Duration) time.Duration {
	m.adoptNext(now)
	if now < m.superviseAt {
		return m.superviseAt
	}
	m.superviseAt = now + supervisionPeriod
	limit := m.budget.silenceLimit(m.cycle.interval)
	for i := range m.peers {
		p := &m.peers[i]
		silent := now - p.heardAt
		if p.status.Condition == Exchanging && (silent > limit || p.cfg.Watchdog > 0 && silent > p.cfg.Watchdog) {
			// Were the frame count bit out of step, the next exchange would bring the reply from before the gap.
			p.step = stepCheck
			m.setCondition(now, p, Unpolled)
		}
		m.superviseRecord(now, p)
	}
	m.superviseErrand(now)
	return m.superviseAt
}

const supervisionPeriod = 20 * time.Millisecond

// Done implements fdl.User.
func (m *Master) Done(now time.Duration, r fdl.Result) {
	p, purpose := m.current, m.purpose
	m.current, m.purpose = nil, forNothing
	if purpose != forNothing && (r.Outcome != fdl.Answered || r.Retries > 0) {
		m.budget.wasted += now - m.sentAt
	}
	if p != nil && purpose != forStatus {
		p.answered = r.Outcome == fdl.Answered
		if purpose != forErrand { // or a user who keeps asking would keep the slave from coming back
			p.hold.fed(now)
		}
	}
	switch purpose {
	case forStatus:
		p.counters.note(r)
		m.statusDone(now, p, r)
	case forStep:
		p.counters.note(r)
		m.stepDone(now, p, r)
	case forRecord:
		p.counters.note(r)
		m.recordDone(now, p, r)
	case forErrand:
		m.errandDone(now, r)
	}
}

// request prepares an SRD. Without a SAP it is a data exchange.
func (m *Master) request(address byte, sap fdl.SAP, data []byte, wantsData bool) *fdl.Request {
	own := sapMaster
	switch sap {
	case fdl.NoSAP:
		own = fdl.NoSAP
	case sapRecords, sapAlarm:
		own = sapRecords
	}
	m.req = fdl.Request{DA: address, DSAP: sap, SSAP: own, Function: fdl.SRDHigh, Data: data, WantsData: wantsData}
	return &m.req
}

// globalControl prepares a broadcast. Outside Operate every one must carry
// Clear_Data, or it would end the slaves' safe state.
func (m *Master) globalControl(command Control, groups byte) *fdl.Request {
	if m.wanted != Operate {
		command |= ClearData
	}
	m.request(fdl.Broadcast, sapControl, append(m.data[:0], byte(command), groups), false)
	m.req.Function = fdl.SDNHigh
	return &m.req
}

func (m *Master) announce(now time.Duration) *fdl.Request {
	m.announceDue, m.announcedAt = false, now
	if m.wanted != Stop || m.status.Mode != Stop {
		m.status.Mode = max(m.wanted, Clear)
	}
	return m.globalControl(0, 0)
}

// sendControl sends the command given to Control, and notes whom it holds.
func (m *Master) sendControl(now time.Duration) *fdl.Request {
	command, groups := Control(m.control[0]), m.control[1]
	m.control = [2]byte{}
	for i := range m.peers {
		p := &m.peers[i]
		if s := &p.status; p.step >= stepCheck && (groups == 0 || groups&p.cfg.Groups != 0) {
			s.Frozen = (s.Frozen || command&Freeze != 0) && command&Unfreeze == 0
			s.Synced = (s.Synced || command&Sync != 0) && command&Unsync == 0
			m.app.Changed(now, s)
		}
	}
	return m.globalControl(command, groups)
}
