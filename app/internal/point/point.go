// Package point is what the appliance measures and sets: named values with a
// quality and a time.
//
// A point holds no value. Read works it out from its source as that is now, so
// nothing has to remember to mark a point bad. Points belong to the supervisor's
// loop, and are not for other goroutines.
package point

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

// Quality says how far a value can be trusted. The zero value is Bad.
type Quality uint8

// The qualities, worst first.
const (
	Bad Quality = iota
	Uncertain
	Good
)

func (q Quality) String() string { return [...]string{"bad", "uncertain", "good"}[q] }

// Fault refines Bad, for buses whose status bytes tell these apart.
type Fault uint8

// The faults.
const (
	Undefined  Fault = iota // no source, or an invalid calculation
	InputFault              // open circuit, short, broken sensor
	BelowRange
	AboveRange
)

// Sample is a point's value at one moment. A bad one may carry the last value known.
type Sample struct {
	Number  float64 // a boolean is 0 or 1
	Raw     []byte  // for Bytes; valid until the loop goes on
	Quality Quality
	Fault   Fault
	Reason  string        // why it is not good
	At      time.Duration // on the monotonic clock; 0 if it never had a value
}

// Bool is the number as a state.
func (s Sample) Bool() bool { return s.Number != 0 }

// Usable reports whether the value may be acted on.
func (s Sample) Usable() bool { return s.Quality != Bad }

// Worsen lowers the quality to q, if it is better.
func (s Sample) Worsen(q Quality, reason string) Sample {
	if q < s.Quality {
		s.Quality, s.Reason = q, reason
	}
	return s
}

// Spoil makes the sample bad for a fault, if it is not bad already.
func (s Sample) Spoil(fault Fault, reason string) Sample {
	if s.Quality != Bad {
		s.Quality, s.Fault, s.Reason = Bad, fault, reason
	}
	return s
}

// Finite spoils a sample that is infinite or not a number.
func (s Sample) Finite() Sample {
	if math.IsNaN(s.Number) || math.IsInf(s.Number, 0) {
		s.Number = 0
		return s.Spoil(Undefined, "not a finite number")
	}
	return s
}

// FromBool is a state as a number.
func FromBool(on bool) float64 {
	if on {
		return 1
	}
	return 0
}

// Kind is the type of a point's value.
type Kind uint8

// The kinds.
const (
	Number Kind = iota
	Bool
	Bytes
)

// Point is one named value.
type Point struct {
	Name  string
	Label string // the user's name for it, if it has one
	Unit  string
	Kind  Kind

	Read func() Sample

	// Rises counts a boolean's rising edges, those between two reads included. It
	// is nil if reading is the only way to see them.
	Rises func() uint64

	// Received gives the status byte that came with the value, while a status monitor shows it. It may be nil.
	Received func() (status byte, shown bool)

	// Set writes a user's value. It calls done once, now or later, when the device
	// has the value or never will. It is nil if the point cannot be written.
	Set func(value Sample, done func(error))

	// Follow is called again and again with the value, and quality, that the point
	// is to have. An error says why it does not have it. It is nil if the point
	// cannot be driven by another.
	Follow func(value Sample) error

	// Holds reports that the device has confirmed a value, as nearly as it can hold it. It may be nil.
	Holds func(value Sample) bool

	// Covers tells which output bits the point writes, if other points can write them too.
	Covers Span
}

// Span is a run of bits in a device's outputs.
type Span struct {
	Image    any // only compared
	From, To int
}

// Overlaps reports whether writing one point would change the other.
func (p *Point) Overlaps(q *Point) bool {
	a, b := p.Covers, q.Covers
	return p.Name == q.Name || a.Image != nil && a.Image == b.Image && a.From < b.To && b.From < a.To
}

// Parse reads a user's value for the point.
func (p *Point) Parse(s string) (Sample, error) {
	value := Sample{Quality: Good}
	var err error
	switch p.Kind {
	case Bytes:
		value.Raw, err = text.ParseHex(s)
	case Bool:
		switch strings.ToLower(s) {
		case "1", "true", "on":
			value.Number = 1
		case "0", "false", "off":
		default:
			err = fmt.Errorf("%s is not a state; write on or off (or true, false, 1, 0)", text.Quote(s))
		}
	default:
		value.Number, err = parseNumber(s)
	}
	return value, err
}

func parseNumber(s string) (float64, error) {
	if digits, ok := strings.CutPrefix(strings.ToLower(s), "0x"); ok {
		if n, err := strconv.ParseUint(digits, 16, 32); err == nil {
			return float64(n), nil
		}
	} else if v, err := strconv.ParseFloat(s, 64); err == nil && !math.IsNaN(v) && !math.IsInf(v, 0) {
		return v, nil
	}
	return 0, fmt.Errorf("%s is not a number; write it as in 215 or 21.5, with a point and no unit", text.Quote(s))
}

// Format writes a sample's value, whatever its quality.
func (p *Point) Format(s Sample) string {
	switch p.Kind {
	case Bytes:
		return text.Hex(s.Raw)
	case Bool:
		return strconv.FormatBool(s.Bool())
	}
	return text.Number(s.Number)
}

// Show writes a sample for people, with its unit. A bad one is a dash.
func (p *Point) Show(s Sample) string {
	shown := "-"
	if s.Usable() {
		shown = p.Format(s)
	}
	if p.Received != nil {
		if status, ok := p.Received(); ok && s.Usable() {
			shown = fmt.Sprintf("%.2f(%02Xh)", s.Number, status)
		} else if ok {
			return fmt.Sprintf("-(%02Xh)", status)
		}
	}
	if !s.Usable() {
		return shown
	}
	return strings.TrimSpace(shown + " " + p.Unit)
}
