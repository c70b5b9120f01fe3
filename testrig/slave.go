package testrig

import (
	"bytes"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// endDelimiter closes every request.
const endDelimiter = 0x16

// Slave is a simulated DP slave whose behaviour is a function.
type Slave struct {
	cfg    dp.SlaveConfig
	behave func(now time.Duration, s *dp.Slave)
	dp     *dp.Slave
	off    bool
}

// NewSlave returns a slave that is switched on. Behave, which may be nil, runs
// before each request is served and after. Other stations' traffic runs it too,
// so it should go by now or by [dp.Slave.Exchanges], not count its calls.
func NewSlave(cfg dp.SlaveConfig, behave func(now time.Duration, s *dp.Slave)) (*Slave, error) {
	cfg.Cfg, cfg.Rates = slices.Clone(cfg.Cfg), slices.Clone(cfg.Rates)
	slave, err := dp.NewSlave(cfg)
	if err != nil {
		return nil, err
	}
	return &Slave{cfg: cfg, behave: behave, dp: slave}, nil
}

// Loopback is a behaviour that copies the outputs to the inputs, as far as both
// reach. The master reads them back in its next exchange.
func Loopback(_ time.Duration, s *dp.Slave) { copy(s.Inputs(), s.Outputs()) }

// DP is the protocol machine. Switching the power on replaces it.
func (s *Slave) DP() *dp.Slave { return s.dp }

// Power switches the slave. Off, it is silent and its outputs are safe. It comes
// back with nothing remembered but an address that a master gave it.
func (s *Slave) Power(on bool) {
	switch {
	case !on:
		s.dp.Restart()
	case s.off:
		status := s.dp.Status()
		s.cfg.Address = status.Address
		s.cfg.SetAddress = s.cfg.SetAddress && !status.AddressLocked
		fresh, err := dp.NewSlave(s.cfg)
		if err != nil {
			panic(err) // NewSlave has accepted this configuration
		}
		s.dp = fresh
	}
	s.off = !on
}

// Hear implements [fdl.Station].
func (s *Slave) Hear(now time.Duration, data []byte, damaged bool) {
	if s.off {
		return
	}
	if s.behave == nil || bytes.IndexByte(data, endDelimiter) < 0 {
		s.dp.Hear(now, data, damaged)
		return
	}
	s.behave(now, s.dp)
	s.dp.Hear(now, data, damaged)
	s.behave(now, s.dp)
}

// Step implements [fdl.Station].
func (s *Slave) Step(now time.Duration) (send []byte, wake time.Duration) {
	if s.off {
		return nil, fdl.Never
	}
	return s.dp.Step(now)
}
