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
	Slave  *SlavePlan       `json:",omitempty"`
	Listen *ListenPlan      `json:",omitempty"`
	// Recover makes a master start in Clear: it takes over from an engine that died with outputs on.
	Recover bool
	Network *NetworkPlan `json:",omitempty"`
	Mode    dp.Mode      `json:"-"` // that a master starts in
}

// SlavePlan is the appliance as a DP slave.
type SlavePlan struct {
	Address    byte
	SetAddress bool
	Auto       bool // search for the rate, starting at Serial's
	Ident      uint16
	Cfg        []byte
	Undefined  []byte // the inputs to send while the supervisor gives none
}

// edition numbers the plans given out. What the engine writes carries it, so that
// nothing left by an earlier plan or engine is taken for the present one's.
type edition uint64

// order gives a unit its plan, or with none stops it.
type order struct {
	Unit    int
	Edition edition
	Plan    *Plan
	// Amend changes a running master's slaves, and leaves the port as it is.
	Amend bool
}

// memory is all that the processes share. Pages that no unit touches cost nothing.
type memory struct {
	heartbeat atomic.Int64  // the supervisor's, on hal.Now's clock
	madeSafe  atomic.Uint64 // how often the engine has done that to the relays' lines
	process   shm.Block[processStatus]
	units     [MaxUnits]unitArea
}

// maxSilence of the supervisor is allowed before its data counts as bad. A DP master goes by its slaves' watchdogs.
const maxSilence = 500 * time.Millisecond

// silence is how long the supervisor has shown no sign of life.
func (m *memory) silence(now time.Duration) time.Duration {
	return now - time.Duration(m.heartbeat.Load())
}

type processStatus struct {
	Scheduling, Locking shm.Text // what the engine lacks
}

type unitArea struct {
	status           shm.Block[unitStatus]
	cycles, overruns atomic.Uint64 // these outlive an engine
	lateness         histogram     // of the cycles' starts
	wakeUps          histogram     // of a serial loop's timers

	mode     atomic.Uint64 // the dp.Mode that the user wants
	faulty   atomic.Bool   // a slave is to report a fault of the appliance
	commands shm.Queue[command]
	changes  shm.Queue[Change]
	results  shm.Queue[result]
	requests shm.Queue[request]
	news     shm.Queue[slaveNews]
	stations [fdl.Broadcast]stationArea
	trace    traceRing

	setups   atomic.Uint64 // counts the changes to any channel's setup
	routes   shm.Block[routeTable]
	channels [MaxChannels]channelArea
}

type unitStatus struct {
	Edition        edition
	At             time.Duration // evidence that the loop turns
	PortError      shm.Text
	PortOpen       bool
	SupervisorLost bool
	LateReleases   uint64
	Master         dp.MasterStatus
	Link           fdl.MasterStatus
	Slave          dp.SlaveStatus
}

type stationArea struct {
	input  shm.Block[input]
	output shm.Block[output]
	routed shm.Block[routedOutput] // written by the gateway, within the engine
	rises  edgeCounters
}

// input is the data that came from the bus.
type input struct {
	Edition        edition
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
	// Routed, if not 0, takes the data from the gateway instead, if that is of this edition.
	Routed edition
	Hold   bool // routed outputs stay as they are while the PLC gives none
	Once   image.Once
	Data   dp.Buffer
}

// Change is a slave's new condition or diagnosis.
type Change struct {
	edition edition
	At      time.Duration
	Peer    dp.PeerStatus
}

// slaveNews is a new status of the appliance as a slave.
type slaveNews struct {
	Edition edition
	Status  dp.SlaveStatus
}

// request is a PLC's read or write of a record.
type request struct {
	Edition edition
	Record  dp.RecordRequest
}

// command is a job or, if Control is set, a Sync or Freeze. Job.ID serves both. To
// a slave it is the answer to a request: Job has its ID and data, or else Error is set.
type command struct {
	Edition edition
	Error   dp.RecordError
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

// populateUnit is for each process, before a unit runs.
func populateUnit(shared *hal.SharedMemory, unit int) {
	size := int(unsafe.Sizeof(unitArea{}))
	shared.Populate(int(unsafe.Offsetof(memory{}.units))+unit*size, size)
}

func mapMemory(shared *hal.SharedMemory) (*memory, error) {
	b := shared.Bytes()
	if len(b) != int(unsafe.Sizeof(memory{})) {
		return nil, fmt.Errorf("the shared memory has %d bytes, not %d: the two processes are of different versions", len(b), unsafe.Sizeof(memory{}))
	}
	return (*memory)(unsafe.Pointer(&b[0])), nil
}
