package feller

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

const (
	maxWrites = 256
	// linkBurst writes by a link go out at once; after that, one per WriteInterval.
	linkBurst = 10
)

// cell is one word of the controller.
type cell struct {
	key  key
	word int
}

// write is a change under way. It starts with a fresh read, because the controller
// keeps every write in EEPROM and our last value may be old. Another read then
// clears the echo, and only then does the write go out, once.
type write struct {
	cell
	value  int16
	bits   int16   // the part of the word that counts
	scale  float64 // for messages
	read   bool
	others [zonesPerGroup]int16
	done   func(error)
}

func (w *write) isCommand() bool { return w.key == keyCommand }

func (w *write) holds(words [zonesPerGroup]int16) bool { return words[w.word]&w.bits == w.value }

func (w *write) unanswered(sent bool) error {
	if sent {
		return errors.New("the controller did not confirm the value; read it back before you try again")
	}
	return errors.New("nothing was written: the controller does not answer for this value")
}

func (d *Driver) enqueue(w *write) {
	switch why := d.whyNotGood(); {
	case why != "":
		w.done(fmt.Errorf("nothing was written: %s", why))
	case len(d.writes) >= maxWrites:
		w.done(errors.New("nothing was written: too many writes wait for the controller; try again"))
	default:
		d.writes = append(d.writes, w)
	}
}

// nextWrite waits for the profile version, which decides how to write.
func (d *Driver) nextWrite() *write {
	if len(d.writes) == 0 || !d.schedule.ready() {
		return nil
	}
	return d.writes[0]
}

func (d *Driver) endWrite(err error) {
	w := d.writes[0]
	d.writes = d.writes[1:]
	w.done(err)
}

func (d *Driver) failWrites(why string) {
	if w := d.request.write; w != nil && d.request.out {
		if w.isCommand() && d.dev.Sent(d.request.generation) {
			d.endWrite(nil) // a pause in the transfer is what these commands cause
		} else {
			d.endWrite(fmt.Errorf("not confirmed, and it will not be repeated: %s", why))
		}
	}
	for len(d.writes) > 0 {
		d.endWrite(fmt.Errorf("nothing was written: %s", why))
	}
}

func (d *Driver) readForWrite(shown window) {
	w := d.nextWrite()
	switch {
	case w == nil || w.key != shown.key:
	case shown.action == actionRefused:
		d.endWrite(errors.New("nothing was written: the controller does not have this value"))
	case int(w.key.group-1)*zonesPerGroup+w.word >= d.zones && w.key.group != 0:
		d.endWrite(fmt.Errorf("nothing was written: the controller has %d zones", d.zones))
	case w.holds(shown.words):
		d.endWrite(nil)
	default:
		w.read, w.others = true, shown.words
	}
}

func (d *Driver) writeWindow(w *write) window {
	out := window{action: actionWrite, key: w.key, flags: 1 << w.word}
	if d.profile < profileZoneMask { // it will take all eight words
		out.flags = 0xFF
		for i, word := range w.others {
			out.words[i] = word & w.bits
		}
	}
	out.words[w.word] = w.value
	return out
}

func (d *Driver) writeAnswered(w *write, shown window) {
	if w.isCommand() {
		var err error
		if shown.action == actionRefused {
			err = errors.New("the controller refused the command")
		}
		d.commandEnded(err)
		return
	}
	if b := d.schedule.blocks[shown.key]; b != nil {
		b.take(window{action: actionAccepted, words: shown.words}, d.dev.At, d.clock)
	}
	kept := text.Number(float64(shown.words[w.word]) * w.scale)
	switch {
	case w.holds(shown.words):
		d.endWrite(nil)
	case w.bits == statusTuning:
		d.endWrite(errors.New("the controller did not change the self-tuning; see the zone's mode and alarms"))
	case shown.action == actionRefused:
		d.endWrite(fmt.Errorf("the controller refused the value as out of range, and keeps %s", kept))
	default:
		d.endWrite(fmt.Errorf("the controller accepted the write but now holds %s", kept))
	}
}

// commandEnded reads everything anew after a restart or a load of defaults.
func (d *Driver) commandEnded(err error) {
	d.request.out = false
	d.endWrite(err)
	d.startOver("the controller is restarting")
}

// counts converts a value to the controller's word.
func counts(value, scale float64) (int16, error) {
	n := math.Round(value / scale)
	if !(n >= math.MinInt16 && n <= math.MaxInt16) {
		return 0, fmt.Errorf("%s is outside the controller's %s to %s",
			text.Number(value), text.Number(math.MinInt16*scale), text.Number(math.MaxInt16*scale))
	}
	return int16(n), nil
}

// linkState paces the writes of a point that follows another.
type linkState struct {
	busy    bool
	paidTo  time.Duration // the clock at which its writes so far are paid off
	refused bool
	value   int16
	err     error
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
	case !source.Usable() || b == nil || !b.valid || d.whyNotGood() != "" || w.holds(b.words):
		return nil
	case l.refused && l.value == w.value:
		return l.err
	case l.busy || l.paidTo-d.clock > (linkBurst-1)*d.cfg.WriteInterval:
		return nil
	}
	l.busy, l.value, l.paidTo = true, w.value, max(l.paidTo, d.clock)+d.cfg.WriteInterval
	w.done = func(err error) {
		l.busy, l.err = false, err
		l.refused = err != nil && d.answered && d.whyNotGood() == "" && !d.request.out
	}
	d.enqueue(&w)
	return nil
}
