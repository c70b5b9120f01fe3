package engine

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
	"unsafe"

	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/hal"
)

const (
	// A loop is silent for a frame's time at most, a third of a second at the lowest
	// rate. After hungAfter the engine is replaced.
	stalledAfter = 500 * time.Millisecond
	hungAfter    = 2 * time.Second
	// startGrace is how long a new engine may take to its first sign of life.
	startGrace = 10 * time.Second

	minRestartPause = 100 * time.Millisecond
	maxRestartPause = 5 * time.Second
)

// Options say how to run the engine.
type Options struct {
	Args   []string // make this binary call Main
	Stderr io.Writer
	// Log gets the engine's ends and what was done about them.
	Log func(text string)
}

// Engine is the supervisor's handle on the engine. It keeps one running. It is not
// for concurrent use.
type Engine struct {
	opts    Options
	shared  *hal.SharedMemory
	mem     *memory
	buses   [MaxUnits]*Bus
	edition edition
	lastJob uint32

	relays   hal.Guard
	madeSafe uint64 // as of the last Poll

	process   *process
	status    shm.Reader[processStatus]
	startedAt time.Duration
	startAt   time.Duration
	pause     time.Duration
	restarts  int
	failure   string // why there is no process
	polledAt  time.Duration
	hung      time.Duration // for how long, while we watched
	killed    bool
}

// New prepares an engine. The process starts with the first Poll.
func New(opts Options) (*Engine, error) {
	shared, err := hal.NewSharedMemory("buskeeper-image", int(unsafe.Sizeof(memory{})))
	if err != nil {
		return nil, err
	}
	mem, err := mapMemory(shared)
	return &Engine{opts: opts, shared: shared, mem: mem}, err
}

// Add gives a plan to a free unit.
func (e *Engine) Add(plan Plan) (*Bus, error) {
	slot := slices.Index(e.buses[:], nil)
	if slot < 0 {
		return nil, fmt.Errorf("the engine runs at most %d buses", MaxUnits)
	}
	b := newBus(e, slot, plan)
	e.buses[slot] = b
	b.start(hal.Now())
	return b, nil
}

// send passes an order on, if there is an engine. A new one is given every plan anyway.
func (e *Engine) send(o order) {
	if e.process != nil {
		e.process.send(o)
	}
}

// Poll shows the engine that the supervisor is alive, replaces an engine that is
// not, and refreshes every bus's status.
func (e *Engine) Poll(now time.Duration) {
	e.mem.heartbeat.Store(int64(now))
	e.restoreRelays()
	watched := min(now-e.polledAt, stalledAfter/4) // a stall of the whole machine is not the engine's
	e.polledAt = now
	switch {
	case e.process == nil && now >= e.startAt:
		e.start(now)
	case e.process != nil && e.process.ended():
		e.bury(now)
	}
	stalled := false
	for _, b := range e.buses {
		if b != nil {
			b.poll(now, e.failure)
			stalled = stalled || b.stalled(now)
		}
	}
	if e.hung += watched; !stalled || e.process == nil {
		e.hung = 0
	}
	if e.hung > hungAfter && !e.killed {
		e.killed = true
		e.process.kill()
	}
}

func (e *Engine) start(now time.Duration) {
	p, err := startProcess(e.opts.Args, e.shared.File(), &e.relays, e.opts.Stderr)
	if err != nil {
		if e.failure != err.Error() {
			e.opts.Log(err.Error())
		}
		e.failure, e.startAt = err.Error(), now+maxRestartPause
		return
	}
	e.process, e.startedAt, e.failure, e.killed = p, now, "", false
	for _, b := range e.buses {
		if b != nil {
			b.plan.Recover = e.restarts > 0
			b.start(now)
		}
	}
}

// bury clears up after an engine that ended unasked.
func (e *Engine) bury(now time.Duration) {
	close(e.process.orders)
	how := "ended: " + cmp.Or(e.process.err, errors.New("it was told to stop")).Error()
	if e.killed {
		how = "hung and was killed"
	}
	e.opts.Log("the engine " + how + "; starting a new one")
	e.releaseDrivers()
	if now-e.startedAt > 2*maxRestartPause {
		e.pause = 0
	}
	e.pause = min(max(2*e.pause, minRestartPause), maxRestartPause)
	e.process, e.failure, e.startAt = nil, "the engine is restarting", now+e.pause
	e.restarts++
}

// releaseDrivers undoes what an engine killed in mid-frame leaves: a jammed bus.
func (e *Engine) releaseDrivers() {
	for _, b := range e.buses {
		if b == nil || b.plan.Network != nil || !b.status.Value.PortOpen {
			continue
		}
		if err := hal.ReleaseDriver(b.plan.Serial); err != nil {
			e.opts.Log("cannot release the RS-485 driver: " + err.Error())
		}
	}
}

// Health describes the engine process.
type Health struct {
	Running  bool     `json:"running"`
	PID      int      `json:"pid"`
	Restarts int      `json:"restarts"`
	Lacks    []string `json:"lacks"` // what it would need to keep its deadlines
}

// Health reports on the process.
func (e *Engine) Health() Health {
	h := Health{Running: e.process != nil, Restarts: e.restarts, Lacks: []string{}}
	if h.Running {
		h.PID = e.process.cmd.Process.Pid
	}
	e.status.Refresh(&e.mem.process)
	for _, lack := range []*shm.Text{&e.status.Value.Scheduling, &e.status.Value.Locking} {
		if !lack.Empty() {
			h.Lacks = append(h.Lacks, lack.String())
		}
	}
	return h
}

// Close takes the outputs to their safe state and ends the engine. Buses and their
// images must not be used after it.
func (e *Engine) Close() error {
	e.relays.Close()
	if e.process != nil {
		limit := time.Second
		for _, b := range e.buses {
			if b != nil && b.plan.Master != nil {
				limit = max(limit, time.Second+stopTime(*b.plan.Master))
			}
		}
		if e.process.stop(limit); e.process.err != nil {
			e.opts.Log("the engine did not stop in good order: " + e.process.err.Error())
			e.releaseDrivers()
		}
	}
	return e.shared.Close()
}
