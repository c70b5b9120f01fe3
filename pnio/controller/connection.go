package controller

import (
	"errors"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

const (
	// readyLimit is generous because a drive may take minutes over its parameters.
	readyLimit     = 300 * time.Second
	keepAlive      = activityTimeout / 4
	firstFrameWait = 3 * time.Second
)

// connection is one application relation, from the Connect request on. Nothing in
// it outlives the attempt.
type connection struct {
	Connection
	ar      wire.UUID
	session uint16

	// The steps of the start-up. The last three come in any order.
	accepted, prmEndSent   bool
	prmEnded, ready, heard bool
	deadline, keepAliveAt  time.Duration

	exchanging      bool
	exchangingSince time.Duration
	dataStatus      rt.DataStatus
	aborted         pnio.Status // by the application

	callerActivity wire.UUID // on which the device calls us
	multipleWrite  bool
	recordSeq      uint16
	requests       []request // the first may be under way
	writing        bool      // it is, and is a write

	low, high   alarmLink
	differences map[pnio.Address]Difference
	plugs       []*plug

	diagnoses      []Diagnosis
	diagnosesStale bool
	diagnosesAt    time.Duration // no read before this
	diagnosisEdits uint32
}

// open is the connection, if the device has accepted one and it is not being released.
func (d *Device) open() *connection {
	if d.phase == connected && d.conn.accepted {
		return d.conn
	}
	return nil
}

// alarmReference need only differ from those of the other connections.
func (k *connection) alarmReference() uint16 { return k.Plan.Receive.FrameID }

func (k *connection) control(kind blocks.Type, command, alarmSeq uint16) []byte {
	return blocks.Append(nil, &blocks.Control{Kind: kind, AR: k.ar, SessionKey: k.session, AlarmSeq: alarmSeq, Command: command})
}

// start runs the cyclic frames, writes the parameters and sends PrmEnd.
func (d *Device) start(now time.Duration) {
	k := d.conn
	cyclic := k.Connection
	cyclic.Placements = slices.Clone(cyclic.Placements)
	d.c.later(func() { d.app.StartCyclic(cyclic) })

	records := d.recordsFor(func(a pnio.Address) bool { return k.differences[a].Kind.takesParameters() })
	d.writeParameters(now, records, func(now time.Duration, f fault) {
		if f.reason != NoReason {
			d.abort(now, pnio.AbortWriteFailed, f)
			return
		}
		k.prmEndSent = true
		request := k.control(blocks.TypePrmEnd, blocks.CommandPrmEnd, 0)
		d.call(now, rpc.Control, request, len(request), func(now time.Duration, _ []byte, err error) {
			if err != nil {
				d.abort(now, pnio.AbortControlFailed, d.callFault("PrmEnd", ConnectRefused, err))
				return
			}
			k.prmEnded, k.keepAliveAt = true, now+keepAlive
			if !k.ready {
				k.deadline = now + readyLimit
			}
		})
	})
}

func (d *Device) stepConnection(now time.Duration) (wake time.Duration) {
	k := d.conn
	if k.aborted != 0 {
		d.abort(now, k.aborted, k.abortFault())
		return pnio.Never
	}
	wake, failed := k.stepAlarms(now)
	if failed {
		d.abort(now, pnio.AbortAlarmUnanswered, because(NoAnswer, "the device did not confirm an alarm's acknowledgement"))
		return pnio.Never
	}
	if !k.exchanging && k.prmEnded && k.ready && k.heard {
		k.exchanging, k.exchangingSince, d.fault, d.dirty = true, now, fault{}, true
	}
	switch {
	case k.exchanging:
		return min(wake, d.nextCall(now))
	case k.prmEnded:
		return min(wake, d.awaitDevice(now))
	}
	return wake
}

// awaitDevice waits for ApplicationReady and the first frame.
func (d *Device) awaitDevice(now time.Duration) (wake time.Duration) {
	k := d.conn
	switch {
	case now >= k.deadline && k.ready:
		d.abort(now, pnio.AbortWatchdog, because(Watchdog, "watchdog: the device is ready, but none of its cyclic frames arrives"))
		return pnio.Never
	case now >= k.deadline:
		d.abort(now, pnio.AbortReadyTimeout, because(NoAnswer, "no ApplicationReady within %v; a firewall may block UDP port %d", readyLimit, rpc.Port))
		return pnio.Never
	case k.ready || d.client.Busy():
	case now < k.keepAliveAt:
		return min(k.deadline, k.keepAliveAt)
	default:
		// Any answer restarts the device's activity timer, a refusal too.
		k.keepAliveAt = now + keepAlive
		d.read(now, rpc.Read, k.header(Record{Index: blocks.IndexKeepAlive}), func(now time.Duration, _ []byte, err error) {
			if !k.ready && (errors.Is(err, ErrNoAnswer) || errors.Is(err, pnio.CallUnknownAR)) {
				d.abort(now, pnio.AbortReadFailed, d.callFault("waiting for ApplicationReady", Aborted, err))
			}
		})
	}
	return k.deadline
}

// nextCall gives the connection's one activity to the most urgent work.
func (d *Device) nextCall(now time.Duration) (wake time.Duration) {
	k := d.conn
	switch p := k.nextPlug(); {
	case d.client.Busy():
	case p != nil:
		d.parameterize(now, p)
	case k.diagnosesStale && now >= k.diagnosesAt:
		d.readDiagnoses(now)
	case len(k.requests) > 0:
		d.runRequest(now)
	case k.diagnosesStale:
		return k.diagnosesAt
	}
	return pnio.Never
}

// serve answers a device's call, of which ApplicationReady is the only kind.
func (c *Controller) serve(now time.Duration, call *rpc.Call) {
	if call.Op != rpc.Control {
		c.server.Reject(now, call, rpc.BadOperation)
		return
	}
	args, err := rpc.ParseArgs(call.Body, call.Little)
	// A faulty block after the control block costs only the detail that it had.
	list, _ := blocks.Parse(args.Blocks)
	control := blocks.Find[*blocks.Control](list)
	result, status := rpc.Result{MaxCount: args.Maximum}, pnio.CallUnknownAR
	switch {
	case err != nil:
		status = pnio.CallBadLength
	case control == nil || control.Kind != blocks.TypeReady && control.Kind != blocks.TypePlugReady:
		status = pnio.CallUnknownBlock
	default:
		for _, d := range c.devices {
			if k := d.open(); k != nil && k.ar == control.AR && k.session == control.SessionKey {
				k.callerActivity, d.dirty = call.Activity, true
				status = k.hearReady(now, control, blocks.Find[*blocks.ModuleDiff](list))
			}
		}
	}
	if result.Status = uint32(status.In(pnio.ServiceControl)); status == 0 {
		result.Blocks = blocks.Append(nil, control.Done())
	}
	c.server.Reply(now, call, result)
}

// hearReady does not wait for the answer to PrmEnd, which may have been lost.
func (k *connection) hearReady(now time.Duration, control *blocks.Control, diff *blocks.ModuleDiff) pnio.Status {
	switch {
	case !k.prmEndSent, control.Kind == blocks.TypePlugReady && !k.ready: // a device would take our yes for its start-up
		return pnio.CallStateConflict
	case control.Kind == blocks.TypePlugReady:
		k.plugReady(control.AlarmSeq, diff)
	case !k.ready:
		k.ready, k.deadline = true, now+firstFrameWait
		k.replaceDiff(diff)
	}
	return 0
}
