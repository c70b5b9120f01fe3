package plant

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// Loan asks for a port that no bus is configured on, for as long as a command needs it.
// Meanwhile its path serves as the name of a bus, for jobs and for the trace.
type Loan struct {
	// Master has no slaves, and stays in Stop: it only asks.
	Master *config.Master
	// Listen takes only the master's port, and sends nothing. Auto also searches for the rate.
	Listen, Auto bool
}

// ringPatience is more than a master needs to claim the token, or to be let into a ring.
const ringPatience = 15 * time.Second

// Borrow returns once the port is ready for use.
func (l *Loop) Borrow(ctx context.Context, loan Loan) (giveBack func(), err error) {
	serial := loan.Master.Serial
	plan := engine.Plan{Serial: serial, Master: &loan.Master.DP, Mode: dp.Stop}
	if loan.Listen {
		plan.Master, plan.Listen = nil, &engine.ListenPlan{Auto: loan.Auto}
	}
	// An interrupted call could leave the port open with nobody to give it back.
	sure := context.WithoutCancel(ctx)
	bus, err := Ask(sure, l, func(p *Plant) (*engine.Bus, error) { return p.lend(plan) })
	if err != nil {
		return nil, err
	}
	giveBack = func() {
		_, _ = Ask(sure, l, func(p *Plant) (bool, error) { // it fails only when the engine stops too
			if p.borrowed[serial.Path] == bus {
				p.takeBack(serial.Path)
			}
			return true, nil
		})
	}
	for deadline := time.Now().Add(ringPatience); ; {
		v, err := Ask(ctx, l, func(p *Plant) (verdict, error) {
			state := lineOf(bus, bus.Status(), p.now)
			if state.stopped = false; loan.Listen {
				state.ring = fdl.InRing
			}
			return state.explain(loan.Master), nil
		})
		switch {
		case err != nil:
		case v == verdict{}:
			return giveBack, nil
		case v.state == StateOffline || time.Now().After(deadline):
			err = errors.New(v.reason)
		default:
			err = pause(ctx, pollPause)
		}
		if err != nil {
			giveBack()
			return nil, err
		}
	}
}

// BusOn names the bus that is configured on a port, or is empty.
func BusOn(cfg *config.Config, port string) string {
	port = filepath.Clean(port)
	for _, m := range cfg.Masters {
		if filepath.Clean(m.Serial.Path) == port {
			return m.Name
		}
	}
	for _, s := range cfg.Slaves {
		if filepath.Clean(s.Serial.Path) == port {
			return s.Name
		}
	}
	return ""
}

func (p *Plant) lend(plan engine.Plan) (*engine.Bus, error) {
	port := plan.Serial.Path
	if name := BusOn(p.Config, port); name != "" {
		return nil, fmt.Errorf("%s is the port of bus %s; name the bus instead", port, name)
	}
	if p.borrowed[port] != nil {
		return nil, fmt.Errorf("another command is using %s; wait for it, or end it", port)
	}
	bus, err := p.env.Engine.Add(plan)
	if err != nil {
		return nil, err
	}
	if p.borrowed == nil {
		p.borrowed = map[string]*engine.Bus{}
	}
	p.borrowed[port] = bus
	return bus, nil
}

func (p *Plant) takeBack(port string) {
	p.borrowed[port].Remove()
	delete(p.borrowed, port)
}

// recallLoans frees the ports, and the engine's units, that a configuration needs.
func (p *Plant) recallLoans(cfg *config.Config) {
	for port := range p.borrowed {
		if BusOn(cfg, port) != "" || cfg.Buses()+len(p.borrowed) > engine.MaxUnits {
			p.takeBack(port)
		}
	}
}

// IsPort tells a port's path from the name of a bus.
func IsPort(name string) bool { return strings.Contains(name, "/") }

// masterLine finds the unit of a configured master, or of a borrowed port.
func (p *Plant) masterLine(name string) (*engine.Bus, error) {
	if bus := p.borrowed[name]; bus != nil {
		return bus, nil
	} else if IsPort(name) {
		return nil, fmt.Errorf("a commit has taken %s for a bus", name)
	}
	m, err := p.Master(name)
	if err != nil {
		return nil, err
	}
	return m.bus, nil
}
