package network

import (
	"errors"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio/mrp"
)

const (
	// linkPeriod is how often the ports are read. The kernel may take a second to report
	// a lost link by itself.
	linkPeriod = 20 * time.Millisecond
	// relayLinkPeriod is longer, as reading waits for a lock that all of the kernel's links share.
	relayLinkPeriod = 100 * time.Millisecond
	// How long a frame may wait in the socket that is not being waited on.
	idleWait, relayWait = 10 * time.Millisecond, time.Millisecond
	// maxBacklog is more frames than a socket holds.
	maxBacklog = 1024
)

// Ring is the bridge of two ports and the MRP client that opens and blocks them. It runs
// on a goroutine of its own, and its methods do not block.
type Ring struct {
	bridge   *hal.Bridge
	settings atomic.Pointer[mrp.Settings]
	status   atomic.Pointer[RingStatus]
}

// RingStatus is a copy of a ring's state.
type RingStatus struct {
	State      mrp.Ring
	Forwarding [2]bool
}

// Configure sets the station's part in the ring. Until it is first called no port opens,
// since only a client can tell that a ring has no manager.
func (r *Ring) Configure(s mrp.Settings) { r.settings.Store(&s) }

// Status is at most a few milliseconds old.
func (r *Ring) Status() RingStatus { return *r.status.Load() }

// openBridge makes the interface out of its ports, or undoes that for a single one.
func (i *Interface) openBridge() error {
	if _, onHub := parseHubPlace(i.Name); onHub {
		return nil
	}
	if i.Bridged == [2]string{} {
		return hal.FreePort(i.Name)
	}
	bridge, err := hal.OpenBridge(i.Name, i.Bridged)
	if err != nil {
		return err
	}
	i.Ring, i.closers = &Ring{bridge: bridge}, append(i.closers, bridge)
	return nil
}

// RemoveBridge undoes what Open has made of two ports. It can block.
func RemoveBridge(c Config) error {
	return errors.Join(hal.FreePort(c.Bridged[0]), hal.FreePort(c.Bridged[1]))
}

// openPorts adds the interface as its own port, or adds the bridge's and starts the client.
func (i *Interface) openPorts() error {
	if i.Ring == nil {
		return i.addPort(i.Name, i.control)
	}
	s, config := &ringSwitch{Ring: i.Ring}, mrp.Config{MAC: i.MAC}
	for n, name := range i.Bridged {
		port, err := hal.OpenInterface(name)
		if err != nil {
			return err
		}
		i.closers = append(i.closers, port)
		if s.sockets[n], err = hal.OpenEthernet(hal.EthernetConfig{Interface: name, EtherType: mrp.EtherType}); err != nil {
			return err
		}
		i.closers = append(i.closers, s.sockets[n])
		state, err := s.bridge.Port(n)
		// An address that the appliance gave the port earlier would draw the subnet's traffic to it.
		if err := errors.Join(err, port.SetAddress(netip.Prefix{}, netip.Addr{}), i.addPort(name, port)); err != nil {
			return err
		}
		config.Ports[n], config.Forwarding[n] = s.sockets[n].MAC(), state.Forwarding
	}
	s.client, s.forwarding = mrp.NewClient(config, s), config.Forwarding
	s.status.Store(&RingStatus{Forwarding: s.forwarding})
	i.readers.Go(func() {
		for buf := make([]byte, 1536); s.err == nil && i.ctx.Err() == nil; {
			s.step(buf)
		}
		if s.err != nil {
			i.fail(s.err)
		}
	})
	return nil
}

// ringSwitch is the goroutine's side of a Ring. It implements mrp.Switch.
type ringSwitch struct {
	*Ring
	sockets    [2]*hal.Ethernet
	client     *mrp.Client
	forwarding [2]bool
	nextLook   time.Duration
	err        error
}

func (s *ringSwitch) note(err error) {
	if s.err == nil {
		s.err = err
	}
}

func (s *ringSwitch) Send(port int, frame []byte) { _ = s.sockets[port].Send(frame) } // receive reports a socket that has failed

func (s *ringSwitch) SetForwarding(port int, on bool) {
	s.forwarding[port] = on
	s.note(s.bridge.SetForwarding(port, on))
}

func (s *ringSwitch) Flush() { s.note(s.bridge.Flush()) }

func (s *ringSwitch) step(buf []byte) {
	settings := s.settings.Load()
	if settings == nil {
		time.Sleep(idleWait)
		return
	}
	s.client.Configure(*settings)
	// Frames first: those that waited through a stall say nothing about a link that is new.
	for range maxBacklog {
		if first, second := s.receive(0, buf, 0), s.receive(1, buf, 0); !first && !second {
			break
		}
	}
	if hal.Now() >= s.nextLook {
		s.lookAtLinks()
	}
	now := hal.Now()
	wake := min(s.client.Step(now), now+idleWait)
	if s.client.Relaying() {
		wake = min(wake, now+relayWait)
	}
	if status := (RingStatus{s.client.Ring(now), s.forwarding}); status != s.Status() {
		s.status.Store(&status)
	}
	s.receive(0, buf, wake)
}

func (s *ringSwitch) receive(port int, buf []byte, deadline time.Duration) bool {
	n, err := s.sockets[port].Receive(buf, deadline)
	if s.note(err); n > 0 {
		s.client.Receive(hal.Now(), port, buf[:n])
	}
	return n > 0
}

func (s *ringSwitch) lookAtLinks() {
	for port := range s.forwarding {
		state, err := s.bridge.Port(port)
		if s.note(err); err != nil {
			return
		}
		if s.forwarding[port] && !state.Forwarding {
			// The kernel has blocked it, so the link was lost, even if it is back by now.
			s.client.SetLink(hal.Now(), port, false)
		}
		s.client.SetLink(hal.Now(), port, state.Carrier)
	}
	if s.nextLook = hal.Now() + linkPeriod; s.client.Relaying() {
		s.nextLook = hal.Now() + relayLinkPeriod
	}
}
