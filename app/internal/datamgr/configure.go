package datamgr

import (
	"slices"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

// Configure puts a configuration in force. What it leaves as it was goes on
// undisturbed, and totals and batches stay. The table must hold the manager too.
// After a problem the manager must not be run.
func (m *Manager) Configure(cfg *Config, table point.Table) []Problem {
	m.cfg, m.order, m.scanAt = cfg, nil, 0
	for i, c := range cfg.Universal {
		u := &m.universal[i]
		if u.cfg == nil || c == nil || u.cfg.Source != c.Source {
			u.reset(c != nil)
			u.damping, u.following, u.totalName = false, false, u.name+".total"
		}
		if u.cfg = c; c != nil {
			u.label, u.unit, u.hasTotal, u.totalUnit = c.Name, c.Unit, c.Total.Base > 0, c.Total.Unit
		}
	}
	for i, c := range cfg.Digital {
		d := &m.digital[i]
		if d.cfg == nil || c == nil || d.cfg.Source != c.Source || d.cfg.Invert != c.Invert {
			d.reset(c != nil)
			d.latest, d.counter, d.unshown = notScanned, nil, 0
			d.edges, d.scannedEdges, d.scannedRises = d.rises, d.rises, d.rises
		}
		if d.cfg, d.isState = c, true; c != nil {
			d.label, d.hasTotal, d.totalUnit = c.Name, c.Function.hasTotal(), c.Unit
			if c.Function == OperatingTime || c.Function == EventAndOperatingTime {
				d.totalUnit = "s"
			}
		}
	}
	for i, c := range cfg.Maths {
		x := &m.maths[i]
		if x.cfg == nil || c == nil || x.cfg.Formula != c.Formula {
			x.reset(c != nil)
		}
		if x.cfg = c; c != nil {
			x.label, x.unit, x.hasTotal, x.totalUnit = c.Name, c.Unit, c.Total.Base > 0, c.Total.Unit
		}
	}
	for i, c := range cfg.Batch {
		m.batches[i].cfg = c
	}
	m.configureSwitches()
	m.makePoints()

	b := binder{Manager: m, table: table, bound: map[*channel]bool{}}
	for _, c := range m.inNumberOrder() {
		b.bind(c)
	}
	b.bindSwitches()
	return b.problems
}

func (c *channel) reset(configured bool) {
	c.input.close()
	c.configured, c.value, c.given = configured, notConfigured, nil
	c.label, c.unit, c.totalUnit, c.hasTotal, c.isState = "", "", "", false, false
	if configured {
		c.value = notScanned
	}
}

// configureSwitches keeps a limit's state when only its thresholds change, so that
// its relay does not drop out over that.
func (m *Manager) configureSwitches() {
	for i, c := range m.cfg.Limit {
		l := &m.limits[i]
		if c == nil || l.cfg == nil || c.Kind != l.cfg.Kind || c.Channel != l.cfg.Channel {
			l.events.flush(m.now)
			*l = limit{judged: notScanned, events: l.events}
		} else if c.Thresholds != l.cfg.Thresholds {
			l.crossed = false
		}
		l.cfg = c
	}
	for i, c := range m.cfg.Relay {
		r := &m.relays[i]
		if c == nil || r.cfg == nil || c.Remote != r.cfg.Remote || c.Output != r.cfg.Output || c.Invert != r.cfg.Invert ||
			r.line != nil && c.Safe != r.cfg.Safe { // a line is opened with its safe level
			r.release()
			r.on, r.owner = c != nil && c.Safe, nil
		}
		r.cfg, r.number, r.limits, r.target, r.linked = c, i+1, nil, nil, false
	}
}

// inNumberOrder lists the configured channels.
func (m *Manager) inNumberOrder() []*channel {
	return slices.DeleteFunc(m.allChannels(), func(c *channel) bool { return !c.configured })
}

func (m *Manager) allChannels() (all []*channel) {
	for i := range m.universal {
		all = append(all, &m.universal[i].channel)
	}
	for i := range m.digital {
		all = append(all, &m.digital[i].channel)
	}
	for i := range m.maths {
		all = append(all, &m.maths[i].channel)
	}
	return all
}
