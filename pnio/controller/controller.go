// Package controller is a PROFINET IO controller: it finds devices by name, gives
// them addresses, connects, and keeps the connections up. It is also a DCP tool.
//
// A Controller owns no goroutine, clock or socket, and is not safe for concurrent
// use. One loop hands it what arrives and calls Step after every other method,
// and again at the time that Step returned. All callbacks come from within Step,
// and may call any method but Step.
//
// The cyclic frames are the application's to send and receive; see [Application].
package controller

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// MaxDevices is the most devices that one controller serves.
const MaxDevices = 64

// Errors of requests. A record that a device refuses fails with a pnio.Status.
var (
	ErrClosed       = errors.New("controller: closed")
	ErrBusy         = errors.New("controller: too many requests are waiting")
	ErrNotConnected = errors.New("controller: no connection to the device")
	ErrNoAnswer     = errors.New("controller: the station does not answer")
	ErrLinkDown     = errors.New("controller: the link is down")
)

// Controller is the controller role on one interface.
type Controller struct {
	cfg    Config
	net    pnio.Network
	server rpc.Server
	link   pnio.Link
	closed bool

	station   station
	devices   []*Device // with those that are still being released
	exchanges []*exchange
	callbacks []func()

	// Counters behind numbers that must differ from the last ones used.
	xids, activities, attempts, added uint32
}

// New returns a controller with no devices. It starts once SetLink reports a link.
func New(cfg Config, net pnio.Network) (*Controller, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	c := &Controller{cfg: cfg, net: net, xids: cfg.Boot << 16}
	c.server = rpc.Server{Send: net.SendUDP, Interface: rpc.ControllerInterface, Boot: cfg.Boot}
	if !cfg.Shared {
		c.server.Endpoints = c.endpoints
	}
	return c, nil
}

// Add starts looking for a device. Its error is for a configuration that cannot
// work; all that depends on the network is told through the Status.
func (c *Controller) Add(cfg DeviceConfig, app Application) (*Device, error) {
	if c.closed {
		return nil, ErrClosed
	}
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	if cfg.Name == c.cfg.Name {
		return nil, fmt.Errorf("controller: %q is the controller's own name", cfg.Name)
	}
	active := 0
	for _, d := range c.devices {
		switch {
		case d.removed:
			continue
		case d.cfg.Name == cfg.Name:
			return nil, fmt.Errorf("controller: there is a device named %q already", cfg.Name)
		case cfg.IP.IsSet() && d.cfg.IP.Address.Addr() == cfg.IP.Address.Addr():
			return nil, fmt.Errorf("controller: address %v is given to %q already", cfg.IP.Address.Addr(), d.cfg.Name)
		}
		active++
	}
	if active >= MaxDevices {
		return nil, fmt.Errorf("controller: no more than %d devices", MaxDevices)
	}
	d := &Device{c: c, app: app, cfg: cfg.clone(), number: c.added}
	c.added++
	c.devices = append(c.devices, d)
	return d, nil
}

// Close removes every device and ends the DCP requests. Keep driving the
// controller until Closed, which takes a second at most.
func (c *Controller) Close() {
	c.closed = true
	for _, d := range c.devices {
		d.Remove()
	}
	c.dropRequests(ErrClosed)
}

// Closed reports whether, after Close, the last connection has been released.
func (c *Controller) Closed() bool {
	return c.closed && len(c.devices) == 0 && len(c.callbacks) == 0
}

// SetLink tells the state of the interface. A connection that exchanges data outlives
// the loss of the link for as long as its watchdog allows.
func (c *Controller) SetLink(now time.Duration, link pnio.Link) {
	was := c.link
	if c.link = link; link != was {
		c.station.advertAt = now
	}
	if link.Up != was.Up {
		c.restart(now, pnio.AbortLinkDown)
	}
}

// SetAddress tells the interface's own address. A new one ends all connections.
func (c *Controller) SetAddress(now time.Duration, ip pnio.IPConfig) {
	was := c.cfg.IP
	if c.cfg.IP = ip; ip.Address != was.Address {
		c.station.advertAt = now
		c.restart(now, pnio.AbortByApplication)
	}
}

// restart forgets what was known of a network that may now be another one.
func (c *Controller) restart(now time.Duration, why pnio.Status) {
	c.forgetNameCheck()
	for _, d := range c.devices {
		holds := why == pnio.AbortLinkDown && d.open() != nil && d.conn.exchanging
		if !d.removed && !holds {
			d.pause(now, why)
			d.failures = 0
		}
	}
}

// HearFrame takes any Ethernet frame, and keeps no reference to it. The controller
// needs those of DCP, alarms and ARP; without ARP it misses addresses in use.
func (c *Controller) HearFrame(now time.Duration, frame []byte) {
	f, err := ethernet.Parse(frame)
	if err != nil || f.Src == c.cfg.MAC || !pnio.MAC(f.Src).IsUnicast() {
		return
	}
	switch id, _ := f.FrameID(); {
	case f.Type == ethernet.TypeARP:
		if a, err := ethernet.ParseARP(f.Payload); err == nil {
			for _, d := range c.devices {
				d.hearARP(now, a)
			}
		}
	case dcp.Is(id):
		if m, err := dcp.Parse(slices.Clone(f.Payload)); err == nil {
			c.hearDCP(now, f, m)
		}
	case alarm.Is(id) && f.Dst == c.cfg.MAC:
		if p, err := alarm.Parse(f.Payload); err == nil {
			for _, d := range c.devices {
				d.hearAlarm(now, f.Src, p)
			}
		}
	}
}

// HearUDP takes any datagram sent to pnio.UDPPort, and keeps no reference to it.
func (c *Controller) HearUDP(now time.Duration, from netip.AddrPort, payload []byte) {
	p, err := rpc.Parse(payload)
	if err != nil {
		return
	}
	for _, d := range c.devices {
		if d.client != nil {
			d.replied(now, d.client.Hear(now, from, p))
		}
	}
	if call := c.server.Hear(now, from, p); call != nil {
		c.serve(now, call)
	}
}

// Step does what is due, makes the callbacks, and returns when it next needs to run.
func (c *Controller) Step(now time.Duration) (wake time.Duration) {
	for {
		c.endExchanges(now)
		wake = min(c.server.Step(now), c.stepStation(now))
		for _, d := range c.devices {
			wake = min(wake, d.step(now))
			d.publish()
		}
		c.devices = slices.DeleteFunc(c.devices, func(d *Device) bool { return d.phase == gone })
		wake = min(wake, c.sendExchanges(now))
		if len(c.callbacks) == 0 {
			return wake
		}
		due := c.callbacks
		c.callbacks = nil
		for _, f := range due {
			f()
		}
	}
}

// later keeps the application's code out of the middle of a state change.
func (c *Controller) later(f func()) { c.callbacks = append(c.callbacks, f) }

func (c *Controller) object() wire.UUID {
	return rpc.Object(c.cfg.Instance, c.cfg.DeviceID, c.cfg.VendorID)
}

// newActivity counts up from 1, and the device role down from the top.
func (c *Controller) newActivity() wire.UUID {
	c.activities++
	return rpc.Unique(c.cfg.MAC, c.cfg.Boot, c.activities)
}
