package plant

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/app/internal/trace"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/storage"
)

// plcFace is the RSG45 profile towards one PLC, with its layout.
type plcFace struct {
	*rsg45.Face
	items []rsg45.Item
	image *image.Device
}

func (p *Plant) newFace(bus rsg45.Bus, name string) plcFace {
	f := rsg45.NewFace(p.Data, bus, func(text string) { p.env.Log.Add(logbook.PLC, name, text) })
	f.Records.User = "bus " + name
	return plcFace{Face: f}
}

// transferLog writes the instrument's two lines about the cyclic transfer, and why it ended.
type transferLog struct {
	events *logbook.Throttle
	logged verdict
}

func newTransferLog(env *Env, bus string) *transferLog {
	return &transferLog{events: logbook.NewThrottle("bus "+bus, func(text string) { env.Log.Add(logbook.PLC, bus, text) })}
}

func (t *transferLog) note(now time.Duration, bus string, v verdict) {
	was, is := t.logged.state == StateExchanging, v.state == StateExchanging
	switch {
	case v == t.logged || v.state == StateStarting && !was:
		return
	case is && !was:
		t.events.Add(now, "Cyclic measurement transfer is active")
	case was && !is:
		t.events.Add(now, "No cyclic measurement transfer")
	}
	if t.logged = v; v.reason != "" {
		t.events.Add(now, "bus "+bus+": "+v.reason)
	}
}

// slaveRole is the appliance as a DP slave with the RSG45 profile.
type slaveRole struct {
	plcFace
	cfg     *config.Slave
	env     *Env
	plan    engine.SlavePlan
	bus     *engine.Bus
	station *engine.Station
	server  rsg45.DPV1
	log     *transferLog

	status  dp.SlaveStatus
	down    string
	valid   bool
	storing bool // an assigned address
	verdict verdict
	request dp.RecordRequest
}

func (s *slaveRole) name() string { return s.cfg.Name }

// sameWire reports that the PLC would notice nothing of a change to c.
func (s *slaveRole) sameWire(c *config.Slave) bool {
	old := s.cfg
	return old.Serial == c.Serial && old.Auto == c.Auto && old.Address == c.Address && old.Ident == c.Ident &&
		bytes.Equal(old.Layout.Identifiers(), c.Layout.Identifiers())
}

func (s *slaveRole) configure(c *config.Slave, p *Plant) {
	if s.cfg == nil {
		toPLC, fromPLC, _ := dp.DataLengths(c.Layout.Identifiers())
		s.plcFace, s.verdict = p.newFace(rsg45.Profibus, c.Name), starting
		s.image = image.New(fromPLC, toPLC)
	}
	if s.cfg == nil || s.cfg.Monitor != c.Monitor { // else the console's switch stays
		s.Monitor = c.Monitor
	}
	s.cfg, s.items = c, c.Layout.Items()
}

func (s *slaveRole) addressKey() string { return "address/" + s.cfg.Name }
func (s *slaveRole) tagsKey() string    { return "im1/" + s.cfg.Name }

func (s *slaveRole) start(env *Env) (err error) {
	if s.bus != nil {
		return nil
	}
	c := s.cfg
	s.env, s.log = env, newTransferLog(env, c.Name)
	s.plan = engine.SlavePlan{
		Address: c.Address, SetAddress: c.Address == fdl.DefaultAddress, Auto: c.Auto, Ident: c.Ident,
		Cfg: c.Layout.Identifiers(), Undefined: rsg45.Undefined(s.items, len(s.image.Out), rsg45.Profibus),
	}
	switch stored := env.stored(s.addressKey(), 2); {
	case stored != nil && s.plan.SetAddress:
		s.plan.Address, s.plan.SetAddress = stored[0], stored[1] == 0
		env.Log.Add(logbook.PLC, c.Name, fmt.Sprintf("bus %s: slave address %d, as a master assigned it", c.Name, s.plan.Address))
	case stored != nil: // a fixed address is the way to undo an assignment
		env.retain(storage.Value{Key: s.addressKey()}, "the assigned address cannot be forgotten")
	case s.plan.SetAddress:
		env.Log.Add(logbook.PLC, c.Name, fmt.Sprintf("bus %s: slave address %d, until a master assigns one", c.Name, s.plan.Address))
	}
	s.status = dp.SlaveStatus{Address: s.plan.Address, Owner: dp.NoMaster}
	s.server = rsg45.DPV1{
		Records: &s.Records, Plate: dp.IM0{OrderID: orderID, Serial: serialNumber(), HardwareRevision: 1, SoftwareRevision: softwareRevision(env.Version)},
		Tags: env.stored(s.tagsKey(), dp.IMLen),
		SaveTags: func(record []byte, done func(error)) {
			value := storage.Value{Key: s.tagsKey(), Data: record}
			env.later(func() error { return env.Settings.Put(value) }, done)
		},
	}
	if s.bus, err = env.Engine.Add(engine.Plan{Serial: c.Serial, Slave: &s.plan}); err == nil {
		copy(s.image.Out, s.plan.Undefined)
		s.station = s.bus.Attach(0, s.image)
	}
	return err
}

