package hal

import (
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Pty is the far end of a virtual serial cable, for simulators. It needs no
// privilege, and keeps working while programs open and close the other end.
// Goroutines may share it as they may a [Serial].
type Pty struct {
	stream stream
	slave  int // held open, or the master would hang up whenever its peer closes
}

// OpenPty creates a pseudo-terminal in raw mode, without echo.
func OpenPty() (*Pty, error) {
	p, err := openPty()
	if err != nil {
		return nil, fmt.Errorf("cannot create a pseudo-terminal (%w): check that /dev/pts is mounted and kernel.pty.max is not used up", err)
	}
	return p, nil
}

func openPty() (*Pty, error) {
	fd, err := openTerminal("/dev/ptmx")
	if err != nil {
		return nil, err
	}
	master, err := newTTY(fd, "/dev/ptmx", kindPty)
	if err != nil {
		return nil, err
	}
	path, slave, err := openSlave(master)
	if err != nil {
		_ = master.close()
		return nil, err
	}
	return &Pty{stream: stream{dev: master, path: path}, slave: slave}, nil
}

func openSlave(master *tty) (path string, fd int, err error) {
	var locked, number uint32
	if err := ioctl(master.fd, unix.TIOCSPTLCK, unsafe.Pointer(&locked)); err != nil {
		return "", 0, err
	}
	if err := ioctl(master.fd, unix.TIOCGPTN, unsafe.Pointer(&number)); err != nil {
		return "", 0, err
	}
	// Settings made through the master apply to the slave.
	raw := unix.Termios{Cflag: unix.B38400 | unix.CS8 | unix.CREAD | unix.CLOCAL}
	raw.Cc[unix.VMIN] = 1
	if err := master.setTermios(raw); err != nil {
		return "", 0, err
	}
	path = fmt.Sprintf("/dev/pts/%d", number)
	fd, err = openTerminal(path)
	return path, fd, err
}

// Path returns the name that another program opens as its serial port.
func (p *Pty) Path() string { return p.stream.path }

// Send queues frame for the other end. It never waits for room: frames that
// stay unread are dropped in the end.
func (p *Pty) Send(frame []byte) error {
	if err := p.stream.enter(); err != nil {
		return err
	}
	defer p.stream.leave()
	return p.stream.wrap(p.stream.write(frame))
}

// Receive is like [Serial.Receive], but nothing is ever damaged.
func (p *Pty) Receive(buf []byte, deadline time.Duration) (n int, damaged bool, err error) {
	return p.stream.receive(buf, deadline)
}

// SetBaud does nothing, as a pty has no rate. It lets a Pty stand in for a [Serial].
func (p *Pty) SetBaud(baud int) error { return nil }

// Close hangs up on the other end. A Receive in progress, and any later Send
// or Receive, fails with [os.ErrClosed].
func (p *Pty) Close() error {
	return p.stream.shut(func() error { return unix.Close(p.slave) })
}
