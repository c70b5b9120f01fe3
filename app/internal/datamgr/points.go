package datamgr

import (
	"fmt"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

// makePoints makes every point there is, and lists those that are configured.
func (m *Manager) makePoints() {
	m.points = point.List{}
	add := func(listed bool, p *point.Point) {
		if listed {
			m.points.Add(p)
		} else {
			m.points.AddUnlisted(p)
		}
	}
	for _, c := range m.allChannels() {
		p := &point.Point{Name: c.name, Label: c.label, Unit: c.unit, Read: func() point.Sample { return c.value }}
		switch c.table {
		case "digital":
			d := &m.digital[c.number-1]
			p.Kind, p.Rises = point.Bool, func() uint64 { return uint64(d.rises) }
		case "universal":
			p.Received = func() (byte, bool) {
				if feed := m.feeds[c.name]; feed != nil && feed.Received != nil {
					return feed.Received()
				}
				return 0, false
			}
		}
		add(c.configured, p)
		total := m.totalPoint(c, ".total", &c.total.Overall)
		total.Set = func(value point.Sample, done func(error)) {
			if !c.hasTotal {
				done(fmt.Errorf("%s has no total", c.name))
				return
			}
			m.setTotal(c, value.Number, done)
		}
		add(c.hasTotal, total)
		add(false, m.totalPoint(c, ".total.day", &c.total.Day))
		add(false, m.totalPoint(c, ".total.month", &c.total.Month))
		add(false, m.totalPoint(c, ".total.year", &c.total.Year))
		if c.table == "maths" {
			add(false, &point.Point{Name: c.name + ".operating_time", Unit: "s", Read: func() point.Sample {
				return m.readTotal(c, c.configured, c.total.Seconds)
			}})
		}
	}
	for i := range m.limits {
		l := &m.limits[i]
		add(l.cfg != nil, &point.Point{Name: fmt.Sprint("limit", i+1), Kind: point.Bool, Read: l.read})
	}
	for i := range m.relays {
		add(m.relays[i].cfg != nil, m.relayPoint(&m.relays[i]))
	}
	for i := range m.batches {
		b := &m.batches[i]
		add(b.cfg != nil, &point.Point{Name: fmt.Sprint("batch", i+1), Kind: point.Bool, Read: func() point.Sample {
			return m.readBatch(b, point.FromBool(b.Running))
		}})
		add(false, &point.Point{Name: fmt.Sprint("batch", i+1, ".counter"), Read: func() point.Sample { return m.readBatch(b, b.Counter) }})
	}
}

func (m *Manager) totalPoint(c *channel, suffix string, value *float64) *point.Point {
	return &point.Point{Name: c.name + suffix, Unit: c.totalUnit, Read: func() point.Sample {
		return m.readTotal(c, c.hasTotal || c.given != nil, *value)
	}}
}

// readTotal calls a total uncertain while its channel is bad: it is the right sum
// of what was seen, but something may be passing unseen.
func (m *Manager) readTotal(c *channel, kept bool, value float64) point.Sample {
	s := point.Sample{Number: value, Quality: point.Good, At: c.value.At}
	switch {
	case !c.configured:
		return notConfigured
	case !kept:
		return point.Sample{Reason: "it has no total configured"}
	case !m.restored:
		return s.Worsen(point.Bad, "not restored yet")
	case c.given != nil:
		return s.Worsen(c.given.Quality, c.given.Reason)
	case !c.value.Usable():
		return s.Worsen(point.Uncertain, "not counting: its input is bad")
	}
	return s.Worsen(c.value.Quality, "its input is uncertain")
}

func (m *Manager) readBatch(b *batch, value float64) point.Sample {
	s := point.Sample{Number: value, Quality: point.Good, At: m.scannedAt}
	switch {
	case b.cfg == nil:
		return notConfigured
	case !m.restored:
		return s.Worsen(point.Bad, "not restored yet")
	}
	return s
}

func (m *Manager) relayPoint(r *relay) *point.Point {
	p := &point.Point{Name: fmt.Sprint("relay", r.number), Kind: point.Bool, Read: func() point.Sample { return r.read(m.now) }}
	p.Set = func(value point.Sample, done func(error)) {
		if r.target != nil && !r.target.Read().Usable() && value.Bool() != r.cfg.Safe {
			done(fmt.Errorf("its output %s is not reached: %s", r.target.Name, r.target.Read().Reason))
			return
		}
		done(m.SetRelay(r.number, value.Bool(), nil))
	}
	if r.cfg == nil {
		return p
	}
	if p.Label = r.cfg.Name; r.cfg.Remote {
		p.Follow = func(value point.Sample) error {
			r.linked = r.linked || m.points.Point(p.Name) == p // a link that is gone ends with a call to the old point
			switch {
			case r.cfg == nil || !r.cfg.Remote:
			case value.Usable():
				m.switchRelay(r, value.Bool(), "")
			case !r.cfg.Hold:
				m.switchRelay(r, r.cfg.Safe, ", its safe state: its source is bad")
			}
			return nil
		}
	}
	return p
}
