package datamgr

import (
	"iter"
	"time"
)

// How many there are of each.
const (
	Universals = 40
	Digitals   = 20
	Maths      = 12
	Limits     = 60
	Relays     = 12
	Batches    = 4
)

// Defaults of Config.
const (
	DefaultScan         = 100 * time.Millisecond
	DefaultSaveInterval = time.Minute
)

// Config describes the data manager. Entry i is number i+1, and nil is not configured.
type Config struct {
	Scan         time.Duration
	SaveInterval time.Duration     // the most that a power cut costs of totals
	Users        map[string]string // names by ID. With any, a batch needs one of them
	Zone         *time.Location    // of the calendar; nil for the machine's

	Universal [Universals]*UniversalConfig
	Digital   [Digitals]*DigitalConfig
	Maths     [Maths]*MathsConfig
	Limit     [Limits]*LimitConfig
	Relay     [Relays]*RelayConfig
	Batch     [Batches]*BatchConfig
}

// Sources and outputs are the name of a point, or one of these.
const (
	Fieldbus   = "fieldbus"
	PrefixGPIO = "gpio:" // and a line
	PrefixIIO  = "iio:"  // and the path of an in_*_raw file
)

// TotalConfig says how a rate adds up.
type TotalConfig struct {
	Base   time.Duration // the rate is per this; 0 for no total
	Cutoff float64       // a rate nearer to zero does not count
	Factor float64
	Unit   string
}

// UniversalConfig describes a universal input. Its source's value goes through
// Scale and Bias, the signal and range, the damping and the substitute, in that order.
type UniversalConfig struct {
	Name, Unit  string
	Source      string
	Scale, Bias float64
	// Current says that the value is 4-20 mA, which stand for Low and High.
	// Otherwise these, if Ranged, bound the valid values.
	Current, Ranged bool
	Low, High       float64
	Damping         time.Duration
	Substitutes     bool
	Substitute      float64
	Total           TotalConfig
}

// Function is what a digital input is for.
type Function uint8

// The functions.
const (
	ControlInput Function = iota
	Event
	PulseCounter
	OperatingTime
	EventAndOperatingTime
	QuantityFromTime
)

// hasTotal reports whether the function counts anything.
func (f Function) hasTotal() bool { return f >= PulseCounter }

// DigitalConfig describes a digital input.
type DigitalConfig struct {
	Name, Unit string // the unit is the total's
	Source     string
	Function   Function
	Invert     bool
	Factor     float64 // per pulse, or per second high
}

// MathsConfig describes a maths channel.
type MathsConfig struct {
	Name, Unit string
	Formula    string
	Total      TotalConfig
}

// LimitKind is what a limit watches for.
type LimitKind uint8

// The kinds.
const (
	Upper LimitKind = iota
	Lower
	InBand
	OutOfBand
	Gradient
)

// LimitKinds names them in order.
var LimitKinds = []string{"upper", "lower", "in-band", "out-of-band", "gradient"}

// MaxDelay bounds a limit's delay and span.
const MaxDelay = 99_999 * time.Second

// Thresholds are the part of a limit that the fieldbus can change.
type Thresholds struct {
	Value  float64       // for a gradient, the change within Span; negative for a fall
	Value2 float64       // a band's upper end
	Span   time.Duration // a gradient's
	Delay  time.Duration
}

// Changes gives what differs from old, by its key in the configuration.
func (t Thresholds) Changes(old Thresholds) iter.Seq2[string, any] {
	return func(yield func(string, any) bool) {
		_ = (t.Value == old.Value || yield("value", t.Value)) &&
			(t.Value2 == old.Value2 || yield("value2", t.Value2)) &&
			(t.Span == old.Span || yield("span", t.Span.String())) &&
			(t.Delay == old.Delay || yield("delay", t.Delay.String()))
	}
}

// LimitConfig describes a limit.
type LimitConfig struct {
	Name    string
	Channel string // any point with a number
	Kind    LimitKind
	Thresholds
	Hysteresis float64
	Relay      int // from 1; 0 for none
}

// RelayConfig describes a relay.
type RelayConfig struct {
	Name   string
	Remote bool
	Output string // or empty
	Safe   bool   // its state at the start, at the end, and while what drives it is lost
	Hold   bool   // it keeps its state instead while what drives it is lost
	Invert bool   // the output is low when the relay is on
}

// Field is one of a batch's entries.
type Field uint8

// The fields.
const (
	Designation Field = iota
	Name
	Number
	Preset
)

// Fields names them in order.
var Fields = []string{"designation", "name", "number", "preset"}

// BatchConfig describes a batch.
type BatchConfig struct {
	Required   [4]bool // by Field
	AutoNumber bool
	Control    int    // the digital input that runs it; 0 for none
	Counter    string // the channel whose total is held against the preset
}
