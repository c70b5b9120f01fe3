package datamgr

import (
	"math"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/formula"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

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
