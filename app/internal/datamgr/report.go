package datamgr

import "time"

// figures sum a channel up over a batch.
type figures struct {
	Min      float64 `json:"min"`
	Max      float64 `json:"max"`
	Mean     float64 `json:"mean"`
	Seconds  float64 `json:"seconds"` // of usable values
	Total    float64 `json:"total"`
	HasValue bool    `json:"has_value"`
}

func (f *figures) add(c *channel, dt time.Duration) {
	f.Total += c.gained
	if !c.value.Usable() {
		return
	}
	v := c.value.Number
	if !f.HasValue {
		f.Min, f.Max, f.Mean, f.HasValue = v, v, v, true
	}
	f.Min, f.Max, f.Seconds = min(f.Min, v), max(f.Max, v), f.Seconds+dt.Seconds()
	if weight := dt.Seconds() / f.Seconds; f.Seconds > 0 {
		f.Mean = min(max(f.Mean*(1-weight)+v*weight, f.Min), f.Max)
	}
}

// Report is a finished batch, as it is stored.
type Report struct {
	Batch int `json:"batch"`
	BatchState
	Ended    time.Time       `json:"ended"`
	EndedBy  string          `json:"ended_by,omitempty"`
	Cause    string          `json:"cause"`
	Channels []ChannelReport `json:"channels"`
}

// ChannelReport is a channel's part of a Report. What it never had is nil.
type ChannelReport struct {
	Channel   string   `json:"channel"`
	Name      string   `json:"name,omitempty"`
	Unit      string   `json:"unit,omitempty"`
	Min       *float64 `json:"min"`
	Max       *float64 `json:"max"`
	Mean      *float64 `json:"mean"`
	Total     *float64 `json:"total"`
	TotalUnit string   `json:"total_unit,omitempty"`
}

func (m *Manager) reportChannels(b *batch) []ChannelReport {
	lines := []ChannelReport{}
	for _, c := range m.inNumberOrder() {
		f := b.Figures[c.name]
		if f == nil {
			continue
		}
		line := ChannelReport{Channel: c.name, Name: c.label, Unit: c.unit}
		if f.HasValue {
			line.Min, line.Max, line.Mean = &f.Min, &f.Max, &f.Mean
		}
		if c.hasTotal || c.given != nil {
			line.Total, line.TotalUnit = &f.Total, c.totalUnit
		}
		lines = append(lines, line)
	}
	return lines
}

func (m *Manager) measure(b *batch, dt time.Duration) {
	b.Seconds += dt.Seconds()
	for _, c := range m.order {
		f := b.Figures[c.name]
		if f == nil {
			f = &figures{}
			b.Figures[c.name] = f
		}
		if f.add(c, dt); dt == 0 {
			f.Total = 0 // what the last scan gained was before the start
		}
		if b.cfg != nil && c.name == b.cfg.Counter {
			b.Counter = f.Total
		}
	}
}
