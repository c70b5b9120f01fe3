// Package engine is the process that does everything with a deadline, and the
// supervisor's handle on it.
//
// Go's garbage collector stops every thread of a process, so the bus loops live in
// a child that makes no garbage. The two share a process image and bounded queues;
// a pipe carries the plans, and its end tells the engine that the supervisor is gone.
package engine

import (
	"fmt"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
)

// MaxUnits is how many buses the engine runs, each on a thread of its own.
const MaxUnits = 8

// Plan is what one unit is to run.
type Plan struct {
	Serial hal.SerialConfig
	Master *dp.MasterConfig `json:",omitempty"`
}

// order gives a unit its plan, or with none stops it.
type order struct {
	Unit int
	Plan *Plan
}

// memory is all that the processes share. Pages that no unit touches cost nothing.
type memory struct {
	heartbeat atomic.Int64 // the supervisor's, on hal.Now's clock
	process   shm.Block[processStatus]
	units     [MaxUnits]unitArea
}

type processStatus struct {
	Scheduling, Locking shm.Text // what the engine lacks
}

type unitArea struct {
	status           shm.Block[unitStatus]
	cycles, overruns atomic.Uint64 // these outlive an engine
	lateness         histogram

	mode     atomic.Uint64 // the dp.Mode that the user wants
	commands shm.Queue[command]
	changes  shm.Queue[Change]
	results  shm.Queue[result]
	stations [fdl.Broadcast]stationArea
}

type unitStatus struct {
	At             time.Duration // evidence that the loop turns
	PortError      shm.Text
	PortOpen       bool
	SupervisorLost bool
	LateReleases   uint64
	Master         dp.MasterStatus
	Link           fdl.MasterStatus
}

type stationArea struct {
	input  shm.Block[input]
	output shm.Block[output]
	rises  edgeCounters
}

// input is the data that came from the bus.
type input struct {
	At, Period     time.Duration
	Valid          bool
	Frozen, Synced bool
	Connection     uint32
	Delivered      uint32 // the output's generation
	Data           dp.Buffer
	Counters       dp.PeerCounters
}

// output is the data that goes to the bus.
type output struct {
	Generation uint64
	Once       image.Once
	Data       dp.Buffer
}

// Change is a slave's new condition or diagnosis.
type Change struct {
	At   time.Duration
	Peer dp.PeerStatus
}

// command is a job or, if Control is set, a Sync or Freeze. Job.ID serves both.
type command struct {
	Job     dp.Job
	Control dp.Control
	Groups  byte
}

type result struct {
	Refusal refusal
	Job     dp.JobResult
}

// refusal is an index into refusals: an error that can cross to the other process.
type refusal uint8

var refusals = []error{nil, dp.ErrPending, dp.ErrStopped, dp.ErrNoRecords, dp.ErrNotExchanging, dp.ErrBadJob}

func mapMemory(shared *hal.SharedMemory) (*memory, error) {
	b := shared.Bytes()
	if len(b) != int(unsafe.Sizeof(memory{})) {
		return nil, fmt.Errorf("the shared memory has %d bytes, not %d: the two processes are of different versions", len(b), unsafe.Sizeof(memory{}))
	}
	return (*memory)(unsafe.Pointer(&b[0])), nil
}
