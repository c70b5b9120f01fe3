// Package mrp is the client of the media redundancy protocol (IEC 62439-2). It owns no
// goroutine, clock or socket.
//
// It is made for a switch that treats MRP frames like any others. While both ports
// forward, the switch passes the manager's test frames; while one is blocked, only the
// client does. So when the client stops, the manager finds the ring closed exactly if
// data can go round it, and neither leaves a loop nor blocks a second place.
package mrp

import (
	"cmp"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
)

// managerMemory is how long a manager is believed in after its last test frame.
const managerMemory = time.Second

// Switch is the two ring ports, numbered 0 and 1. A port whose link comes up must be
// blocked until it is told to forward. The methods must not call back into the client.
type Switch interface {
	// Send sends a frame out of a port, even a blocked one.
	Send(port int, frame []byte)
	// SetForwarding lets frames through a port, or blocks it.
	SetForwarding(port int, forwarding bool)
	// Flush forgets which station is behind which port.
	Flush()
}

// Config describes the station.
type Config struct {
	MAC   pnio.MAC // of the interface
	Ports [2]pnio.MAC
	// Forwarding are the ports that an earlier client left so. They are not interrupted.
	Forwarding [2]bool
}

// Settings are the station's part in a ring. The zero value is none.
type Settings struct {
	Client bool
	Domain Domain
	// A link message is repeated this often, at these intervals. Zero stands for the
	// values of a ring that recovers in 200 ms.
	Repeats          int
	LinkDown, LinkUp time.Duration
}

// Ring is what a client knows of the ring as a whole.
type Ring uint8

// The states of a ring.
const (
	NoManager   Ring = iota // no test frames arrive
	Open                    // a link is missing, and the manager forwards in its place
	Closed                  // the ring is whole, and the manager blocks a port
	OtherDomain             // the manager is of another domain than the client
	Unmanaged               // the ring is whole but has no manager, so the client blocks a port
)

func (r Ring) String() string {
	return [...]string{"without a manager", "open", "closed", "of another domain", "closed without a manager"}[r]
}

// Client is the state machine MRC. Until it is configured as one it sends nothing of its
// own, but is as careful of a ring that it finds itself in.
//
// Hand it the frames that have arrived, then the links' changes, and then call Step.
type Client struct {
	sw       Switch
	config   Config
	settings Settings
	link     [2]bool
	primary  int
	joining  *joining // the secondary port has a link and is still blocked
	sequence uint16

	announcing byte // tlvLinkUp or tlvLinkDown
	left       int  // messages
	nextTick   time.Duration
	flushAt    time.Duration

	test     message       // the manager's last
	forgetAt time.Duration // when that is too old
}

// NewClient starts with a link on the ports that forward, and on no other.
func NewClient(c Config, sw Switch) *Client {
	client := &Client{sw: sw, config: c, link: c.Forwarding, nextTick: pnio.Never, flushAt: pnio.Never}
	if !c.Forwarding[0] {
		client.primary = 1
	}
	client.Configure(Settings{})
	return client
}

// Configure changes no port. It bounds the timers, so that no setting keeps a link
// blocked for more than a few seconds.
func (c *Client) Configure(s Settings) {
	interval := func(d time.Duration) time.Duration {
		return min(max(cmp.Or(d, 20*time.Millisecond), time.Millisecond), 100*time.Millisecond)
	}
	s.Repeats, s.LinkDown, s.LinkUp = min(max(cmp.Or(s.Repeats, 4), 1), 20), interval(s.LinkDown), interval(s.LinkUp)
	c.settings = s
}

// Ring says what the manager's test frames show.
func (c *Client) Ring(now time.Duration) Ring {
	switch managed := now < c.forgetAt; {
	case !managed && c.joining != nil && c.joining.circles(now):
		return Unmanaged
	case !managed:
		return NoManager
	case !c.follows(c.test.domain):
		return OtherDomain
	case c.test.closed:
		return Closed
	}
	return Open
}

// Relaying reports whether the manager's frames depend on Receive being called promptly.
func (c *Client) Relaying() bool { return c.joining != nil }