func (s *slaveRole) fetch(now time.Duration) {
	valid, changed := s.station.Fetch(), false
	for status := (dp.SlaveStatus{}); s.bus.NextNews(&status); changed = true {
		left := s.status.State == dp.DataExchange && status.State != dp.DataExchange
		if s.status = status; left {
			s.env.keepLoss(s.bus, now, now, trace.Loss{Bus: s.cfg.Name, Device: "PLC", Address: int(status.Address), Reason: s.explain("", false).reason})
		}
		if status.State != dp.DataExchange { // the face sees neither a loss in Clear nor one between two turns
			s.Records.Manager.ReleaseRelays(&s.Records)
		}
		s.keepAddress()
		s.log.note(now, s.cfg.Name, s.explain("", status.OutputsValid))
	}
	if down := s.bus.Down(); changed || down != s.down || valid != s.valid {
		s.down, s.valid, s.verdict = down, valid, s.explain(down, valid)
		if s.image.Down = ""; !valid {
			s.image.Down = cmp.Or(s.verdict.reason, "no data from the master yet")
		}
		s.log.note(now, s.cfg.Name, s.verdict)
	}
	for answer, ok := s.bus.NextRequest(&s.request); ok; answer, ok = s.bus.NextRequest(&s.request) {
		s.server.Serve(&s.request, answer)
	}
	s.bus.SetFaulty(s.env.Log.Trouble() != nil)
	s.log.events.Tick(now)
}

// keepAddress stores an assigned address, one at a time, and logs it only then.
func (s *slaveRole) keepAddress() {
	address, locked := s.status.Address, s.status.AddressLocked
	if s.storing || !s.plan.SetAddress || address == s.plan.Address && !locked {
		return
	}
	s.plan.Address, s.plan.SetAddress, s.storing = address, !locked, true
	value := storage.Value{Key: s.addressKey(), Data: []byte{address, 0}}
	if locked {
		value.Data[1] = 1
	}
	s.env.later(func() error { return s.env.Settings.Put(value) }, func(err error) {
		line := fmt.Sprintf("bus %s: the master assigned slave address %d", s.cfg.Name, address)
		if err != nil {
			line += "; it holds only until the next start: " + err.Error()
		}
		s.env.Log.Add(logbook.PLC, s.cfg.Name, line)
		s.storing = false
		s.keepAddress()
	})
}

func (s *slaveRole) explain(down string, valid bool) verdict {
	st := &s.status
	state := func(state, format string, args ...any) verdict { return verdict{state, fmt.Sprintf(format, args...)} }
	switch {
	case down == starting.reason:
		return starting
	case down != "":
		return verdict{StateOffline, strings.TrimPrefix(down, "hal: ")}
	case st.State == dp.DataExchange && st.Cleared:
		return state(StateExchanging, "master %d is in Clear, so its values are not used", st.Owner)
	case st.State == dp.DataExchange && st.OutputsValid && !valid && s.valid:
		return state(StateAbsent, "master %d has stopped sending outputs", st.Owner)
	case st.State == dp.DataExchange && (valid || s.verdict.state != StateAbsent):
		return exchanging
	case st.State == dp.DataExchange:
		return s.verdict
	case st.State == dp.WaitCfg && st.Setback != dp.CfgRefused:
		return state(StateStarting, "master %d has sent parameters, and no identifiers yet", st.Owner)
	}
	switch st.Setback {
	case dp.IdentRefused:
		return state(StateRefused, "wrong ident: the master asks for 0x%04X, and ours is 0x%04X; set ident = 0x%04[1]X to suit its project", st.AskedIdent, s.cfg.Ident)
	case dp.CfgRefused:
		return state(StateRefused, `wrong identifiers: the master sends %s, and the slots give %s; "slots" lists the modules that it must have`,
			text.Hex(st.AskedCfg.Bytes()), text.Hex(s.plan.Cfg))
	case dp.PrmInvalid, dp.PrmUnsupported:
		return state(StateRefused, `the master's parameters are not valid; give its project the file from "appliance describe gsd"`)
	case dp.LengthRefused:
		return state(StateRefused, "the master's outputs do not have the %d bytes of its own identifiers", len(s.image.In))
	case dp.WatchdogExpired:
		return state(StateAbsent, "the master fell silent, and the watchdog ran out; check the cable and the PLC")
	case dp.Released:
		return state(StateAbsent, "the master has released this slave")
	}
	if !st.BaudFound {
		return state(StateStarting, "no master is heard; check the cable (A and B swapped?), the baud rate, and that the PLC runs")
	}
	return state(StateStarting, "a master is heard at %d bit/s, but has not started address %d; check the address in its project", st.Baud, st.Address)
}

func (s *slaveRole) flush() { s.station.Flush() }

func (s *slaveRole) remove(now time.Duration) {
	s.Unbind()
	s.Records.Manager.ReleaseRelays(&s.Records)
	s.bus.Remove()
	s.log.note(now, s.cfg.Name, verdict{StateOffline, "it leaves the bus, as its setup has changed"})
	s.log.events.Flush(now)
}

// Status describes the bus.
func (s *slaveRole) Status() BusStatus {
	b := BusStatus{
		Name: s.cfg.Name, Role: "slave", State: s.verdict.state, Reason: s.verdict.reason, Port: s.cfg.Serial.Path,
		Address: int(s.status.Address), CycleUS: s.image.Period.Microseconds(), BadFrames: s.bus.Status().Link.Faults,
		LateReleases: s.bus.Status().LateReleases, Slots: []Slot{},
	}
	if !s.valid {
		b.CycleUS = 0
	}
	if s.status.BaudFound || !s.cfg.Auto {
		b.Baud = int(s.status.Baud)
	}
	b.Cycles, _, _ = s.bus.Timing()
	for i, slot := range s.cfg.Layout {
		if m := slot.Module; m.Positions > 0 {
			b.Slots = append(b.Slots, Slot{Slot: i + 1, Module: m.Name, Identifier: text.Hex([]byte{m.Identifier}), Channels: append([]string{}, slot.Names...)})
		}
	}
	return b
}

// SetMonitor switches the status monitor of every face, until the next start.
func (p *Plant) SetMonitor(on bool) error {
	for _, f := range p.faces {
		f.Monitor = on
	}
	if len(p.faces) == 0 {
		return errors.New(`no PLC sends values here: no bus has role = "slave" or "device"`)
	}
	return nil
}
