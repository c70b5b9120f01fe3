package feller

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

// field describes a point within a word.
type field struct {
	name         string
	parameter    byte
	word         int  // for global values
	shift, width uint // width 0: the whole word
	degrees      bool
	unit         string
	writable     bool
}

func statusBit(name string, bit uint) field {
	return field{name: name, parameter: paramStatus, shift: bit, width: 1}
}

var zoneFields = []field{
	{name: "actual", parameter: paramActual, degrees: true},
	{name: "setpoint", parameter: paramSetpoint, degrees: true, writable: true},
	{name: "output", parameter: paramOutput, unit: "%"},
	{name: "current", parameter: paramCurrent},
	{name: "status", parameter: paramStatus},
	{name: "mode", parameter: paramStatus, shift: 5, width: 2},
	statusBit("ok", 0),
	statusBit("low_alarm", 1),
	statusBit("high_alarm", 2),
	statusBit("sensor_break", 3),
	statusBit("sensor_short", 4),
	statusBit("tuning_failed", 7),
	{name: "tuning", parameter: paramStatus, shift: 8, width: 1, writable: true},
	statusBit("low_deviation_alarm", 9),
	statusBit("high_deviation_alarm", 10),
	statusBit("setpoint_change_alarm", 11),
	statusBit("heater_fault", 12),
}

// switchFields name the halves of keyOutputs: a word per group, a bit per zone.
var switchFields = []string{"heating", "cooling"}

// parameterNames are the FP08's, from parameter 1.
var parameterNames = [...]string{
	"low_alarm", "high_alarm", "deviation_alarm", "heating_band", "heating_integral", "heating_derivative",
	"ramp_up", "ramp_down", "heating_cycle", "max_heating", "diagnosis_time", "standby_temperature",
	"cooling_medium", "cooling_band", "cooling_integral", "cooling_cycle", "max_cooling", "mean_output",
	"operating_mode", "preset_output", "sensor_type", "actual_offset", "max_value", "cooling_derivative",
}

// temperatureParameters are scaled like the setpoint.
var temperatureParameters = []int{1, 2, 3, 12, 22, 23}

var globalFields = []field{
	{name: "firmware_ident", parameter: 0, word: 0},
	{name: "firmware_version", parameter: 0, word: 1},
	{name: "firmware_day", parameter: 0, word: 2},
	{name: "firmware_month", parameter: 0, word: 3},
	{name: "firmware_year", parameter: 0, word: 4},
	{name: "serial_number", parameter: 0, word: 5, width: 16},
	{name: "dip_switches", parameter: 0, word: 6, width: 16},
	{name: "zones", parameter: 0, word: wordZones},
	{name: "current_monitoring", parameter: 1, word: 0, width: 1},
	{name: "profile_version", parameter: 1, word: wordProfile},
	{name: "digital_inputs", parameter: 1, word: 2, width: 16},
	{name: "outputs_enabled", parameter: 2, word: 0, width: 1, writable: true},
	{name: "alarm_delay", parameter: 2, word: 1, unit: "s", writable: true},
	{name: "mains_60hz", parameter: 2, word: 2, width: 1, writable: true},
	{name: "max_temperature", parameter: 2, word: 3, degrees: true, writable: true},
	{name: "setback", parameter: 2, word: 4, width: 1, writable: true},
	{name: "setpoint_program", parameter: 2, word: 5, writable: true},
	{name: "plc_input_function", parameter: 2, word: 6, writable: true},
	{name: "digital_outputs", parameter: 2, word: 7, writable: true},
}

var commands = []struct {
	name  string
	value int16
}{{"load_defaults", commandDefaults}, {"restart", commandRestart}}

// listedZones is every zone there could be, until the controller has said.
func (d *Driver) listedZones() int {
	if d.zones > 0 {
		return d.zones
	}
	return d.possibleZones()
}

func (d *Driver) possibleZones() int {
	if d.cfg.Zones > 0 {
		return d.cfg.Zones
	}
	return MaxZones
}

// Names implements point.Source. The two commands are not listed: they have no value.
func (d *Driver) Names() iter.Seq[string] {
	var perZone []string
	for _, f := range zoneFields {
		perZone = append(perZone, f.name)
	}
	perZone = append(perZone, switchFields...)
	for p := 1; p <= d.cfg.Parameters; p++ {
		if p <= NamedParameters {
			perZone = append(perZone, "param."+parameterNames[p-1])
		} else {
			perZone = append(perZone, "param."+strconv.Itoa(p))
		}
	}
	return func(yield func(string) bool) {
		for zone := 1; zone <= d.listedZones(); zone++ {
			prefix := fmt.Sprintf("%s.zone%d.", d.name, zone)
			for _, name := range perZone {
				if !yield(prefix + name) {
					return
				}
			}
		}
		for _, f := range globalFields {
			if !yield(d.name + "." + f.name) {
				return
			}
		}
	}
}

