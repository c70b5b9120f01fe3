package engine

import (
	"cmp"
	"errors"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// Bus is the supervisor's view of one unit.
type Bus struct {
	engine         *Engine
	slot           int
	area           *unitArea
	plan           Plan
	status         shm.Reader[unitStatus]
	startedAt      time.Duration
	first, edition edition // the plan that the unit started with, and the latest
	down           string
	stations       [fdl.Broadcast]*Station
	traceFrom      uint64 // what the ring holds before this is an earlier bus's

	jobs map[uint32]func(*dp.JobResult, error)
}

func newBus(e *Engine, slot int, plan Plan) *Bus {
	populateUnit(e.shared, slot)
	area := &e.mem.units[slot]
	area.mode.Store(uint64(plan.Mode))
	area.faulty.Store(false)
	area.cycles.Store(0)
	area.overruns.Store(0)
	area.lateness.reset()
	area.wakeUps.reset()
	return &Bus{engine: e, slot: slot, area: area, plan: plan, down: "starting", traceFrom: area.trace.forget(), jobs: map[uint32]func(*dp.JobResult, error){}}
}

// start gives the plan to the engine, as a new unit.
func (b *Bus) start(now time.Duration) {
	b.engine.edition++
	b.startedAt, b.first, b.edition = now, b.engine.edition, b.engine.edition
	for _, s := range b.stations {
		if s != nil {
			s.restart(b.first)
		}
	}
	b.engine.send(order{Unit: b.slot, Edition: b.edition, Plan: &b.plan})
}

// Amend changes a master's slaves and cycle, and disturbs only the slaves that change.
// Attach their images after it.
func (b *Bus) Amend(master *dp.MasterConfig) {
	b.engine.edition++
	b.plan.Master, b.edition = master, b.engine.edition
	b.engine.send(order{Unit: b.slot, Edition: b.edition, Plan: &b.plan, Amend: true})
}

// Remove winds the bus down and frees its unit. The bus must not be used after it.
func (b *Bus) Remove() {
	b.engine.buses[b.slot], b.down = nil, "the bus has been configured anew"
	b.engine.send(order{Unit: b.slot})
	b.failJobs(errors.New(b.down))
}

func (b *Bus) alive() bool { return b.status.Value.Edition >= b.first }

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
	case changed || b.down == "":
		b.down = cmp.Or(s.PortError.String(), "starting")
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
func (b *Bus) NextChange(c *Change) bool {
	for b.area.changes.Pop(c) {
		if s := b.stations[c.Peer.Address]; s != nil && c.edition >= s.edition {
			return true
		}
	}
	return false
}

// SetMode asks for a mode. Status shows when it has been reached.
func (b *Bus) SetMode(mode dp.Mode) { b.area.mode.Store(uint64(mode)) }

// WantedMode is the mode last asked for.
func (b *Bus) WantedMode() dp.Mode { return dp.Mode(b.area.mode.Load()) }

// Status is a unit's own report.
type Status struct {
	Master         dp.MasterStatus
	Link           fdl.MasterStatus
	Slave          dp.SlaveStatus
	SupervisorLost bool // it went to Clear because the supervisor fell silent
	LateReleases   uint64
}

// Status is as of the last Poll.
func (b *Bus) Status() Status {
	s := &b.status.Value
	if !b.alive() {
		return Status{}
	}
	return Status{Master: s.Master, Link: s.Link, Slave: s.Slave, SupervisorLost: s.SupervisorLost, LateReleases: s.LateReleases}
}

// Timing counts the cycles since the daemon started.
func (b *Bus) Timing() (cycles, overruns uint64, lateness Lateness) {
	return b.area.cycles.Load(), b.area.overruns.Load(), b.area.lateness.read()
}

// WakeUps is how late a serial loop has woken from its sleeps. Unlike a cycle's
// lateness, it leaves out the wait for slaves and for the port.
func (b *Bus) WakeUps() Lateness { return b.area.wakeUps.read() }

// Submit starts a job. Done is called once, from here or from a later Poll.
func (b *Bus) Submit(job dp.Job, done func(*dp.JobResult, error)) {
	b.submit(command{Job: job}, done)
}

// Control sends a Sync or Freeze command, and calls done when it has gone out.
func (b *Bus) Control(control dp.Control, groups byte, done func(error)) {
	b.submit(command{Control: control, Groups: groups}, func(_ *dp.JobResult, err error) { done(err) })
}

func (b *Bus) submit(c command, done func(*dp.JobResult, error)) {
	b.engine.lastJob = max(b.engine.lastJob+1, 1)
	c.Edition, c.Job.ID = b.edition, b.engine.lastJob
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

// NextNews takes the oldest status that the appliance has gone through as a slave.
func (b *Bus) NextNews(status *dp.SlaveStatus) bool {
	var n slaveNews
	for b.area.news.Pop(&n) {
		if *status = n.Status; n.Edition >= b.first {
			return true
		}
	}
	return false
}

// NextRequest takes the PLC's oldest read or write of a record, and gives the means to answer it.
func (b *Bus) NextRequest(record *dp.RecordRequest) (answer func([]byte, dp.RecordError), ok bool) {
	var r request
	for b.area.requests.Pop(&r) {
		if *record = r.Record; r.Edition >= b.first {
			edition, id := r.Edition, r.Record.ID
			return func(data []byte, err dp.RecordError) {
				c := command{Edition: edition, Error: err, Job: dp.Job{ID: id}}
				c.Job.Data.Set(data)
				b.area.commands.Push(&c) // a PLC has one request open; without an answer it times out
			}, true
		}
	}
	return nil, false
}

// SetFaulty makes the appliance, as a slave, report a fault in its diagnosis.
func (b *Bus) SetFaulty(faulty bool) { b.area.faulty.Store(faulty) }
