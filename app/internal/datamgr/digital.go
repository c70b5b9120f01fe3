package datamgr

import (
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

// A source's count of edges and its level are not read in the same instant, so
// either can be one edge ahead of the other. What follows allows for that.

type digital struct {
	channel
	cfg *DigitalConfig

	latest  point.Sample
	counter *point.Point // whose Rises the count below is from
	counted uint64       // the source's count
	edges   int64        // our rising edges; on an inverted input it can step back for a moment
	rises   int64        // the most that edges has been

	scannedEdges, scannedRises int64
	unshown                    int64 // edges of the last scan that its level did not show; -1 for the reverse
	logged                     bool  // the state in the logbook
}

// watchEdges runs between scans too, for sources that count no edges themselves.
func (m *Manager) watchEdges(d *digital) {
	s := m.read(&d.channel, d.cfg.Source)
	s.Number, s.Raw = point.FromBool(s.Bool() != d.cfg.Invert), nil
	var source *point.Point
	switch {
	case len(d.reads) > 0:
		source = d.reads[0]
	case d.cfg.Source != Fieldbus:
		source = d.input.edges
	default:
		source = m.feeds[d.name]
	}
	var step int64
	if s.Usable() && d.latest.Usable() {
		step = int64(s.Number - d.latest.Number)
	}
	if source == nil || source.Rises == nil {
		d.edges += max(step, 0)
	} else {
		count := source.Rises()
		switch {
		case source != d.counter:
			d.edges += max(step, 0)
		case d.cfg.Invert && (s.Usable() || d.latest.Usable()): // the source counts our falling edges
			d.edges += int64(count-d.counted) + step
		case s.Usable() || d.latest.Usable():
			d.edges += int64(count - d.counted)
		}
		d.counter, d.counted = source, count
	}
	d.latest, d.rises = s, max(d.rises, d.edges)
}

func (m *Manager) scanDigital(d *digital, dt time.Duration) {
	m.watchEdges(d) // its source may be a channel of this very scan
	high := d.value.Usable() && d.value.Bool()
	switch f := d.cfg.Function; {
	case f == PulseCounter:
		d.gain(float64(d.rises-d.scannedRises) * d.cfg.Factor)
	case f == QuantityFromTime && high:
		d.gain(dt.Seconds() * d.cfg.Factor)
	case f.hasTotal() && high:
		d.gain(dt.Seconds())
	}
	if f := d.cfg.Function; f == Event || f == EventAndOperatingTime {
		m.logEdges(d)
	}
	d.value, d.scannedEdges, d.scannedRises = d.latest, d.edges, d.rises
}

// logEdges also logs the pulses that came and went between two scans. It does so a
// scan later, once it is sure that the level is not about to show them.
func (m *Manager) logEdges(d *digital) {
	toggle := func() {
		d.logged = !d.logged
		m.log(&d.events, logbook.Event, d.name, "%s %s", titled(d.name, d.label), OnOff(d.logged))
	}
	pulses, unshown := d.unshown, d.edges-d.scannedEdges
	switch high := d.latest.Usable() && d.latest.Bool(); {
	case high && d.value.Usable() && !d.value.Bool():
		unshown--
	case high && !d.value.Usable() && unshown > 0: // it rose as it turned good
		unshown--
	}
	switch {
	case pulses > 0 && unshown < 0:
		pulses, unshown = pulses-1, unshown+1
	case pulses < 0 && unshown > 0:
		unshown--
	}
	d.unshown = unshown
	for range 2 * min(pulses, eventBurst) {
		toggle()
	}
	if d.latest.Usable() && d.latest.Bool() != d.logged {
		toggle()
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
