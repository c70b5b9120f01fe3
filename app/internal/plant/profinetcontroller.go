package plant

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/network"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/controller"
)

// controllerRole is the appliance as a PROFINET controller.
type controllerRole struct {
	cfg     *config.IOController
	shared  bool // with the device role
	eth     *ethernet
	env     *Env
	bus     *engine.Bus
	events  *logbook.Throttle
	remotes []*remote
	places  [engine.MaxChannels]*remote

	iface   *network.Interface     // that ctl runs on
	ctl     *controller.Controller // nil while the interface is not open
	failure string
	link    hal.Link
	address pnio.IPConfig
	trouble verdict
	noLink  verdict // one kind of trouble
}

func (c *controllerRole) name() string { return c.cfg.Name }

func sharesInterface(cfg *config.Config, c *config.IOController) bool {
	return slices.ContainsFunc(cfg.IODevices, func(d *config.IODevice) bool { return d.Interface == c.Interface })
}

// sameStation reports that the devices would notice nothing of the controller's own change.
func (c *controllerRole) sameStation(n *config.IOController, cfg *config.Config) bool {
	return c.cfg.Interface == n.Interface && c.cfg.Station == n.Station && c.cfg.IP == n.IP && c.shared == sharesInterface(cfg, n)
}

// configure keeps the connections that the change leaves as they are.
func (c *controllerRole) configure(n *config.IOController, p *Plant) (devices []*Device) {
	old := c.remotes
	c.cfg, c.shared, c.eth, c.remotes = n, sharesInterface(p.Config, n), p.ethernets[n.Interface], nil
	c.eth.users = append(c.eth.users, c)
	c.noLink = verdict{StateOffline, "no link on " + n.Interface + "; check the cable and the switch"}
	for _, dc := range n.Devices {
		at := slices.IndexFunc(old, func(r *remote) bool {
			was := r.device.cfg
			return was.Name == dc.Name && was.Driver == dc.Driver && reflect.DeepEqual(was.Remote, dc.Remote)
		})
		r := &remote{role: c}
		if at >= 0 {
			r = old[at]
			old = slices.Delete(old, at, at+1)
		} else {
			in, out := dc.Remote.Lengths()
			r.device = newDevice(in, out, r)
		}
		r.device.configure(dc)
		c.remotes, devices = append(c.remotes, r), append(devices, r.device)
	}
	for _, r := range old {
		r.remove()
	}
	return devices
}

func (c *controllerRole) start(env *Env) (err error) {
	if c.env = env; c.bus == nil {
		c.events = logbook.NewThrottle("bus "+c.cfg.Name, func(text string) { env.Log.Add(logbook.System, "", text) })
		c.bus, err = env.Engine.Add(engine.Plan{Network: &engine.NetworkPlan{Interface: c.cfg.Interface, Controller: true}})
	}
	return err
}

func (c *controllerRole) attach() {
	var err error
	c.ctl, err = controller.New(controller.Config{
		Name: c.cfg.Station, MAC: c.iface.MAC, StationType: orderID, VendorID: config.PlaceholderVendor, DeviceID: config.PlaceholderDevice + 1,
		Instance: 1, Boot: rand.Uint32() | 1, Shared: c.shared,
	}, c.iface)
	if c.failure, c.link, c.address = "", (hal.Link{}), (pnio.IPConfig{}); err != nil {
		c.ctl, c.failure = nil, err.Error()
	}
	if iface, ip := c.iface, c.cfg.IP; ip.IsSet() {
		c.env.later(c.eth.addressChange(iface, ip), func(err error) {
			if err != nil && c.iface == iface {
				c.failure = strings.TrimPrefix(err.Error(), "hal: ")
			}
		})
	}
}

// release starts to end the connections in good order.
func (c *controllerRole) release(now time.Duration) {
	if c.ctl != nil {
		c.ctl.Close()
		c.ctl.Step(now)
	}
}

