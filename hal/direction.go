package hal

import (
	"fmt"
	"strings"
)

// DirectionMode says what switches an RS-485 transceiver between sending and
// receiving.
type DirectionMode int

const (
	// DirectionNone leaves it to the hardware, as on most USB adapters.
	DirectionNone DirectionMode = iota
	// DirectionKernel has the UART's driver switch the RTS pin.
	DirectionKernel
	// DirectionGPIO has [Serial.Send] hold a GPIO line high while it sends.
	DirectionGPIO
)

// Direction is how a port's RS-485 driver is enabled. The zero value is "none".
type Direction struct {
	Mode DirectionMode
	Line string // for DirectionGPIO only, in the form that CheckLine accepts
}

// ParseDirection reads "none", "kernel", "gpio:NAME" or
// "gpio:CHIPLABEL:OFFSET". It touches no hardware.
func ParseDirection(s string) (Direction, error) {
	switch s {
	case "none":
		return Direction{Mode: DirectionNone}, nil
	case "kernel":
		return Direction{Mode: DirectionKernel}, nil
	}
	line, ok := strings.CutPrefix(s, "gpio:")
	if !ok {
		return Direction{}, fmt.Errorf(`unknown direction %q: use "kernel", "none" or a GPIO line such as "gpio:GPIO11"`, s)
	}
	if err := CheckLine(line); err != nil {
		return Direction{}, err
	}
	return Direction{Mode: DirectionGPIO, Line: line}, nil
}

// String returns the form that [ParseDirection] reads.
func (d Direction) String() string {
	switch d.Mode {
	case DirectionNone:
		return "none"
	case DirectionKernel:
		return "kernel"
	case DirectionGPIO:
		return "gpio:" + d.Line
	}
	return fmt.Sprintf("mode %d", d.Mode)
}

func (d Direction) check() error {
	_, err := ParseDirection(d.String())
	return err
}

// MarshalText implements [encoding.TextMarshaler].
func (d Direction) MarshalText() ([]byte, error) {
	if err := d.check(); err != nil {
		return nil, err
	}
	return []byte(d.String()), nil
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Direction) UnmarshalText(text []byte) error {
	parsed, err := ParseDirection(string(text))
	if err != nil {
		return err
	}
	*d = parsed
	return nil
}
