package datamgr

import (
	"math"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/formula"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

var (
	notConfigured = point.Sample{Reason: "not configured"}
	notScanned    = point.Sample{Reason: "not scanned yet"}
	notFed        = point.Sample{Reason: "no fieldbus module feeds it"}
)

// channel is what the three kinds have in common.
type channel struct {
	name   string // such as u7
	table  string // in the configuration
	number int
	scan   func(dt time.Duration)

	configured  bool
	label, unit string
	isState     bool
	hasTotal    bool
	totalUnit   string
	reads       []*point.Point

	input  input
	value  point.Sample
	total  Total
	gained float64       // by the total, in this scan
	given  *point.Sample // the total, if the fieldbus sets it
	events events
}

// Total is a 64-bit total, overall and for the calendar's current periods.
type Total struct {
	Overall float64 `json:"overall"`
	Day     float64 `json:"day"`
	Month   float64 `json:"month"`
	Year    float64 `json:"year"`
	// Seconds is a maths channel's operating time: for how long it was not zero.
	Seconds float64 `json:"seconds,omitempty"`
}

func (c *channel) gain(amount float64) {
	t := &c.total
	if sum := t.Overall + amount; math.IsInf(sum, 0) || math.IsNaN(sum) {
		return
	}
	t.Overall, t.Day, t.Month, t.Year = t.Overall+amount, t.Day+amount, t.Month+amount, t.Year+amount
	c.gained += amount
}

// integrate adds the value that held since the last scan.
func (c *channel) integrate(cfg *TotalConfig, dt time.Duration) {
	if rate := c.value.Number; cfg.Base > 0 && c.value.Usable() && math.Abs(rate) >= cfg.Cutoff {
		c.gain(rate * cfg.Factor * float64(dt) / float64(cfg.Base))
	}
}

// read takes a channel's source.
func (m *Manager) read(c *channel, source string) point.Sample {
	switch {
	case len(c.reads) > 0:
		return c.reads[0].Read()
	case source != Fieldbus:
		return c.input.read(m, source)
	case m.feeds[c.name] != nil:
		return m.feeds[c.name].Read()
	}
	return notFed
}

type universal struct {
	channel
	cfg       *UniversalConfig
	totalName string
	damped    float64
	damping   bool // damped follows the signal
}

func (m *Manager) scanUniversal(u *universal, dt time.Duration) {
	cfg := u.cfg
	if feed := m.feeds[u.totalName]; feed != nil {
		u.takeTotal(feed.Read())
	} else {
		u.given = nil
		u.integrate(&cfg.Total, dt)
	}
	s := cfg.condition(m.read(&u.channel, cfg.Source))
	if s.Usable() && cfg.Damping > 0 && u.damping {
		s.Number = u.damped + (s.Number-u.damped)*-math.Expm1(-float64(dt)/float64(cfg.Damping))
	}
	u.damped, u.damping = s.Number, s.Usable()
	if !s.Usable() && cfg.Substitutes {
		s = point.Sample{Number: cfg.Substitute, Quality: point.Uncertain, Reason: "substitute value"}
	}
	u.value = s
}

// takeTotal follows a total that the PLC keeps. A fall is the PLC's reset, and takes nothing from the periods.
func (u *universal) takeTotal(s point.Sample) {
	if s.Usable() {
		if u.given != nil && u.given.Usable() {
			u.gain(max(s.Number-u.given.Number, 0))
		}
		u.total.Overall = s.Number
	}
	if u.given == nil {
		u.given = new(point.Sample)
	}
	*u.given = s
}

// condition scales a source's value and judges it.
func (c *UniversalConfig) condition(s point.Sample) point.Sample {
	s.Number, s.Raw = s.Number*c.Scale+c.Bias, nil
	switch v := s.Number; {
	case c.Current:
		s = judgeCurrent(s)
		s.Number = c.Low + (v-4)/16*(c.High-c.Low)
	case c.Ranged && v < c.Low:
		s = s.Spoil(point.BelowRange, "below range")
	case c.Ranged && v > c.High:
		s = s.Spoil(point.AboveRange, "above range")
	}
	return s.Finite()
}

// judgeCurrent follows NAMUR NE43.
func judgeCurrent(s point.Sample) point.Sample {
	switch mA := s.Number; {
	case mA <= 2:
		return s.Spoil(point.InputFault, "open circuit")
	case mA <= 3.6 || mA >= 21:
		return s.Spoil(point.InputFault, "sensor fault")
	case mA <= 3.8:
		return s.Spoil(point.BelowRange, "below range")
	case mA >= 20.5:
		return s.Spoil(point.AboveRange, "above range")
	}
	return s
}

type digital struct {
	channel
	cfg *DigitalConfig

	latest  point.Sample
	counter *point.Point // whose Rises the count below is from
	counted uint64       // the source's count
	pending uint64       // rising edges since the last scan
	rises   uint64       // ever
	state   bool         // the last usable one
}

// watchEdges runs between scans too, for sources that count no edges themselves.
func (m *Manager) watchEdges(d *digital) {
	s := m.read(&d.channel, d.cfg.Source)
	s.Number, s.Raw = point.FromBool(s.Bool() != d.cfg.Invert), nil
	source := m.feeds[d.name]
	switch {
	case len(d.reads) > 0:
		source = d.reads[0]
	case d.cfg.Source != Fieldbus:
		source = d.input.edges
	}
	var rises uint64
	if source != nil && source.Rises != nil {
		count := source.Rises()
		if source == d.counter && (s.Usable() || d.latest.Usable()) {
			rises = count - d.counted
		}
		d.counter, d.counted = source, count
		if d.cfg.Invert && s.Usable() && d.latest.Usable() { // the source counts our falling edges
			rises = uint64(max(float64(rises)+s.Number-d.latest.Number, 0))
		}
	} else if s.Usable() && d.latest.Usable() && s.Bool() && !d.latest.Bool() {
		rises = 1
	}
	d.latest, d.pending, d.rises = s, d.pending+rises, d.rises+rises
}

func (m *Manager) scanDigital(d *digital, dt time.Duration) {
	m.watchEdges(d) // its source may be a channel of this very scan
	high := d.value.Usable() && d.value.Bool()
	switch f := d.cfg.Function; {
	case f == PulseCounter:
		d.gain(float64(d.pending) * d.cfg.Factor)
	case f == QuantityFromTime && high:
		d.gain(dt.Seconds() * d.cfg.Factor)
	case f.HasTotal() && high:
		d.gain(dt.Seconds())
	}
	if f := d.cfg.Function; f == Event || f == EventAndOperatingTime {
		m.logEdges(d)
	}
	d.value, d.pending = d.latest, 0
}

// logEdges also logs the pulses that came and went between two scans.
func (m *Manager) logEdges(d *digital) {
	log := func(on bool) {
		if d.state != on {
			m.log(&d.events, logbook.Event, d.name, "%s %s", titled(d.name, d.label), OnOff(on))
		}
		d.state = on
	}
	for range min(d.pending, eventBurst) {
		log(false)
		log(true)
	}
	if d.latest.Usable() {
		log(d.latest.Bool())
	}
	d.events.tick(m.now)
}

// OnOff names a state.
func OnOff(on bool) string {
	if on {
		return "on"
	}
	return "off"
}

type maths struct {
	channel
	cfg     *MathsConfig
	formula *formula.Formula
	reasons [][2]string // for each input, by its quality
}

func (m *Manager) scanMaths(c *maths, dt time.Duration) {
	c.integrate(&c.cfg.Total, dt)
	if c.value.Usable() && c.value.Bool() {
		if c.total.Seconds += dt.Seconds(); c.isState && c.cfg.Total.Base == 0 {
			c.gain(dt.Seconds())
		}
	}
	s := point.Sample{Quality: point.Good}
	inputs := c.formula.Inputs()
	for i, p := range c.reads {
		in := p.Read()
		if inputs[i] = in.Number; in.Quality < s.Quality {
			s = s.Worsen(in.Quality, c.reasons[i][in.Quality])
		}
	}
	if s.Number = c.formula.Eval(); math.IsNaN(s.Number) || math.IsInf(s.Number, 0) {
		s = s.Spoil(point.Undefined, "invalid calculation")
		s.Number = 0
	}
	c.value = s
}
