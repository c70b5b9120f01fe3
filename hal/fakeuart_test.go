package hal

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// fakeUART is a UART and its driver-enable pin on virtual time. Like a real
// driver, it leaves out without an error what it cannot do.
type fakeUART struct {
	portKind    portKind
	info        serialInfo
	dropsParity bool
	maxBaud     uint32
	noRS485     bool
	startDelay  time.Duration // from a write to its first bit
	oversleep   time.Duration
	onWrite     func() error
	onPin       func(level bool) error

	clock     time.Duration
	tio       unix.Termios
	mode      rs485Config
	input     [][]byte // one for each read; nil stands for a signal
	sent      []byte
	frameEnd  time.Duration
	events    []string
	calls     []string
	pinHigh   bool
	pinOpen   bool
	pinFellAt time.Duration
	closed    bool
}

const fakeCallTime = time.Microsecond

func pl011(clock int32) *fakeUART {
	return &fakeUART{info: serialInfo{uartType: uartPL011, baudBase: clock / 16}, maxBaud: uint32(clock / 16)}
}

func (u *fakeUART) hardware() hardware {
	return hardware{
		openPort: func(string) (device, error) { return u, nil },
		openOutput: func(_ string, level bool) (Output, error) {
			if err := (fakePin{u}).Set(level); err != nil {
				return nil, err
			}
			u.pinOpen = true
			return fakePin{u}, nil
		},
	}
}

func fakeConfig(baud int, mode DirectionMode) SerialConfig {
	return SerialConfig{Path: "fake", Baud: baud, Direction: Direction{Mode: mode, Line: "GPIO11"}}
}

func (u *fakeUART) open(t testing.TB, baud int, mode DirectionMode) *Serial {
	t.Helper()
	s, err := u.hardware().openSerial(fakeConfig(baud, mode))
	check(t, err)
	u.events, u.calls = nil, nil
	return s
}

func (u *fakeUART) call(name string) {
	u.clock += fakeCallTime
	u.calls = append(u.calls, name)
}

func (u *fakeUART) now() time.Duration { return u.clock }
func (u *fakeUART) kind() portKind     { return u.portKind }
func (u *fakeUART) interrupt()         {}

func (u *fakeUART) sleepUntil(t time.Duration) {
	if t > u.clock {
		u.clock = t + u.oversleep
	}
}

func (u *fakeUART) read(p []byte) (int, error) {
	u.call("read")
	if len(u.input) == 0 {
		return -1, unix.EAGAIN
	}
	chunk := u.input[0]
	u.input = u.input[1:]
	if chunk == nil {
		return -1, unix.EINTR
	}
	return copy(p, chunk), nil
}

func (u *fakeUART) write(p []byte) (int, error) {
	u.call("write")
	u.events = append(u.events, "write")
	if u.onWrite != nil {
		if err := u.onWrite(); err != nil {
			return -1, err
		}
	}
	u.sent = append(u.sent, p...)
	u.frameEnd = u.clock + u.startDelay + time.Duration(11*len(p))*time.Second/time.Duration(u.tio.Ospeed)
	return len(p), nil
}

func (u *fakeUART) wait(timeout time.Duration) (bool, error) {
	u.call("wait")
	if len(u.input) == 0 {
		u.clock += timeout
	}
	return len(u.input) > 0, nil
}

func (u *fakeUART) flush(queue int) error {
	if queue == unix.TCIFLUSH {
		u.input = nil
	} else {
		u.events = append(u.events, "flush")
	}
	return nil
}

func (u *fakeUART) configure(baud int) error {
	u.tio.Ospeed = 9600
	return u.setTermios(unix.Termios{Cflag: unix.CS8 | unix.PARENB, Ospeed: uint32(baud)})
}

func (u *fakeUART) termios() (unix.Termios, error) { return u.tio, nil }

func (u *fakeUART) setTermios(tio unix.Termios) error {
	if u.dropsParity {
		tio.Cflag &^= unix.PARENB
	}
	if tio.Ospeed > u.maxBaud {
		tio.Ospeed = u.tio.Ospeed
	}
	u.tio = tio
	return nil
}

func (u *fakeUART) serialInfo() (serialInfo, error)  { return u.info, nil }
func (u *fakeUART) setSerialInfo(i serialInfo) error { u.info = i; return nil }
func (u *fakeUART) rs485() (rs485Config, error)      { return u.mode, nil }

func (u *fakeUART) setRS485(c rs485Config) error {
	if !u.noRS485 {
		u.mode = c
	}
	u.events = append(u.events, "rs485")
	return nil
}

func (u *fakeUART) transmitterEmpty() (bool, error) {
	u.call("status")
	return u.clock >= u.frameEnd, nil
}

func (u *fakeUART) close() error {
	u.closed = true
	u.events = append(u.events, "close port")
	return nil
}

type fakePin struct{ u *fakeUART }

func (p fakePin) Set(level bool) error {
	u := p.u
	u.call("pin")
	if u.onPin != nil {
		if err := u.onPin(level); err != nil {
			return err
		}
	}
	if u.pinHigh = level; level {
		u.events = append(u.events, "high")
	} else {
		u.events, u.pinFellAt = append(u.events, "low"), u.clock
	}
	return nil
}

func (p fakePin) Close() error {
	p.u.pinOpen = false
	p.u.events = append(p.u.events, "close pin")
	return nil
}