// Point implements point.Source. Points are made when asked for: a controller has over a thousand.
func (d *Driver) Point(name string) *point.Point {
	rest, ok := strings.CutPrefix(name, d.name+".")
	if !ok {
		return nil
	}
	if f, ok := findField(globalFields, rest); ok {
		return d.newPoint(name, f, cell{key{0, f.parameter}, f.word}, 0)
	}
	for _, c := range commands {
		if c.name == rest {
			return d.commandPoint(name, c.value)
		}
	}
	first, rest, _ := strings.Cut(rest, ".")
	zone, ok := numberAfter(first, "zone", d.possibleZones())
	if !ok {
		return nil
	}
	if half := slices.Index(switchFields, rest); half >= 0 {
		k, word := zoneKey(zone, 0)
		return d.newPoint(name, field{shift: uint(word), width: 1}, cell{keyOutputs, 4*half + int(k.group) - 1}, zone)
	}
	f, ok := findField(zoneFields, rest)
	if !ok {
		if f, ok = d.parameterField(rest); !ok {
			return nil
		}
	}
	k, word := zoneKey(zone, f.parameter)
	return d.newPoint(name, f, cell{k, word}, zone)
}

func findField(fields []field, name string) (field, bool) {
	if i := slices.IndexFunc(fields, func(f field) bool { return f.name == name }); i >= 0 {
		return fields[i], true
	}
	return field{}, false
}

// numberAfter reads a number from 1 to most, in its one plain spelling.
func numberAfter(s, prefix string, most int) (int, bool) {
	n, _ := strconv.Atoi(strings.TrimPrefix(s, prefix))
	return n, n >= 1 && n <= most && s == prefix+strconv.Itoa(n)
}

// parameterField takes a parameter's name or its number, as models may number them differently.
func (d *Driver) parameterField(name string) (field, bool) {
	n, ok := numberAfter(name, "param.", d.cfg.Parameters)
	if !ok {
		rest, isParam := strings.CutPrefix(name, "param.")
		n = slices.Index(parameterNames[:], rest) + 1
		ok = isParam && n >= 1 && n <= d.cfg.Parameters
	}
	return field{parameter: byte(n), degrees: slices.Contains(temperatureParameters, n), writable: true}, ok
}

func (d *Driver) newPoint(name string, f field, c cell, zone int) *point.Point {
	p := &point.Point{Name: name, Unit: f.unit}
	scale := 1.0
	if f.degrees {
		p.Unit, scale = "°C", d.cfg.Scale
	}
	if f.width == 1 {
		p.Kind = point.Bool
	}
	p.Read = func() point.Sample {
		s, word := d.read(c, zone)
		if s.Number = float64(word) * scale; f.width > 0 {
			s.Number = float64(uint16(word) >> f.shift & uint16(1<<f.width-1))
		}
		if c.key.group != 0 && f.parameter == paramActual {
			return d.judgeSensor(s, zone)
		}
		return s
	}
	if !f.writable {
		return p
	}
	from := (int(c.key.group)<<8|int(c.key.parameter))*zonesPerGroup + c.word
	p.Covers = point.Span{Image: d, From: from, To: from + 1} // a parameter has two names
	prepare := func(value point.Sample) (w write, err error) {
		w = write{cell: c, zone: zone, bits: -1, scale: scale}
		if f.width != 1 {
			w.value, err = counts(value.Number, scale)
			return w, err
		}
		if f.shift > 0 {
			w.bits = 1 << f.shift
		}
		w.value = int16(point.FromBool(value.Bool())) << f.shift
		return w, nil
	}
	p.Holds = func(value point.Sample) bool {
		w, err := prepare(value)
		s, word := d.read(c, zone)
		changing := slices.ContainsFunc(d.writes, func(queued *write) bool { return queued.cell == c })
		return err == nil && s.Usable() && word&w.bits == w.value && !changing
	}
	p.Set = func(value point.Sample, done func(error)) {
		w, err := prepare(value)
		if err != nil {
			done(err)
			return
		}
		w.done = func(err error) {
			d.forgetRefusals() // this may have moved the limit that a link ran into
			done(err)
		}
		d.enqueue(&w)
	}
	if f.parameter != paramStatus { // self-tuning ends by itself, so a link would start it for ever
		p.Follow = func(value point.Sample) error {
			w, err := prepare(value)
			if err != nil && value.Usable() {
				return err
			}
			return d.follow(w, value)
		}
	}
	return p
}

func (d *Driver) commandPoint(name string, command int16) *point.Point {
	return &point.Point{
		Name: name, Kind: point.Bool,
		Read: func() point.Sample { return d.dev.Output(0) },
		Set: func(value point.Sample, done func(error)) {
			if !value.Bool() {
				done(errors.New("this is a command: set it to on to run it"))
				return
			}
			d.enqueue(&write{cell: cell{key: keyCommand}, value: command, bits: -1, done: done})
		},
	}
}

// whyNotGood is a reason that holds for every value.
func (d *Driver) whyNotGood() string {
	if why := d.unreachable(); why != "" {
		return why
	}
	return d.trouble
}

func (d *Driver) lacksZone(zone int) bool { return d.zones > 0 && zone > d.zones }

func (d *Driver) read(c cell, zone int) (s point.Sample, word int16) {
	b := d.schedule.blocks[c.key]
	if b == nil {
		b = &block{}
	}
	s = point.Sample{Quality: point.Good, At: b.at}
	switch why := d.whyNotGood(); {
	case why != "":
		s = s.Worsen(point.Bad, why)
	case d.lacksZone(zone):
		s = s.Worsen(point.Bad, "the controller does not have this zone")
	case !b.tried:
		s = s.Worsen(point.Bad, "not read yet")
	case !b.valid:
		s = s.Worsen(point.Bad, b.reason)
	}
	return s, b.words[c.word]
}
