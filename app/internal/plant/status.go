package plant

import (
	"cmp"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/led"
	"github.com/buskeeper/buskeeper/fdl"
)

// Status is the appliance at one moment. Its JSON is what scripts rely on.
type Status struct {
	Devices  []DeviceStatus `json:"devices"`
	Buses    []BusStatus    `json:"buses"`
	LEDs     []led.State    `json:"leds"`
	Engine   engine.Health  `json:"engine"`
	Warnings []string       `json:"warnings"`
}

// DeviceStatus describes a field device.
type DeviceStatus struct {
	Name      string   `json:"name"`
	State     string   `json:"state"`
	Reason    string   `json:"reason"`
	Driver    string   `json:"driver"`
	Bus       string   `json:"bus"`
	Address   int      `json:"address"`
	Station   string   `json:"station,omitempty"` // on PROFINET
	IP        string   `json:"ip,omitempty"`
	Ident     int      `json:"ident,omitempty"` // as the device reports it
	Diagnosis []string `json:"diagnosis"`
	Counters  Counters `json:"counters"`
}

// Counters count what happened with a device since the engine started.
type Counters struct {
	Exchanges     uint64 `json:"exchanges"`
	Lost          uint64 `json:"lost"`
	Retries       uint64 `json:"retries"`
	WorstRetries  uint64 `json:"worst_retries"`
	Garbled       uint64 `json:"garbled"`
	Negative      uint64 `json:"negative_replies"`
	Illegal       uint64 `json:"illegal_replies"`
	ResponseUS    int64  `json:"response_us"`
	MaxResponseUS int64  `json:"max_response_us"`
}

// BusStatus describes a bus.
type BusStatus struct {
	Name         string          `json:"name"`
	Role         string          `json:"role"`
	State        string          `json:"state"`
	Reason       string          `json:"reason"`
	Port         string          `json:"port"`
	Baud         int             `json:"baud,omitempty"`
	Address      int             `json:"address"`
	Station      string          `json:"station,omitempty"` // on PROFINET, where Port is the interface
	IP           string          `json:"ip,omitempty"`
	Controller   string          `json:"controller,omitempty"`
	Mode         string          `json:"mode,omitempty"`
	CycleUS      int64           `json:"cycle_us"`
	BusyUS       int64           `json:"busy_us"` // what the last cycle took
	Cycles       uint64          `json:"cycles"`
	Overruns     uint64          `json:"overruns"`
	Lateness     engine.Lateness `json:"lateness_us"`
	WakeUps      engine.Lateness `json:"wake_up_us,omitzero"` // of a DP master
	BadFrames    uint64          `json:"bad_frames"`
	LateReleases uint64          `json:"late_releases"`
	OtherMasters []int           `json:"other_masters,omitempty"`
	Slots        []Slot          `json:"slots,omitzero"` // what a PLC must configure, or has
	Ports        []PortStatus    `json:"ports,omitempty"`
	Ring         *RingStatus     `json:"ring,omitempty"`
}

// Slot is a module that the appliance shows to a PLC.
type Slot struct {
	Slot       int      `json:"slot"`
	Subslot    int      `json:"subslot,omitempty"`
	Module     string   `json:"module"`
	Identifier string   `json:"identifier"`
	Channels   []string `json:"channels"`
}

// Status describes the plant.
func (p *Plant) Status() Status {
	s := Status{Devices: []DeviceStatus{}, Buses: []BusStatus{}, Warnings: []string{}, Engine: p.env.Engine.Health()}
	for _, d := range p.devices {
		s.Devices = append(s.Devices, d.Status())
	}
	for _, b := range p.buses {
		s.Buses = append(s.Buses, b.Status())
	}
	s.LEDs, s.Warnings = append([]led.State{}, p.lights()...), append(s.Warnings, p.Data.Warnings()...)
	for _, name := range led.Names {
		if lamp := p.lamps[name]; lamp != nil && lamp.Err() != nil {
			s.Warnings = append(s.Warnings, lamp.Err().Error())
		}
	}
	for _, r := range busesOf[*deviceRole](p) {
		s.Warnings = append(s.Warnings, r.gateway.warnings()...)
		s.Warnings = append(s.Warnings, r.networkWarnings()...)
	}
	for _, l := range p.links {
		if l.failing != nil {
			s.Warnings = append(s.Warnings, l.trouble(l.failing))
		}
	}
	s.Warnings = append(s.Warnings, p.env.Log.Warnings()...)
	return s
}

// Status describes the device.
func (d *Device) Status() DeviceStatus {
	v := d.verdict()
	s := DeviceStatus{Name: d.cfg.Name, State: v.state, Reason: v.reason, Driver: string(d.cfg.Driver), Bus: d.cfg.Bus, Diagnosis: []string{}}
	if d.side.describe(&s); v.state == StateExchanging || v.state == StateFaulty {
		s.Diagnosis = append(s.Diagnosis, d.diagnosis...)
	}
	return s
}

func (s *slave) describe(status *DeviceStatus) {
	c := s.station.Counters()
	status.Address, status.Ident = int(s.peer.Address), int(s.status.Ident)
	status.Counters = Counters{
		Exchanges: c.Exchanges, Lost: c.Losses, Retries: c.Retries, WorstRetries: c.WorstRetries,
		Garbled: c.Garbled, Negative: c.Negative, Illegal: c.Illegal,
		ResponseUS: c.Response.Microseconds(), MaxResponseUS: c.MaxResponse.Microseconds(),
	}
}

// Status describes the bus.
func (m *Master) Status() BusStatus {
	unit := m.bus.Status()
	s := BusStatus{
		Name: m.cfg.Name, Role: "master", State: cmp.Or(m.trouble.state, "running"), Reason: m.trouble.reason,
		Port: m.cfg.Serial.Path, Baud: m.cfg.Serial.Baud, Address: int(m.dp.Bus.Address), Mode: unit.Master.Mode.String(),
		CycleUS: int64(m.dp.Cycle / time.Microsecond), BusyUS: unit.Master.Busy.Microseconds(),
		BadFrames: unit.Link.Faults, LateReleases: unit.LateReleases,
	}
	s.Cycles, s.Overruns, s.Lateness = m.bus.Timing()
	s.WakeUps = m.bus.WakeUps()
	for a := range byte(fdl.Broadcast) {
		if unit.Link.Others.Has(a) {
			s.OtherMasters = append(s.OtherMasters, int(a))
		}
	}
	return s
}
