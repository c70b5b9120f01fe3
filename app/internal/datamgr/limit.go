package datamgr

import (
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/text"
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

// Check reports thresholds that make no sense for the kind.
func (t Thresholds) Check(kind LimitKind) error {
	switch {
	case (kind == InBand || kind == OutOfBand) && t.Value >= t.Value2:
		return errors.New("a band runs from value up to value2; make value2 the greater")
	case kind == Gradient && (t.Value == 0 || t.Span <= 0):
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
		if l.crossed = false; -excess >= l.cfg.Hysteresis {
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

// trail remembers a value over a span of any length, in a fixed number of steps.
type trail struct {
	steps [trailSteps + 2]struct {
		at    time.Duration
		value float64
	}
	first, size int
}

const trailSteps = 100

// add notes a value, and gives the one of a span ago, or the oldest if it is younger.
func (t *trail) add(now time.Duration, v float64, span time.Duration) float64 {
	at := func(i int) int { return (t.first + i) % len(t.steps) }
	for t.size > 1 && now-t.steps[at(1)].at >= span {
		t.first, t.size = at(1), t.size-1
	}
	if t.size == 0 || t.size < len(t.steps) && now-t.steps[at(t.size-1)].at >= span/trailSteps {
		t.steps[at(t.size)].at, t.steps[at(t.size)].value = now, v
		t.size++
	}
	old := t.steps[t.first]
	if t.size == 1 || now-old.at <= span {
		return old.value
	}
	next := t.steps[at(1)]
	return old.value + (next.value-old.value)*float64(now-span-old.at)/float64(next.at-old.at)
}

// AcceptLimits puts new thresholds in force, by limit number, and logs the reason.
func (m *Manager) AcceptLimits(changed map[int]Thresholds, reason, user string, done func(error)) {
	entries := []string{reason}
	for number := 1; number <= Limits; number++ {
		if t, ok := changed[number]; ok {
			cfg := m.limits[number-1].cfg
			if cfg == nil || t.Check(cfg.Kind) != nil {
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
		m.store.Keep(logged(logbook.Limit, "", user, append(entries[1:], reason)...))
		m.store.Commit(logged("", "", ""), func(error) { done(nil) })
	})
}
