package device

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

type phase uint8

const (
	parameters phase = iota // the controller writes its records
	applying                // after PrmEnd, until the application is ready
	announcing              // ApplicationReady awaits its answer
	established
)

// relation is an application relation: the IO connection, or a tool's (CMDEV).
type relation struct {
	proposal
	id         uint32
	controller Controller
	activity   wire.UUID
	heardAt    time.Duration
	calls      int // records that are being served
	ended      bool

	// The rest is the IO connection's alone.
	conn      *Connection
	verdicts  []Verdict            // on each of expected
	owned     map[pnio.Address]int // those that exchange data, as indices of expected
	phase     phase
	receiving bool
	staged    physical // port and ring records, in force from PrmEnd
	client    *rpc.Client
	alarms    alarms
}

func (r *relation) exchanging() bool { return r.phase == established && r.receiving }

// alarmRef changes with the connection, so that an old one's abort is not heeded.
func (r *relation) alarmRef() uint16 { return uint16(r.id) }

func (r *relation) owns(at pnio.Address) bool {
	_, ok := r.owned[at]
	return ok
}

func (d *Device) relations() (list []*relation) {
	for _, r := range []*relation{d.io, d.access} {
		if r != nil {
			list = append(list, r)
		}
	}
	return list
}

func (d *Device) find(ar wire.UUID) *relation {
	for _, r := range d.relations() {
		if r.ar.AR == ar {
			return r
		}
	}
	return nil
}

func (d *Device) usesActivity(id wire.UUID) bool {
	return d.io != nil && d.io.activity == id || d.access != nil && d.access.activity == id
}

// command finds the connection that a PrmEnd or a Release is for.
func (d *Device) command(q request, kind blocks.Type, command uint16) (r *relation, answer []byte, status pnio.Status) {
	list, err := blocks.Parse(q.Blocks)
	c := blocks.Find[*blocks.Control](list)
	switch {
	case err != nil:
		return nil, nil, malformed(err)
	case c == nil || c.Kind != kind:
		return nil, nil, pnio.CallUnknownBlock
	}
	r, answer = d.find(c.AR), blocks.Append(nil, c.Done())
	switch {
	case r == nil:
		return nil, nil, pnio.CallUnknownAR
	case len(answer) > q.room():
		return nil, nil, pnio.CallBadLength
	}
	return r, answer, firstBroken(kind, rule{6, c.SessionKey == r.ar.SessionKey}, rule{8, c.Command == command})
}

func (d *Device) release(q request) {
	r, answer, status := d.command(q, blocks.TypeRelease, blocks.CommandRelease)
	if status != 0 {
		d.reply(q, status, nil)
		return
	}
	d.abort(r, pnio.AbortReleased)
	d.reply(q, 0, answer)
}

func (d *Device) control(q request) {
	r, answer, status := d.command(q, blocks.TypePrmEnd, blocks.CommandPrmEnd)
	if status == 0 && (r != d.io || r.phase != parameters) {
		status = pnio.CallStateConflict
	}
	if status != 0 {
		d.reply(q, status, nil)
		return
	}
	r.phase, r.heardAt = applying, d.now
	d.reply(q, 0, answer)
	d.commitPhysical(r)
	done := await(d, r, false, func(ready bool) {
		switch {
		case r.ended:
		case ready:
			d.announce(r)
		default:
			d.abort(r, pnio.AbortReadyTimeout)
		}
	})
	d.app.ParametersEnded(r.conn, func() { done(true) })
}

// announce calls ApplicationReady. Faults present by now go with it, and only
// later changes become alarms.
func (d *Device) announce(r *relation) {
	r.phase, r.heardAt = announcing, d.now
	d.checkPorts()
	r.alarms.told = d.diagnoses.snapshot()
	ready := &blocks.Control{Kind: blocks.TypeReady, AR: r.ar.AR, SessionKey: r.ar.SessionKey, Command: blocks.CommandReady}
	args := rpc.Args{Blocks: blocks.Append(blocks.Append(nil, ready), d.moduleDiff(r)...)}
	args.Maximum = uint32(max(len(args.Blocks), 200))
	server := netip.AddrPortFrom(r.controller.IP, cmp.Or(r.rpcPort, pnio.UDPPort))
	r.client = rpc.NewClient(d.net.SendUDP, server, r.ar.Object, rpc.ControllerInterface, rpc.Unique(d.cfg.MAC, d.cfg.Boot, ^r.id))
	// The activity timeout, of 100 s at most, is what ends the attempts.
	r.client.Tries = 100
	r.client.Call(d.now, rpc.Control, args)
}

func (d *Device) readyAnswered(r *relation, reply *rpc.Reply) {
	if reply == nil {
		return
	}
	if result, err := reply.Result(); err != nil || result.Status != 0 {
		d.abort(r, pnio.AbortControlFailed)
		return
	}
	r.phase, r.client, r.heardAt = established, nil, d.now
	if r.exchanging() {
		d.app.Connected(r.conn)
	}
}

// FirstFrame says that the cyclic side has accepted a first frame of the connection
// with this ID. From then on its watchdog guards the connection.
func (d *Device) FirstFrame(now time.Duration, id uint32) {
	d.enter(now)
	if r := d.io; r != nil && r.id == id && !r.receiving {
		if r.receiving = true; r.exchanging() {
			d.app.Connected(r.conn)
		}
	}
}

// Abort ends the connection with this ID at the next Step, if it is still up. The
// reason is pnio.AbortWatchdog when the cyclic side's watchdog has expired, and
// pnio.AbortByApplication when, say, the submodules have changed.
func (d *Device) Abort(id uint32, reason pnio.Status) {
	d.later(func() {
		if d.io != nil && d.io.id == id {
			d.abort(d.io, cmp.Or(reason, pnio.AbortByApplication).In(pnio.ServiceAbort))
		}
	})
}

func (d *Device) abortAll(reason pnio.Status) {
	for _, r := range d.relations() {
		d.abort(r, reason)
	}
}

// abort ends a connection and tells its controller.
func (d *Device) abort(r *relation, reason pnio.Status) {
	if r == d.io {
		r.alarms.low.link.Abort(uint32(reason))
	}
	d.end(r, reason)
}

func (d *Device) end(r *relation, reason pnio.Status) {
	r.ended = true
	for _, w := range d.waitsOf(r) {
		w.giveUp()
	}
	// A repeat of its Connect must not be told that all is well. After a Release or a
	// new Connect the activity may have a response that is still wanted.
	if reason != pnio.AbortReleased && reason != pnio.AbortNewConnect {
		d.server.Forget(r.activity)
	}
	if r == d.access {
		d.access = nil
		return
	}
	d.io = nil
	d.noteEnd(r, reason)
	d.app.StopCyclic(r.conn, reason)
}

func (d *Device) stepRelation(r *relation) (wake time.Duration) {
	wake = pnio.Never
	if r != nil && r.client != nil {
		var reply *rpc.Reply
		wake, reply = r.client.Step(d.now)
		d.readyAnswered(r, reply)
	}
	if r == nil || r.ended || r.exchanging() || r.calls > 0 || r.phase == applying {
		return wake
	}
	if limit := r.heardAt + time.Duration(r.ar.Timeout)*100*time.Millisecond; d.now < limit {
		return min(wake, limit)
	}
	d.abort(r, pnio.AbortActivityTimeout)
	return d.now
}
