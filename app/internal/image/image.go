// Package image is a field device's process data as its driver sees it, whatever
// bus the device is on.
package image

import (
	"bytes"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

// Device is one device's inputs and outputs. The bus side refreshes the first
// group of fields and calls Settle; the driver changes Out and calls Changed or Send.
type Device struct {
	In         []byte
	At         time.Duration // when In arrived
	Period     time.Duration // how often it does
	Down       string        // why In is not valid; empty if it is
	Held       string        // why outputs do not reach the device although it is up
	Frozen     bool          // In stands still by a Freeze
	Synced     bool          // the device keeps new outputs back until a Sync
	Connection uint32        // changes whenever the flow of outputs starts anew
	Delivered  uint32        // the Generation that the device last took

	// Gaps are parts of In that are not valid although the device is up.
	Gaps []Gap
	// Unused are parts of Out that the device does not take although it is up.
	Unused []Gap

	// Rises counts the rising edges of a bit of In, at the bus's own rate. It may be nil.
	Rises func(offset, bit int) uint64

	Out        []byte
	Generation uint32
	Once       Once

	waiting []delivery
}

// Gap is a run of bytes that a module has marked bad.
type Gap struct {
	From, To int
	Reason   string
}

// Once makes outputs a command rather than a state. They go out only on the given
// connection, and give way to zeros as soon as the inputs begin with the answer.
type Once struct {
	Set          bool
	Connection   uint32
	Answer, Mask [4]byte
}

// Answered reports whether in is the answer.
func (o *Once) Answered(in []byte) bool {
	for i, mask := range o.Mask {
		if mask != 0 && (i >= len(in) || in[i]&mask != o.Answer[i]) {
			return false
		}
	}
	return true
}

type delivery struct {
	generation uint32
	undo       []byte // the bits that the write flipped
	done       func(error)
}

// maxWaiting bounds the writes that wait for one bus cycle.
const maxWaiting = 256

// New returns the image of a device that is not up yet.
func New(in, out int) *Device {
	return &Device{In: make([]byte, in), Out: make([]byte, out), Down: "starting"}
}

// Changed marks Out as new.
func (d *Device) Changed() { d.Generation++ }

// Sent reports whether the device has taken the outputs of a generation, or later ones.
func (d *Device) Sent(generation uint32) bool { return int32(d.Delivered-generation) >= 0 }

// Blocked says why outputs do not reach the device, or is empty.
func (d *Device) Blocked() string {
	if d.Down != "" {
		return d.Down
	}
	return d.Held
}

// Put writes bytes into Out, if they differ.
func (d *Device) Put(offset int, data []byte) {
	if !bytes.Equal(d.Out[offset:offset+len(data)], data) {
		copy(d.Out[offset:], data)
		d.Changed()
	}
}

// Send changes Out for a user, and calls done once the device has taken it. If
// that fails the change is taken back, so it cannot act at some later time.
func (d *Device) Send(change func() error, done func(error)) {
	if why := d.Blocked(); why != "" {
		done(fmt.Errorf("nothing was sent: %s", why))
		return
	}
	if len(d.waiting) >= maxWaiting {
		done(errors.New("nothing was sent: too many writes wait for the device; try again"))
		return
	}
	undo := bytes.Clone(d.Out)
	if err := change(); err != nil {
		done(err)
		return
	}
	subtle.XORBytes(undo, undo, d.Out)
	for _, gap := range d.Unused {
		if slices.ContainsFunc(undo[gap.From:gap.To], func(flipped byte) bool { return flipped != 0 }) {
			subtle.XORBytes(d.Out, d.Out, undo)
			done(fmt.Errorf("nothing was sent: %s", gap.Reason))
			return
		}
	}
	d.Changed()
	d.waiting = append(d.waiting, delivery{d.Generation, undo, done})
}

// Settle ends the writes that have arrived, or cannot any more.
func (d *Device) Settle() {
	d.waiting = slices.DeleteFunc(d.waiting, func(w delivery) bool {
		sent := d.Sent(w.generation)
		if sent {
			w.done(nil)
		}
		return sent
	})
	if why := d.Blocked(); why != "" {
		d.abandon(why)
	}
}

// abandon fails the writes that wait, and takes their changes back.
func (d *Device) abandon(why string) {
	for _, w := range d.waiting {
		for i, flipped := range w.undo {
			d.Out[i] ^= flipped
		}
		d.Changed()
		w.done(fmt.Errorf("not confirmed, and taken back: %s", why))
	}
	d.waiting = nil
}

// Input gives a value read from In the quality of the connection.
func (d *Device) Input(value float64) point.Sample {
	s := point.Sample{Number: value, Quality: point.Good, At: d.At}
	switch {
	case d.Down != "":
		return s.Worsen(point.Bad, d.Down)
	case d.Frozen:
		return s.Worsen(point.Uncertain, "frozen by a Freeze command")
	}
	return s
}

// InputAt is Input for a value that lies at an offset.
func (d *Device) InputAt(offset int, value float64) point.Sample {
	return within(d.Gaps, offset, offset+1, d.Input(value))
}

// OutputAt is Output for a value that lies at an offset.
func (d *Device) OutputAt(offset int, value float64) point.Sample {
	return within(d.Unused, offset, offset+1, d.Output(value))
}

// WholeInput is all of In, which is good only if every part is.
func (d *Device) WholeInput() point.Sample {
	s := within(d.Gaps, 0, len(d.In), d.Input(0))
	s.Raw = d.In
	return s
}

// WholeOutput is all of Out.
func (d *Device) WholeOutput() point.Sample {
	s := within(d.Unused, 0, len(d.Out), d.Output(0))
	s.Raw = d.Out
	return s
}

func within(gaps []Gap, from, to int, s point.Sample) point.Sample {
	for _, gap := range gaps {
		if from < gap.To && to > gap.From {
			return s.Worsen(point.Bad, gap.Reason)
		}
	}
	return s
}

// Output gives a value read from Out a quality: good while it reaches the device.
func (d *Device) Output(value float64) point.Sample {
	s := point.Sample{Number: value, Quality: point.Good, At: d.At}
	switch why := d.Blocked(); {
	case why != "":
		return s.Worsen(point.Bad, why)
	case d.Synced:
		return s.Worsen(point.Uncertain, "the device holds new outputs until the next Sync")
	}
	return s
}

// Edges is a point's Rises for one bit of In.
func (d *Device) Edges(offset, bit int) func() uint64 {
	return func() uint64 {
		if d.Rises == nil {
			return 0
		}
		return d.Rises(offset, bit)
	}
}
