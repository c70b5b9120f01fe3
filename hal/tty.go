package hal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
	"unsafe"

	"go.bug.st/serial"
	"golang.org/x/sys/unix"
)

// tty is the device that is a real terminal.
type tty struct {
	path      string // with symbolic links resolved
	fd        int    // non-blocking
	wake      int    // an eventfd that interrupt makes readable
	portKind  portKind
	exclusive bool // we have set TIOCEXCL
}

// newTTY takes over fd, and closes it on failure.
func newTTY(fd int, path string, kind portKind) (*tty, error) {
	wake, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return &tty{path: path, fd: fd, wake: wake, portKind: kind}, nil
}

// openTTY opens and locks a port without changing its settings, which may be
// those of a running bus.
func openTTY(path string) (device, error) {
	// Resolved once, so that configure cannot reach another port if the link moves.
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, explainOpen(err)
	}
	var st unix.Stat_t
	if err := unix.Stat(path, &st); err != nil {
		return nil, explainOpen(err)
	}
	if st.Mode&unix.S_IFMT != unix.S_IFCHR {
		return nil, explainOpen(unix.ENOTTY)
	}
	fd, err := openTerminal(path)
	if err != nil {
		return nil, explainOpen(err)
	}
	t, err := newTTY(fd, path, kindOf(unix.Major(st.Rdev)))
	if err != nil {
		return nil, explainOpen(err)
	}
	if _, err = t.termios(); err == nil {
		// TIOCEXCL would not keep root out.
		err = unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB)
	}
	if err != nil {
		_ = t.close()
		return nil, explainOpen(err)
	}
	return t, nil
}

func openTerminal(path string) (int, error) {
	for {
		fd, err := unix.Open(path, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if !errors.Is(err, unix.EINTR) {
			return fd, err
		}
	}
}

func kindOf(major uint32) portKind {
	switch {
	case major == 3, major >= 136 && major <= 143: // BSD and Unix 98 ptys
		return kindPty
	case major == 166, major == 188: // ttyACM and ttyUSB
		return kindUSB
	}
	return kindUART
}

func explainOpen(err error) error {
	var pathErr *os.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("does not exist (%w): check the name, plug the adapter in, or enable the UART's overlay in config.txt", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w: add this user to the port's group, usually dialout", err)
	case errors.Is(err, unix.ENOTTY), errors.Is(err, unix.EINVAL):
		return fmt.Errorf("not a serial port (%w): name a terminal device such as /dev/ttyAMA4 or /dev/ttyUSB0", err)
	case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EWOULDBLOCK):
		return fmt.Errorf("in use by another Buskeeper, another bus or another program (%w): stop that one or choose another port", unix.EBUSY)
	case errors.Is(err, unix.EIO), errors.Is(err, unix.ENXIO), errors.Is(err, unix.ENODEV):
		return fmt.Errorf("no hardware behind this name (%w): plug the adapter in, or enable the UART's overlay in config.txt", err)
	case errors.Is(err, unix.EMFILE):
		return fmt.Errorf("%w: raise the limit (LimitNOFILE in the unit)", err)
	}
	return fmt.Errorf("cannot be opened: %w", err)
}

func (t *tty) configure(baud int) error {
	if err := setMode(t.path, baud); err != nil {
		return err
	}
	if t.portKind == kindPty {
		// On a pty the flag outlives a killed owner and locks its successor out.
		return nil
	}
	t.exclusive = true
	return unix.IoctlSetInt(t.fd, unix.TIOCEXCL, 0)
}

// setMode has the serial library set the port up and closes its handle again;
// the settings belong to the terminal, which our descriptor keeps open. The
// library's three descriptors lack close-on-exec, so no child may start while
// they exist. Its Close also withdraws the TIOCEXCL that its Open sets.
func setMode(path string, baud int) error {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	port, err := serial.Open(path, &serial.Mode{BaudRate: baud, DataBits: 8, Parity: serial.EvenParity, StopBits: serial.OneStopBit})
	if err != nil {
		return err
	}
	return port.Close()
}

func (t *tty) now() time.Duration          { return Now() }
func (t *tty) sleepUntil(at time.Duration) { SleepUntil(at) }
func (t *tty) kind() portKind              { return t.portKind }
func (t *tty) read(p []byte) (int, error)  { return transfer(unix.SYS_READ, t.fd, p) }
func (t *tty) write(p []byte) (int, error) { return transfer(unix.SYS_WRITE, t.fd, p) }

// shortestSleep is about what it costs to set a timer and be woken by it. The idle
// times of the highest rates are shorter, and would come out several times too long.
const shortestSleep = 20 * time.Microsecond

func (t *tty) wait(timeout time.Duration) (bool, error) {
	if timeout < shortestSleep {
		for end := Now() + timeout; Now() < end; {
		}
		timeout = 0
	}
	fds := [2]unix.PollFd{{Fd: int32(t.fd), Events: unix.POLLIN}, {Fd: int32(t.wake), Events: unix.POLLIN}}
	if err := poll(&fds, timeout); err != nil {
		return false, err
	}
	readable := fds[0].Revents&unix.POLLIN != 0
	if !readable && fds[0].Revents != 0 {
		return false, errHangUp
	}
	return readable, nil
}

func (t *tty) interrupt() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = unix.Write(t.wake, one[:]) // fails only if the counter is full, which wakes as well
}

func (t *tty) flush(queue int) error {
	for {
		if err := unix.IoctlSetInt(t.fd, unix.TCFLSH, queue); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func (t *tty) termios() (tio unix.Termios, err error) {
	err = ioctl(t.fd, unix.TCGETS2, unsafe.Pointer(&tio))
	return tio, err
}

func (t *tty) setTermios(tio unix.Termios) error {
	return ioctl(t.fd, unix.TCSETS2, unsafe.Pointer(&tio))
}

func (t *tty) serialInfo() (info serialInfo, err error) {
	err = ioctl(t.fd, unix.TIOCGSERIAL, unsafe.Pointer(&info))
	return info, err
}

func (t *tty) setSerialInfo(info serialInfo) error {
	return ioctl(t.fd, unix.TIOCSSERIAL, unsafe.Pointer(&info))
}

func (t *tty) rs485() (c rs485Config, err error) {
	err = ioctl(t.fd, unix.TIOCGRS485, unsafe.Pointer(&c))
	return c, err
}

func (t *tty) setRS485(c rs485Config) error {
	return ioctl(t.fd, unix.TIOCSRS485, unsafe.Pointer(&c))
}

func (t *tty) transmitterEmpty() (bool, error) {
	var status uint32
	err := ioctl(t.fd, unix.TIOCSERGETLSR, unsafe.Pointer(&status))
	return status&unix.TIOCSER_TEMT != 0, err
}

func (t *tty) close() error {
	// Both are undone by hand, since a child between fork and exec shares the
	// descriptor. They fail only if the port is gone.
	if t.exclusive {
		_ = unix.IoctlSetInt(t.fd, unix.TIOCNXCL, 0)
	}
	_ = unix.Flock(t.fd, unix.LOCK_UN)
	return errors.Join(unix.Close(t.fd), unix.Close(t.wake))
}

// ioctl retries after a signal and, unlike some helpers in x/sys, never allocates.
func ioctl(fd int, request uintptr, arg unsafe.Pointer) error {
	for {
		switch _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(arg)); errno {
		case 0:
			return nil
		case unix.EINTR:
		default:
			return errno
		}
	}
}
