package bustest

import (
	"bytes"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// identifiers describes in and out bytes, sixteen at a time.
func identifiers(in, out int) (cfg []byte) {
	for ; in > 0; in -= 16 {
		cfg = append(cfg, 0x10|byte(min(in, 16)-1))
	}
	for ; out > 0; out -= 16 {
		cfg = append(cfg, 0x20|byte(min(out, 16)-1))
	}
	return cfg
}

func peer(address byte, in, out int) dp.PeerConfig {
	return dp.PeerConfig{Address: address, Ident: ident, Cfg: identifiers(in, out), Watchdog: 300 * ms}
}

// slave is a dp.Slave that a test can make misbehave.
type slave struct {
	*dp.Slave
	tap     *testrig.Tap
	program func(now time.Duration)   // runs before each step
	tamper  func(reply []byte) []byte // nil drops the reply
}

func (s *slave) Step(now time.Duration) ([]byte, time.Duration) {
	if s.program != nil {
		s.program(now)
	}
	reply, wake := s.Slave.Step(now)
	if reply != nil && s.tamper != nil {
		reply = s.tamper(reply)
	}
	return reply, wake
}

// rewrite changes the slave's replies, and keeps their framing good.
func (s *slave) rewrite(change func(*fdl.Telegram)) {
	s.tamper = func(reply []byte) []byte {
		t := must(fdl.Parse(bytes.Clone(reply)))
		change(&t)
		return t.Append(nil)
	}
}

// slaveConfig describes a slave that suits c.
func (p *plant) slaveConfig(c dp.PeerConfig) dp.SlaveConfig {
	return dp.SlaveConfig{
		Address: c.Address, Rates: []fdl.Baud{p.params.Baud}, Ident: c.Ident, Cfg: c.Cfg,
		Sync: c.Sync, Freeze: c.Freeze, FailSafe: c.FailSafe, DPV1: c.DPV1,
	}
}

func (p *plant) slaveFor(c dp.PeerConfig, opts ...testrig.TapOption) *slave {
	return p.slave(p.slaveConfig(c), opts...)
}

func (p *plant) slave(c dp.SlaveConfig, opts ...testrig.TapOption) *slave {
	s := &slave{Slave: must(dp.NewSlave(c))}
	s.tap = p.Attach(s, opts...)
	return s
}

// master is a dp.Master with its link layer and an application that keeps what it is told.
type master struct {
	*dp.Master
	plant *plant
	cfg   dp.MasterConfig
	link  *fdl.Master
	tap   *testrig.Tap

	out, in    [fdl.Broadcast][]byte
	delivered  [fdl.Broadcast]int
	conditions [fdl.Broadcast][]dp.Condition // each change
	reported   [fdl.Broadcast]dp.PeerStatus  // in the last Changed
	results    []dp.JobResult
	latest     time.Duration // the worst lateness of a cycle

	onOutputs   func(address byte, out []byte)
	onExchanged func(address byte, in []byte, delivered bool)
	onJobDone   func(*dp.JobResult)
}

// master starts a master in Operate. A zero cfg.Bus stands for the plant's parameters.
func (p *plant) master(cfg dp.MasterConfig, opts ...testrig.TapOption) *master {
	if cfg.Bus == (fdl.Params{}) {
		cfg.Bus = p.params
	}
	m := &master{plant: p, cfg: cfg}
	m.Master = must(dp.NewMaster(cfg, m))
	m.link = must(fdl.NewMaster(cfg.Bus, m.Master))
	m.tap = p.Attach(m.link, opts...)
	m.SetMode(p.Now(), dp.Operate)
	return m
}

func config(cycle time.Duration, peers ...dp.PeerConfig) dp.MasterConfig {
	return dp.MasterConfig{Cycle: cycle, Peers: peers}
}

// running starts a master and a slave for each peer, and waits for data exchange.
func (p *plant) running(cfg dp.MasterConfig, opts ...testrig.TapOption) (*master, []*slave) {
	p.t.Helper()
	var slaves []*slave
	for _, c := range cfg.Peers {
		slaves = append(slaves, p.slaveFor(c))
	}
	m := p.master(cfg, opts...)
	m.awaitAll(20 * time.Second)
	return m, slaves
}

func (m *master) Outputs(_ time.Duration, s *dp.PeerStatus, out []byte) {
	copy(out, m.out[s.Address])
	if m.onOutputs != nil {
		m.onOutputs(s.Address, out)
	}
}

func (m *master) Exchanged(_ time.Duration, s *dp.PeerStatus, in []byte, delivered bool) {
	m.in[s.Address] = append(m.in[s.Address][:0], in...)
	if delivered {
		m.delivered[s.Address]++
	}
	if m.onExchanged != nil {
		m.onExchanged(s.Address, in, delivered)
	}
}

func (m *master) Changed(_ time.Duration, s *dp.PeerStatus) {
	if seen := m.conditions[s.Address]; len(seen) == 0 || seen[len(seen)-1] != s.Condition {
		m.conditions[s.Address] = append(seen, s.Condition)
	}
	m.reported[s.Address] = *s
}

func (m *master) CycleStarted(_, late time.Duration) { m.latest = max(m.latest, late) }

func (m *master) JobDone(_ time.Duration, r *dp.JobResult) {
	m.results = append(m.results, *r)
	if m.onJobDone != nil {
		m.onJobDone(r)
	}
}

func (m *master) counters(address byte) *dp.PeerCounters {
	_, c := m.Peer(address)
	return c
}

func (m *master) exchanging() bool {
	for i := range m.cfg.Peers {
		if m.reported[m.cfg.Peers[i].Address].Condition != dp.Exchanging {
			return false
		}
	}
	return true
}

func (m *master) awaitAll(limit time.Duration) {
	m.plant.t.Helper()
	m.plant.await(limit, "data exchange with all slaves", m.exchanging)
}

// awaitCondition returns the status as the application was told it.
func (m *master) awaitCondition(limit time.Duration, address byte, want dp.Condition) dp.PeerStatus {
	m.plant.t.Helper()
	if !m.plant.RunUntil(limit, func() bool { return m.reported[address].Condition == want }) {
		m.plant.t.Fatalf("slave %d went through conditions %v, want %v within %v", address, m.conditions[address], want, limit)
	}
	return m.reported[address]
}

func (m *master) runCycles(n uint64) {
	m.plant.t.Helper()
	n += m.Status().Cycles
	m.plant.await(10*time.Minute, "cycles", func() bool { return m.Status().Cycles >= n })
}

// do runs a job to its end.
func (m *master) do(job dp.Job) *dp.JobResult {
	p := m.plant
	p.t.Helper()
	m.results = nil
	if err := m.Submit(p.Now(), &job); err != nil {
		p.t.Fatal(err)
	}
	p.await(10*time.Second, "the job's end", func() bool { return len(m.results) > 0 })
	return &m.results[0]
}

func buffer(data ...byte) (b dp.Buffer) {
	b.Set(data)
	return b
}
