package engine

import (
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/hal"
)

const (
	reopenPause = 250 * time.Millisecond
	// publishPeriod bounds how long a loop sleeps, and how old its status is.
	publishPeriod = 20 * time.Millisecond
	// realSleep is a wait that says something of the machine. The idle times between frames do not.
	realSleep = 100 * time.Microsecond
)

// port is what a unit needs of hal.Serial.
type port interface {
	Send(frame []byte) error
	Receive(buf []byte, deadline time.Duration) (n int, damaged bool, err error)
	LateReleases() uint64
	Close() error
}

// role is what a unit does on its port.
type role interface {
	// adopt names the plan, before the role runs.
	adopt(edition)
	// detach says that the port is gone, or cannot be opened.
	detach(now time.Duration)
	// tend takes what the supervisor wants. After stop it reports when the bus is safe.
	tend(now time.Duration, stop bool) (finished bool)
	// report fills in the role's part of the status.
	report(status *unitStatus)
}

// serialRole is a role on PROFIBUS.
type serialRole interface {
	role
	// attach returns the station for a port that has just been opened.
	attach(p port) fdl.Station
}

// unit runs one bus on one thread.
type unit struct {
	area *unitArea
	role role
	open func() (port, error)

	amendment atomic.Pointer[order]
	stopping  atomic.Bool
	done      chan struct{}

	status unitStatus
	heard  [2 * fdl.MaxFrame]byte
}

func newUnit(mem *memory, area *unitArea, plan Plan) (*unit, error) {
	u := &unit{area: area, done: make(chan struct{})}
	if plan.Network != nil {
		u.role = newNetworkRole(mem, area, *plan.Network)
		return u, nil
	}
	u.open = func() (port, error) { return hal.OpenSerial(plan.Serial) }
	if plan.Listen != nil {
		u.role = &listenerRole{plan: *plan.Listen, baud: fdl.Baud(plan.Serial.Baud)}
		return u, nil
	}
	if plan.Slave != nil {
		u.role = newSlaveRole(mem, area, *plan.Slave, fdl.Baud(plan.Serial.Baud))
		return u, nil
	}
	master, err := newMasterRole(mem, area, *plan.Master)
	master.amendment, master.recovering, u.role = &u.amendment, plan.Recover, master
	return u, err
}

// run keeps the port open, and the role on it, until the unit is stopped.
func (u *unit) run() {
	defer close(u.done)
	hal.PinThread()
	for {
		err := u.serve()
		u.status.PortOpen = false
		if err == nil {
			u.publish(hal.Now())
			return
		}
		u.status.PortError.Set(err.Error())
		u.role.detach(hal.Now())
		for retry := hal.Now() + reopenPause; hal.Now() < retry; hal.SleepUntil(hal.Now() + publishPeriod) {
			u.role.tend(hal.Now(), false)
			if u.publish(hal.Now()); u.stopping.Load() {
				return
			}
		}
	}
}

// serve returns nil once the role has wound down, and else the port's error.
func (u *unit) serve() error {
	if network, ok := u.role.(*networkRole); ok {
		return network.serve(u)
	}
	p, err := u.open()
	if err != nil {
		return err
	}
	defer p.Close() // also on a panic: it releases the RS-485 driver
	u.status.PortOpen = true
	u.status.PortError.Set("")
	now := hal.Now()
	station := u.role.(serialRole).attach(p)
	for !u.role.tend(now, u.stopping.Load()) {
		if now, err = u.turn(now, p, station); err != nil {
			return err
		}
	}
	return nil
}

// turn sends a frame, or waits for bytes or the station's next deadline.
func (u *unit) turn(now time.Duration, p port, station fdl.Station) (time.Duration, error) {
	frame, wake := station.Step(now)
	if frame != nil {
		err := p.Send(frame)
		u.area.trace.sent(now, frame)
		return hal.Now(), err
	}
	if now >= u.status.At+publishPeriod/2 {
		u.status.LateReleases = p.LateReleases()
		u.publish(now)
	}
	deadline := min(wake, now+publishPeriod)
	sleeps := deadline-now >= realSleep
	n, damaged, err := p.Receive(u.heard[:], deadline)
	if now = hal.Now(); sleeps && n == 0 && now >= deadline {
		u.area.wakeUps.add(now - deadline)
	}
	u.area.trace.heard(now, u.heard[:n], damaged)
	station.Hear(now, u.heard[:n], damaged)
	return now, err
}

func (u *unit) publish(now time.Duration) {
	u.status.At = now
	u.role.report(&u.status)
	u.area.status.Write(&u.status)
}
