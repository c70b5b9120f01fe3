package datamgr

import (
	"math"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

type universal struct {
	channel
	cfg       *UniversalConfig
	totalName string
	damped    float64
	damping   bool // damped follows the signal
	following bool // the overall total is the PLC's last one
}

func (m *Manager) scanUniversal(u *universal, dt time.Duration) {
	cfg := u.cfg
	if feed := m.feeds[u.totalName]; feed != nil {
		u.takeTotal(feed.Read())
	} else {
		u.given, u.following = nil, false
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
		if u.following {
			u.gain(max(s.Number-u.total.Overall, 0))
		}
		u.total.Overall, u.following = s.Number, true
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
