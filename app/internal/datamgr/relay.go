package datamgr

import (
	"fmt"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/hal"
)

type relay struct {
	cfg    *RelayConfig
	number int
	limits []*limit
	target *point.Point // its output, if that is a point

	on      bool
	owner   any // the PLC that last switched it
	linked  bool
	line    hal.Output
	level   bool
	failure error
	retryAt time.Duration
	events  events
}

func (m *Manager) scanRelay(r *relay) {
	if !r.cfg.Remote {
		on, unknown := false, false
		for _, l := range r.limits {
			on, unknown = on || l.violated != 0, unknown || !l.judged.Usable()
		}
		switch {
		case on || !unknown:
			m.switchRelay(r, on, "")
		case !r.cfg.Hold:
			m.switchRelay(r, r.cfg.Safe, ", its safe state: a limit cannot be judged")
		}
	}
	m.drive(r)
	r.events.tick(m.now)
}

func (m *Manager) switchRelay(r *relay, on bool, why string) {
	if on != r.on {
		r.on = on
		m.log(&r.events, logbook.Relay, fmt.Sprint("relay", r.number), "%s %s%s", titled(fmt.Sprint("Relay ", r.number), r.cfg.Name), OnOff(on), why)
	}
}

func (m *Manager) drive(r *relay) {
	level := r.on != r.cfg.Invert
	line, isLine := strings.CutPrefix(r.cfg.Output, PrefixGPIO)
	switch {
	case r.target != nil:
		r.failure = r.target.Follow(point.Sample{Number: point.FromBool(level), Quality: point.Good})
	case !isLine:
	case r.line == nil && m.now >= r.retryAt:
		if out, err := m.hardware.Relay(line, level, r.safeLevel()); err != nil {
			r.failure, r.retryAt = err, m.now+reopenPause
		} else {
			r.line, r.level, r.failure = out, level, nil
		}
	case r.line != nil && level != r.level:
		if r.level, r.failure = level, r.line.Set(level); r.failure != nil {
			_ = r.line.Close() // it has failed already
			r.line = nil
		}
	}
}

func (r *relay) safeLevel() bool { return r.cfg.Safe != r.cfg.Invert }

// release leaves the output in its safe state.
func (r *relay) release() {
	if r.cfg == nil {
		return
	}
	level := r.safeLevel()
	if r.target != nil {
		_ = r.target.Follow(point.Sample{Number: point.FromBool(level), Quality: point.Good}) // a state fits any point
	}
	if r.line != nil {
		_ = r.line.Set(level) // nothing more can be done with it
		_ = r.line.Close()
	}
	r.on, r.line, r.failure, r.retryAt = r.cfg.Safe, nil, nil, 0
}

func (r *relay) read(now time.Duration) point.Sample {
	if r.cfg == nil {
		return notConfigured
	}
	s := point.Sample{Number: point.FromBool(r.on), Quality: point.Good, At: now}
	if r.failure != nil {
		return s.Worsen(point.Bad, "its output cannot be switched")
	}
	if r.target != nil && !r.target.Read().Usable() {
		return s.Worsen(point.Uncertain, "its output's device is not reached")
	}
	return s
}

// SetRelay switches a remote relay, numbered from 1. The owner, if not nil, is a PLC
// to be named to ReleaseRelays.
func (m *Manager) SetRelay(number int, on bool, owner any) error {
	r := &m.relays[number-1]
	if r.cfg == nil || !r.cfg.Remote {
		return fmt.Errorf(`relay %d is not set to remote; give it mode = "remote"`, number)
	}
	if r.linked {
		return fmt.Errorf("relay %d follows a link", number)
	}
	before := r.on
	r.on = on
	if m.drive(r); r.failure != nil && on != r.cfg.Safe {
		r.on = before
		return r.failure
	}
	r.on, r.owner = before, owner
	m.switchRelay(r, on, " (remote)")
	return nil
}

// ReleaseRelays takes the relays that a PLC switched to their safe state, as it is lost or stopped.
func (m *Manager) ReleaseRelays(owner any) {
	for i := range m.relays {
		if r := &m.relays[i]; r.cfg != nil && r.owner == owner && !r.cfg.Hold {
			m.switchRelay(r, r.cfg.Safe, ", its safe state: the PLC that switched it is lost or stopped")
			m.drive(r)
		}
	}
}

// RelayStates has a bit for each relay, relay 1 in bit 0.
func (m *Manager) RelayStates() (states uint16) {
	for i := range m.relays {
		if m.relays[i].on {
			states |= 1 << i
		}
	}
	return states
}

// Drives names the relay whose output is, or overlaps, a point.
func (m *Manager) Drives(p *point.Point) (number int) {
	for i := range m.relays {
		if t := m.relays[i].target; t != nil && t.Overlaps(p) {
			return i + 1
		}
	}
	return 0
}

// Linked reports whether a link, rather than commands, switches a remote relay.
func (m *Manager) Linked(number int) bool { return m.relays[number-1].linked }
