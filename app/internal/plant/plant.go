// Package plant is the running appliance: the buses, devices, data manager and
// links of a configuration, and the loop that turns them.
package plant

import (
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/led"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

// Settings is the stored configuration, and what is retained with it.
type Settings interface {
	Get(key string) ([]byte, bool, error)
	Put(values ...storage.Value) error
	// Amend commits an edit of the configuration's text, and returns once it is in force.
	Amend(user, note string, edit func(text string) (string, error)) error
}

// Env is what a plant needs from outside to run.
type Env struct {
	Engine   *engine.Engine
	Log      *logbook.Logbook
	Settings Settings
	Hardware datamgr.Hardware
	Version  string
	// Background runs what waits for the disk, so that the loop does not.
	Background func(func())

	losses *lossKeeper
	loop   *Loop
	post   func(func()) // runs something on the loop, for any goroutine
}

// bus is a line or an interface, in any role.
type bus interface {
	name() string
	// start is called after every change of the configuration, and starts what is new.
	start(env *Env) error
	fetch(now time.Duration)
	flush()
	// remove takes the bus out of service, for a change of the configuration.
	remove(now time.Duration)
	Status() BusStatus
}

// Plant belongs to its Loop's goroutine.
type Plant struct {
	Config *config.Config
	Points point.Table
	Data   *datamgr.Manager

	env       *Env
	now       time.Duration
	buses     []bus
	ethernets map[string]*ethernet
	leaving   []*ethernet            // being closed
	borrowed  map[string]*engine.Bus // by port
	devices   []*Device
	faces     []*plcFace
	links     []*link
	lamps     map[string]*led.Lamp
	local     localRecords
	updates   int // installs under way
}

// step reads the inputs, lets everything act on them, and writes the outputs.
func (p *Plant) step(now time.Duration) {
	p.now = now
	p.pollEthernets(now)
	for _, b := range p.buses {
		b.fetch(now)
	}
	for _, d := range p.devices {
		d.step(now)
	}
	scanned := p.Data.Step(now)
	for _, f := range p.faces {
		if f.Watch(now); scanned {
			f.Publish()
		}
	}
	for _, l := range p.links {
		l.step(now)
	}
	if len(p.lamps) > 0 {
		p.showLEDs(now)
	}
	p.flush()
}

func (p *Plant) flush() {
	for _, b := range p.buses {
		b.flush()
	}
}

// stop ends what waits. The engine takes the buses' outputs to their safe state.
func (p *Plant) stop(now time.Duration) {
	for _, d := range p.devices {
		d.stop(now, "the appliance is stopping")
	}
	p.Data.Stop()
	p.stopEthernets(now)
	for _, lamp := range p.lamps {
		lamp.Close()
	}
}

// tick is how often to step: often enough to answer within the next bus cycle.
func (p *Plant) tick() time.Duration {
	const fastest, slowest = 2 * time.Millisecond, 10 * time.Millisecond
	tick := min(slowest, p.Config.Data.Scan/2)
	for _, m := range p.Config.Masters {
		tick = min(tick, max(m.DP.Cycle/3, fastest))
	}
	for _, c := range p.Config.IOControllers {
		for _, d := range c.Devices {
			tick = min(tick, max(d.Remote.Cycle/2, fastest))
		}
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
	return find("PROFIBUS master", name, busesOf[*Master](p), (*Master).name)
}

func busesOf[T bus](p *Plant) (found []T) {
	for _, b := range p.buses {
		if t, ok := b.(T); ok {
			found = append(found, t)
		}
	}
	return found
}

func find[T any](kind, name string, all []T, nameOf func(T) string) (T, error) {
	if i := slices.IndexFunc(all, func(x T) bool { return nameOf(x) == name }); i >= 0 {
		return all[i], nil
	}
	var names []string
	for _, x := range all {
		names = append(names, nameOf(x))
	}
	slices.Sort(names)
	names = slices.Compact(names)
	hint := "none is configured"
	if len(names) > 0 {
		hint = "use " + text.List(names[:min(len(names), 8)])
	}
	var none T
	return none, fmt.Errorf("there is no %s %s; %s", kind, text.Quote(name), text.Suggest(name, slices.Values(names), hint))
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
