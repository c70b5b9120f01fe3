package plant

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// remote is a Device's side on PROFINET. It implements controller.Application.
type remote struct {
	device  *Device
	role    *controllerRole
	handle  *controller.Device // nil until the controller has it
	refusal string             // why it does not take it
	removed bool
	status  controller.Status
	verdict verdict // of status
	losses  uint64
	frames  uint64 // of earlier connections

	id        uint32
	channel   *engine.Channel
	reception engine.Reception
}

func (r *remote) deviceConfig() controller.DeviceConfig {
	c := r.device.cfg.Remote
	cfg := controller.DeviceConfig{
		Name: c.Station, VendorID: c.VendorID, DeviceID: c.DeviceID, Instance: c.Instance, Period: c.Cycle, WatchdogFactor: c.WatchdogFactor,
		Submodules: c.Submodules, LegacyStartup: c.Legacy, AdvancedStartup: c.Advanced, MultipleWrite: c.MultipleWrite,
		SendClocks: c.SendClocks, ReductionRatios: c.ReductionRatios,
	}
	if own := r.role.address; c.Address.IsValid() {
		cfg.IP = pnio.IPConfig{Address: netip.PrefixFrom(c.Address, own.Address.Bits()), Gateway: own.Gateway}
	}
	for _, record := range c.Records {
		cfg.Records = append(cfg.Records, controller.Record{
			Address: pnio.Address{API: record.API, Slot: record.Slot, Subslot: record.Subslot}, Index: record.Index, Data: record.Data,
		})
	}
	return cfg
}

// follow hands the device to the controller once that has a subnet, and then reports on its frames.
func (r *remote) follow() {
	if r.handle == nil && r.refusal == "" && r.role.address.IsSet() {
		var err error
		if r.handle, err = r.role.ctl.Add(r.deviceConfig(), r); err != nil {
			r.refusal = strings.TrimPrefix(err.Error(), "controller: ")
		}
	}
	if r.channel == nil {
		return
	}
	before := r.reception
	switch r.reception = r.channel.Fetch(); {
	case r.reception.Lost && r.role.bus.Down() != "":
		r.handle.Abort(r.id, pnio.AbortByApplication)
	case r.reception.Lost:
		r.handle.Abort(r.id, pnio.AbortWatchdog)
	case r.reception.Heard && (!before.Heard || before.Status != r.reception.Status):
		r.handle.HearDataStatus(r.id, r.reception.Status)
	}
}

// StartCyclic implements controller.Application.
func (r *remote) StartCyclic(c controller.Connection) {
	place := slices.Index(r.role.places[:], nil)
	if r.removed || place < 0 {
		return
	}
	parts := make([]engine.Part, len(c.Placements))
	for i, p := range c.Placements {
		parts[i].Placement = p
		var in, out int
		for _, s := range r.device.cfg.Remote.Submodules {
			if s.Address() == p.Address() {
				parts[i].Image, parts[i].InAt, parts[i].OutAt = r.device.image, in, out
			}
			in, out = in+s.InLen, out+s.OutLen
		}
	}
	r.frames += r.reception.Frames
	r.role.places[place], r.id, r.reception = r, c.ID, engine.Reception{}
	r.channel = r.role.bus.Open(place, c.Plan, parts)
	r.device.image.Connection++
}

// StopCyclic implements controller.Application.
func (r *remote) StopCyclic() {
	if r.channel != nil {
		r.channel.Close()
		r.channel, r.role.places[slices.Index(r.role.places[:], r)] = nil, nil
	}
}

// StatusChanged implements controller.Application.
func (r *remote) StatusChanged(s controller.Status) {
	if r.removed {
		return
	}
	if r.status.State == controller.Exchanging && s.State == controller.Down {
		r.losses++
	}
	if s.Station.MAC != (pnio.MAC{}) {
		r.role.iface.SetPeer(r.device.cfg.Name, s.Station.MAC, s.Station.IP.Address.Addr())
	}
	r.status, r.verdict = s, explainRemote(s)
	for i := 0; r.channel != nil && i < len(r.channel.Parts); i++ {
		p := &r.channel.Parts[i]
		p.Problem = ""
		for _, d := range s.Differences {
			if d.Expected.Address() == p.Address() && d.Kind != controller.Substitute {
				p.Problem = d.String()
			}
		}
		p.Good = s.State == controller.Exchanging && p.Problem == ""
	}
	if r.channel != nil {
		r.reception = r.channel.Fetch() // so that no value of a submodule that has just gone stays good
	}
	if s.State == controller.Exchanging {
		r.device.diagnosed(r.role.env.loop.plant.now, r.findings())
	}
}

func explainRemote(s controller.Status) verdict {
	switch {
	case s.State == controller.Exchanging:
		return exchanging
	case s.State != controller.Down:
		return starting
	}
	switch s.Reason {
	case controller.LinkDown, controller.NoOwnAddress, controller.OwnNameTaken, controller.Dropped:
		return verdict{StateOffline, s.Text}
	case controller.NotFound, controller.NoAnswer, controller.Watchdog, controller.Aborted:
		return verdict{StateAbsent, s.Text}
	}
	return verdict{StateRefused, s.Text}
}

