package plant

import (
	"errors"
	"slices"
	"strconv"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/led"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/hal"
)

// Build makes the plant of a configuration without touching anything outside. Its
// error is of type config.Problems.
func Build(cfg *config.Config) (*Plant, error) {
	p := &Plant{Data: datamgr.New(), lamps: map[string]*led.Lamp{}}
	return p, p.configure(cfg).Err()
}

// configure makes the plant that of cfg. Whatever it has already, and cfg leaves as
// it is, goes on undisturbed. A running plant takes only what Build has accepted.
func (p *Plant) configure(cfg *config.Config) (problems config.Problems) {
	oldBuses, oldDevices, oldLinks := p.buses, p.devices, p.links
	p.Config, p.buses, p.devices, p.faces, p.links, p.Points = cfg, nil, nil, nil, nil, point.Table{p.Data}
	for _, c := range cfg.Masters {
		m := kept(oldBuses, c.Name, func(m *Master) bool { return m.sameLine(c) }, &Master{})
		p.buses, p.devices = append(p.buses, m), append(p.devices, m.configure(c)...)
	}
	for _, c := range cfg.Slaves {
		s := kept(oldBuses, c.Name, func(s *slaveRole) bool { return s.sameWire(c) }, &slaveRole{})
		s.configure(c, p)
		p.buses, p.faces = append(p.buses, s), append(p.faces, &s.plcFace)
	}
	p.configureEthernets()
	for _, c := range cfg.IOControllers {
		role := kept(oldBuses, c.Name, func(role *controllerRole) bool { return role.sameStation(c, cfg) }, &controllerRole{})
		p.buses, p.devices = append(p.buses, role), append(p.devices, role.configure(c, p)...)
	}
	for _, c := range cfg.IODevices {
		role := kept(oldBuses, c.Name, func(role *deviceRole) bool { return role.sameWire(c) }, &deviceRole{})
		role.configure(c, p)
		p.buses, p.faces = append(p.buses, role), append(p.faces, &role.plcFace)
	}
	order := func(d *Device) int { return slices.Index(cfg.Devices, d.cfg) }
	slices.SortFunc(p.devices, func(a, b *Device) int { return order(a) - order(b) })
	for _, d := range p.devices {
		p.Points = append(p.Points, d.points)
	}
	p.retire(oldBuses, oldDevices)

	for _, problem := range p.Data.Configure(&cfg.Data, p.Points) {
		problems.Add(cfg.Place(problem.Path...), "%v", problem.Err)
	}
	for i, relay := range cfg.Data.Relay {
		if relay == nil {
			continue
		}
		if target := p.Points.Point(relay.Output); target != nil && p.plcOwning(target) != "" {
			problems.Add(cfg.Place("relay", strconv.Itoa(i+1), "output"), "%s has an owner already: %s", target.Name, p.plcOwning(target))
		}
	}
	p.bindFaces(&problems)
	p.buildLinks(&problems)
	for _, l := range oldLinks {
		// An output must not stay at the last value of a link that is gone.
		if target := p.Points.Point(l.target.Name); target == nil || p.ownerOf(target) == "" {
			_ = l.target.Follow(point.Sample{})
		}
	}
	return problems
}

// kept gives the old bus of that name if it can go on, and else the fresh one.
func kept[T bus](old []bus, name string, fits func(T) bool, fresh T) T {
	for _, b := range old {
		if t, ok := b.(T); ok && b.name() == name && fits(t) {
			return t
		}
	}
	return fresh
}

func (p *Plant) retire(buses []bus, devices []*Device) {
	for _, d := range devices {
		if !slices.Contains(p.devices, d) {
			d.stop(p.now, "the device has been configured anew")
		}
	}
	for _, b := range buses {
		if !slices.Contains(p.buses, b) {
			b.remove(p.now)
		}
	}
	for name, lamp := range p.lamps {
		if wiring, wired := p.Config.LEDs[name]; !wired || wiring != lamp.Config {
			lamp.Close()
			delete(p.lamps, name)
		}
	}
}

// bindFaces lets PROFIBUS, whose layout the configuration fixes, feed its channels first.
func (p *Plant) bindFaces(problems *config.Problems) {
	for _, s := range p.Config.Slaves {
		for _, use := range s.Uses {
			p.checkUse(use, problems)
		}
	}
	for _, f := range p.faces {
		f.Unbind()
	}
	for _, f := range p.faces {
		f.Bind(f.items, f.image, p.Points)
	}
}

func (p *Plant) checkUse(use config.Use, problems *config.Problems) {
	source, err := p.Points.Find(use.Name)
	switch {
	case err != nil:
		problems.Add(use.Place, "%v", err)
	case p.Data.Unconfigured(use.Name) != nil:
		if p.env == nil {
			p.Config.Warnings.Add(use.Place, "the PLC will see it as undefined: %v", p.Data.Unconfigured(use.Name))
		}
	case source.Kind == point.Bytes:
		problems.Add(use.Place, "%s is raw bytes; define a typed point for the part that you want", use.Name)
	case use.State && source.Kind != point.Bool:
		problems.Add(use.Place, `%s is a number, and a DI bit needs a state; use an AI-PA module, or a maths channel such as "%[1]s > 0"`, use.Name)
	}
}

// start starts what configure has added.
func (p *Plant) start() error {
	var failures []error
	for _, d := range p.devices {
		d.start(p.env)
	}
	for _, b := range p.buses {
		failures = append(failures, b.start(p.env))
	}
	for _, l := range p.links {
		l.start(p.env)
	}
	for name, wiring := range p.Config.LEDs {
		if p.lamps[name] == nil {
			p.lamps[name] = led.New(wiring, hal.OpenOutput)
		}
	}
	return errors.Join(failures...)
}
