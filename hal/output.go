package hal

import (
	"os"
	"sync"

	"golang.org/x/sys/unix"
	"periph.io/x/conn/v3/gpio"
)

// Output is a GPIO output. It cannot be read, because periph would turn it
// into a pulled-up input, which on a driver-enable pin jams the bus.
type Output interface {
	// Set drives the line high or low. It allocates only when it fails.
	Set(level bool) error
	// Close gives the line up. It may keep its last level or start to float.
	Close() error
}

// outputPin is the part of a periph line that is safe on an output.
type outputPin interface {
	Out(gpio.Level) error
	Close()
}

// claimedPins is the set of open outputs. periph has one handle per line, so
// the kernel would not notice a second user in this process.
var claimedPins sync.Map

type output struct {
	line string

	mu  sync.Mutex
	pin outputPin // nil once closed
}

// OpenOutput claims a line, named as for [CheckLine], and drives it to level.
// A line that is opened high is low for some microseconds first.
func OpenOutput(line string, level bool) (Output, error) {
	chip, offset, err := findLine(line)
	if err != nil {
		return nil, err
	}
	return claimOutput(line, chip.pins[offset], level)
}

func claimOutput(line string, pin outputPin, level bool) (Output, error) {
	if _, taken := claimedPins.LoadOrStore(pin, nil); taken {
		return nil, lineError(line, unix.EBUSY)
	}
	o := &output{line: line, pin: pin}
	if err := o.Set(level); err != nil {
		_ = o.Close() // or periph would skip the set-up on the next try
		return nil, err
	}
	return o, nil
}

func (o *output) Set(level bool) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.pin == nil {
		return lineError(o.line, os.ErrClosed)
	}
	return lineError(o.line, o.pin.Out(gpio.Level(level)))
}

func (o *output) Close() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.pin != nil {
		o.pin.Close()
		claimedPins.Delete(o.pin)
		o.pin = nil
	}
	return nil
}
