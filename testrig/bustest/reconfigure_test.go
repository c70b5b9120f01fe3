package bustest

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

// ask starts a change of the master's configuration.
func (m *master) ask(cycle time.Duration, peers ...dp.PeerConfig) {
	m.cfg.Cycle, m.cfg.Peers = cycle, peers
	equal(m.plant.t, "Reconfigure", m.Reconfigure(m.plant.Now(), m.cfg), nil)
}

// reconfigure waits until the change is in force.
func (m *master) reconfigure(cycle time.Duration, peers ...dp.PeerConfig) {
	m.plant.t.Helper()
	m.ask(cycle, peers...)
	m.plant.await(time.Second, "the new configuration", func() bool { return !m.Reconfiguring() })
}

// undisturbed demands that a slave gets its outputs in every cycle of a run, and nothing else.
func (m *master) undisturbed(address byte, run func()) {
	p := m.plant
	p.t.Helper()
	m.runCycles(3)
	p.record()
	connection, delivered, cycles := m.reported[address].Connection, m.delivered[address], m.Status().Cycles
	run()
	m.runCycles(1)
	equal(p.t, "deliveries", uint64(m.delivered[address]-delivered), m.Status().Cycles-cycles)
	equal(p.t, "connection", m.reported[address].Connection, connection)
	equal(p.t, "start-up requests", len(p.requests(address, sapSetPrm))+len(p.requests(address, sapDiag)), 0)
}

func TestReconfigureDisturbsOnlyWhatChanges(t *testing.T) {
	p := newPlant(t, 1500000)
	kept, changed, removed, added := peer(8, 2, 2), peer(6, 2, 2), peer(7, 2, 2), peer(4, 2, 2)
	m, s := p.running(config(5*ms, kept, changed, removed))
	p.slaveFor(added)
	for _, address := range []byte{6, 7, 8} {
		m.out[address] = []byte{0x5A, address}
	}
	changed.Watchdog, kept.UserPrm = time.Second, []byte{}
	m.undisturbed(8, func() {
		m.punctual(func() {
			end := p.Now() + 200*ms
			m.reconfigure(5*ms, added, changed, kept)
			p.Run(end - p.Now())
		})
	})
	for _, address := range []byte{6, 7} {
		unlock := p.requests(address, sapSetPrm)[0]
		equal(t, "the first Set_Prm", unlock.Data[0], 0x40)
		before := slices.DeleteFunc(p.requests(address, 0xFF), func(f frame) bool { return f.start > unlock.start })
		equalBytes(t, "the last outputs", before[len(before)-1].Data, 0, 0)
	}
	equal(t, "all exchange data", m.exchanging(), true)
	equal(t, "the new watchdog", s[1].Status().Watchdog, time.Second)
	equalBytes(t, "the changed slave's outputs", s[1].Outputs(), 0x5A, 6)
	equal(t, "the removed slave", s[2].Status().Setback, dp.Released)
	equalBytes(t, "its outputs", s[2].Outputs(), 0, 0)
	equal(t, "requests after its release", len(p.requests(7, sapDiag)), 0)
	status, _ := m.Peer(7)
	equal(t, "its status", status, nil)
}

func TestReconfigureTheCycle(t *testing.T) {
	p := newPlant(t, 1500000)
	m, _ := p.running(config(200*ms, peer(8, 2, 2)))
	m.undisturbed(8, func() { m.reconfigure(2*ms, peer(8, 2, 2)) })
	m.punctual(func() { p.Run(time.Second) })
}

func TestReconfigureKeepsAJobAndALearntIdent(t *testing.T) {
	p, c := newPlant(t, 1500000), peer(8, 2, 2)
	c.DPV1, c.UserPrm = true, []byte{0x80, 0, 0}
	s, learning := p.slaveFor(c), c
	learning.Ident, learning.LearnIdent = 0, true
	m := p.master(config(5*ms, learning))
	m.awaitAll(time.Second)
	m.undisturbed(8, func() {
		equal(t, "Submit", m.Submit(p.Now(), &dp.Job{Kind: dp.ReadRecord, Address: 8, Length: 2}), nil)
		m.runCycles(3)
		m.reconfigure(5*ms, peer(3, 1, 1), c)
		request, _ := s.TakeRecord()
		s.AnswerRecord(request.ID, []byte{0x00, 0x21}, dp.RecordError{})
		m.runCycles(3)
	})
	equal(t, "results", len(m.results), 1)
	equalBytes(t, "the record", m.results[0].Data.Bytes(), 0x00, 0x21)
}

func TestReconfigureInStopAndAfterARefusal(t *testing.T) {
	p := newPlant(t, 1500000)
	m, s := p.running(config(5*ms, peer(8, 2, 2)))
	other := m.cfg
	other.Bus.SlotTime++
	twice := dp.MasterConfig{Bus: m.cfg.Bus, Peers: []dp.PeerConfig{peer(9, 1, 1), peer(9, 1, 1)}}
	m.undisturbed(8, func() {
		equal(t, "refused", m.Reconfigure(p.Now(), other) != nil && m.Reconfigure(p.Now(), twice) != nil, true)
	})

	m.SetMode(p.Now(), dp.Stop)
	p.Run(100 * ms)
	added := p.slaveFor(peer(9, 1, 1))
	m.reconfigure(5*ms, peer(9, 1, 1))
	p.Run(100 * ms)
	equal(t, "the new slave in Stop", added.Status().State, dp.WaitPrm)
	m.SetMode(p.Now(), dp.Operate)
	m.awaitAll(time.Second)
	equal(t, "the old slave", s[0].Status().State, dp.WaitPrm)
	m.reconfigure(5 * ms)
	equal(t, "the last slave", added.Status().Setback, dp.Released)
}

// Changes come at any moment, also on top of one another, and slave 12 is absent.
func TestRandomReconfigurations(t *testing.T) {
	for seed := range uint64(10) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			random, p := rand.New(rand.NewPCG(seed, 0)), newPlant(t, 1500000)
			m, s := p.running(config(4*ms, peer(8, 2, 2), peer(6, 2, 2), peer(7, 2, 2), peer(9, 2, 2)))
			m.undisturbed(8, func() {
				for range 50 {
					peers := []dp.PeerConfig{peer(8, 2, 2)}
					for _, address := range []byte{6, 7, 9, 12} {
						if c := peer(address, 2, 2); random.IntN(3) > 0 {
							c.Groups = byte(random.IntN(2))
							peers = append(peers, c)
						}
					}
					m.ask(4*ms, peers...)
					p.Run(time.Duration(random.IntN(30_000)) * time.Microsecond)
				}
				p.Run(100 * ms) // less than the watchdog
			})
			for _, slave := range s {
				status, _ := m.Peer(slave.Status().Address)
				equal(t, "exchanging", slave.Status().OutputsValid, status != nil)
				equal(t, "owned", slave.Status().Owner != dp.NoMaster, status != nil)
			}
		})
	}
}
