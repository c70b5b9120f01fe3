package engine

import (
	"time"

	"github.com/buskeeper/buskeeper/app/internal/network"
	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// MaxChannels is how many PROFINET connections one unit carries.
const MaxChannels = 64

// NetworkPlan is the cyclic part of PROFINET on one interface, in one role. Its
// connections come and go through the shared memory.
type NetworkPlan struct {
	Interface  string
	Controller bool
}

const (
	// idlePeriod bounds how long a new connection waits for its first frame.
	idlePeriod = 5 * time.Millisecond
	// longestNap is how long a frame may wait to be read, so a watchdog can run out that much late.
	longestNap = time.Millisecond
	// maxBacklog frames in a row are heard before the watchdogs are looked at anyway.
	maxBacklog = 256
)

// frameChunks is how many DP-sized pieces a frame's data has.
const frameChunks = (pnio.MaxCyclicData + dp.MaxData - 1) / dp.MaxData

type channelArea struct {
	setup  shm.Block[channelSetup]
	input  shm.Block[frameInput]
	output shm.Block[frameOutput]
	rises  [frameChunks]edgeCounters
}

// channelSetup starts a connection or, with Serial 0, stops it.
type channelSetup struct {
	Edition edition
	Serial  uint64 // tells connections apart
	Plan    rt.Plan
}

type frameInput struct {
	Serial    uint64
	At        time.Duration
	Heard     bool
	Expired   bool
	Status    rt.DataStatus
	Frames    uint64 // heard
	Delivered uint32
	Pauses    uint32 // how often the data has stopped being usable
	Outages   uint32 // how often ours has, for want of a supervisor
	Data      [pnio.MaxCyclicData]byte
}

type frameOutput struct {
	Serial     uint64
	Generation uint32
	Status     rt.DataStatus
	Data       [pnio.MaxCyclicData]byte
}

// networkRole sends and receives the cyclic frames of one interface's connections.
type networkRole struct {
	mem      *memory
	area     *unitArea
	plan     NetworkPlan
	edition  edition
	setups   uint64
	channels []channel
	running  []*channel
	senders  []hal.Sender // of the latest connection in each place
	gateway  gateway
	lost     bool // the supervisor

	heard [rt.MaxFrame + 64]byte
	data  [pnio.MaxCyclicData]byte
}

type channel struct {
	rt.Channel
	area   *channelArea
	setup  shm.Reader[channelSetup]
	output shm.Reader[frameOutput]
	input  frameInput
	sent   int  // the length of its data
	good   bool // its last frame had the supervisor's data
	// grace holds the watchdog back after a stall of our own, which has held up the kernel's delivery too.
	grace time.Duration
}

func newNetworkRole(mem *memory, area *unitArea, plan NetworkPlan) *networkRole {
	count := 1
	if plan.Controller {
		count = MaxChannels
	}
	r := &networkRole{mem: mem, area: area, plan: plan, channels: make([]channel, count), running: make([]*channel, 0, count)}
	for i := range r.channels {
		r.channels[i].area = &area.channels[i]
	}
	r.gateway.mem, r.gateway.area = mem, area
	return r
}

func (r *networkRole) adopt(e edition) { r.edition = e }

func (r *networkRole) report(s *unitStatus) { s.Edition, s.SupervisorLost = r.edition, r.lost }

func (r *networkRole) detach(time.Duration) {
	for _, c := range r.running {
		r.end(c)
	}
}

func (r *networkRole) end(c *channel) {
	c.Stop()
	c.input.Expired = true
	c.area.input.Write(&c.input)
	r.gateway.cut(c.input.Serial)
}

func (r *networkRole) tend(now time.Duration, stop bool) bool {
	r.lost = stop || r.mem.silence(now) > maxSilence
	if setups := r.area.setups.Load(); setups != r.setups {
		r.setups = setups
		r.followSetups(now)
	}
	for _, c := range r.running { // no peer is left with good data until its watchdog runs out
		stop = stop && (!c.Running() || !c.good)
	}
	return stop
}

func (r *networkRole) followSetups(now time.Duration) {
	r.running, r.senders = r.running[:0], r.senders[:0]
	for i := range r.channels {
		c := &r.channels[i]
		if c.setup.Refresh(&c.area.setup) {
			r.restart(now, c)
		}
		if c.Running() {
			r.running = append(r.running, c)
		}
		// One that has ended stays, so that its return needs no new filter.
		if p := c.Plan(); p.Watchdog != 0 {
			r.senders = append(r.senders, hal.Sender{FrameID: p.Receive.FrameID, MAC: p.Peer, AnyPort: p.AnyPort})
		}
	}
	r.gateway.refresh()
}

func (r *networkRole) restart(now time.Duration, c *channel) {
	setup := &c.setup.Value
	c.Stop()
	r.gateway.cut(c.input.Serial)
	if setup.Serial == 0 || setup.Edition < r.edition {
		return
	}
	c.input, c.sent, c.good, c.grace = frameInput{Serial: setup.Serial}, int(setup.Plan.Send.Length), false, 0
	if c.Start(now, setup.Plan) != nil {
		r.end(c)
	}
}

// serve returns nil when the unit is stopped, and else the socket's error.
func (r *networkRole) serve(u *unit) error {
	wire, err := network.OpenCyclic(r.plan.Interface)
	if err != nil {
		return err
	}
	defer wire.Close()
	defer r.detach(0)
	u.status.PortOpen = true
	u.status.PortError.Set("")
	for now, backlog := hal.Now(), 0; !r.tend(now, u.stopping.Load()); {
		if now >= u.status.At+publishPeriod/2 {
			u.publish(now)
		}
		if err := wire.Admit(r.senders); err != nil {
			return err
		}
		if now, backlog, err = r.turn(now, backlog, wire); err != nil {
			return err
		}
	}
	return nil
}

// turn sends what is due, and waits for a frame or the next deadline.
func (r *networkRole) turn(now time.Duration, backlog int, wire network.Frames) (time.Duration, int, error) {
	wake := now + idlePeriod
	for _, c := range r.running {
		if c.Due(now) {
			if err := wire.Send(r.frame(now, c)); err != nil {
				return now, 0, err
			}
		}
		if c.Running() {
			wake = min(wake, max(c.Wake(), min(c.grace, now+100*time.Microsecond)))
		}
	}
	// Being woken by each frame would double the cost of a short cycle. Only the gateway gains by it.
	nap, deadline := wake-now <= longestNap && r.gateway.active.Count == 0, wake
	if nap {
		deadline = 0
	}
	n, err := wire.Receive(r.heard[:], deadline)
	now = r.woken(wake)
	if n > 0 {
		r.hear(now, r.heard[:n])
		if backlog++; backlog < maxBacklog {
			return now, backlog, err
		}
	}
	for _, c := range r.running {
		if now >= c.grace && c.Expired(now) {
			r.end(c)
		}
	}
	if nap && n == 0 {
		hal.SleepUntil(wake)
		now = r.woken(wake)
	}
	return now, 0, err
}

// woken gives the time, and grace to the watchdogs if that is far past due.
func (r *networkRole) woken(due time.Duration) time.Duration {
	now := hal.Now()
	for _, c := range r.running {
		if period := c.Plan().Receive.Period(); now-due > period && c.grace < c.input.At {
			c.grace = now + period
		}
	}
	return now
}

// frame sends zeros, which mean bad, unless the supervisor vouches for the data.
func (r *networkRole) frame(now time.Duration, c *channel) []byte {
	c.output.Refresh(&c.area.output)
	out, data, status := &c.output.Value, r.data[:0], rt.Running
	if c.good && r.lost {
		c.input.Outages++
		c.area.input.Write(&c.input)
	}
	switch c.good = out.Serial == c.input.Serial && !r.lost; {
	case c.good:
		data, status = append(data, out.Data[:c.sent]...), out.Status
		r.gateway.fill(now, out.Serial, data)
		if c.input.Delivered != out.Generation {
			c.input.Delivered = out.Generation
			c.area.input.Write(&c.input)
		}
	case r.plan.Controller:
		status = rt.Stopped
	}
	frame, late, missed := c.Send(now, data, status)
	r.area.cycles.Add(1)
	r.area.overruns.Add(uint64(missed))
	r.area.lateness.add(late)
	return frame
}

func (r *networkRole) hear(now time.Duration, frame []byte) {
	key, ok := rt.Peek(frame)
	for _, c := range r.running {
		if !ok || !c.Owns(key) {
			continue
		}
		got, accepted := c.Hear(now, frame)
		if !accepted {
			return
		}
		in := &c.input
		r.gateway.take(in.Serial, got.Data, got.Status.Usable())
		if in.Status.Usable() && !got.Status.Usable() {
			in.Pauses++
		}
		for i := 0; in.Status.Usable() && got.Status.Usable() && i*dp.MaxData < len(got.Data); i++ {
			c.area.rises[i].count(in.Data[i*dp.MaxData:], got.Data[i*dp.MaxData:min((i+1)*dp.MaxData, len(got.Data))])
		}
		copy(in.Data[:], got.Data)
		in.At, in.Heard, in.Status, in.Frames = now, true, got.Status, in.Frames+1
		c.area.input.Write(in)
		return
	}
}
