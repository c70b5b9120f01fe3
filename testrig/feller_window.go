package testrig

import (
	"encoding/binary"
	"slices"
)

const (
	fellerGroupSize = 8
	fellerHeaderLen = 4
	fellerWindowLen = fellerHeaderLen + 2*fellerGroupSize
)

// Byte 0 of the window.
const (
	fellerRead = iota + 1
	fellerWrite
	fellerAccepted
	fellerRefused
)

// Byte 3 of an answer.
const (
	fellerDataValid = 1 << iota
	fellerToggle
)

type fellerWords [fellerGroupSize]int16

// fellerRequest is the master's half of the window. The zero value is no request.
type fellerRequest struct {
	action, group, parameter, mask byte
	words                          fellerWords
}

func parseFellerRequest(out []byte) fellerRequest {
	r := fellerRequest{action: out[0], group: out[1], parameter: out[2], mask: out[3]}
	if r.mask == 0 || r.action != fellerRead && r.action != fellerWrite {
		return fellerRequest{}
	}
	if r.action == fellerWrite {
		for i := range r.words {
			r.words[i] = int16(binary.LittleEndian.Uint16(out[fellerHeaderLen+2*i:]))
		}
	}
	return r
}

// fellerAnswer is the result of one processing cycle. The zero value is none.
type fellerAnswer struct {
	action, group, parameter byte
	words                    fellerWords
	handshake                int
}

type fellerWindow struct {
	last  fellerRequest
	queue []fellerAnswer // one for each cycle whose result has yet to show
}

// takeRequest is the first half of a processing cycle.
func (f *Feller) takeRequest() {
	w, r := &f.window, parseFellerRequest(f.DP().Outputs())
	fresh := r != w.last
	w.last = r
	var answer fellerAnswer
	if r.action != 0 {
		if fresh {
			f.handshakes++
			f.requests[[2]byte{r.group, r.parameter}]++
		}
		answer = f.process(r)
	}
	if fresh && answer.action != 0 && f.cfg.InvalidWhileBusy {
		in := f.DP().Inputs()
		in[1], in[2], in[3] = r.group, r.parameter, in[3]&^fellerDataValid
	}
	w.queue = append(w.queue, answer)
}

// showAnswer is the second half. Without a new answer the old one stands.
func (f *Feller) showAnswer() {
	w, in := &f.window, f.DP().Inputs()
	if f.cfg.Profile >= fellerProfileToggle {
		in[3] ^= fellerToggle
	}
	if len(w.queue) <= f.cfg.Lag && !f.pauseDue {
		return
	}
	a := w.queue[0]
	w.queue = slices.Delete(w.queue, 0, 1)
	if a.action == 0 || f.cfg.InvalidWhileBusy && a.handshake != f.handshakes {
		return
	}
	in[0], in[1], in[2], in[3] = a.action, a.group, a.parameter, in[3]|fellerDataValid
	for i, word := range a.words {
		binary.LittleEndian.PutUint16(in[fellerHeaderLen+2*i:], uint16(word))
	}
}

func (f *Feller) process(r fellerRequest) fellerAnswer {
	a := fellerAnswer{action: fellerRefused, group: r.group, parameter: r.parameter, handshake: f.handshakes}
	if !f.knows(int(r.group), int(r.parameter)) {
		if f.cfg.IgnoreUnknown {
			return fellerAnswer{}
		}
		return a
	}
	accepted := r.group != 0 || r.parameter != globalCommand // which cannot be read
	if r.action == fellerWrite {
		accepted = f.write(r)
	}
	if accepted {
		a.action = fellerAccepted
	}
	if r.group == 0 {
		a.words = f.globals(int(r.parameter))
		return a
	}
	zones := f.group(r.group)
	for i := range zones {
		a.words[i] = zones[i].value(int(r.parameter))
	}
	return a
}

func (f *Feller) knows(group, parameter int) bool {
	switch {
	case group == 0:
		return parameter <= globalCommand
	case (group-1)*fellerGroupSize >= len(f.zones):
		return false
	case parameter == fellerCurrent:
		return !f.cfg.NoHeaterCurrent
	}
	return parameter < len(fellerParameters) || parameter > fellerCurrent
}

func (f *Feller) group(group byte) []fellerZone {
	zones := f.zones[int(group-1)*fellerGroupSize:]
	return zones[:min(len(zones), fellerGroupSize)]
}

// write sets the words that are in range, and reports whether all were.
func (f *Feller) write(r fellerRequest) bool {
	f.eepromWrites++
	masked, accepted := f.cfg.Profile >= fellerProfileMask, true
	for i, v := range r.words {
		var ok bool
		switch {
		case masked && r.mask&(1<<i) == 0:
			continue
		case r.group == 0:
			ok = f.setGlobal(int(r.parameter), i, v)
		case i < len(f.group(r.group)):
			ok = f.group(r.group)[i].set(int(r.parameter), v)
		default:
			ok = !masked // without a mask, a master cannot leave out a missing zone
		}
		accepted = accepted && ok
	}
	return accepted
}
