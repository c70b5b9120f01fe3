package bustest

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// A stamp is a time and an address with a check sum, so a receiver can tell damaged,
// misdirected and stale data from good.
const stampLen = 12

func stamp(b []byte, address byte, now time.Duration) {
	if len(b) >= stampLen {
		binary.BigEndian.PutUint64(b, uint64(now))
		binary.BigEndian.PutUint32(b[8:], stampSum(address, now))
	}
}

func stampSum(address byte, at time.Duration) uint32 {
	return uint32((uint64(at)<<8 | uint64(address)) * 0x9E3779B97F4A7C15 >> 32)
}

func stampTime(t *testing.T, b []byte, address byte) time.Duration {
	at := time.Duration(binary.BigEndian.Uint64(b))
	if binary.BigEndian.Uint32(b[8:]) != stampSum(address, at) {
		t.Fatalf("[% X] is damaged, or not slave %d's", b, address)
	}
	return at
}

// campaign is a master whose slaves' data and records are all checked.
type campaign struct {
	*master
	t       *testing.T
	slaves  map[byte]*slave
	sentAt  [fdl.Broadcast]time.Duration // the last outputs
	validAt [fdl.Broadcast]time.Duration // the last inputs
	writes  map[uint32]int               // how often each job has acted
	jobs    uint32
	done    int
}

func newCampaign(t *testing.T, p *plant, address byte, cycle time.Duration, opts ...testrig.TapOption) *campaign {
	first := 10 * address
	cfg := config(cycle, dpv1(first), peer(first+1, 0, stampLen), peer(first+2, stampLen, 0), peer(first+3, 0, stampLen))
	cfg.Peers[0].Cfg, cfg.Peers[0].RecordTimeout = identifiers(40, stampLen), 100*ms
	cfg.Bus = p.params
	cfg.Bus.Address = address
	c := &campaign{master: p.master(cfg, opts...), t: t, slaves: map[byte]*slave{}, writes: map[uint32]int{}}
	for _, peer := range cfg.Peers {
		s := p.slaveFor(peer)
		s.program = func(now time.Duration) { c.runSlave(now, peer.Address, s) }
		c.slaves[peer.Address] = s
	}
	c.onOutputs = func(a byte, out []byte) {
		c.sentAt[a] = p.Now()
		stamp(out, a, p.Now())
	}
	c.onExchanged, c.onJobDone = c.checkExchange, c.checkJob
	return c
}

func (c *campaign) runSlave(now time.Duration, address byte, s *slave) {
	stamp(s.Inputs(), address, now)
	if s.Status().OutputsValid && len(s.Outputs()) > 0 {
		stampTime(c.t, s.Outputs(), address)
	}
	if req, ok := s.TakeRecord(); ok {
		id := binary.BigEndian.Uint32(req.Data.Bytes())
		if c.writes[id]++; c.writes[id] > 1 {
			c.t.Fatalf("at %v job %d acted twice", now, id)
		}
		s.AnswerRecord(req.ID, nil, dp.RecordError{})
	}
}

func (c *campaign) checkExchange(a byte, in []byte, delivered bool) {
	now, s := c.plant.Now(), c.slaves[a]
	c.validAt[a] = now
	// Inputs must answer this request, not an earlier one.
	if len(in) > 0 && stampTime(c.t, in, a) < c.sentAt[a]-c.plant.bits(fdl.CharBits*fdl.MaxFrame) {
		c.t.Fatalf("at %v slave %d's inputs are from %v", now, a, stampTime(c.t, in, a))
	}
	if delivered && s.Status().OutputsValid && len(s.Outputs()) > 0 && stampTime(c.t, s.Outputs(), a) != c.sentAt[a] {
		c.t.Fatalf("at %v slave %d has not taken the outputs that count as delivered", now, a)
	}
	c.jobs++
	job := write(a, binary.BigEndian.AppendUint32(nil, c.jobs)...)
	job.ID = c.jobs
	_ = c.Submit(now, &job) // most slaves take none, or have one
}

func (c *campaign) checkJob(r *dp.JobResult) {
	c.results = nil
	if r.Outcome == dp.JobOK {
		c.done++
		equal(c.t, "effects of a job that succeeded", c.writes[r.ID], 1)
	}
}

func (c *campaign) checkAges() {
	for _, peer := range c.cfg.Peers {
		if age := c.plant.Now() - c.validAt[peer.Address]; c.reported[peer.Address].Condition == dp.Exchanging && age > peer.Watchdog+20*ms {
			c.t.Fatalf("slave %d's inputs are valid at the age of %v", peer.Address, age)
		}
	}
}

var campaignSeeds = flag.Uint64("seeds", 12, "how many fault campaigns to run")

