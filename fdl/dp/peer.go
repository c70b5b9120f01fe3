package dp

import (
	"bytes"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// step is the request that a slave gets next.
type step uint8

const (
	stepProbe      step = iota // Slave_Diag, within the budget for absent slaves
	stepExplainCfg             // Get_Cfg after Cfg_Fault, for the report
	stepUnlock
	stepLearnCfg
	stepPrm
	stepCfg
	stepCheck
	stepRun
	stepLastRun // safe outputs, on the way to Stop
)

const (
	// refusalPause spaces the start-ups of a slave that answers but refuses.
	refusalPause = 250 * time.Millisecond
	blindPause   = time.Second
	// patientChecks is how often a slave may say "not yet" before that is reported.
	patientChecks = 4
)

// peer is the master's state machine for one slave.
type peer struct {
	cfg      PeerConfig
	status   PeerStatus
	counters PeerCounters
	in, out  int
	factors  [2]byte

	step      step
	asked     step // the step of the request under way
	probed    bool
	leaving   bool // Reconfigure has removed or changed it
	blind     bool // Set_Prm goes out although the diagnosis came back garbled
	delivered bool // the request under way carries the application's outputs
	answered  bool // the last request
	keptSafe  bool
	checks    int
	turn      uint64 // the last cycle in which it had its regular request
	lastChars int    // of both frames of the last data exchange
	askedAt   time.Duration
	heardAt   time.Duration
	retryAt   time.Duration
	blindAt   time.Duration

	hold    outputHold
	records recordChannel
}

func newPeer(c PeerConfig) peer {
	p := peer{cfg: c, factors: [2]byte{1, 1}, askedAt: -c.MinInterval}
	p.cfg.Cfg, p.cfg.UserPrm = bytes.Clone(c.Cfg), bytes.Clone(c.UserPrm)
	p.status = PeerStatus{Address: c.Address, Condition: Stopped, WantIdent: c.Ident, Owner: NoMaster}
	p.in, p.out = c.Lengths()
	if c.Watchdog > 0 {
		p.factors = watchdogFactors(c.Watchdog, c.watchdogUnit())
		if p.out > 0 {
			p.hold.watchdog = time.Duration(p.factors[0]) * time.Duration(p.factors[1]) * c.watchdogUnit()
		}
	}
	return p
}

func (p *peer) present() bool { return p.step != stepProbe }

// startsUp leaves out a slave that has asked for time itself.
func (p *peer) startsUp() bool {
	return p.step >= stepLearnCfg && p.step <= stepCheck && p.status.Condition != Exchanging && p.status.Condition != NotReady
}

func (p *peer) identifiers() []byte {
	if len(p.cfg.Cfg) > 0 {
		return p.cfg.Cfg
	}
	return p.status.Cfg.Bytes()
}

func (p *peer) prm(lock bool) prm {
	c := &p.cfg
	out := prm{status: prmUnlock, factors: p.factors, minTsdr: c.MinTsdr, ident: p.status.WantIdent, groups: c.Groups, user: c.UserPrm}
	if lock {
		out.status = prmLock | bitIf[byte](c.Sync, prmSync) | bitIf[byte](c.Freeze, prmFreeze) | bitIf[byte](c.Watchdog > 0, prmWatchdog)
	}
	return out
}

func bitIf[T ~byte | ~uint32](set bool, bit T) T {
	if set {
		return bit
	}
	return 0
}

func (m *Master) stepRequest(now time.Duration, p *peer) *fdl.Request {
	m.current, m.purpose, m.sentAt = p, forStep, now
	p.asked, p.askedAt = p.step, now
	address := p.cfg.Address
	switch p.step {
	case stepProbe, stepCheck:
		m.request(address, sapDiag, nil, true)
	case stepLearnCfg, stepExplainCfg:
		m.request(address, sapGetCfg, nil, true)
	case stepPrm, stepUnlock:
		m.request(address, sapSetPrm, p.prm(p.step == stepPrm).append(m.data[:0]), false)
	case stepCfg:
		m.request(address, sapCheckCfg, p.identifiers(), false)
	case stepRun, stepLastRun:
		out := m.data[:p.out]
		clear(out)
		p.delivered = p.step == stepRun && m.wanted == Operate && m.status.Mode == Operate
		if p.delivered {
			p.keptSafe = false
			m.app.Outputs(now, &p.status, out)
			p.delivered = !p.keptSafe
		}
		if !p.delivered {
			if clear(out); p.cfg.FailSafe {
				out = nil
			}
		}
		m.request(address, fdl.NoSAP, out, p.in > 0)
	}
	m.req.NoRetry = p.step == stepProbe || p.blind || m.budget.wasted > m.budget.waste+m.budget.retries
	return &m.req
}

func (m *Master) stepDone(now time.Duration, p *peer, r fdl.Result) {
	switch {
	case r.Outcome == fdl.Aborted || p.asked != p.step:
		// The token was lost, or the mode changed meanwhile: the step is still to do.
	case p.step == stepProbe && (m.wanted == Stop || p.leaving): // it must not be started now
	case p.step == stepLastRun:
		p.step = stepUnlock
	case p.step == stepUnlock:
		p.status.Owner = NoMaster
		if r.Outcome == fdl.Answered {
			p.hold.until = 0
		}
		m.drop(now, p, p.status.Condition)
	case r.Outcome != fdl.Answered:
		m.stepUnanswered(now, p, r)
	case p.step == stepRun:
		m.exchanged(now, p, r)
	case p.step == stepExplainCfg:
		p.status.Cfg.Set(r.Reply.Data)
		m.refuse(now, p, WrongCfg)
	case !r.Status().Positive():
		p.status.Reply = r.Status()
		m.refuse(now, p, Refused)
	case p.step == stepProbe || p.step == stepCheck:
		m.diagnosed(now, p, r.Reply.Data)
	case p.step == stepLearnCfg:
		m.cfgLearnt(now, p, r.Reply.Data)
	case p.blind:
		p.blind, p.step = false, stepProbe
	default:
		p.step++
	}
}

func (m *Master) stepUnanswered(now time.Duration, p *peer, r fdl.Result) {
	s, step := &p.status, p.step
	if step == stepProbe || p.blind {
		m.probeSpent(now, p)
	}
	switch {
	case p.blind:
		p.blind, p.step = false, stepProbe
	case step == stepExplainCfg:
		s.Cfg.Set(nil)
		m.refuse(now, p, WrongCfg)
	case step == stepPrm && s.Ident != s.WantIdent: // some slaves meet a wrong ident with silence
		m.refuse(now, p, WrongIdent)
	default:
		m.lose(now, p, r)
		// A slave answers after 11 bits until Set_Prm says otherwise, which can be
		// before our driver has let go of the line.
		if r.Outcome == fdl.Garbled && step == stepProbe && p.cfg.MinTsdr > fdl.MinTsdr && !p.cfg.LearnIdent && now >= p.blindAt {
			p.blind, p.step, p.blindAt = true, stepPrm, now+blindPause
		}
	}
}

// lose drops a slave whose request has drawn silence or garbage.
func (m *Master) lose(now time.Duration, p *peer, r fdl.Result) {
	why := NoAnswer
	if r.Outcome == fdl.Garbled {
		why, p.status.Fault = Garbled, r.Fault
	}
	m.drop(now, p, why)
}

func (m *Master) cfgLearnt(now time.Duration, p *peer, cfg []byte) {
	p.status.Cfg.Set(cfg)
	if in, out, ok := DataLengths(cfg); !ok || len(cfg) == 0 || in != p.in || out != p.out {
		m.refuse(now, p, WrongCfg)
		return
	}
	p.step = stepPrm
}

func (m *Master) diagnosed(now time.Duration, p *peer, data []byte) {
	s := &p.status
	d, ok := ParseDiagnosis(data)
	if !ok {
		p.counters.Illegal++
		s.Length = len(data)
		m.refuse(now, p, WrongLength)
		return
	}
	before := *s
	s.Diagnosis.Set(data)
	s.Seen, s.Ident, s.Owner = true, d.Ident, d.Master
	foreign := d.Master != NoMaster && d.Master != m.cfg.Bus.Address
	if d.Ident == s.WantIdent {
		p.hold.learn(now, d, m.cfg.Bus.Address)
	}
	if p.step == stepProbe {
		m.found(now, p, d, foreign)
	} else {
		m.checked(now, p, d, foreign)
	}
	// A start-up that keeps failing runs through the same diagnoses again and again.
	if s.Condition == before.Condition && *s != before && (p.step >= stepCheck || s.Condition == Locked) {
		m.app.Changed(now, s)
	}
}

// found starts up a slave that has answered a probe. A wrong ident does not stop
// that: some slaves take on the one they are asked for, and others display it.
func (m *Master) found(now time.Duration, p *peer, d Diagnosis, foreign bool) {
	p.probed, p.checks = true, 0
	if foreign && d.Flags&DiagPrmReq == 0 {
		m.refuse(now, p, Locked)
		return
	}
	if p.cfg.LearnIdent {
		p.status.WantIdent = d.Ident
	}
	switch p.status.Condition {
	case NoAnswer, Garbled, Unpolled:
		m.setCondition(now, p, Starting)
	}
	p.step = stepPrm
	if len(p.cfg.Cfg) == 0 {
		p.step = stepLearnCfg
	}
}

// checked takes the verdict on a start-up, or a diagnosis that the slave announced.
func (m *Master) checked(now time.Duration, p *peer, d Diagnosis, foreign bool) {
	running := p.status.Condition == Exchanging
	p.checks++
	switch {
	case foreign:
		m.refuse(now, p, Locked)
	case d.Ident != p.status.WantIdent:
		m.refuse(now, p, WrongIdent)
	case d.Flags&DiagNotSupported != 0:
		m.refuse(now, p, NotSupported)
	case d.Flags&DiagPrmFault != 0:
		m.refuse(now, p, PrmRefused)
	case d.Flags&DiagCfgFault != 0:
		if running {
			m.drop(now, p, Restarted)
		}
		p.step = stepExplainCfg
	case d.Flags&DiagPrmReq != 0 && running:
		m.drop(now, p, Restarted)
	case d.Flags&DiagPrmReq != 0 && p.checks > patientChecks:
		m.refuse(now, p, PrmRefused)
	case d.Flags&DiagPrmReq != 0:
		p.step = stepPrm
	case d.Flags&(DiagNotReady|DiagStatDiag) != 0:
		if running || p.checks > patientChecks {
			m.setCondition(now, p, NotReady)
		}
	default:
		p.step, p.checks, p.cfg.LearnIdent = stepRun, 0, false
		p.records.noteAlarms(p, d.Ext)
		if !running {
			p.status.Connection++
			m.announceDue = true
		}
	}
}

func (m *Master) exchanged(now time.Duration, p *peer, r fdl.Result) {
	s, status, in := &p.status, r.Status(), r.Reply.Data
	diagnosisWaits := status == fdl.DH || status == fdl.RDH
	if p.in == 0 && len(in) == 1 && diagnosisWaits {
		in = nil // a dummy byte that carries the DH
	}
	switch {
	case status == fdl.RS:
		m.drop(now, p, Restarted)
		return
	case !status.Positive() && status != fdl.RDL && status != fdl.RDH:
		s.Reply = status
		m.refuse(now, p, Refused)
		return
	case len(in) != p.in:
		p.counters.Illegal++
		s.Length = len(in)
		m.refuse(now, p, WrongLength)
		return
	}
	p.heardAt, p.lastChars = now, exchangeChars(len(r.Reply.Data), len(m.req.Data))
	if r.Reply.Kind == fdl.SD3 {
		p.lastChars -= 3
	}
	p.hold.renew(now)
	p.counters.Exchanges++
	p.counters.Response, p.counters.MaxResponse = r.Response, max(p.counters.MaxResponse, r.Response)
	if diagnosisWaits {
		p.step = stepCheck
	}
	m.app.Exchanged(now, s, in, p.delivered && status.Positive())
	m.setCondition(now, p, Exchanging)
}

func (m *Master) setCondition(now time.Duration, p *peer, c Condition) {
	s := &p.status
	if s.Condition == c {
		return
	}
	if s.Condition == Exchanging {
		s.Connection++
		if c != Stopped {
			p.counters.Losses++
		}
	}
	s.Condition = c
	m.app.Changed(now, s)
}

// drop sends a slave back to the start.
func (m *Master) drop(now time.Duration, p *peer, why Condition) {
	p.step, p.blind, p.retryAt = stepProbe, false, 0
	p.status.Frozen, p.status.Synced = false, false
	m.setCondition(now, p, why) // first, so that JobDone cannot submit another job
	m.closeRecords(now, p)
}

// refuse drops a slave that answers but will not run as configured.
func (m *Master) refuse(now time.Duration, p *peer, why Condition) {
	again := p.status.Condition == why
	m.drop(now, p, why)
	p.probed, p.retryAt = true, now+refusalPause
	if again {
		m.app.Changed(now, &p.status) // the particulars may differ
	}
}

// retire starts a slave's way to Stop.
func (m *Master) retire(now time.Duration, p *peer) {
	switch s := &p.status; {
	case p.step >= stepCheck:
		p.step = stepLastRun
	case p.step >= stepPrm, s.Owner == m.cfg.Bus.Address && s.Condition != NoAnswer:
		p.step = stepUnlock
	default:
		p.step = stepProbe
	}
	m.setCondition(now, p, Stopped)
	m.closeRecords(now, p)
}
