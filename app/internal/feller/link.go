package feller

import (
	"errors"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

// linkBurst writes by a link go out at once; after that, one per WriteInterval.
const linkBurst = 10

// linkState paces the writes of a point that follows another.
type linkState struct {
	busy    bool
	paidTo  time.Duration // the clock at which its writes so far are paid off
	value   int16         // last written
	refused error         // why the controller will not take that value
}

// follow writes a linked value when it differs from the controller's. A bad value
// leaves the controller as it is, and one that was refused is not tried again.
func (d *Driver) follow(w write, source point.Sample) error {
	l := d.links[w.cell]
	if l == nil {
		l = &linkState{}
		d.links[w.cell] = l
	}
	b := d.schedule.blocks[w.key]
	switch {
	case d.lacksZone(w.zone):
		return d.noSuchZone()
	case !source.Usable() || b == nil || !b.tried || d.whyNotGood() != "":
		return nil
	case !b.valid:
		return errors.New(b.reason)
	case w.holds(b.words):
		return nil
	case l.refused != nil && l.value == w.value:
		return l.refused
	case l.busy || l.paidTo-d.clock > (linkBurst-1)*d.cfg.WriteInterval:
		return nil
	}
	l.busy, l.value, l.refused, l.paidTo = true, w.value, nil, max(l.paidTo, d.clock)+d.cfg.WriteInterval
	queued := w // only this copy goes to the heap, and a link is asked in every step
	queued.done = func(err error) {
		if l.busy = false; errors.As(err, new(refusal)) {
			l.refused = err
		}
	}
	d.enqueue(&queued)
	return nil
}

// forgetRefusals lets links try again, after something that may have changed the limits.
func (d *Driver) forgetRefusals() {
	for _, l := range d.links {
		l.refused = nil
	}
}