func TestFaultCampaign(t *testing.T) {
	for seed := range *campaignSeeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 1))
			p := newPlant(t, 1500000, func(p *fdl.Params) { p.HSA = 5 })
			cycle := []time.Duration{0, 4 * ms}[seed%2]
			rate := []float64{0.001, 0.01, 0.03}[seed%3]
			faults := testrig.BusFaults{Seed: seed, Noise: rate, Lost: rate, Late: rate, Split: rate, Doubled: rate}
			var port []testrig.TapOption
			if seed%5 == 0 {
				// The copy of a master's own frame is rightly taken for a twin's.
				port, faults.Doubled = append(port, testrig.Echo()), 0
			}
			all := []*campaign{newCampaign(t, p, 1, cycle, port...)}
			if seed%4 >= 2 {
				all = append(all, newCampaign(t, p, 3, cycle))
			}
			p.SetFaults(faults)
			for range 50 {
				c := all[r.IntN(len(all))]
				s := c.slaves[c.cfg.Peers[r.IntN(4)].Address]
				pause := time.Duration(r.Int64N(int64(20 * ms)))
				switch r.IntN(8) {
				case 0:
					s.Restart()
				case 1:
					s.tap.Unplug()
					p.Run(pause)
					s.tap.Plug()
				case 2:
					c.tap.Unplug()
					p.Run(pause)
					c.tap.Plug()
				case 3:
					p.inject(p.Now(), 0xDC, 4, 4)
				}
				p.Run(40 * ms)
				c.checkAges()
				equal(t, "offline", c.link.Status().State == fdl.DuplicateAddress, false)
			}
			p.SetFaults(testrig.BusFaults{})
			p.Run(time.Second)
			p.ClearErr()
			p.Run(100 * ms)
			for _, c := range all {
				equal(t, "every slave is back", c.exchanging(), true)
				equal(t, "jobs were done", c.done > 50, true)
				equal(t, "faults were heard", c.link.Status().Faults > 0, true)
			}
		})
	}
}

func TestNothingAllocates(t *testing.T) {
	p := newPlant(t, 1500000)
	c, wrong := dpv1(8), peer(9, 2, 2)
	s := must(dp.NewSlave(p.slaveConfig(c)))
	tap := p.Attach(s)
	p.slaveFor(peer(9, 2, 3))
	p.slaveFor(peer(11, 0, 3))
	var app countingApp
	m := must(dp.NewMaster(dp.MasterConfig{Bus: p.params, Cycle: 3 * ms, Peers: []dp.PeerConfig{c, wrong, peer(10, 1, 1), peer(11, 0, 3)}}, &app))
	p.Attach(must(fdl.NewMaster(p.params, m)), testrig.Echo())
	p.Attach(must(fdl.NewMaster(must(fdl.DefaultParams(1500000, 3)), must(dp.NewMaster(dp.MasterConfig{Bus: p.params}, &app)))))
	p.SetFaults(testrig.BusFaults{Noise: 0.003, Lost: 0.003, Late: 0.003, Split: 0.003})
	jobs, data := []dp.Job{write(8, 1, 2), read(8), {Kind: dp.ReadCfg, Address: 8}}, []byte{0x02, 0x01}
	serve := func() bool {
		if req, ok := s.TakeRecord(); ok {
			s.AnswerRecord(req.ID, data, dp.RecordError{})
		}
		return false
	}
	life := func() {
		m.SetMode(p.Now(), dp.Operate)
		p.Run(100 * ms)
		for i := range jobs {
			_ = m.Submit(p.Now(), &jobs[i]) // a fault may have dropped the slave
			_ = m.Control(dp.Sync, 0)
			_ = s.RaiseAlarm(dp.Alarm{Type: dp.AlarmProcess}, data)
			data[1]++
			s.SetDiagnosis(dp.DiagExtDiag, data)
			p.RunUntil(50*ms, serve)
		}
		tap.Unplug()
		p.Run(400 * ms)
		tap.Plug()
		m.SetMode(p.Now(), dp.Stop)
		p.Run(20 * ms)
	}
	for range 10 { // until the bus has its buffers
		life()
	}
	app = countingApp{}
	equal(t, "allocations", testing.AllocsPerRun(1, func() { life(); life() }), 0)
	within(t, "exchanges", app.exchanges, 100, 10000)
	within(t, "jobs", app.jobs, 6, 12)
	p.ClearErr()
}

type countingApp struct{ exchanges, jobs int }

func (*countingApp) Outputs(time.Duration, *dp.PeerStatus, []byte)           {}
func (a *countingApp) Exchanged(time.Duration, *dp.PeerStatus, []byte, bool) { a.exchanges++ }
func (*countingApp) Changed(time.Duration, *dp.PeerStatus)                   {}
func (*countingApp) CycleStarted(_, _ time.Duration)                         {}
func (a *countingApp) JobDone(time.Duration, *dp.JobResult)                  { a.jobs++ }
