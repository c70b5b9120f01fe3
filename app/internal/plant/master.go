package plant

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/trace"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/storage"
)

// Master is a PROFIBUS line that the appliance polls, as the supervisor follows it.
type Master struct {
	cfg    *config.Master
	dp     dp.MasterConfig // with the idents learnt, for the next engine
	env    *Env
	bus    *engine.Bus
	slaves []*slave
	byAddr [fdl.Broadcast]*slave

	line           line
	trouble        verdict // what keeps every slave from exchanging, if anything
	wasOffline     bool    // and has not run since
	supervisorLost bool
	events         *logbook.Throttle
	change         engine.Change
}

// slave is a Device's side on PROFIBUS.
type slave struct {
	device  *Device
	master  *Master
	peer    *dp.PeerConfig
	station *engine.Station
	status  dp.PeerStatus
	verdict verdict // of status
	learnt  bool
	alarms  []device.Alarm // for the gateway to pass on
}

func (m *Master) name() string { return m.cfg.Name }

// sameLine reports that the port and the link layer can go on under c.
func (m *Master) sameLine(c *config.Master) bool {
	return m.cfg.Serial == c.Serial && m.cfg.DP.Bus == c.DP.Bus
}

// configure keeps the slaves that would notice nothing of the change.
func (m *Master) configure(c *config.Master) (devices []*Device) {
	old := m.byAddr
	m.cfg, m.dp, m.slaves, m.byAddr = c, c.DP, nil, [fdl.Broadcast]*slave{}
	m.dp.Peers = slices.Clone(c.DP.Peers)
	for i, dc := range c.Devices {
		s := old[dc.Peer.Address]
		if s != nil && s.device.cfg.Name == dc.Name && s.device.cfg.Driver == dc.Driver && reflect.DeepEqual(s.device.cfg.Peer, dc.Peer) {
			m.dp.Peers[i] = *s.peer // with the ident that it has learnt
		} else {
			s = &slave{master: m, verdict: starting}
			in, out := dc.Peer.Lengths()
			s.device = newDevice(in, out, s)
		}
		s.peer = &m.dp.Peers[i]
		s.device.configure(dc)
		m.slaves, m.byAddr[dc.Peer.Address], devices = append(m.slaves, s), s, append(devices, s.device)
	}
	return devices
}

func (m *Master) start(env *Env) (err error) {
	m.env = env
	for _, s := range m.slaves {
		if s.station != nil || !s.peer.LearnIdent {
			continue
		}
		if stored := env.stored(s.identKey(), 2); stored != nil {
			s.hold(binary.BigEndian.Uint16(stored))
		}
	}
	if m.bus != nil {
		m.bus.Amend(&m.dp)
	} else {
		m.events = logbook.NewThrottle("bus "+m.cfg.Name, func(text string) { env.Log.Add(logbook.System, "", text) })
		mode := dp.Operate
		if stored := env.stored(m.modeKey(), 1); stored != nil {
			mode = dp.Mode(stored[0])
		}
		if m.bus, err = env.Engine.Add(engine.Plan{Serial: m.cfg.Serial, Master: &m.dp, Mode: mode}); err != nil {
			return err
		}
	}
	for _, s := range m.slaves {
		if s.station == nil {
			s.station = m.bus.Attach(s.peer.Address, s.device.image)
		}
		s.station.Route(s.routed(), s.device.cfg.Hold)
	}
	return nil
}

func (m *Master) remove(now time.Duration) {
	m.bus.Remove()
	m.events.Flush(now)
}

func (m *Master) modeKey() string { return "mode/" + m.cfg.Name }

func (s *slave) identKey() string {
	return fmt.Sprintf("ident/%s/%d/%s", s.master.cfg.Name, s.peer.Address, s.device.cfg.Name)
}

func (s *slave) hold(ident uint16) { s.peer.Ident, s.peer.LearnIdent, s.learnt = ident, false, true }

// learn keeps the ident of the first slave that starts up.
func (s *slave) learn() {
	s.hold(s.status.WantIdent)
	env, name := s.master.env, s.device.cfg.Name
	value := storage.Value{Key: s.identKey(), Data: binary.BigEndian.AppendUint16(nil, s.peer.Ident)}
	text := fmt.Sprintf("%s has ident 0x%04X; a device with another will be refused", name, s.peer.Ident)
	env.Log.Add(logbook.Device, name, text)
	env.retain(value, "the ident of "+name+" is held only until the next start")
}

