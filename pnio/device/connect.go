package device

import (
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

func (d *Device) connect(q request) {
	r := &relation{activity: q.Activity, heardAt: d.now}
	err := r.parse(q.Blocks, d.cfg.MinInterval).In(pnio.ServiceConnect).Err()
	r.controller.IP = q.From.Addr()
	if r.ar != nil {
		r.controller.Name, r.controller.MAC = r.ar.Name[:min(len(r.ar.Name), 240)], r.ar.MAC
	}
	var answer []byte
	if err == nil {
		answer, err = d.open(r, q.room())
	}
	if err == nil {
		d.reply(q, 0, answer)
		return
	}
	status, ok := errors.AsType[pnio.Status](err)
	if !ok || status == 0 {
		status = pnio.CallNoResources
	}
	d.noteRefusal(r, status.In(pnio.ServiceConnect), err)
	d.reply(q, status, nil)
}

func (d *Device) open(r *relation, room int) (answer []byte, err error) {
	place, other := &d.io, d.access
	if r.recordsOnly() {
		place, other = &d.access, d.io
	}
	old := *place
	if old != nil && !old.yieldsTo(r, d.now) || other != nil && other.ar.AR == r.ar.AR {
		return nil, pnio.CallNoFreeAR.In(pnio.ServiceConnect)
	}
	if old != nil {
		// Its controller has forgotten it, and might take an abort for the new one's.
		d.end(old, pnio.AbortNewConnect)
	}
	d.connections++
	r.id = d.connections
	accessPoint := d.accessPointFor(r.expected)
	if !r.recordsOnly() {
		if r.verdicts, err = d.judge(r.expected, accessPoint); err != nil {
			return nil, err
		}
	}
	if answer = blocks.Append(nil, d.acceptance(r)...); len(answer) > room {
		return nil, pnio.CallBadLength.In(pnio.ServiceConnect)
	}
	if !r.recordsOnly() {
		if err := d.startCyclic(r); err != nil {
			return nil, err
		}
		d.adopt(accessPoint)
		r.staged = d.store.Physical.without(r)
		d.openAlarms(r)
		d.noteConnection(r)
	}
	*place = r
	return answer, nil
}

func (d *Device) acceptance(r *relation) []blocks.Block {
	list := []blocks.Block{&blocks.ARResponse{
		ARType: r.ar.ARType, AR: r.ar.AR, SessionKey: r.ar.SessionKey, MAC: d.cfg.MAC, UDPPort: ethernet.TypePROFINET,
	}}
	if r.recordsOnly() {
		return list
	}
	for _, cr := range r.iocrs {
		list = append(list, &blocks.IOCRResponse{Direction: cr.Direction, Reference: cr.Reference, FrameID: cr.FrameID})
	}
	list = append(list, &blocks.AlarmCRResponse{CRType: 1, Reference: r.alarmRef(), MaxLength: r.alarm.MaxLength})
	list = append(list, d.moduleDiff(r)...)
	if r.rpcPort != 0 {
		list = append(list, &blocks.Raw{Kind: typeRPCPort.Answer(), Body: dcp.Words[uint16](pnio.UDPPort)})
	}
	if r.advanced() {
		list = append(list, &blocks.ARServer{Name: d.station.name})
	}
	return list
}

func (d *Device) startCyclic(r *relation) error {
	r.conn = &Connection{ID: r.id, Controller: r.controller, Plan: rt.Plan{
		Local: d.cfg.MAC, Peer: r.ar.MAC, Send: stream(r.in), Receive: stream(r.out), Tag: r.in.Tag, Watchdog: holdTime(r.out),
	}}
	r.owned = map[pnio.Address]int{}
	for i, p := range r.expected {
		if r.verdicts[i].Match >= Substitute {
			r.owned[p.Address()] = i
			r.conn.Submodules = append(r.conn.Submodules, p)
		}
	}
	if err := d.app.StartCyclic(r.conn); err != nil {
		return fmt.Errorf("cyclic data cannot start: %w", err)
	}
	return nil
}

// desertedAfter is the silence after which a connection that has no cyclic frames
// gives way to another. Its own timeout can be 100 s, which is long to lock out a
// working controller for the sake of one that has gone.
const desertedAfter = 5 * time.Second

// abandoned is never true once frames arrive: from then on the watchdog decides.
func (r *relation) abandoned(now time.Duration) bool {
	return !r.receiving && r.calls == 0 && now >= r.heardAt+desertedAfter
}

// yieldsTo reports whether a new request may take r's place.
func (r *relation) yieldsTo(next *relation, now time.Duration) bool {
	if r.ar.MAC == next.ar.MAC && r.ar.AR == next.ar.AR {
		return true
	}
	if r.ar.MAC == next.ar.MAC && r.ar.Object == next.ar.Object && r.ar.Name == next.ar.Name {
		return !r.receiving
	}
	return r.abandoned(now)
}
