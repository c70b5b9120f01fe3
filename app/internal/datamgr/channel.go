package datamgr

import (
	"math"
	"time"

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
