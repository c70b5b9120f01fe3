package hal

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

// SerialConfig describes a port. The character format is always 8E1.
type SerialConfig struct {
	Path      string
	Baud      int
	Direction Direction
}

// Serial is an RS-485 port. One goroutine may send while another receives, and
// Close and LateReleases may be called at any time; SetBaud must overlap
// neither Send nor Receive. Those three allocate only when they fail.
//
// After an error from Send or Receive, close the port and open it again.
type Serial struct {
	stream stream
	baud   int
	enable Output // the driver-enable pin; nil unless the mode is DirectionGPIO
	late   atomic.Uint64

	yielded time.Duration // the sender's own
}

// hardware opens what a Serial is made of. Tests replace it.
type hardware struct {
	openPort   func(path string) (device, error)
	openOutput func(line string, level bool) (Output, error)
}

func realHardware() hardware { return hardware{openTTY, OpenOutput} }

// OpenSerial opens and locks a port and checks that it took the settings. It
// refuses a port that has no parity, misses the rate by more than 0.3 % or
// cannot switch direction in the way asked for. A pty passes at any rate, with
// direction "none".
func OpenSerial(c SerialConfig) (*Serial, error) {
	return realHardware().openSerial(c)
}

func (h hardware) openSerial(c SerialConfig) (*Serial, error) {
	if c.Path == "" {
		return nil, errors.New("no serial port is named: give one such as /dev/ttyAMA4")
	}
	if err := errors.Join(checkBaud(c.Baud), c.Direction.check()); err != nil {
		return nil, portError(c.Path, err)
	}
	dev, err := h.openPort(c.Path)
	if err != nil {
		return nil, portError(c.Path, err)
	}
	s := &Serial{stream: stream{dev: dev, path: c.Path, marked: true}}
	if err := h.setUp(s, c); err != nil {
		_ = s.Close()
		return nil, portError(c.Path, err)
	}
	return s, nil
}

func (h hardware) setUp(s *Serial, c SerialConfig) (err error) {
	dev := s.stream.dev
	// Direction comes first: the driver may still be on the bus.
	switch c.Direction.Mode {
	case DirectionKernel:
		err = enableKernelRS485(dev)
	case DirectionGPIO:
		s.enable, err = h.claimEnablePin(dev, c.Direction.Line)
	}
	if err != nil {
		return err
	}
	if err := dev.configure(c.Baud); err != nil {
		return fmt.Errorf("cannot be set to 8E1 at %d bit/s (%w): choose another rate or another port", c.Baud, err)
	}
	askLowLatency(dev)
	return s.setBaud(c.Baud)
}

// Send transmits frame. With DirectionGPIO it returns when the frame has left
// and the driver is released; otherwise as soon as the frame is queued. It
// never waits for room: frames that the far end of a pty leaves unread are
// dropped in the end.
func (s *Serial) Send(frame []byte) error {
	if err := s.stream.enter(); err != nil {
		return err
	}
	defer s.stream.leave()
	switch {
	case len(frame) == 0:
		return nil
	case s.enable != nil:
		return s.stream.wrap(s.sendSwitched(frame))
	}
	return s.stream.wrap(s.stream.write(frame))
}

// Receive waits until bytes arrive or [Now] reaches deadline; a deadline in the
// past polls once. It puts n good bytes in buf, which must not be empty, and
// sets damaged if a break or a character with a parity or framing error came
// right after them. What follows is kept for the next call. A timeout is
// (0, false, nil).
func (s *Serial) Receive(buf []byte, deadline time.Duration) (n int, damaged bool, err error) {
	return s.stream.receive(buf, deadline)
}

// SetBaud changes the rate, checks it as [OpenSerial] does and discards unread
// input. If the rate is refused, the port goes on at the previous one.
func (s *Serial) SetBaud(baud int) error {
	if err := s.stream.enter(); err != nil {
		return err
	}
	defer s.stream.leave()
	if err := checkBaud(baud); err != nil {
		return s.stream.wrap(err)
	}
	err := s.setBaud(baud)
	if err != nil {
		_ = s.setBaud(s.baud) // it worked before, so it fails only if the port is gone
	}
	return s.stream.wrap(err)
}

func (s *Serial) setBaud(baud int) error {
	if err := applyRate(s.stream.dev, baud); err != nil {
		return err
	}
	if err := s.stream.discardInput(); err != nil {
		return lost(err)
	}
	s.baud = baud
	return nil
}

// LateReleases counts the frames after which DirectionGPIO released the driver
// more than 11 bit times late, when a reply may already have begun. A frame's
// end is taken at the earliest it can have been, so the count errs upward.
func (s *Serial) LateReleases() uint64 { return s.late.Load() }

// Close releases the driver and the port. A Receive in progress, and any later
// call but Close, fails with [os.ErrClosed].
func (s *Serial) Close() error {
	// The kernel's RS-485 mode stays on: it is what holds RTS idle on a closed port.
	return s.stream.shut(func() error {
		if s.enable == nil {
			return nil
		}
		return errors.Join(s.enable.Set(false), s.enable.Close())
	})
}