func (m *Master) fetch(now time.Duration) {
	status := m.bus.Status()
	m.watchLine(now, status)
	for m.bus.NextChange(&m.change) {
		if s := m.byAddr[m.change.Peer.Address]; s != nil {
			before := s.verdict
			s.changed(now, &m.change.Peer)
			if before == exchanging && s.verdict != exchanging && s.status.Condition != dp.Stopped {
				m.env.keepLoss(m.bus, now, m.change.At, trace.Loss{Bus: m.cfg.Name, Device: s.device.cfg.Name, Address: int(s.peer.Address), Reason: s.verdict.reason})
			}
		}
	}
	held := ""
	switch {
	case m.bus.WantedMode() != dp.Operate:
		held = `the bus is in Clear, so outputs stay safe; "bus mode" ends that`
	case status.SupervisorLost:
		held = "the bus is in Clear for a moment, so outputs stay safe"
	}
	for _, s := range m.slaves {
		v := exchanging
		if !s.station.Fetch() {
			v = s.whyDown()
		}
		if s.device.connected(v, held); held == "" && s.routed() && len(s.device.image.Out) > 0 && !s.station.FedByPLC() {
			s.device.image.Held = "its outputs are safe until the PLC gives some"
		}
	}
	m.events.Tick(now)
}

func (m *Master) flush() {
	for _, s := range m.slaves {
		s.station.Flush()
	}
}

// watchLine logs what concerns the whole bus.
func (m *Master) watchLine(now time.Duration, status engine.Status) {
	name := m.cfg.Name
	if status.SupervisorLost && !m.supervisorLost {
		m.events.Add(now, "bus "+name+" went to Clear because the supervisor stalled; its outputs were safe meanwhile")
	}
	m.supervisorLost = status.SupervisorLost
	line := lineOf(m.bus, status, now)
	if line == m.line {
		return
	}
	before := m.trouble
	m.line, m.trouble = line, line.explain(m.cfg)
	switch {
	case m.trouble == before:
	case m.trouble.state == StateOffline:
		m.wasOffline = true
		m.events.Add(now, "bus "+name+" does not run: "+m.trouble.reason)
	case m.trouble == (verdict{}) && m.wasOffline:
		m.wasOffline = false
		m.events.Add(now, "bus "+name+" runs")
	}
	if m.bus.Down() == "" {
		return
	}
	for _, s := range m.slaves { // an engine that dies reports no losses
		if s.verdict = starting; s.device.logged == exchanging {
			s.device.note(now, m.trouble)
		}
	}
}

// maxAlarms of a slave wait for the gateway.
const maxAlarms = 32

// routed reports that the engine takes the slave's outputs from a PLC.
func (s *slave) routed() bool { return s.device.cfg.Slot != nil && s.device.feller == nil }

func (s *slave) changed(now time.Duration, status *dp.PeerStatus) {
	if s.routed() && status.Alarms != s.status.Alarms && len(s.alarms) < maxAlarms {
		before, _ := dp.ParseDiagnosis(s.status.Diagnosis.Bytes())
		after, _ := dp.ParseDiagnosis(status.Diagnosis.Bytes())
		if slices.Equal(after.Ext, before.Ext) { // the same event again
			before.Ext = nil
		}
		s.alarms = append(s.alarms, s.device.cfg.Slot.Alarms(after.Ext, before.Ext)...)
	}
	s.status, s.verdict = *status, s.explain(status)
	if status.Condition == dp.Exchanging && s.peer.LearnIdent {
		s.learn()
	}
	// What is wrong with the whole bus is logged once, not for each slave that never ran.
	if s.verdict.state != StateOffline || s.device.logged == exchanging {
		s.device.note(now, s.verdict)
	}
	if status.Condition == dp.Exchanging || status.Condition == dp.NotReady {
		s.device.diagnosed(now, s.findings())
	}
}

func (s *slave) whyDown() verdict {
	switch {
	case s.master.trouble != (verdict{}):
		return s.master.trouble
	case s.verdict == exchanging: // the change is on its way
		return starting
	}
	return s.verdict
}
