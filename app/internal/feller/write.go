package feller

import (
	"errors"
	"fmt"
	"math"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

const maxWrites = 256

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
	zone   int // 0 for a global value
	value  int16
	bits   int16   // the part of the word that counts
	scale  float64 // for messages
	read   bool
	others [zonesPerGroup]int16
	done   func(error)
}

// refusal is an error that the controller would give again.
type refusal struct{ error }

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
	case d.lacksZone(w.zone):
		w.done(d.noSuchZone())
	case len(d.writes) >= maxWrites:
		w.done(errors.New("nothing was written: too many writes wait for the controller; try again"))
	default:
		d.writes = append(d.writes, w)
	}
}

func (d *Driver) noSuchZone() error {
	return refusal{fmt.Errorf("nothing was written: the controller has %d zones", d.zones)}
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
	case d.lacksZone(w.zone):
		d.endWrite(d.noSuchZone())
	case shown.action == actionRefused:
		d.endWrite(refusal{errors.New("nothing was written: the controller does not have this value")})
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
		d.endWrite(refusal{fmt.Errorf("the controller refused the value as out of range, and keeps %s", kept)})
	default:
		d.endWrite(refusal{fmt.Errorf("the controller accepted the write but now holds %s", kept)})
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
