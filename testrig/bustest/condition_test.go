package bustest

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

func TestAbsentSlaveComesAndGoes(t *testing.T) {
	p := newPlant(t, 500000)
	c := peer(8, 2, 2)
	m := p.master(config(5*ms, c))
	m.awaitCondition(time.Second, 8, dp.NoAnswer)
	s := p.slaveFor(c)
	m.awaitAll(50 * ms)
	connection := m.reported[8].Connection
	s.tap.Unplug()
	m.awaitCondition(10*ms, 8, dp.NoAnswer)
	s.tap.Plug()
	m.awaitAll(50 * ms)
	equal(t, "losses", m.counters(8).Losses, 1)
	equal(t, "a new connection", m.reported[8].Connection != connection, true)
}

func TestGarbageIsToldFromSilence(t *testing.T) {
	p := newPlant(t, 500000)
	m, s := p.running(config(0, peer(8, 2, 2)))
	s[0].tamper = func(reply []byte) []byte {
		reply = bytes.Clone(reply)
		reply[max(len(reply)-2, 0)]++
		return reply
	}
	equal(t, "fault", m.awaitCondition(10*ms, 8, dp.Garbled).Fault, fdl.ErrChecksum)
	p.Run(100 * ms)
	wantConditions(t, m, 8, dp.Starting, dp.Exchanging, dp.Garbled)
	s[0].tamper = nil
	m.awaitAll(50 * ms)
}

func TestTwoSlavesAtOneAddressAreGarbage(t *testing.T) {
	p := newPlant(t, 500000)
	c := peer(8, 2, 2)
	p.slaveFor(c)
	p.slaveFor(c, testrig.ReplyDelay(p.bits(5)))
	equal(t, "fault", p.master(config(0, c)).awaitCondition(time.Second, 8, dp.Garbled).Fault, fdl.ErrParity)
	equal(t, "collision", errors.Is(p.Err(), testrig.ErrCollision), true)
	p.ClearErr()
}

func TestRefusedStartUp(t *testing.T) {
	for name, c := range map[string]struct {
		change  func(*dp.SlaveConfig)
		want    dp.Condition
		setback dp.Setback
		cfg     []byte
	}{
		"ident":       {func(c *dp.SlaveConfig) { c.Ident = 0x4224 }, dp.WrongIdent, dp.IdentRefused, nil},
		"identifiers": {func(c *dp.SlaveConfig) { c.Cfg = []byte{0, 0x31} }, dp.WrongCfg, dp.CfgRefused, []byte{0, 0x31}},
		"sync":        {func(c *dp.SlaveConfig) { c.Sync = false }, dp.NotSupported, dp.PrmUnsupported, nil},
		"fail-safe":   {func(c *dp.SlaveConfig) { c.FailSafeRequired = true }, dp.PrmRefused, dp.PrmInvalid, nil},
		"parameters":  {func(c *dp.SlaveConfig) { c.CheckPrm = func([]byte) bool { return false } }, dp.PrmRefused, dp.PrmInvalid, nil},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPlant(t, 500000)
			wanted := peer(8, 2, 2)
			wanted.Sync = true
			actual := p.slaveConfig(wanted)
			c.change(&actual)
			s := p.slave(actual)
			m := p.master(config(0, wanted))
			status := m.awaitCondition(time.Second, 8, c.want)
			equal(t, "both idents", [2]uint16{status.Ident, status.WantIdent}, [2]uint16{actual.Ident, ident})
			equalBytes(t, "the slave's identifiers", status.Cfg.Bytes(), c.cfg...)
			equal(t, "setback", s.Status().Setback, c.setback)
			equal(t, "the ident asked for", s.Status().AskedIdent, ident)

			p.record()
			p.Run(time.Second)
			wantConditions(t, m, 8, dp.Starting, c.want)
			within(t, "start-ups in a second", len(p.requests(8, sapSetPrm)), 3, 4)
			equal(t, "exchanges", len(p.requests(8, fdl.NoSAP)), 0)

			s.tap.Unplug()
			p.slaveFor(wanted)
			m.awaitAll(300 * ms)
		})
	}
}