func (r *remote) findings() (findings []string) {
	for _, d := range r.status.Diagnoses {
		line := d.String()
		if file := r.device.cfg.GSDML; file != nil && d.USI >= 0x8000 {
			line = d.Address.String()
			if d.Channel != controller.WholeSubmodule {
				line += fmt.Sprint(", channel ", d.Channel)
			}
			line += ": " + file.Describe(gsdml.ChannelError{API: d.API, Type: d.Error, ExtType: d.ExtendedError, ExtValue: d.Value})
			if d.Severity != controller.Fault {
				line += " (" + d.Severity.String() + ")"
			}
		}
		findings = append(findings, line)
	}
	return findings
}

// Alarm implements controller.Application. Diagnoses come through the status.
func (r *remote) Alarm(a controller.Alarm) {
	if r.removed || a.Type == pnio.AlarmDiagnosis || a.Type == pnio.AlarmDiagnosisGone || a.Type == pnio.AlarmPortChange {
		return
	}
	line := fmt.Sprintf("%s alarm, %v: %v", r.device.cfg.Name, a.Address, a.Type)
	if len(a.Data) > 0 {
		line += fmt.Sprintf(" (USI %04X: %s)", a.USI, text.Hex(a.Data[:min(len(a.Data), 64)]))
	}
	r.device.reports.Add(r.role.env.loop.plant.now, line)
}

// judge says whether the device's data is valid, and else why not.
func (r *remote) judge(now time.Duration) {
	trouble := r.role.trouble
	if r.verdict == exchanging && trouble == r.role.noLink { // the watchdog decides, as for a break further on
		trouble = verdict{}
	}
	v := cmp.Or(trouble, r.verdict, starting)
	switch {
	case trouble != (verdict{}):
	case r.refusal != "":
		v = verdict{StateRefused, r.refusal}
	case r.handle == nil:
		v = starting
	case v != exchanging:
	case r.channel == nil || !r.reception.Heard || r.reception.Lost:
		v = starting
	case !r.reception.Status.Usable():
		v = verdict{StateFaulty, "the device is connected, but marks all its data as not valid"}
	}
	r.device.connected(v, "")
	if v.state != StateOffline || r.device.logged == exchanging {
		r.device.note(now, v)
	}
}

func (r *remote) flush() {
	if r.channel != nil {
		r.channel.Flush(rt.Running)
	}
}

// withdraw takes the device from the controller, until follow hands it over anew.
func (r *remote) withdraw() {
	if r.StopCyclic(); r.handle != nil {
		r.handle.Remove()
	}
	r.handle, r.refusal = nil, ""
}

func (r *remote) remove() {
	r.removed = true
	r.withdraw()
}

// partial names a submodule that differs, while the others exchange data.
func (r *remote) partial() string {
	if r.status.Reason == controller.SubmoduleDiffers {
		return r.status.Text
	}
	return ""
}

func (r *remote) describe(s *DeviceStatus) {
	s.Station, s.IP, s.Counters.Lost = r.device.cfg.Remote.Station, ipText(r.status.Station.IP), r.losses
	s.Counters.Exchanges = r.frames + r.reception.Frames
	if why := r.partial(); why != "" && s.State == StateExchanging {
		s.State, s.Reason = StateFaulty, why
	}
}

func (r *remote) records(l *Loop) (recordPort, error) { return remoteRecords{l, r}, nil }

// remoteRecords reaches a PROFINET device's records. Without a subslot it takes the first.
type remoteRecords struct {
	loop   *Loop
	remote *remote
}

func (r *remote) locate(at RecordAddress) (*controller.Device, pnio.Address, error) {
	address := pnio.Address{Slot: uint16(at.Slot), Subslot: uint16(cmp.Or(at.Subslot, pnio.DeviceSubslot))}
	for _, s := range r.device.cfg.Remote.Submodules {
		if s.Slot == address.Slot && s.Subslot == address.Subslot {
			address.API = s.API
		}
	}
	if r.handle == nil || r.removed {
		return nil, address, controller.ErrNotConnected
	}
	return r.handle, address, nil
}

func (p remoteRecords) read(ctx context.Context, at RecordAddress, length int) ([]byte, error) {
	data, err := Await(ctx, p.loop, func(_ *Plant, done func([]byte, error)) {
		handle, address, err := p.remote.locate(at)
		if err == nil {
			err = handle.ReadRecord(address, uint16(at.Index), length, done)
		}
		if err != nil {
			done(nil, err)
		}
	})
	return data, plainProfinet(err)
}

func (p remoteRecords) write(ctx context.Context, at RecordAddress, data []byte) error {
	return plainProfinet(Do(ctx, p.loop, func(_ *Plant, done func(error)) {
		handle, address, err := p.remote.locate(at)
		if err == nil {
			err = handle.WriteRecord(address, uint16(at.Index), data, done)
		}
		if err != nil {
			done(err)
		}
	}))
}

// plate reads the record that PROFIBUS has too, behind another header.
func (p remoteRecords) plate(ctx context.Context) (dp.IM0, error) {
	const index, blockHeader, vendorHeader = 0xAFF0, 6, 10
	data, err := p.read(ctx, RecordAddress{Index: index}, 0)
	plate, whole := dp.ParseIM0(append(make([]byte, vendorHeader), data[min(blockHeader, len(data)):]...))
	if err == nil && !whole {
		err = fmt.Errorf("the device's answer is no I&M0 record: %s", text.Hex(data))
	}
	return plate, err
}
