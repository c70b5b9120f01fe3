package plant

import (
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/network"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio"
)

const (
	reopenPause = time.Second
	// farewell is how long a controller may take to release its devices.
	farewell = 200 * time.Millisecond
)

// ethernet is an interface, which a PROFINET device and a controller may share. It
// is opened off the loop, and again whenever it fails.
type ethernet struct {
	cfg     network.Config
	iface   *network.Interface // nil while it is not open
	down    string             // why
	users   []ethernetUser
	busy    bool // with opening or closing
	retryAt time.Duration
	changed chan struct{} // closed once the last change of address is over
	// unbridge says that its ports are to be set free once it is closed.
	unbridge bool
}

// ethernetUser is a role on an interface.
type ethernetUser interface {
	hear(now time.Duration, e network.Event)
}

func profinetLink(l hal.Link) pnio.Link {
	return pnio.Link{Up: l.Carrier, Mbits: l.Speed, HalfDuplex: l.Speed > 0 && !l.FullDuplex}
}

// configureEthernets keeps the interfaces that stay as they are.
func (p *Plant) configureEthernets() {
	wanted := map[string]network.Config{}
	for _, c := range p.Config.IODevices {
		wanted[c.Interface] = network.Config{Name: c.Interface, Reset: true, Bridged: c.Ports}
	}
	for _, c := range p.Config.IOControllers {
		cfg := wanted[c.Interface]
		cfg.Name = c.Interface
		wanted[c.Interface] = cfg
	}
	old := p.ethernets
	p.ethernets = map[string]*ethernet{}
	for name, cfg := range wanted {
		e := old[name]
		if e == nil || e.cfg != cfg {
			e = &ethernet{cfg: cfg, down: starting.reason}
		}
		e.users, p.ethernets[name] = nil, e
	}
	for name, e := range old {
		if p.ethernets[name] != e {
			e.users, p.leaving = nil, append(p.leaving, e)
			e.unbridge = e.cfg.Bridged != [2]string{} && e.cfg.Bridged != wanted[name].Bridged
		}
	}
}

// pollEthernets opens an interface only once its predecessor has let go of the port.
func (p *Plant) pollEthernets(now time.Duration) {
	kept := p.leaving[:0]
	for _, e := range p.leaving {
		if e.iface != nil {
			e.close(p.env)
		} else if e.unbridge && !e.busy {
			e.removeBridge(p.env)
		}
		if e.busy {
			kept = append(kept, e)
		}
	}
	p.leaving = kept
	for _, e := range p.ethernets {
		if e.iface != nil {
			e.drain(now, p.env)
		} else if !e.busy && now >= e.retryAt && len(p.leaving) == 0 {
			e.open(now, p.env)
		}
	}
}

func (e *ethernet) open(now time.Duration, env *Env) {
	e.busy, e.retryAt = true, now+reopenPause
	var iface *network.Interface
	env.later(func() (err error) {
		iface, err = network.Open(e.cfg, env.loop.bell)
		return err
	}, func(err error) {
		if e.busy, e.iface, e.down = false, iface, ""; err != nil {
			e.down = strings.TrimPrefix(err.Error(), "hal: ")
		}
	})
}

func (e *ethernet) drain(now time.Duration, env *Env) {
	err := e.iface.Drain(func(event network.Event) {
		for _, user := range e.users {
			user.hear(now, event)
		}
	})
	if err != nil {
		e.down = strings.TrimPrefix(err.Error(), "hal: ")
		e.close(env)
	}
}

// addressChange gives work for off the loop, which waits for the changes asked for before it.
func (e *ethernet) addressChange(iface *network.Interface, ip pnio.IPConfig) func() error {
	earlier, over := e.changed, make(chan struct{})
	e.changed = over
	return func() error {
		defer close(over)
		if earlier != nil {
			<-earlier
		}
		return iface.SetAddress(ip)
	}
}

func (e *ethernet) close(env *Env) {
	iface := e.iface
	e.iface, e.busy = nil, true
	env.later(func() error {
		iface.Close()
		return nil
	}, func(error) { e.busy = false })
}

func (e *ethernet) removeBridge(env *Env) {
	e.unbridge, e.busy = false, true
	env.later(func() error { return network.RemoveBridge(e.cfg) }, func(err error) {
		if e.busy = false; err != nil {
			env.Log.Add(logbook.System, "", "cannot remove a bridge that is no longer configured: "+err.Error())
		}
	})
}

// stopEthernets says goodbye to the peers, so that they need not wait for a watchdog.
func (p *Plant) stopEthernets(now time.Duration) {
	for _, d := range busesOf[*deviceRole](p) {
		d.detach(now)
	}
	controllers := busesOf[*controllerRole](p)
	for _, c := range controllers {
		c.release(now)
	}
	for waited := time.Duration(0); waited < farewell; waited += time.Millisecond {
		released := true
		for _, c := range controllers {
			released = c.released(now+waited, p.env) && released
		}
		if released {
			break
		}
		time.Sleep(time.Millisecond)
	}
	for _, e := range p.ethernets {
		if e.iface != nil {
			e.close(p.env)
		}
	}
}
