package bustest

import (
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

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
