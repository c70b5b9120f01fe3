package device

import (
	"errors"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
)

// patience is how long the application may take over anything.
const patience = time.Minute

var errTooSlow = errors.New("device: the application did not finish in time")

// wait is something that the application has been asked to do.
type wait struct {
	owner  any
	until  time.Duration
	giveUp func()
}

// await returns a done function for the application. Then runs exactly once, with
// failure if done comes too late, and never inside the application's call, so it
// always finds the Device in a consistent state.
func await[T any](d *Device, owner any, failure T, then func(T)) (done func(T)) {
	w := &wait{owner: owner, until: d.now + patience}
	done = func(result T) {
		if i := slices.Index(d.waits, w); i >= 0 {
			d.waits = slices.Delete(d.waits, i, i+1)
			d.later(func() { then(result) })
		}
	}
	w.giveUp = func() { done(failure) }
	d.waits = append(d.waits, w)
	return done
}

func (d *Device) awaitError(then func(error)) (done func(error)) {
	return await(d, nil, errTooSlow, then)
}

func (d *Device) later(f func()) { d.ready = append(d.ready, f) }

func (d *Device) settle() {
	for len(d.ready) > 0 {
		batch := d.ready
		d.ready = nil
		for _, f := range batch {
			f()
		}
	}
}

func (d *Device) waitsOf(owner any) (list []*wait) {
	for _, w := range d.waits {
		if w.owner == owner {
			list = append(list, w)
		}
	}
	return list
}

// Waits are in the order of their deadlines, since all have the same patience.
func (d *Device) stepWaits() time.Duration {
	for len(d.waits) > 0 {
		if w := d.waits[0]; d.now < w.until {
			return w.until
		}
		d.waits[0].giveUp()
	}
	return pnio.Never
}