func TestSlaveThatMeetsAWrongIdentWithSilence(t *testing.T) {
	p := newPlant(t, 500000)
	c := peer(8, 2, 2)
	p.slaveFor(c).tamper = func(reply []byte) []byte {
		if len(reply) == 1 {
			return nil
		}
		return reply
	}
	c.Ident++
	equal(t, "ident", p.master(config(0, c)).awaitCondition(time.Second, 8, dp.WrongIdent).Ident, ident)
}

func TestSlaveOfAnotherMaster(t *testing.T) {
	p := newPlant(t, 500000)
	cfg := config(5*ms, peer(8, 2, 2))
	owner, s := p.running(cfg)
	cfg.Bus = must(fdl.DefaultParams(500000, 3))
	m := p.master(cfg)
	equal(t, "owner", m.awaitCondition(5*time.Second, 8, dp.Locked).Owner, 2)
	p.Run(time.Second)
	wantConditions(t, owner, 8, dp.Starting, dp.Exchanging)
	owner.SetMode(p.Now(), dp.Stop)
	m.awaitAll(time.Second)
	equal(t, "new owner", s[0].Status().Owner, 3)
}

func TestStatDiagSuspendsTheExchange(t *testing.T) {
	p := newPlant(t, 500000)
	m, s := p.running(config(5*ms, peer(8, 2, 2)))
	s[0].SetDiagnosis(dp.DiagStatDiag, nil)
	m.awaitCondition(20*ms, 8, dp.NotReady)
	p.record()
	p.Run(time.Second)
	equal(t, "exchanges", len(p.requests(8, fdl.NoSAP)), 0)
	s[0].SetDiagnosis(0, nil)
	m.awaitAll(20 * ms)
	equal(t, "start-ups", len(p.requests(8, sapSetPrm)), 0)
}

func TestExtendedDiagnosisLeavesTheExchangeRunning(t *testing.T) {
	p := newPlant(t, 500000)
	m, s := p.running(config(5*ms, peer(8, 2, 2)))
	p.record()
	for _, ext := range [][]byte{{0x80, 0x43, 0x26}, bytes.Repeat([]byte{0xC1}, 238), nil} {
		s[0].SetDiagnosis(dp.DiagExtDiag, ext)
		m.runCycles(5)
		equalBytes(t, "diagnosis", m.reported[8].Diagnosis.Bytes()[6:], ext...)
	}
	equal(t, "diagnoses read", len(p.requests(8, sapDiag)), 3)
	wantConditions(t, m, 8, dp.Starting, dp.Exchanging)
}

func TestUnusableRepliesAreNeverDelivered(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*fdl.Telegram)
		want   dp.Condition
		length int
		reply  fdl.Status
	}{
		"short":       {func(t *fdl.Telegram) { t.Data = t.Data[:1] }, dp.WrongLength, 1, 0},
		"long":        {func(t *fdl.Telegram) { t.Data = append(t.Data, 0) }, dp.WrongLength, 3, 0},
		"acknowledge": {func(t *fdl.Telegram) { t.Kind = fdl.ShortAck }, dp.WrongLength, 0, 0},
		"RR":          {func(t *fdl.Telegram) { t.FC, t.Data = fdl.ReplyFC(fdl.TypeSlave, fdl.RR), nil }, dp.Refused, 0, fdl.RR},
		"sender":      {func(t *fdl.Telegram) { t.SA++ }, dp.NoAnswer, 0, 0},
		"receiver":    {func(t *fdl.Telegram) { t.DA++ }, dp.NoAnswer, 0, 0},
		"SAP":         {func(t *fdl.Telegram) { t.DSAP, t.SSAP = 62, 60 }, dp.NoAnswer, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPlant(t, 500000)
			m, s := p.running(config(0, peer(8, 2, 2)))
			s[0].rewrite(c.change)
			m.onExchanged = func(_ byte, in []byte, _ bool) { t.Errorf("delivered [% X]", in) }
			status := m.awaitCondition(10*ms, 8, c.want)
			equal(t, "length", status.Length, c.length)
			equal(t, "reply", status.Reply, c.reply)
			s[0].tamper, m.onExchanged = nil, nil
			m.awaitAll(300 * ms)
		})
	}
}

