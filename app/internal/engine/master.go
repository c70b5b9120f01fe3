package engine

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// masterRole runs a DP master between a port and the process image.
type masterRole struct {
	mem    *memory
	area   *unitArea
	cfg    dp.MasterConfig
	master *dp.Master
	link   *fdl.Master // nil without a port

	first, edition, amending edition // the plan it started with, the one in force, and the next
	amendment                *atomic.Pointer[order]

	patience       time.Duration // for the supervisor's heartbeat
	supervisorLost bool
	recovering     bool
	stopBy         time.Duration
	overruns       uint64

	stations   [fdl.Broadcast]*station
	unreported int // stations whose last change found the queue full
	controlID  uint32

	command command
	change  Change
	result  result
}

// station is the engine's own copy of one slave's blocks.
type station struct {
	area       *stationArea
	input      input
	output     shm.Reader[output]
	routed     shm.Reader[routedOutput]
	offered    uint64 // the generation in the exchange under way
	answered   uint64 // the generation of a command that has had its answer
	unreported bool
}

func newMasterRole(mem *memory, area *unitArea, cfg dp.MasterConfig) (*masterRole, error) {
	r := &masterRole{mem: mem, area: area, amendment: new(atomic.Pointer[order])}
	r.prepare(cfg)
	var err error
	r.master, err = dp.NewMaster(cfg, r)
	return r, err
}

func (r *masterRole) prepare(cfg dp.MasterConfig) {
	r.cfg, r.patience = cfg, supervisorPatience(cfg)
	for _, p := range cfg.Peers {
		if r.stations[p.Address] == nil {
			r.stations[p.Address] = &station{area: &r.area.stations[p.Address]}
		}
	}
}

func (r *masterRole) adopt(e edition) { r.first, r.edition, r.amending = e, e, e }

// amend takes a new list of slaves. It is in force once those that go are released.
func (r *masterRole) amend(now time.Duration) {
	if r.amendment.Load() != nil {
		o := r.amendment.Swap(nil)
		r.prepare(*o.Plan.Master)
		if err := r.master.Reconfigure(now, r.cfg); err != nil {
			panic(err) // the supervisor has checked the plan; a new engine starts with it
		}
		r.amending = o.Edition
	}
	if !r.master.Reconfiguring() {
		r.edition = r.amending
	}
}

// recoveryCycles start the slaves up, and give each some safe outputs.
const recoveryCycles = 8

// supervisorPatience leaves half of the shortest watchdog for getting Clear onto the bus.
func supervisorPatience(cfg dp.MasterConfig) time.Duration {
	patience := time.Second
	for _, p := range cfg.Peers {
		if p.Watchdog > 0 {
			patience = min(patience, p.Watchdog/2)
		}
	}
	return max(patience, 50*time.Millisecond)
}

// stopTime bounds the winding down of a bus on which the master gets no word in.
func stopTime(cfg dp.MasterConfig) time.Duration {
	return time.Second + min(4*cfg.BusTime(), 10*time.Second)
}

func (r *masterRole) attach(port) fdl.Station {
	r.link, _ = fdl.NewMaster(r.cfg.Bus, r.master) // dp.NewMaster has checked the parameters
	return r.link
}

func (r *masterRole) detach(now time.Duration) {
	r.link = nil
	r.master.LinkLost(now)
}

func (r *masterRole) tend(now time.Duration, stop bool) bool {
	r.amend(now)
	mode := dp.Mode(r.area.mode.Load())
	r.supervisorLost = r.mem.silence(now) > r.patience
	switch {
	case stop:
		mode = dp.Stop
	case r.supervisorLost, r.recovering && r.master.Status().Cycles <= recoveryCycles:
		mode = min(mode, dp.Clear)
	}
	r.master.SetMode(now, mode)
	if r.link == nil {
		r.master.Tick(now)
	}
	for !stop && r.area.commands.Pop(&r.command) {
		if r.command.Edition >= r.first {
			r.execute(now)
		}
	}
	if r.controlID != 0 && !r.master.ControlPending() {
		r.answer(r.controlID, nil)
		r.controlID = 0
	}
	if r.unreported > 0 {
		r.reportBacklog(now)
	}
	if !stop {
		return false
	}
	if r.stopBy == 0 {
		r.stopBy = now + stopTime(r.cfg)
	}
	return r.master.Status().Mode == dp.Stop || now > r.stopBy
}

