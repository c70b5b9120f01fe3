package datamgr

import (
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

// Sides are the ways in which a value violates its limits.
type Sides uint8

// The sides.
const (
	Low  Sides = 1 << iota // or a falling gradient
	High                   // or a rising one
)

type limit struct {
	cfg     *LimitConfig
	channel *point.Point
	sides   *Sides // of all the limits on that channel

	judged   point.Sample // the channel at the last scan
	violated Sides
	crossed  bool // the value is beyond the set point, and the delay runs
	since    time.Duration
	past     trail
	events   events
}

// Check reports thresholds that make no sense for the limit.
func (c *LimitConfig) Check(t Thresholds) error {
	switch {
	case (c.Kind == InBand || c.Kind == OutOfBand) && t.Value >= t.Value2:
		return errors.New("a band runs from value up to value2; make value2 the greater")
	case c.Kind == OutOfBand && 2*c.Hysteresis >= t.Value2-t.Value:
		return errors.New("the hysteresis at both ends fills the band, so the limit would never go off; widen the band, or lessen the hysteresis")
	case c.Kind == Gradient && (t.Value == 0 || t.Span <= 0):
		return errors.New("a gradient needs a value other than 0, the change, and a span of time for it")
	}
	return nil
}

// excess is how far v is on the violating side of the set point; below zero, on the safe side.
func (c *LimitConfig) excess(v float64) (float64, Sides) {
	switch {
	case c.Kind == Upper, c.Kind == Gradient && c.Value > 0:
		return v - c.Value, High
	case c.Kind == InBand:
		return min(v-c.Value, c.Value2-v), Low | High
	case c.Kind == OutOfBand && v-c.Value2 > c.Value-v:
		return v - c.Value2, High
	}
	return c.Value - v, Low
}

func (m *Manager) scanLimit(l *limit, number int) {
	cfg, before := l.cfg, l.violated
	l.judged = l.channel.Read()
	if v := l.judged.Number; l.judged.Usable() {
		if cfg.Kind == Gradient {
			v -= l.past.add(m.now, v, cfg.Span)
		}
		l.judge(m.now, v)
	} else {
		l.violated, l.crossed, l.past.size = 0, false, 0
	}
	if l.events.tick(m.now); l.violated == before {
		return
	}
	*l.sides = 0
	for i := range m.limits {
		if other := &m.limits[i]; other.sides == l.sides {
			*l.sides |= other.violated
		}
	}
	own, subject := titled(fmt.Sprint("Limit ", number), cfg.Name), fmt.Sprint("limit", number)
	value := titled(cfg.Channel, l.channel.Label) + " is " + l.channel.Show(l.judged)
	switch {
	case !l.judged.Usable():
		m.log(&l.events, logbook.Limit, subject, "%s cannot be judged any more: %s is bad", own, cfg.Channel)
	case l.violated == 0:
		m.log(&l.events, logbook.Limit, subject, "%s is met again: %s", own, value)
	default:
		m.log(&l.events, logbook.Limit, subject, "%s violated: %s (%s)", own, value, cfg.Describe())
	}
}

// judge switches on at the set point once the delay is over, and off at the far end of the hysteresis.
func (l *limit) judge(now time.Duration, v float64) {
	excess, side := l.cfg.excess(v)
	if excess < 0 {
		const rounding = 1e-9 // 100 - 99.9 is a little less than 0.1
		if l.crossed = false; -excess >= l.cfg.Hysteresis*(1-rounding) {
			l.violated = 0
		}
		return
	}
	if !l.crossed {
		l.crossed, l.since = true, now
	}
	if now-l.since >= l.cfg.Delay || l.violated != 0 {
		l.violated = side
	}
}

// Describe puts the limit into words.
func (c *LimitConfig) Describe() string {
	words := LimitKinds[c.Kind] + " limit " + text.Number(c.Value)
	switch c.Kind {
	case InBand, OutOfBand:
		words += " to " + text.Number(c.Value2)
	case Gradient:
		words += " in " + c.Span.String()
	}
	if c.Delay > 0 {
		words += ", delay " + c.Delay.String()
	}
	return words
}

func (l *limit) read() point.Sample {
	if l.cfg == nil {
		return notConfigured
	}
	s := l.judged
	s.Number = point.FromBool(l.violated != 0)
	return s
}

// Sides gives where a point's violated limits are kept up to date, until the next Configure.
func (m *Manager) Sides(name string) *Sides {
	for i := range m.limits {
		if l := &m.limits[i]; l.cfg != nil && l.cfg.Channel == name && l.sides != nil {
			return l.sides
		}
	}
	return new(Sides)
}

// AcceptLimits puts new thresholds in force, by limit number, and logs the reason.
func (m *Manager) AcceptLimits(changed map[int]Thresholds, reason, user string, done func(error)) {
	var entries []string
	for number := 1; number <= Limits; number++ {
		if t, ok := changed[number]; ok {
			cfg := m.limits[number-1].cfg
			if cfg == nil || cfg.Check(t) != nil {
				done(fmt.Errorf("limit %d has been configured anew meanwhile", number))
				return
			}
			after := *cfg
			after.Thresholds = t
			entries = append(entries, fmt.Sprintf("Limit %d: %s; it was %s", number, after.Describe(), cfg.Describe()))
		}
	}
	m.store.SaveLimits(changed, user, func(err error) {
		if err != nil {
			done(err)
			return
		}
		// The limits are stored, so a logbook that fails does not undo the accept.
		m.store.Keep(logged(logbook.Limit, "", user, append(entries, reason)...))
		m.store.Commit(storage.Change{}, func(error) { done(nil) })
	})
}
