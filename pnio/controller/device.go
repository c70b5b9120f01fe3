package controller

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

const (
	firstPause   = 500 * time.Millisecond
	maxDoublings = 4
	// steady is how long a connection must last for its loss to count as the first.
	steady = 10 * time.Second
	// packetLife is the longest that a datagram is taken to be delayed.
	packetLife = 2 * time.Second

	releaseRetry = 300 * time.Millisecond
	releaseLimit = 900 * time.Millisecond
)

// phase is what a device waits for. An attempt goes through them in this order.
type phase uint8

const (
	paused    phase = iota // the deadline
	searching              // answers to Identify
	probing                // the owner of the address, before and after assigning it
	preparing              // the answer to Set IP, or the real identification
	connected              // see connection
	releasing              // the answer to Release, until the deadline
	gone
)

// Device is one device as its controller sees it.
type Device struct {
	c      *Controller
	app    Application
	cfg    DeviceConfig
	number uint32 // spreads the devices over the phases of a period

	phase    phase
	deadline time.Duration
	quietAt  time.Duration // when the last write has left the network
	removed  bool
	failures int
	probes   int

	exchange *exchange
	client   *rpc.Client
	onReply  func(now time.Duration, blocks []byte, err error)
	conn     *connection

	fault     fault
	station   Station
	assigned  bool // it has confirmed its address in this attempt
	plugged   []pnio.Submodule
	dirty     bool
	published Status
}

// Remove releases the connection and ends all attempts. The next Step makes the
// last callbacks. The name and address may be added again at once.
func (d *Device) Remove() { d.removed, d.dirty = true, true }

func (d *Device) step(now time.Duration) (wake time.Duration) {
	if d.removed && d.phase < releasing {
		d.release(now)
	}
	if d.client != nil {
		_, reply := d.client.Step(now)
		d.replied(now, reply)
	}
	wake = pnio.Never
	if d.phase == probing {
		d.probe(now)
	}
	if d.open() != nil {
		wake = d.stepConnection(now)
	}
	if d.phase == releasing && now >= d.deadline {
		d.released(false)
	}
	if d.phase == paused && d.mayStart() && now >= d.deadline {
		d.search()
	}
	if d.phase == probing || d.phase == releasing || d.phase == paused && d.deadline > now {
		wake = min(wake, d.deadline)
	}
	if d.client != nil {
		retryAt, _ := d.client.Step(now) // what was due is done, so this only asks
		wake = min(wake, retryAt)
	}
	return wake
}

// mayStart reports whether the controller is in a state to look for the device.
func (d *Device) mayStart() bool {
	switch c := d.c; {
	case !c.link.Up:
		d.setFault(because(LinkDown, "the controller's link is down"))
	case !c.cfg.IP.IsSet():
		d.setFault(because(NoOwnAddress, "the controller's interface has no IP address"))
	case c.station.rival != pnio.MAC{}:
		d.setFault(because(OwnNameTaken, "the controller's name %q is taken by %v", c.cfg.Name, c.station.rival))
	default:
		if r := d.fault.reason; r == LinkDown || r == NoOwnAddress || r == OwnNameTaken {
			d.setFault(fault{})
		}
		return c.station.checked && !slices.ContainsFunc(c.devices, func(old *Device) bool {
			return old.removed && old.phase != gone && old.cfg.Name == d.cfg.Name
		})
	}
	return false
}

func (d *Device) setFault(f fault) {
	if f != d.fault {
		d.fault, d.dirty = f, true
	}
}

// fail ends an attempt of which the device needs no notice.
func (d *Device) fail(now time.Duration, f fault) { d.abort(now, 0, f) }

// abort ends an attempt or a connection, and waits longer each time before the next.
func (d *Device) abort(now time.Duration, tell pnio.Status, f fault) {
	if k := d.conn; k != nil && k.exchanging && now-k.exchangingSince >= steady {
		d.failures = 0
	}
	d.setFault(f)
	d.pause(now+firstPause<<d.failures, tell)
	d.failures = min(d.failures+1, maxDoublings)
}

