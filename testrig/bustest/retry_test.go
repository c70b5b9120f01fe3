package bustest

import (
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// dropReplies loses the slave's next n replies.
func (s *slave) dropReplies(n int) {
	s.tamper = func(reply []byte) []byte {
		if n--; n >= 0 {
			return nil
		}
		return reply
	}
}

// script sends each of its frames at a set time.
type script struct {
	at     []time.Duration
	frames [][]byte
}

func (s *script) send(at time.Duration, frame ...byte) {
	s.at, s.frames = append(s.at, at), append(s.frames, frame)
}

func (s *script) Hear(time.Duration, []byte, bool) {}

func (s *script) Step(now time.Duration) ([]byte, time.Duration) {
	if len(s.at) == 0 {
		return nil, fdl.Never
	}
	if now < s.at[0] {
		return nil, s.at[0]
	}
	frame := s.frames[0]
	s.at, s.frames = s.at[1:], s.frames[1:]
	return frame, now
}

// awaitRequest runs to the start of the next such request. The plant must be recording.
func (p *plant) awaitRequest(address byte, sap fdl.SAP) frame {
	p.t.Helper()
	seen := len(p.frames)
	p.await(time.Second, "a request", func() bool {
		return len(p.frames) > seen && isRequest(p.frames[len(p.frames)-1].Telegram, address, sap)
	})
	return p.frames[len(p.frames)-1]
}

// inject sends a frame from a station of its own.
func (p *plant) inject(at time.Duration, frame ...byte) {
	var s script
	s.send(at, frame...)
	p.Attach(&s)
}

func TestRetryIsIdenticalAndActsOnce(t *testing.T) {
	p := newPlant(t, 12000000, singleMaster) // four retries
	m, s := p.running(config(0, peer(8, 2, 2)))
	p.record()
	before := s[0].Exchanges()
	s[0].dropReplies(4)
	p.await(10*ms, "the exchange", func() bool { return m.counters(8).Retries > 0 })
	sent := p.requests(8, fdl.NoSAP)
	equal(t, "requests", len(sent), 5)
	for i, f := range sent[1:] {
		equalBytes(t, "retry", f.raw, sent[0].raw...)
		equal(t, "pause before a retry", f.start-sent[i].end, p.bits(1000))
	}
	equal(t, "exchanges carried out", s[0].Exchanges()-before, 1)
	equal(t, "next FCB", p.awaitRequest(8, fdl.NoSAP).FC, sent[0].FC^0x20)
	wantConditions(t, m, 8, dp.Starting, dp.Exchanging)
}

func TestAbsentSlaveGetsFirstFramesWithoutRetries(t *testing.T) {
	p := newPlant(t, 500000, singleMaster)
	m, s := p.running(config(5*ms, peer(8, 2, 2)))
	p.record()
	s[0].tap.Unplug()
	m.runCycles(12)
	equal(t, "attempts at the exchange", len(p.requests(8, fdl.NoSAP)), 2)
	probes := p.requests(8, sapDiag)
	within(t, "probes", len(probes), 8, 12)
	for _, f := range probes {
		equal(t, "FC", f.FC, 0x6D)
	}
}

func TestLateReplyIsNotTheNextSlaves(t *testing.T) {
	p := newPlant(t, 500000, singleMaster)
	m, s := p.running(config(0, peer(8, 2, 2), peer(9, 2, 2)))
	p.record()
	s[0].tap.Unplug()
	s[1].tap.Unplug()
	m.onExchanged = func(a byte, in []byte, _ bool) { t.Errorf("slave %d is credited with [% X]", a, in) }
	p.awaitRequest(8, fdl.NoSAP)
	p.inject(p.awaitRequest(9, fdl.NoSAP).end+p.bits(20), 0x68, 0x05, 0x05, 0x68, 0x02, 0x08, 0x0A, 0xBD, 0xDB, 0xAC, 0x16)
	m.awaitCondition(10*ms, 9, dp.NoAnswer)
}

func TestLateAcknowledgesAreNotTheNextSlaves(t *testing.T) {
	for _, inputs := range []int{0, 2} {
		p := newPlant(t, 500000, singleMaster)
		m, s := p.running(config(0, peer(8, 0, 2), peer(9, inputs, 2)))
		p.record()
		s[0].tap.Unplug()
		s[1].tap.Unplug()
		m.onExchanged = func(a byte, _ []byte, _ bool) { t.Errorf("slave %d is credited with an acknowledge", a) }
		p.awaitRequest(8, fdl.NoSAP)
		for range 2 { // one for each attempt at slave 8
			p.inject(p.awaitRequest(9, fdl.NoSAP).end+p.bits(20), 0xE5)
		}
		m.awaitCondition(10*ms, 9, dp.NoAnswer)
	}
}

// Taken for one, it would also put the frame count bit out of step, and the slave
// would meet the next request with an old reply.
func TestE5AmidOtherBytesIsNoAcknowledge(t *testing.T) {
	for _, chars := range [][]byte{{0xE5, 0x31, 0x16}, {0xE5, 0x68, 0x09}, {0xE5, 0xE5, 0xE5, 0xE5}} {
		p := newPlant(t, 500000, singleMaster)
		m, s := p.running(config(0, peer(8, 0, 2)))
		p.record()
		s[0].tap.Unplug()
		m.onExchanged = func(byte, []byte, bool) { t.Errorf("[% X] passed for an acknowledge", chars) }
		p.inject(p.awaitRequest(8, fdl.NoSAP).end+p.bits(20), chars...)
		m.awaitCondition(10*ms, 8, dp.Garbled)
		p.ClearErr()
	}
}

// A lone E5 cannot be told from an acknowledge. The slave then takes the next request
// for a retry of the one before, and repeats its reply however old that is.
func TestReplyFromBeforeAGapIsNotShown(t *testing.T) {
	p := newPlant(t, 500000, singleMaster)
	m, s := p.running(config(10*ms, dpv1(8)))
	p.record()
	job := read(8)
	equal(t, "submit", m.Submit(p.Now(), &job), nil)
	request := p.awaitRequest(8, sapRecords)
	s[0].tap.Unplug()
	p.inject(request.end+p.bits(20), 0xE5)
	p.Run(2 * ms)
	s[0].tap.Plug()
	babbler := p.Attach(&testrig.Babbler{Baud: p.params.Baud, Chars: []byte{0x55}})
	p.Run(time.Second)
	p.Detach(babbler)
	s[0].Inputs()[0] = 0x42
	m.awaitAll(time.Second)
	equalBytes(t, "the first inputs", m.in[8], 0x42, 0)
	p.ClearErr()
}

func TestConfirmingAnAcknowledgeActsOnceAndEnds(t *testing.T) {
	p := newPlant(t, 500000, singleMaster)
	m, s := p.running(config(5*ms, peer(8, 0, 2), peer(9, 0, 2)))
	s[0].dropReplies(1)
	p.Run(302 * ms)
	equal(t, "exchanges", s[1].Exchanges(), m.counters(9).Exchanges)
	p.record()
	p.Run(50 * ms)
	equal(t, "requests in ten cycles", len(p.requests(9, fdl.NoSAP)), 10)
}

func TestBabblingLeavesNoInputsValid(t *testing.T) {
	for name, chars := range map[string][]byte{
		"garbage":      {0x55, 0xAA, 0x00},
		"acknowledges": {0xE5},
		"tokens":       {0xDC, 0x05, 0x05},
		"long headers": {0x68, 0xF9, 0xF9, 0x68},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPlant(t, 187500)
			m, s := p.running(config(10*ms, peer(8, 2, 2), peer(9, 0, 2)))
			m.runCycles(1)
			tap := p.Attach(&testrig.Babbler{Baud: p.params.Baud, Chars: chars})
			m.onExchanged = func(a byte, _ []byte, _ bool) { t.Errorf("slave %d exchanged through the babble", a) }
			p.Run(320 * ms)
			for i, c := range m.cfg.Peers {
				equal(t, "inputs valid", m.reported[c.Address].Condition == dp.Exchanging, false)
				equal(t, "outputs valid", s[i].Status().OutputsValid, false)
			}
			tap.Unplug()
			m.onExchanged = nil
			m.awaitAll(time.Second)
			p.ClearErr()
			m.runCycles(10)
		})
	}
}

func TestLinkLost(t *testing.T) {
	p := newPlant(t, 500000)
	c := peer(8, 2, 2)
	p.slaveFor(c)
	m := &master{plant: p, cfg: dp.MasterConfig{Bus: p.params, Peers: []dp.PeerConfig{c}}}
	m.Master = must(dp.NewMaster(m.cfg, m))
	port := &struct{ fdl.Station }{must(fdl.NewMaster(p.params, m.Master))}
	p.Attach(port)
	m.SetMode(0, dp.Operate)
	m.awaitAll(time.Second)

	p.record()
	p.awaitRequest(8, fdl.NoSAP)
	m.LinkLost(p.Now())
	equal(t, "condition", m.reported[8].Condition, dp.Unpolled)
	port.Station = must(fdl.NewMaster(p.params, m.Master))
	m.awaitAll(time.Second)
}
