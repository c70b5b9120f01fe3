package hal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ErrNoInterface is in the error for a network interface that does not exist,
// or no longer does.
var ErrNoInterface = errors.New("no such interface")

var errVanished = fmt.Errorf("%w any more: check that the adapter is plugged in", ErrNoInterface)

// presenceInterval is how often a receiver checks that its interface exists.
// The kernel does not wake a socket for the removal. Each check sets the runtime's monitor going.
const presenceInterval = time.Second

// socket moves datagrams through a descriptor that belongs to one interface.
// The runtime's poller does not know the descriptor: it would wake a second
// thread for every frame.
type socket struct {
	name  string
	index int
	fd    int // non-blocking
	event int // an eventfd that wake makes readable

	// Calls hold inUse for reading, so that close cannot take the descriptors from under them.
	inUse  sync.RWMutex
	closed atomic.Bool

	// The receiver's own.
	nextCheck time.Duration
	wakes     [8]byte
}

// newSocket takes over fd, and closes it on failure.
func newSocket(fd int, name string, index int) (*socket, error) {
	event, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return &socket{name: name, index: index, fd: fd, event: event}, nil
}

func interfaceError(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("network interface %s: %w", name, err)
}

// missingInterface lists the interfaces of the calling thread's namespace as the remedy.
func missingInterface() error {
	all, _ := net.Interfaces() // without a list, the cause stands alone
	var names []string
	for _, ifi := range all {
		if ifi.Flags&net.FlagLoopback == 0 {
			names = append(names, ifi.Name)
		}
	}
	if names == nil {
		return fmt.Errorf("%w: plug the adapter in", ErrNoInterface)
	}
	return fmt.Errorf("%w: plug the adapter in, or choose one of %v", ErrNoInterface, names)
}

func needsCapability(err error, capability string) error {
	return fmt.Errorf("%w: run as root, or grant %s (AmbientCapabilities in the unit)", err, capability)
}

func (s *socket) wrap(err error) error { return interfaceError(s.name, err) }

// enter starts a call; unless it fails, leave must follow.
func (s *socket) enter() error {
	s.inUse.RLock()
	if s.closed.Load() {
		s.inUse.RUnlock()
		return s.wrap(os.ErrClosed)
	}
	return nil
}

func (s *socket) leave() { s.inUse.RUnlock() }

// close ends the calls in progress. Only the first call does anything.
func (s *socket) close() error {
	if s.closed.Swap(true) {
		return nil
	}
	s.signal()
	s.inUse.Lock()
	defer s.inUse.Unlock()
	return s.wrap(errors.Join(unix.Close(s.fd), unix.Close(s.event)))
}

func (s *socket) wake() {
	s.inUse.RLock()
	defer s.inUse.RUnlock()
	if !s.closed.Load() {
		s.signal()
	}
}

var oneWake = binary.NativeEndian.AppendUint64(nil, 1)

func (s *socket) signal() {
	_, _ = unix.Write(s.event, oneWake) // fails only if the counter is full, which wakes as well
}

// send never waits: what the kernel cannot take now is lost, as it could be on
// the wire. to is nil for a socket that needs no address.
func (s *socket) send(p []byte, to *unix.RawSockaddrInet4) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	errno := sendto(s.fd, p, to)
	if errno == unix.ENETDOWN {
		// Perhaps only the news of an outage that is over.
		errno = sendto(s.fd, p, to)
	}
	switch errno {
	case 0, unix.EAGAIN, unix.ENOBUFS, unix.ENOMEM, unix.ENETDOWN, unix.EHOSTUNREACH:
		return nil
	case unix.ENETUNREACH:
		return s.wrap(s.checkPresence())
	case unix.ENXIO, unix.ENODEV:
		return s.wrap(errVanished)
	}
	return s.wrap(fmt.Errorf("cannot send %d bytes: %w", len(p), errno))
}

// receive gives 0 on a timeout or a wake. It fills from, unless that is nil.
func (s *socket) receive(buf []byte, from *unix.RawSockaddrInet4, deadline time.Duration) (int, error) {
	if err := s.enter(); err != nil {
		return 0, err
	}
	defer s.leave()
	if len(buf) == 0 {
		return 0, s.wrap(io.ErrShortBuffer)
	}
	for last := false; !last; {
		now := Now()
		if now >= s.nextCheck {
			if err := s.checkPresence(); err != nil {
				return 0, s.wrap(err)
			}
			s.nextCheck = now + presenceInterval
		}
		if last = deadline <= now; !last {
			var err error
			if last, err = s.wait(min(deadline, s.nextCheck) - now); err != nil {
				return 0, s.wrap(err)
			}
		}
		if s.closed.Load() {
			return 0, s.wrap(os.ErrClosed)
		}
		n, errno := recvfrom(s.fd, buf, from)
		switch {
		case errno == 0 && n > 0 && n <= len(buf):
			return n, nil
		case errno != 0 && errno != unix.EAGAIN && errno != unix.ENETDOWN && errno != unix.ENOBUFS:
			return 0, s.wrap(errno)
		}
	}
	return 0, nil
}

// wait returns on input, a timeout, a signal or a wake, which it uses up.
func (s *socket) wait(timeout time.Duration) (woken bool, err error) {
	fds := [2]unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLIN}, {Fd: int32(s.event), Events: unix.POLLIN}}
	if err := poll(&fds, timeout); err != nil {
		return false, err
	}
	if fds[1].Revents == 0 {
		return false, nil
	}
	_, _ = unix.Read(s.event, s.wakes[:]) // it is readable
	return true, nil
}

func (s *socket) checkPresence() error {
	req := struct {
		_     [unix.IFNAMSIZ]byte
		index int32
		_     [20]byte
	}{index: int32(s.index)}
	err := ioctl(s.fd, unix.SIOCGIFNAME, unsafe.Pointer(&req))
	if errors.Is(err, unix.ENODEV) {
		return errVanished
	}
	return err
}

// sendto and recvfrom stand in for those of x/sys, which allocate addresses.
func sendto(fd int, p []byte, to *unix.RawSockaddrInet4) unix.Errno {
	var size uintptr
	if to != nil {
		size = unix.SizeofSockaddrInet4
	}
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(to)), size)
	return errno
}

// recvfrom returns the datagram's whole length, even if p is shorter.
func recvfrom(fd int, p []byte, from *unix.RawSockaddrInet4) (int, unix.Errno) {
	size := uint32(unix.SizeofSockaddrInet4)
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)),
		unix.MSG_DONTWAIT|unix.MSG_TRUNC, uintptr(unsafe.Pointer(from)), uintptr(unsafe.Pointer(&size)))
	return int(n), errno
}
