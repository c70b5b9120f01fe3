package config

import (
	"math"
	"path/filepath"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

const (
	maxLabel = 40
	maxUnit  = 16
	iioRoot  = "/sys/bus/iio/devices"
)

// numbered reads the tables [kind.1] and so on into their places.
func numbered[T any](table *node, into []*T, read func(*node) *T) {
	for _, n := range table.entries() {
		if number, ok := text.Numbered(n.name, "", len(into)); !ok {
			n.fail("must be numbered from 1 to %d, as in [%s.1]", len(into), table.Key)
		} else if n.table() != nil {
			into[number-1] = read(n)
			n.finish()
		}
	}
}

func (r *reader) readData(root *node) {
	d := &r.cfg.Data
	general := root.key("data").table()
	d.Scan = general.key("scan").duration(datamgr.DefaultScan, 10*time.Millisecond, time.Second)
	d.SaveInterval = general.key("save_interval").duration(datamgr.DefaultSaveInterval, time.Second, time.Hour)
	d.Users = readBatchUsers(general.key("users"))
	general.finish()
	numbered(root.key("universal"), d.Universal[:], r.readUniversal)
	numbered(root.key("digital"), d.Digital[:], r.readDigital)
	numbered(root.key("maths"), d.Maths[:], readMaths)
	numbered(root.key("relay"), d.Relay[:], r.readRelay)
	numbered(root.key("limit"), d.Limit[:], r.readLimit)
	numbered(root.key("batch"), d.Batch[:], r.readBatch)
}

func readTotal(n *node) datamgr.TotalConfig {
	bases := []time.Duration{0, time.Second, time.Minute, time.Hour, 24 * time.Hour}
	t := datamgr.TotalConfig{
		Base:   bases[n.key("total").choice(0, "none", "second", "minute", "hour", "day")],
		Cutoff: n.key("cutoff").atLeastZero(),
		Factor: n.key("total_factor").factor(),
		Unit:   n.key("total_unit").label(maxUnit),
	}
	if n.byName["total"] == nil && (t.Cutoff != 0 || t.Factor != 1) {
		n.need("total", `"second", as cutoff and total_factor apply to a total`)
	}
	return t
}

func (n *node) atLeastZero() float64 {
	v := n.number(0)
	if v < 0 {
		n.fail("must not be negative")
	}
	return v
}

// source reads where a channel's value comes from. Local is the one prefix that it may have.
func (r *reader) source(n *node, local string) string {
	s, ok := n.text()
	switch {
	case !ok || strings.EqualFold(s, datamgr.Fieldbus):
		return datamgr.Fieldbus
	case !strings.HasPrefix(s, local) && strings.Contains(s, ":"):
		n.fail(`%s is no source for this input; use "fieldbus", a point, or "%s..."`, text.Quote(s), local)
	case strings.HasPrefix(s, datamgr.PrefixGPIO):
		return datamgr.PrefixGPIO + r.line(n)
	case strings.HasPrefix(s, datamgr.PrefixIIO):
		path := strings.TrimPrefix(s, datamgr.PrefixIIO)
		if !strings.HasSuffix(path, "_raw") {
			n.fail(`must name a converter's raw file, as in "iio:device0/in_voltage0_raw"`)
		}
		if !filepath.IsAbs(path) {
			path = filepath.Join(iioRoot, "iio:"+strings.TrimPrefix(path, "iio:"))
		}
		return datamgr.PrefixIIO + path
	}
	return s
}

func (r *reader) readUniversal(n *node) *datamgr.UniversalConfig {
	c := &datamgr.UniversalConfig{
		Name: n.key("name").label(maxLabel), Unit: n.key("unit").label(maxUnit),
		Source: r.source(n.key("source"), datamgr.PrefixIIO),
		Scale:  n.key("scale").factor(), Bias: n.key("bias").number(0),
		Current: n.key("signal").choice(0, "plain", "4-20mA") == 1, Low: 4, High: 20,
		Damping:     n.key("damping").seconds(0, 1000*time.Second),
		Substitutes: n.byName["substitute"] != nil, Substitute: n.key("substitute").number(0),
		Total: readTotal(n),
	}
	span := n.key("range")
	if ends := span.list(); len(ends) == 2 {
		c.Ranged, c.Low, c.High = true, ends[0].number(0), ends[1].number(1)
		if c.Low == c.High || c.Low > c.High && !c.Current {
			span.fail("must run from the lower end to the upper, as in [0, 100]")
		}
	} else if span != nil && span.isArray {
		span.fail("must be two numbers, as in [0, 100]")
	}
	return c
}

// seconds reads a time, or a number of seconds as the instrument's manual gives them.
func (n *node) seconds(fallback, most time.Duration) time.Duration {
	if n == nil {
		return fallback
	}
	if _, isText := n.value.(string); isText {
		return n.duration(fallback, 0, most)
	}
	v := n.number(0)
	if v < 0 || v > most.Seconds() {
		n.fail("%s is out of range; use 0 to %s seconds", text.Number(v), text.Number(most.Seconds()))
		return fallback
	}
	return time.Duration(math.Round(v*1000)) * time.Millisecond
}

func (r *reader) readDigital(n *node) *datamgr.DigitalConfig {
	c := &datamgr.DigitalConfig{
		Name: n.key("name").label(maxLabel), Unit: n.key("unit").label(maxUnit),
		Source: r.source(n.key("source"), datamgr.PrefixGPIO),
		Function: datamgr.Function(n.key("function").choice(int(datamgr.Event),
			"control-input", "event", "pulse-counter", "operating-time", "event-and-operating-time", "quantity-from-time")),
		Invert: n.key("invert").flag(false), Factor: n.key("factor").factor(),
	}
	if c.Factor != 1 && c.Function != datamgr.PulseCounter && c.Function != datamgr.QuantityFromTime {
		n.key("factor").fail(`belongs to the functions "pulse-counter" and "quantity-from-time"; remove it, or use one of those`)
	}
	return c
}

func readMaths(n *node) *datamgr.MathsConfig {
	c := &datamgr.MathsConfig{Name: n.key("name").label(maxLabel), Unit: n.key("unit").label(maxUnit), Total: readTotal(n)}
	c.Formula, _ = n.need("formula", `"u1 * 2 + 1"`).text()
	return c
}

func (r *reader) readRelay(n *node) *datamgr.RelayConfig {
	c := &datamgr.RelayConfig{
		Name: n.key("name").label(maxLabel), Remote: n.key("mode").choice(0, "limit", "remote") == 1,
		Safe: n.key("safe").flag(false), Hold: n.key("hold").flag(false), Invert: n.key("invert").flag(false),
	}
	if c.Output, _ = n.key("output").text(); strings.HasPrefix(c.Output, datamgr.PrefixGPIO) {
		r.line(n.key("output"))
	}
	return c
}

func (r *reader) readLimit(n *node) *datamgr.LimitConfig {
	before := len(*n.problems)
	c := &datamgr.LimitConfig{
		Name: n.key("name").label(maxLabel),
		Kind: datamgr.LimitKind(n.need("kind", `"upper"`).choice(0, datamgr.LimitKinds...)),
		Thresholds: datamgr.Thresholds{
			Value: n.need("value", "100").number(0), Delay: n.key("delay").seconds(0, datamgr.MaxDelay),
		},
		Hysteresis: n.key("hysteresis").atLeastZero(),
		Relay:      n.key("relay").integer(0, 1, datamgr.Relays),
	}
	c.Channel, _ = n.need("channel", `"u1"`).text()
	value2, span := n.key("value2"), n.key("span")
	switch c.Kind {
	case datamgr.InBand, datamgr.OutOfBand:
		c.Value2, value2 = n.need("value2", "150").number(0), nil
	case datamgr.Gradient:
		c.Span, span = n.need("span", `"10s"`).seconds(0, datamgr.MaxDelay), nil
	}
	if len(*n.problems) > before {
		return c
	}
	for _, other := range []*node{value2, span} {
		if other != nil {
			other.fail("does not belong to a limit of kind %q; remove it", datamgr.LimitKinds[c.Kind])
		}
	}
	if err := c.Check(c.Thresholds); err != nil {
		n.key("value").fail("%v", err)
	}
	if c.Relay != 0 {
		if relay := r.cfg.Data.Relay[c.Relay-1]; relay == nil {
			n.key("relay").fail("relay %d is not configured; add a [relay.%[1]d] table", c.Relay)
		} else if relay.Remote {
			n.key("relay").fail(`relay %d is set to remote; use another, or give it mode = "limit"`, c.Relay)
		}
	}
	return c
}

func (r *reader) readBatch(n *node) *datamgr.BatchConfig {
	c := &datamgr.BatchConfig{AutoNumber: n.key("auto_number").flag(false)}
	c.Counter, _ = n.key("counter").text()
	c.Counter = strings.TrimSuffix(c.Counter, ".total")
	for _, field := range n.key("required").list() {
		c.Required[field.choice(0, datamgr.Fields...)] = true
	}
	control := n.key("control")
	if name, ok := control.text(); ok {
		if c.Control, ok = text.Numbered(name, "d", datamgr.Digitals); !ok {
			control.fail("%s is no digital input; use one of d1 to d%d", text.Quote(name), datamgr.Digitals)
		} else if d := r.cfg.Data.Digital[c.Control-1]; d == nil || d.Function != datamgr.ControlInput {
			control.fail(`%s is no control input; set function = "control-input" in [digital.%d]`, name, c.Control)
		}
	}
	return c
}

func readBatchUsers(table *node) map[string]string {
	users := map[string]string{}
	plain := func(s string, most int) bool {
		return s != "" && len(s) <= most && !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || r == ';' })
	}
	for _, n := range table.entries() {
		name, ok := n.text()
		if users[n.name] = name; ok && (!plain(n.name, 8) || !plain(name, 20)) {
			n.fail(`must be ID = "name", of up to 8 and 20 printable ASCII characters without a semicolon`)
		}
	}
	return users
}