func TestSlaveRestart(t *testing.T) {
	p := newPlant(t, 500000)
	c := peer(8, 2, 2)
	m, s := p.running(config(5*ms, c))
	s[0].Slave = must(dp.NewSlave(p.slaveConfig(c)))
	p.Run(40 * ms)
	wantConditions(t, m, 8, dp.Starting, dp.Exchanging, dp.Restarted, dp.Exchanging)
}

func TestLearningIdentAndIdentifiers(t *testing.T) {
	p := newPlant(t, 500000)
	actual := peer(8, 3, 1)
	s := p.slaveFor(actual)
	p.slaveFor(peer(9, 3, 2))
	m := p.master(config(0,
		dp.PeerConfig{Address: 8, LearnIdent: true, InLen: 3, OutLen: 1},
		dp.PeerConfig{Address: 9, LearnIdent: true, InLen: 3, OutLen: 1}))
	status := m.awaitCondition(time.Second, 8, dp.Exchanging)
	equal(t, "ident", status.WantIdent, ident)
	equalBytes(t, "identifiers", status.Cfg.Bytes(), 0x12, 0x20)
	status = m.awaitCondition(time.Second, 9, dp.WrongCfg)
	equalBytes(t, "identifiers of another length", status.Cfg.Bytes(), 0x12, 0x21)

	s.tap.Unplug()
	actual.Ident++
	p.slaveFor(actual)
	equal(t, "the ident held to", m.awaitCondition(time.Second, 8, dp.WrongIdent).WantIdent, ident)
}

func TestBlindSetPrmBehindASlowDriver(t *testing.T) {
	for _, late := range []int{12, 25, 50} {
		t.Run(fmt.Sprint(late, " bits"), func(t *testing.T) {
			p := newPlant(t, 187500, singleMaster)
			c := peer(8, 2, 2)
			c.MinTsdr = 60
			p.slaveFor(c)
			m := p.master(config(0, c), testrig.ReleaseDelay(p.bits(late)))
			m.awaitAll(200 * ms)
			wantConditions(t, m, 8, dp.Starting, dp.Garbled, dp.Starting, dp.Exchanging)
			equal(t, "late switch at first", errors.Is(p.Err(), testrig.ErrLateSwitch), true)
			p.ClearErr()
			m.runCycles(100)
			equal(t, "retries", m.counters(8).Retries, 0)
		})
	}
}

func TestSetSlaveAddress(t *testing.T) {
	p := newPlant(t, 500000)
	c := peer(8, 2, 2)
	cfg := p.slaveConfig(c)
	cfg.Address, cfg.SetAddress = fdl.DefaultAddress, true
	s := p.slave(cfg)
	m := p.master(config(5*ms, c))
	set := func(from byte, data ...byte) *dp.JobResult {
		return m.do(dp.Job{Kind: dp.SetAddress, Address: from, Data: buffer(data...)})
	}
	set(126, 8, 0x42, 0x24, 0)
	equal(t, "address after a wrong ident", s.Status().Address, 126)
	equal(t, "outcome", set(126, 8, 0x0A, 0x35, 0).Outcome, dp.JobOK)
	m.awaitAll(100 * ms)
	equal(t, "nobody left at 126", set(126, 9, 0x0A, 0x35, 0).Outcome, dp.JobNoAnswer)
	set(8, 9, 0x0A, 0x35, 0)
	equal(t, "address in data exchange", s.Status().Address, 8)

	m.SetMode(p.Now(), dp.Stop)
	p.Run(time.Second)
	set(8, 9, 0x0A, 0x35, 1)
	r := set(9, 10, 0x0A, 0x35, 0)
	equal(t, "a locked address", [2]any{r.Outcome, r.Reply}, [2]any{dp.JobRefused, fdl.RS})
	equalBytes(t, "identifiers", m.do(dp.Job{Kind: dp.ReadCfg, Address: 9}).Data.Bytes(), 0x11, 0x21)
	equalBytes(t, "diagnosis", m.do(dp.Job{Kind: dp.ReadDiagnosis, Address: 9}).Data.Bytes(), 0x02, 0x05, 0, 0xFF, 0x0A, 0x35)
}
