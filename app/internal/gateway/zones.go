package gateway

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

const (
	identZone = 0x11000002
	valueLen  = 5 // a Float32 and its status byte
	zoneIn    = len(zoneValues)*valueLen + 3
)

// zoneValues are what a zone gives as floats, before its status word.
var zoneValues = [...]struct{ point, label string }{
	{"actual", "Actual value"}, {"setpoint", "Setpoint in force"}, {"output", "Output level"}, {"current", "Heater current"},
}

// Feller is a controller whose zone n is subslot n+1.
func Feller(name string, peer dp.PeerConfig, station *gsd.Station, zones int) *Slot {
	s := newSlaveSlot(name, peer, identFeller, station)
	qualified := func(label, kind string) []gsdml.Item {
		return []gsdml.Item{{Name: label, Type: kind}, {Name: label + " quality", Type: "Unsigned8"}}
	}
	var inputs []gsdml.Item
	for _, v := range zoneValues {
		inputs = append(inputs, qualified(v.label, "Float32")...)
	}
	inputs = append(inputs, qualified("Zone status", "Unsigned16")...)
	for zone := range zones {
		s.add(Part{
			Submodule: pnio.Submodule{SubmoduleIdent: identZone, InLen: zoneIn, OutLen: valueLen},
			Name:      fmt.Sprint("Zone ", zone+1), Inputs: inputs, Outputs: qualified("Setpoint", "Float32"), Optional: true,
		})
	}
	return s
}

// Zones carries a Feller controller's points to a PLC, and its setpoints back. In
// the image, In comes from the PLC and Out goes to it.
type Zones struct {
	Image *image.Device

	device string
	points point.Source
	zones  []zone
}

type zone struct {
	values [len(zoneValues)]*point.Point
	status *point.Point

	started bool    // the PLC has given a setpoint other than 0 since it last was not running
	wanted  float64 // the last that it gave
	pending bool    // and the controller does not have yet
	failure error
}

// NewZones takes the slot that Feller made, and the controller's points.
func NewZones(slot *Slot, points point.Source) *Zones {
	toPLC, fromPLC := slot.Lengths()
	z := &Zones{Image: image.New(fromPLC, toPLC), device: slot.Name, points: points, zones: make([]zone, len(slot.Parts)-1)}
	for i := range z.zones {
		for j, v := range zoneValues {
			z.zones[i].values[j] = z.point(i+1, v.point)
		}
		z.zones[i].status = z.point(i+1, "status")
	}
	return z
}

func (z *Zones) point(zone int, name string) *point.Point {
	return z.points.Point(fmt.Sprintf("%s.zone%d.%s", z.device, zone, name))
}

// Reads reports whether these are the controller's points that z was made with.
func (z *Zones) Reads(points point.Source) bool { return z.points == points }

// Count is how many zones the controller has or, until it has said, may have.
func (z *Zones) Count() int {
	if s := z.points.Point(z.device + ".zones").Read(); s.Usable() && s.Number >= 1 {
		return min(int(s.Number), len(z.zones))
	}
	return len(z.zones)
}

// Owns reports whether p is one of the setpoints.
func (z *Zones) Owns(p *point.Point) bool {
	return slices.ContainsFunc(z.zones, func(zone zone) bool { return zone.values[1].Overlaps(p) })
}

func appendValue(b []byte, s point.Sample) []byte {
	return append(binary.BigEndian.AppendUint32(b, math.Float32bits(float32(s.Number))), rsg45.Profinet.Status(s, 0))
}

func float(b []byte) float64 { return text.Single(math.Float32frombits(binary.BigEndian.Uint32(b))) }

// Step is for every turn of the loop, connected or not.
func (z *Zones) Step() {
	var buf [zoneIn]byte
	for i := range z.zones {
		zone, b := &z.zones[i], buf[:0]
		for _, p := range zone.values {
			b = appendValue(b, p.Read())
		}
		status := zone.status.Read()
		z.Image.Put(i*zoneIn, append(binary.BigEndian.AppendUint16(b, uint16(int32(status.Number))), rsg45.Profinet.Status(status, 0)))

		from := z.Image.In[i*valueLen:]
		s := z.Image.InputAt(i*valueLen, float(from)).Finite()
		zone.follow(s.Number, s.Usable() && from[4] >= pnio.Good)
	}
}

// follow writes a setpoint only when the PLC changes it, so the controller's own
// panel is not fought. A PLC that starts with zeros has not meant them.
func (z *zone) follow(value float64, usable bool) {
	switch {
	case !usable:
		z.started, z.pending, z.failure = false, false, nil
		return
	case !z.started && value == 0:
		return
	case !z.started || value != z.wanted:
		z.started, z.wanted, z.pending = true, value, true
	}
	if setpoint := z.values[1]; z.pending {
		wanted := point.Sample{Number: z.wanted, Quality: point.Good}
		z.failure = setpoint.Follow(wanted)
		z.pending = !setpoint.Holds(wanted)
	}
}

// Warnings are the setpoints that the controller does not take.
func (z *Zones) Warnings() (warnings []string) {
	for _, zone := range z.zones {
		if zone.failure != nil {
			warnings = append(warnings, fmt.Sprintf("%s cannot take the PLC's %s: %v", zone.values[1].Name, text.Number(zone.wanted), zone.failure))
		}
	}
	return warnings
}

// zoneRecords are the indices of a zone that are not a parameter's number.
var zoneRecords = map[uint16]string{0: "setpoint", 252: "current", 253: "output", 254: "actual", 255: "status", 256: "tuning"}

// deviceRecords are the indices of subslot 1, from 1. Their order is a wire layout.
var deviceRecords = []string{
	"outputs_enabled", "alarm_delay", "mains_60hz", "max_temperature", "setback", "setpoint_program", "plc_input_function", "digital_outputs",
	"firmware_ident", "firmware_version", "firmware_day", "firmware_month", "firmware_year", "serial_number", "dip_switches", "zones",
	"current_monitoring", "profile_version", "digital_inputs", "load_defaults", "restart",
}

// record finds the point behind a record, or nil.
func (z *Zones) record(subslot, index uint16) *point.Point {
	if name, fixed := zoneRecords[index]; subslot > 1 && fixed {
		return z.point(int(subslot)-1, name)
	} else if subslot > 1 {
		return z.point(int(subslot)-1, fmt.Sprint("param.", index))
	}
	if index < 1 || int(index) > len(deviceRecords) {
		return nil
	}
	return z.points.Point(z.device + "." + deviceRecords[index-1])
}

// Read gives a record: a Float32 and its status byte.
func (z *Zones) Read(subslot, index uint16) ([]byte, pnio.Status) {
	p := z.record(subslot, index)
	if p == nil {
		return nil, pnio.RecordBadIndex
	}
	return appendValue(nil, p.Read()), 0
}

// Write takes a Float32, and ends once the controller has confirmed it. Owned says
// which points something else writes.
func (z *Zones) Write(subslot, index uint16, data []byte, owned func(*point.Point) bool, done func(pnio.Status)) {
	switch p := z.record(subslot, index); {
	case p == nil:
		done(pnio.RecordBadIndex)
	case p.Set == nil || owned(p):
		done(pnio.RecordDenied)
	case len(data) != 4:
		done(pnio.RecordBadLength)
	case math.IsNaN(float(data)):
		done(pnio.RecordBadRange)
	default:
		p.Set(point.Sample{Number: float(data), Quality: point.Good}, func(err error) {
			switch {
			case err == nil:
				done(0)
			case p.Read().Usable():
				done(pnio.RecordBadRange)
			default:
				done(pnio.RecordUnavailable)
			}
		})
	}
}
