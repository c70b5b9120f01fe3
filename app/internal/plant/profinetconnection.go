package plant

import (
	"errors"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
)

// judgement is what the appliance makes of a layout of slots 1-4.
type judgement struct {
	valid  bool
	excess string // says that it is too large
}

// plcConnection is a PLC's IO connection to the appliance.
type plcConnection struct {
	*device.Connection
	judgement
	channel   *engine.Channel
	reception engine.Reception
	parts     map[pnio.Address]*engine.Part
	returning map[pnio.Address]bool // whose return alarm waits

	ready     bool // the parameters have ended, so our statuses are good
	connected bool
	// afterFrame waits until the PLC has been sent the statuses as they are now.
	afterFrame []pendingCall
}

type pendingCall struct {
	flush uint32 // 0 until there has been one
	call  func()
}

// running reports that the PLC's outputs are to be used.
func (c *plcConnection) running() bool {
	return c.connected && !c.reception.Lost && c.reception.Status.Usable()
}

func (c *plcConnection) onceSent(call func()) {
	c.afterFrame = append(c.afterFrame, pendingCall{call: call})
}

// announceReturn sends the alarm that must follow a status that has turned good again.
func (c *plcConnection) announceReturn(dev *device.Device, at pnio.Address) {
	if c.returning[at] {
		return
	}
	c.returning[at] = true
	c.onceSent(func() {
		if delete(c.returning, at); c.parts[at].Good {
			_ = dev.SendAlarm(device.Alarm{Address: at, Type: pnio.AlarmReturn}) // it fails only before start-up is over
		}
	})
}

// StartCyclic implements device.Application.
func (r *deviceRole) StartCyclic(dc *device.Connection) error {
	if down := r.bus.Down(); down != "" {
		return errors.New(down)
	}
	var rack rsg45.Rack
	for _, s := range dc.Submodules {
		if p, err := rsg45.Plug(s.Slot, s.Subslot, s.SubmoduleIdent); err == nil {
			rack = append(rack, p)
		}
	}
	r.iface.SetPeer("", dc.Controller.MAC, dc.Controller.IP) // no device has that name
	r.useRack(rack)
	r.gateway.forgetSetpoints()
	r.Bind(r.items, r.image, r.plant.Points)
	r.Publish()
	r.connection = &plcConnection{Connection: dc, judgement: r.judged, channel: r.bus.Open(0, dc.Plan, nil), returning: map[pnio.Address]bool{}}
	r.wire(r.connection)
	return nil
}

// wire ties each submodule to its data. It reports false if one is no longer there.
func (r *deviceRole) wire(c *plcConnection) (whole bool) {
	parts := make([]engine.Part, len(c.Submodules))
	c.parts, whole = map[pnio.Address]*engine.Part{}, true
	var toPLC, fromPLC int
	for i, s := range c.Submodules {
		p := &parts[i]
		p.Placement, p.Good, c.parts[s.Address()] = s, c.ready, p
		if _, err := rsg45.Plug(s.Slot, s.Subslot, s.SubmoduleIdent); err == nil {
			p.Image, p.InAt, p.OutAt = r.image, fromPLC, toPLC
			toPLC, fromPLC = toPLC+s.InLen, fromPLC+s.OutLen
		} else if s.Slot != 0 && !r.gateway.place(p) {
			p.Good, whole = false, false
		}
	}
	c.channel.SetParts(parts)
	c.channel.SetRoutes(r.gateway.routes(c))
	return whole
}

// ParametersEnded implements device.Application. A slave that is missing delays nothing.
func (r *deviceRole) ParametersEnded(_ *device.Connection, done func()) {
	c := r.connection
	c.ready = true
	r.wire(c)
	c.onceSent(done)
	if c.valid {
		r.adopt(r.rack)
	}
}

// Connected implements device.Application.
func (r *deviceRole) Connected(*device.Connection) { r.connection.connected, r.statusAt = true, 0 }

// StopCyclic implements device.Application.
func (r *deviceRole) StopCyclic(*device.Connection, pnio.Status) {
	r.connection.channel.Close()
	r.connection, r.statusAt = nil, 0
}

// CyclicData implements device.ProcessImage.
func (r *deviceRole) CyclicData(*device.Connection) (inputs, outputs []byte) {
	inputs, outputs = r.connection.channel.Data()
	return r.gateway.overlay(r.connection, slices.Clone(inputs)), outputs
}

func (r *deviceRole) followConnection(now time.Duration) {
	c := r.connection
	before := c.reception
	switch c.reception = c.channel.Fetch(); {
	case c.reception.Lost && r.bus.Down() != "":
		r.dev.Abort(c.ID, pnio.AbortByApplication)
	case c.reception.Lost:
		r.dev.Abort(c.ID, pnio.AbortWatchdog)
	case c.reception.Heard && !before.Heard:
		r.dev.FirstFrame(now, c.ID)
	}
	if c.reception.Pauses != before.Pauses { // a STOP, however short, ends what the PLC held
		r.Records.Manager.ReleaseRelays(&r.Records)
		r.gateway.stepZones("the PLC has been in STOP")
	}
	if c.reception.Outages != before.Outages && !c.reception.Lost {
		r.log.events.Add(now, "bus "+r.cfg.Name+" marked its data as bad because the supervisor stalled")
		for _, s := range c.Submodules {
			c.announceReturn(r.dev, s.Address())
		}
	}
	calls := c.afterFrame
	c.afterFrame = nil
	for _, pending := range calls {
		if pending.flush == 0 {
			pending.flush = c.channel.Flush(r.dev.DataStatus())
		}
		if c.channel.Sent(pending.flush) {
			pending.call()
		} else {
			c.afterFrame = append(c.afterFrame, pending)
		}
	}
}

// recordStatus passes a refusal on unchanged: the two buses share their codes.
func recordStatus(err error) pnio.Status {
	if refusal, ok := errors.AsType[rsg45.Refusal](err); ok {
		return pnio.Status(0x80<<16 | uint32(refusal)<<8)
	}
	if e, ok := errors.AsType[dp.RecordError](err); ok {
		return pnio.Status(uint32(e.Decode)<<16 | uint32(e.Code)<<8 | uint32(e.Vendor))
	}
	if err != nil {
		return pnio.RecordUnavailable
	}
	return 0
}