// pause drops all that is under way. A status other than 0 is sent to the device.
func (d *Device) pause(until time.Duration, tell pnio.Status) {
	if k := d.open(); k != nil && tell != 0 {
		k.low.Abort(uint32(tell))
	}
	// A write names its connection only by the UUID, which the next one shares. No
	// copy of it may still be on its way by then.
	if k := d.open(); k != nil && k.writing {
		d.quietAt = until + packetLife
	}
	until = max(until, d.quietAt)
	d.stop()
	d.phase, d.deadline, d.conn, d.client, d.onReply = paused, until, nil, nil, nil
}

// stop ends the application's part in whatever is under way.
func (d *Device) stop() {
	d.c.cancel(d.exchange)
	d.exchange, d.dirty = nil, true
	if k := d.open(); k != nil {
		d.c.later(d.app.StopCyclic)
		d.c.server.Forget(k.callerActivity)
		for _, r := range k.requests {
			d.c.later(func() { r.done(nil, ErrNotConnected) })
		}
		k.requests = nil
	}
}

// release also follows a Connect that has no answer yet, since it may have arrived.
func (d *Device) release(now time.Duration) {
	if d.stop(); d.conn == nil {
		d.released(true)
		return
	}
	d.phase, d.deadline, d.client.Retry = releasing, now+releaseLimit, releaseRetry
	request := d.conn.control(blocks.TypeRelease, blocks.CommandRelease, 0)
	d.call(now, rpc.Release, request, len(request), func(_ time.Duration, _ []byte, err error) { d.released(err == nil) })
}

func (d *Device) released(confirmed bool) {
	if !confirmed && d.conn.accepted {
		d.conn.low.Abort(uint32(pnio.AbortRemoved))
	}
	d.phase, d.conn, d.client, d.onReply = gone, nil, nil, nil
}

// dial starts a new activity, so that nothing a device remembers can answer for it.
func (d *Device) dial() {
	object := rpc.Object(cmp.Or(d.station.Instance, d.cfg.Instance, 1), d.station.DeviceID, d.station.VendorID)
	server := netip.AddrPortFrom(d.address(), rpc.Port)
	d.client = rpc.NewClient(d.c.net.SendUDP, server, object, rpc.DeviceInterface, d.c.newActivity())
}

// call allows a response of up to most bytes. A refusal is a pnio.Status, and may
// come with blocks.
func (d *Device) call(now time.Duration, op rpc.Op, request []byte, most int, then func(now time.Duration, blocks []byte, err error)) {
	d.onReply = then
	d.client.Call(now, op, rpc.Args{Maximum: uint32(most), Blocks: request})
}

func (d *Device) replied(now time.Duration, reply *rpc.Reply) {
	if reply == nil {
		return
	}
	result, err := reply.Result()
	switch {
	case errors.Is(err, rpc.ErrTimeout):
		err = ErrNoAnswer
	case result.Status != 0:
		// Some devices fill in no lengths when they refuse.
		err = pnio.Status(result.Status)
	}
	then := d.onReply
	d.onReply = nil
	then(now, result.Blocks, err)
}

// callFault words the failure of a step. Refused is the reason if the device said no.
func (d *Device) callFault(step string, refused Reason, err error) fault {
	if code, ok := errors.AsType[pnio.Status](err); ok {
		return because(refused, "%s: %s", step, code.String()).with(code)
	}
	if _, ok := errors.AsType[rpc.Rejection](err); ok {
		return because(refused, "%s: %v", step, err)
	}
	if errors.Is(err, ErrNoAnswer) {
		return because(NoAnswer, "%s: no answer from %v", step, d.address())
	}
	return because(ProtocolError, "%s: faulty answer: %v", step, err)
}
