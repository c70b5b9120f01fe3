package plant

import (
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/led"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// lights gives the state of each lamp that the configuration has a use for, wired or not.
func (p *Plant) lights() (states []led.State) {
	slaves, masters := busesOf[*slaveRole](p), busesOf[*Master](p)
	faulty := p.env.Log.Trouble() != nil
	switch {
	case len(slaves) > 0:
		states = append(states, slaves[0].operationLight(), statusLight(slaves[0].down, faulty))
	case len(masters) > 0:
		states = append(states, masters[0].operationLight(), statusLight(masters[0].bus.Down(), faulty || masters[0].anyDiagnosis()))
	}
	return p.withUpdateLight(append(states, p.profinetLights(faulty)...))
}

func (p *Plant) showLEDs(now time.Duration) {
	patterns := map[string]led.Pattern{}
	for _, s := range p.lights() {
		patterns[s.Name] = s.Pattern
	}
	for name, lamp := range p.lamps {
		lamp.Show(now, patterns[name])
	}
}

var (
	dpOffline    = led.State{Name: led.DPOperation, Pattern: led.Off, Meaning: "offline"}
	dpExchanging = led.State{Name: led.DPOperation, Pattern: led.Green, Meaning: "exchanging data"}
	dpClear      = led.State{Name: led.DPOperation, Pattern: led.FlashingGreen, Meaning: "online, transfer stopped"}
	dpPrmError   = led.State{Name: led.DPOperation, Pattern: led.OneRedFlash, Meaning: "parameter error"}
	dpCfgError   = led.State{Name: led.DPOperation, Pattern: led.TwoRedFlashes, Meaning: "configuration error"}
)

func (s *slaveRole) operationLight() led.State {
	switch setback := s.status.Setback; {
	case s.verdict.state == StateExchanging && s.valid:
		return dpExchanging
	case s.verdict.state == StateExchanging:
		return dpClear
	case s.verdict.state != StateRefused:
		return dpOffline
	case setback == dp.CfgRefused || setback == dp.LengthRefused:
		return dpCfgError
	}
	return dpPrmError
}

// operationLight of a master is green only when all is well, and else shows the first slave's trouble.
func (m *Master) operationLight() led.State {
	if m.trouble != (verdict{}) {
		return dpOffline
	}
	for _, s := range m.slaves {
		switch v := s.device.connection; {
		case v == exchanging:
		case s.status.Condition == dp.WrongCfg || s.status.Condition == dp.WrongLength:
			return dpCfgError
		case v.state == StateRefused:
			return dpPrmError
		default:
			return dpOffline
		}
	}
	if m.bus.Status().Master.Mode != dp.Operate {
		return dpClear
	}
	return dpExchanging
}

func (m *Master) anyDiagnosis() bool {
	return slices.ContainsFunc(m.slaves, func(s *slave) bool { return len(s.device.diagnosis) > 0 })
}

func statusLight(down string, diagnosis bool) led.State {
	state := led.State{Name: led.DPStatus, Pattern: led.Green, Meaning: "initialised"}
	switch {
	case down == starting.reason:
		state.Pattern, state.Meaning = led.Off, "not initialised"
	case down != "":
		state.Pattern, state.Meaning = led.Red, "exception"
	case diagnosis:
		state.Pattern, state.Meaning = led.FlashingRed, "diagnosis pending"
	}
	return state
}
