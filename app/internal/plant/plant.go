// Package plant is the running appliance: the buses, devices and links of one
// configuration, and the loop that turns them.
package plant

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

// Settings is the part of storage.Settings that a plant uses.
type Settings interface {
	Get(key string) ([]byte, bool, error)
	Put(values ...storage.Value) error
}

// Env is what a plant needs from outside to run.
type Env struct {
	Engine   *engine.Engine
	Log      *logbook.Logbook
	Settings Settings
	// Background runs what waits for the disk, so that the loop does not.
	Background func(func())
}

// Plant belongs to its Loop's goroutine.
type Plant struct {
	Config *config.Config
	Points point.Table

	env     Env
	now     time.Duration
	masters []*Master
	devices []*Device
	links   []*link
}

// Build makes the plant of a configuration without touching anything outside. Its
// error is of type config.Problems.
func Build(cfg *config.Config) (*Plant, error) {
	p := &Plant{Config: cfg}
	for _, c := range cfg.Devices {
		d := newDevice(c)
		p.devices, p.Points = append(p.devices, d), append(p.Points, d.points)
	}
	for _, c := range cfg.Masters {
		p.masters = append(p.masters, newMaster(c, p.devices))
	}
	var problems config.Problems
	p.buildLinks(&problems)
	return p, problems.Err()
}

// start hands the buses to the engine.
func (p *Plant) start(env Env) error {
	p.env = env
	for _, d := range p.devices {
		d.start(env)
	}
	for _, m := range p.masters {
		if err := m.start(env); err != nil {
			return err
		}
	}
	for _, l := range p.links {
		l.start(env)
	}
	return nil
}

// step reads the inputs, lets everything act on them, and writes the outputs.
func (p *Plant) step(now time.Duration) {
	p.now = now
	for _, m := range p.masters {
		m.fetch(now)
	}
	for _, d := range p.devices {
		d.step(now)
	}
	for _, l := range p.links {
		l.step(now)
	}
	p.flush()
}

func (p *Plant) flush() {
	for _, m := range p.masters {
		m.flush()
	}
}

// stop ends what waits. The engine takes the outputs to their safe state.
func (p *Plant) stop(now time.Duration) {
	for _, d := range p.devices {
		d.stop(now)
	}
}

// tick is how often to step: often enough to answer within the next bus cycle.
func (p *Plant) tick() time.Duration {
	const fastest, slowest = 2 * time.Millisecond, 10 * time.Millisecond
	tick := slowest
	for _, m := range p.masters {
		tick = min(tick, max(m.cfg.DP.Cycle/3, fastest))
	}
	return tick
}

// Now is the time of the last step, on the clock of a Sample.
func (p *Plant) Now() time.Duration { return p.now }

// Device finds a field device.
func (p *Plant) Device(name string) (*Device, error) {
	return find("device", name, p.devices, func(d *Device) string { return d.cfg.Name })
}

// Master finds a bus on which the appliance is the DP master.
func (p *Plant) Master(name string) (*Master, error) {
	return find("PROFIBUS master", name, p.masters, func(m *Master) string { return m.cfg.Name })
}

func find[T any](kind, name string, all []T, nameOf func(T) string) (T, error) {
	byName := map[string]T{}
	for _, x := range all {
		byName[nameOf(x)] = x
	}
	found, ok := byName[name]
	if ok {
		return found, nil
	}
	names := slices.Sorted(maps.Keys(byName))
	hint := "none is configured"
	if len(names) > 0 {
		hint = "use " + text.List(names[:min(len(names), 8)])
	}
	return found, fmt.Errorf("there is no %s %s; %s", kind, text.Quote(name), text.Suggest(name, slices.Values(names), hint))
}

// Writable finds a point that a user may set.
func (p *Plant) Writable(name string) (*point.Point, error) {
	target, err := p.Points.Find(name)
	if err != nil {
		return nil, err
	}
	if owner := p.ownerOf(target); owner != "" {
		return nil, fmt.Errorf("%s cannot be set: %s", name, owner)
	}
	if target.Set == nil {
		return nil, fmt.Errorf("%s is read-only", name)
	}
	return target, nil
}