func (c *Client) follows(d Domain) bool { return !c.settings.Client || c.settings.Domain == d }

// SetLink tells of a port's link. Telling what the client knows does nothing.
func (c *Client) SetLink(now time.Duration, port int, up bool) {
	if c.link[port] == up {
		return
	}
	c.link[port] = up
	other, wasJoining := 1-port, c.joining != nil
	c.joining, c.left, c.nextTick = nil, 0, pnio.Never
	switch {
	case up && c.link[other]:
		c.join(now)
	case up:
		c.primary = port
		c.sw.SetForwarding(port, true)
	default:
		c.sw.SetForwarding(port, false)
		if !c.link[other] {
			return
		}
		if wasJoining && c.primary == port {
			c.sw.SetForwarding(other, true)
		}
		c.primary = other
		c.announce(now, tlvLinkDown)
	}
}

func (c *Client) join(now time.Duration) {
	c.joining = newJoining(now)
	c.announce(now, tlvLinkUp)
}

func (c *Client) announce(now time.Duration, kind byte) {
	c.announcing, c.left, c.nextTick = kind, 1+c.settings.Repeats, now
}

// Receive takes a frame that has arrived on a port, blocked or not.
func (c *Client) Receive(now time.Duration, port int, frame []byte) {
	f, err := ethernet.Parse(frame)
	if err != nil || f.Type != EtherType {
		return
	}
	m, ok := parse(f.Payload)
	own := f.Src == c.config.Ports[0] || f.Src == c.config.Ports[1]
	if c.joining != nil {
		if !own {
			c.sw.Send(1-port, frame)
		}
		switch {
		case ok && m.kind == tlvTest:
			c.joining.hearTest(now, port, m.closed)
		case ok && m.kind == tlvLinkUp && own && port != c.primary:
			c.joining.circlesUntil = now + c.settings.LinkUp + listenTime
		}
	}
	switch {
	case !ok:
	case m.kind == tlvTest:
		c.test, c.forgetAt = m, now+managerMemory
	case m.kind == tlvTopologyChange && c.follows(m.domain):
		c.flushAt = min(c.flushAt, now+m.interval)
		if c.joining != nil {
			c.joining.changed = true
		} else {
			c.left, c.nextTick = 0, pnio.Never
		}
	}
}

// Step does what is due, and returns when it is next needed.
func (c *Client) Step(now time.Duration) (wake time.Duration) {
	var pause time.Duration
	if c.joining != nil {
		pause = c.joining.step(now)
	}
	if pause > managerMemory {
		c.join(now) // frames may have been dropped
	}
	if now >= c.nextTick {
		c.tick(now)
	}
	// After a stall, frames may be waiting that have not been handed in yet.
	if c.joining != nil && pause <= maxPause && c.joining.safe(now, now < c.forgetAt) {
		c.joining, c.left, c.nextTick = nil, 0, pnio.Never
		c.sw.SetForwarding(1-c.primary, true)
		// What was learnt while the port was blocked points the long way round.
		c.sw.Flush()
	}
	if now >= c.flushAt {
		c.flushAt = pnio.Never
		c.sw.Flush()
	}
	if c.joining != nil {
		return min(c.nextTick, c.flushAt, now+maxPause/2)
	}
	return min(c.nextTick, c.flushAt)
}

func (c *Client) tick(now time.Duration) {
	c.nextTick = now + c.interval()
	switch j := c.joining; {
	case c.left > 0:
		c.left--
		c.sendLink()
	case j == nil:
		c.nextTick = pnio.Never
	default:
		j.announced = true
		if j.circles(now) && now >= c.forgetAt {
			c.sendLink() // to learn when the ring is cut
		}
	}
}

func (c *Client) interval() time.Duration {
	if c.announcing == tlvLinkUp {
		return c.settings.LinkUp
	}
	return c.settings.LinkDown
}

func (c *Client) sendLink() {
	if c.settings.Client {
		c.sequence++
		left := time.Duration(c.left) * c.interval()
		c.sw.Send(c.primary, linkFrame(c.announcing, c.config.Ports[c.primary], c.config.MAC, left, c.sequence, c.settings.Domain))
	}
}
