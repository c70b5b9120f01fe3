package controller

import (
	"cmp"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// Application is the user of one device. Its methods must not block, and may keep
// their arguments.
type Application interface {
	// StartCyclic asks for the plan to be run at once, with every status byte bad
	// until the Status is Exchanging. The application then reports to the Device's
	// HearDataStatus and Abort.
	StartCyclic(Connection)
	// StopCyclic follows each StartCyclic, before the next one.
	StopCyclic()
	// StatusChanged gives the new Status.
	StatusChanged(Status)
	// Alarm gives an alarm, which the controller has acknowledged. Its effect on the
	// Status follows.
	Alarm(Alarm)
}

// Connection is the cyclic side of one connection.
type Connection struct {
	// ID is not 0 and differs for each connection of a controller, so that a late
	// report on one does not harm the next.
	ID   uint32
	Plan rt.Plan
	// Placements are in the order of slots and subslots, with any that were learnt.
	Placements []pnio.Placement
}

// HearDataStatus takes the data status of a connection's first frame, and of each
// frame in which it differs from the one before.
func (d *Device) HearDataStatus(id uint32, status rt.DataStatus) {
	k := d.open()
	if k == nil || k.ID != id {
		return
	}
	before := rt.Running
	if k.heard {
		before = k.dataStatus
	}
	// Alarms normally tell why, but not of faults older than the connection.
	if (before^status)&rt.NoProblem != 0 {
		k.diagnosesStale = true
	}
	k.heard, k.dataStatus, d.dirty = true, status, true
}

// Abort ends the connection with this ID at the next Step, if it is still up, and
// a new one follows. The reason is pnio.AbortWatchdog when the cyclic side's watchdog
// has expired, and pnio.AbortByApplication when, say, it cannot run the plan.
func (d *Device) Abort(id uint32, reason pnio.Status) {
	if k := d.open(); k != nil && k.ID == id && k.aborted == 0 {
		k.aborted = cmp.Or(reason, pnio.AbortByApplication)
	}
}

func (k *connection) abortFault() fault {
	if k.aborted == pnio.AbortWatchdog {
		return because(Watchdog, "watchdog: no cyclic frame for %v", k.Plan.Watchdog)
	}
	return because(Dropped, "%s", k.aborted.String())
}
