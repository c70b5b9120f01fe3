package engine

import (
	"errors"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// Bus is the supervisor's view of one unit.
type Bus struct {
	area      *unitArea
	plan      Plan
	status    shm.Reader[unitStatus]
	startedAt time.Duration // what the unit said before this is an earlier engine's
	down      string
	stations  []*Station

	jobs   map[uint32]func(*dp.JobResult, error)
	lastID uint32
}

func newBus(area *unitArea, plan Plan) *Bus {
	area.mode.Store(uint64(dp.Operate))
	return &Bus{area: area, plan: plan, down: "starting", jobs: map[uint32]func(*dp.JobResult, error){}}
}

// started is called before an engine gets the plan, so the queues have no other user.
func (b *Bus) started(now time.Duration) {
	b.startedAt = now
	b.area.commands.Drain()
	b.area.changes.Drain()
	b.area.results.Drain()
	for _, s := range b.stations {
		s.disarm()
	}
}

func (b *Bus) alive() bool { return b.status.Value.At > b.startedAt }

func (b *Bus) stalled(now time.Duration) bool {
	if !b.alive() {
		return now-b.startedAt > startGrace
	}
	return now-b.status.Value.At > stalledAfter
}

func (b *Bus) poll(now time.Duration, failure string) {
	changed := b.status.Refresh(&b.area.status)
	switch s := &b.status.Value; {
	case failure != "":
		b.down = failure
		b.failJobs(errors.New(failure))
	case b.stalled(now):
		b.down = "the engine does not respond"
	case !b.alive():
		b.down = "starting"
	case s.PortOpen:
		b.down = ""
	case changed:
		b.down = s.PortError.String()
	}
	var r result
	for b.area.results.Pop(&r) {
		if done := b.jobs[r.Job.ID]; done != nil {
			delete(b.jobs, r.Job.ID)
			done(&r.Job, refusals[r.Refusal])
		}
	}
}

// Down says why the bus does not run, or is empty.
func (b *Bus) Down() string { return b.down }

// NextChange takes the oldest change that a slave has gone through.
func (b *Bus) NextChange(c *Change) bool { return b.area.changes.Pop(c) }

// SetMode asks for a mode. Status shows when it has been reached.
func (b *Bus) SetMode(mode dp.Mode) { b.area.mode.Store(uint64(mode)) }

// WantedMode is the mode last asked for.
func (b *Bus) WantedMode() dp.Mode { return dp.Mode(b.area.mode.Load()) }

// Status is a unit's own report.
type Status struct {
	Master         dp.MasterStatus
	Link           fdl.MasterStatus
	SupervisorLost bool // it went to Clear because the supervisor fell silent
	LateReleases   uint64
}

// Status is as of the last Poll.
func (b *Bus) Status() Status {
	s := &b.status.Value
	return Status{Master: s.Master, Link: s.Link, SupervisorLost: s.SupervisorLost, LateReleases: s.LateReleases}
}

// Timing counts the cycles since the daemon started.
func (b *Bus) Timing() (cycles, overruns uint64, lateness Lateness) {
	return b.area.cycles.Load(), b.area.overruns.Load(), b.area.lateness.read()
}

// Submit starts a job. Done is called once, from here or from a later Poll.
func (b *Bus) Submit(job dp.Job, done func(*dp.JobResult, error)) {
	b.submit(command{Job: job}, done)
}

// Control sends a Sync or Freeze command, and calls done when it has gone out.
func (b *Bus) Control(control dp.Control, groups byte, done func(error)) {
	b.submit(command{Control: control, Groups: groups}, func(_ *dp.JobResult, err error) { done(err) })
}

func (b *Bus) submit(c command, done func(*dp.JobResult, error)) {
	if b.lastID++; b.lastID == 0 {
		b.lastID++
	}
	c.Job.ID = b.lastID
	switch {
	case b.down != "":
		done(nil, errors.New(b.down))
	case len(b.jobs) >= shm.QueueLen || !b.area.commands.Push(&c):
		done(nil, errors.New("too many requests wait for the bus; try again"))
	default:
		b.jobs[c.Job.ID] = done
	}
}

func (b *Bus) failJobs(err error) {
	for id, done := range b.jobs {
		delete(b.jobs, id)
		done(nil, err)
	}
}