func (r *masterRole) execute(now time.Duration) {
	c := &r.command
	var err error
	if c.Control == 0 {
		err = r.master.Submit(now, &c.Job)
	} else if err = r.master.Control(c.Control, c.Groups); err == nil {
		r.controlID = c.Job.ID
	}
	if err != nil {
		r.answer(c.Job.ID, err)
	}
}

func (r *masterRole) answer(id uint32, err error) {
	r.result = result{Refusal: refusal(slices.Index(refusals, err)), Job: dp.JobResult{ID: id}}
	r.area.results.Push(&r.result) // the supervisor keeps fewer jobs open than fit
}

func (r *masterRole) report(s *unitStatus) {
	s.Edition = r.edition
	s.Master, s.SupervisorLost, s.Link = r.master.Status(), r.supervisorLost, fdl.MasterStatus{}
	if r.link != nil {
		s.Link = r.link.Status()
	}
}

// Outputs implements dp.Application.
func (r *masterRole) Outputs(_ time.Duration, peer *dp.PeerStatus, out []byte) {
	s := r.stations[peer.Address]
	s.output.Refresh(&s.area.output)
	o := &s.output.Value
	if o.Once.Set && (o.Once.Connection != peer.Connection || s.answered == o.Generation) {
		return
	}
	s.offered = o.Generation
	s.routed.Refresh(&s.area.routed)
	switch routed := &s.routed.Value; {
	case routed.feeds(o):
		copy(out, routed.Data.Bytes())
	case o.Routed == 0:
		copy(out, o.Data.Bytes())
	default:
		r.master.KeepSafe(peer)
	}
}

// Exchanged implements dp.Application.
func (r *masterRole) Exchanged(now time.Duration, peer *dp.PeerStatus, in []byte, delivered bool) {
	s := r.stations[peer.Address]
	o, image := &s.output.Value, &s.input
	if image.Valid {
		s.area.rises.count(image.Data.Bytes(), in)
		image.Period = now - image.At
	}
	// The answer to a command stays in the image until the supervisor has moved on.
	if !o.Once.Set || s.answered != o.Generation || !image.Valid {
		image.Data.Set(in)
	}
	if delivered {
		image.Delivered = uint32(s.offered)
		if o.Once.Set && s.offered == o.Generation && o.Once.Answered(in) {
			s.answered = o.Generation
		}
	}
	image.At, image.Valid = now, true
	r.publishInput(s, peer)
}

func (r *masterRole) publishInput(s *station, peer *dp.PeerStatus) {
	_, counters := r.master.Peer(peer.Address)
	in := &s.input
	in.Edition = r.edition
	in.Connection, in.Frozen, in.Synced, in.Counters = peer.Connection, peer.Frozen, peer.Synced, *counters
	s.area.input.Write(in)
}

// Changed implements dp.Application.
func (r *masterRole) Changed(now time.Duration, peer *dp.PeerStatus) {
	s := r.stations[peer.Address]
	r.change.edition, r.change.At, r.change.Peer = r.edition, now, *peer
	if queued := r.area.changes.Push(&r.change); queued == s.unreported {
		if s.unreported = !queued; queued {
			r.unreported--
		} else {
			r.unreported++
		}
	}
	s.input.Valid = s.input.Valid && peer.Condition == dp.Exchanging
	r.publishInput(s, peer)
}

// reportBacklog sends the present state of slaves whose changes were dropped.
func (r *masterRole) reportBacklog(now time.Duration) {
	for address, s := range r.stations {
		if s != nil && s.unreported {
			peer, _ := r.master.Peer(byte(address))
			if peer == nil { // it has been removed
				s.unreported = false
				r.unreported--
			} else if r.Changed(now, peer); s.unreported {
				return
			}
		}
	}
}

// CycleStarted implements dp.Application.
func (r *masterRole) CycleStarted(_, late time.Duration) {
	overruns := r.master.Status().Overruns
	r.area.cycles.Add(1)
	r.area.overruns.Add(overruns - r.overruns)
	r.overruns = overruns
	r.area.lateness.add(late)
}

// JobDone implements dp.Application.
func (r *masterRole) JobDone(_ time.Duration, job *dp.JobResult) {
	r.result.Refusal, r.result.Job = 0, *job
	r.area.results.Push(&r.result)
}
