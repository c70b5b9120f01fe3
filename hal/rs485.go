package hal

import (
	"errors"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

const (
	characterBits = 11
	// minReplyBits is the least time from a frame's end to the reply (min Tsdr).
	minReplyBits = 11
	// spinWindow is how long before and after a frame's expected end the UART
	// is watched without sleeping. It covers a real-time thread's wake-up.
	spinWindow = 150 * time.Microsecond
	// stuckAfter is how long past that end a transmitter is given up on.
	stuckAfter = 100 * time.Millisecond
)

var errStuck = errors.New("the transmitter does not finish sending: check the UART's overlay, and that no other program writes to the port")

// enableKernelRS485 has the UART's driver switch RTS, and puts RTS to idle.
func enableKernelRS485(dev device) error {
	old, err := dev.rs485()
	if err == nil {
		// The delays stay zero: they count whole milliseconds.
		c := rs485Config{flags: rs485Enabled | rs485RTSOnSend | old.flags&rs485TerminateBus}
		if old.flags&(rs485Enabled|rs485RTSOnSend|rs485RTSAfterSend) == rs485Enabled|rs485RTSAfterSend {
			// The device tree says that this board inverts the pin.
			c.flags ^= rs485RTSOnSend | rs485RTSAfterSend
		}
		err = dev.setRS485(c)
	}
	if err == nil {
		var got rs485Config
		if got, err = dev.rs485(); err == nil && got.flags&rs485Enabled == 0 {
			err = errors.ErrUnsupported
		}
	}
	if err != nil {
		return fmt.Errorf(`has no RS-485 mode in its driver (%w): use direction "none" for a pty or an adapter `+
			`that switches by itself, or a GPIO line such as "gpio:GPIO11"`, err)
	}
	return nil
}

func (h hardware) claimEnablePin(dev device, line string) (Output, error) {
	// A USB adapter that answers at all does so a millisecond late.
	if _, err := dev.transmitterEmpty(); err != nil || dev.kind() != kindUART {
		return nil, errors.New(`cannot tell when a frame has left, so a GPIO line cannot switch its direction: ` +
			`use direction "none" for a pty or a USB adapter`)
	}
	pin, err := h.openOutput(line, false)
	if err != nil {
		return nil, err
	}
	// Left on by an earlier run, the kernel's mode would deafen the receiver
	// for up to a character after each frame.
	if c, err := dev.rs485(); err == nil && c.flags&rs485Enabled != 0 {
		_ = dev.setRS485(rs485Config{})
	}
	return pin, nil
}

func (s *Serial) bitTimes(n int) time.Duration {
	return time.Duration(n) * time.Second / time.Duration(s.baud)
}

// sendSwitched sends frame with the driver-enable pin high.
func (s *Serial) sendSwitched(frame []byte) (err error) {
	dev := s.stream.dev
	// The runtime preempts a goroutine that has not yielded for 10 ms. Better now than at the last stop bit.
	if now := dev.now(); now-s.yielded > 2*time.Millisecond {
		s.yielded = now
		runtime.Gosched()
	}
	var end time.Duration
	// Deferred, so that not even a panic leaves the bus jammed.
	defer func() {
		if failed := s.enable.Set(false); failed != nil {
			err = errors.Join(err, failed)
		}
		if err == nil && dev.now()-end > s.bitTimes(minReplyBits) {
			s.late.Add(1)
		}
	}()
	if err := s.enable.Set(true); err != nil {
		return err
	}
	onWire := s.bitTimes(characterBits * len(frame))
	end = dev.now() + onWire
	if err := s.stream.write(frame); err != nil {
		return err
	}
	end, err = s.awaitEnd(end, dev.now()+onWire+stuckAfter)
	return err
}

// awaitEnd waits for the last stop bit, due at expected or later, and returns
// the earliest time at which it can have ended. tcdrain would not do: it polls
// in whole jiffies.
func (s *Serial) awaitEnd(expected, giveUp time.Duration) (time.Duration, error) {
	dev := s.stream.dev
	dev.sleepUntil(expected - spinWindow)
	for end := expected; ; {
		now := dev.now()
		empty, err := dev.transmitterEmpty()
		switch {
		case err != nil:
			return 0, lost(err)
		case empty:
			return end, nil
		case now > giveUp:
			_ = dev.flush(unix.TCOFLUSH) // or closing the port would wait for it
			return 0, errStuck
		case now > expected+spinWindow:
			// Spinning on could starve the kernel thread that feeds the UART.
			dev.sleepUntil(now + max(s.bitTimes(2), 20*time.Microsecond))
		}
		end = max(end, now)
	}
}

// ReleaseDriver takes the transceiver off the bus after the process that owned
// the port was killed, perhaps in the middle of a frame. Call it once that
// process has been reaped and before another opens the port.
func ReleaseDriver(c SerialConfig) error {
	return portError(c.Path, realHardware().releaseDriver(c))
}

func (h hardware) releaseDriver(c SerialConfig) error {
	switch c.Direction.Mode {
	case DirectionGPIO:
		// A Pi's pin can keep its level when its owner dies.
		pin, err := h.openOutput(c.Direction.Line, false)
		if err != nil {
			return err
		}
		return pin.Close()
	case DirectionKernel:
		dev, err := h.openPort(c.Path)
		if err != nil {
			return err
		}
		// Setting the mode again idles RTS with the right polarity. Clearing
		// the modem bit would not: on a PL011 that drives the pin high.
		return errors.Join(dev.flush(unix.TCOFLUSH), enableKernelRS485(dev), dev.close())
	}
	return c.Direction.check()
}
