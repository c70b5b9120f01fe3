// Package led shows states on two-colour lamps, in the patterns of the RSG45.
package led

import (
	"cmp"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

// The lamps.
const (
	DPOperation = "dp_operation"
	DPStatus    = "dp_status"
	PNNetwork   = "pn_network"
	PNModule    = "pn_module"
	PNPort1     = "pn_port1"
	PNPort2     = "pn_port2"
)

// Names lists the lamps.
var Names = []string{DPOperation, DPStatus, PNNetwork, PNModule, PNPort1, PNPort2}

// Pattern is what a lamp does. Its value is its name.
type Pattern string

// The patterns.
const (
	Off             Pattern = "off"
	Green           Pattern = "green"
	Red             Pattern = "red"
	FlashingGreen   Pattern = "flashing green"
	FlashingRed     Pattern = "flashing red"
	BlinkingGreen   Pattern = "blinking green"
	OneGreenFlash   Pattern = "one green flash"
	OneRedFlash     Pattern = "one red flash"
	TwoRedFlashes   Pattern = "two red flashes"
	ThreeRedFlashes Pattern = "three red flashes"
	RedAndGreen     Pattern = "red and green in turn"
)

// beat is one character of a score.
const beat = 250 * time.Millisecond

var scores = map[Pattern]string{
	Off: ".", Green: "g", Red: "r", FlashingGreen: "g.", FlashingRed: "r.", BlinkingGreen: "gg..",
	OneGreenFlash: "g....", OneRedFlash: "r....", TwoRedFlashes: "r.r....", ThreeRedFlashes: "r.r.r....", RedAndGreen: "rrgg",
}

// lit tells which colour is on at a time.
func (p Pattern) lit(now time.Duration) (green, red bool) {
	score := cmp.Or(scores[p], ".")
	note := score[int(now/beat)%len(score)]
	return note == 'g', note == 'r'
}

// State is what a lamp shows, and what that means.
type State struct {
	Name    string  `json:"name"`
	Pattern Pattern `json:"pattern"`
	Meaning string  `json:"meaning"`
}

// Config wires a lamp to GPIO lines; either may be empty.
type Config struct {
	Green, Red string
	ActiveLow  bool
}

const reopenPause = 5 * time.Second

// Lamp is a wired lamp.
type Lamp struct {
	Config
	open    func(line string, level bool) (hal.Output, error)
	colours [2]colour
}

type colour struct {
	out     hal.Output
	level   bool
	failure error
	retryAt time.Duration
}

// New returns a lamp that claims its lines when it first shows something.
func New(cfg Config, open func(line string, level bool) (hal.Output, error)) *Lamp {
	return &Lamp{Config: cfg, open: open}
}

// Show is for every turn of the loop.
func (l *Lamp) Show(now time.Duration, p Pattern) {
	green, red := p.lit(now)
	l.drive(now, &l.colours[0], l.Green, green != l.ActiveLow)
	l.drive(now, &l.colours[1], l.Red, red != l.ActiveLow)
}

func (l *Lamp) drive(now time.Duration, c *colour, line string, level bool) {
	switch {
	case line == "":
	case c.out == nil && now >= c.retryAt:
		if out, err := l.open(line, level); err != nil {
			c.fail(now, line, err)
		} else {
			*c = colour{out: out, level: level}
		}
	case c.out != nil && level != c.level:
		c.level = level
		if err := c.out.Set(level); err != nil {
			_ = c.out.Close() // it has failed already
			c.fail(now, line, err)
		}
	}
}

func (c *colour) fail(now time.Duration, line string, err error) {
	*c = colour{failure: fmt.Errorf("the LED on %s does not work: %w", line, err), retryAt: now + reopenPause}
}

// Err says why the lamp does not work.
func (l *Lamp) Err() error { return cmp.Or(l.colours[0].failure, l.colours[1].failure) }

// Close turns the lamp off.
func (l *Lamp) Close() {
	for _, c := range l.colours {
		if c.out != nil {
			_ = c.out.Set(l.ActiveLow) // nothing more can be done with it
			_ = c.out.Close()
		}
	}
	l.colours = [2]colour{}
}