// released goes on with that, for an appliance that is stopping.
func (c *controllerRole) released(now time.Duration, env *Env) bool {
	if c.ctl == nil || c.eth.iface == nil {
		return true
	}
	c.eth.drain(now, env)
	c.ctl.Step(now)
	return c.ctl.Closed()
}

func (c *controllerRole) detach(now time.Duration) {
	if c.release(now); c.ctl != nil {
		c.ctl.Step(now + time.Minute) // so that whoever still waits is told
	}
	for _, r := range c.remotes {
		r.StopCyclic()
		r.handle, r.refusal, r.status, r.verdict = nil, "", controller.Status{}, verdict{}
	}
	c.ctl, c.iface = nil, nil
}

func (c *controllerRole) hear(now time.Duration, e network.Event) {
	switch {
	case c.ctl == nil:
	case e.From.IsValid():
		c.ctl.HearUDP(now, e.From, e.Data)
	default:
		c.ctl.HearFrame(now, e.Data)
	}
}

func (c *controllerRole) fetch(now time.Duration) {
	if c.iface != c.eth.iface {
		if c.detach(now); c.eth.iface != nil && c.bus.Down() != starting.reason {
			c.iface = c.eth.iface
			c.attach()
		}
	}
	if c.ctl != nil {
		c.followInterface(now)
		for _, r := range c.remotes {
			r.follow()
		}
		c.ctl.Step(now)
	}
	c.watch(now)
	for _, r := range c.remotes {
		r.judge(now)
	}
	c.events.Tick(now)
}

func (c *controllerRole) followInterface(now time.Duration) {
	var link hal.Link
	for _, port := range c.iface.Ports {
		if l := port.Link(); l.Carrier {
			link = l
		}
	}
	if link != c.link {
		c.link = link
		c.ctl.SetLink(now, profinetLink(link))
	}
	address := pnio.IPConfig{Address: c.iface.Address()}
	if c.cfg.IP.IsSet() {
		if address != (pnio.IPConfig{Address: c.cfg.IP.Address}) {
			return // it is being set
		}
		address = c.cfg.IP
	}
	if address == c.address {
		return
	}
	c.address = address
	c.ctl.SetAddress(now, address)
	for _, r := range c.remotes { // the addresses that they are given have our mask
		r.withdraw()
	}
}

// watch logs what concerns every device.
func (c *controllerRole) watch(now time.Duration) {
	var v verdict
	switch down := cmp.Or(c.eth.down, c.failure, strings.TrimPrefix(c.bus.Down(), "hal: ")); {
	case down == starting.reason, down == "" && c.cfg.IP.IsSet() && !c.address.IsSet():
		v = starting
	case down != "":
		v = verdict{StateOffline, down}
	case !c.link.Carrier:
		v = c.noLink
	case !c.address.IsSet():
		v = verdict{StateOffline, "no address: " + c.cfg.Interface + ` has none; add a line such as ip = "192.168.0.1/24" to its [profinet] table`}
	}
	if v != c.trouble && v.state == StateOffline {
		c.events.Add(now, fmt.Sprintf("bus %s does not run: %s", c.cfg.Name, v.reason))
	}
	c.trouble = v
}

func (c *controllerRole) flush() {
	for _, r := range c.remotes {
		r.flush()
	}
}

func (c *controllerRole) remove(now time.Duration) {
	c.detach(now)
	c.bus.Remove()
	c.events.Flush(now)
}

// Status describes the bus.
func (c *controllerRole) Status() BusStatus {
	b := BusStatus{
		Name: c.cfg.Name, Role: "controller", State: cmp.Or(c.trouble.state, "running"), Reason: c.trouble.reason, Mode: "operate",
		Port: c.cfg.Interface, Station: c.cfg.Station, IP: ipText(c.address), CycleUS: c.cfg.Cycle.Microseconds(),
	}
	b.Cycles, b.Overruns, b.Lateness = c.bus.Timing()
	return b
}
