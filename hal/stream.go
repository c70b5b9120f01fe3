package hal

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

var errHangUp = errors.New("hung up")

// stream moves bytes through a device. Serial and Pty share it.
type stream struct {
	dev    device
	path   string
	marked bool // the input is encoded by PARMRK

	// Calls hold inUse for reading, so that shut cannot close the descriptor under them.
	inUse  sync.RWMutex
	closed atomic.Bool
	once   sync.Once

	marks   markDecoder
	pending []byte // the part of raw that has not been delivered
	raw     [1024]byte
}

// enter starts a call; unless it fails, leave must follow.
func (s *stream) enter() error {
	s.inUse.RLock()
	if s.closed.Load() {
		s.inUse.RUnlock()
		return s.wrap(os.ErrClosed)
	}
	return nil
}

func (s *stream) leave() { s.inUse.RUnlock() }

// shut ends the calls in progress, then runs release and closes the device.
// Only the first call does anything.
func (s *stream) shut(release func() error) (err error) {
	s.once.Do(func() {
		s.closed.Store(true)
		s.dev.interrupt()
		s.inUse.Lock()
		defer s.inUse.Unlock()
		err = s.wrap(errors.Join(release(), s.dev.close()))
	})
	return err
}

func (s *stream) wrap(err error) error { return portError(s.path, err) }

func portError(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("serial port %s: %w", path, err)
}

func lost(err error) error {
	return fmt.Errorf("gone (%w): check that the adapter is plugged in, or that the program behind the pty still runs", err)
}

// write queues frame without waiting. A queue that is full holds only stale
// frames, so it is emptied; if that makes no room, frame is lost as it could
// be on a bus.
func (s *stream) write(frame []byte) error {
	for tries := 0; tries < 2; {
		n, err := s.dev.write(frame)
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil && !errors.Is(err, unix.EAGAIN):
			return lost(err)
		case n == len(frame):
			return nil
		}
		if err := s.dev.flush(unix.TCOFLUSH); err != nil {
			return lost(err)
		}
		tries++
	}
	return nil
}

func (s *stream) receive(buf []byte, deadline time.Duration) (n int, damaged bool, err error) {
	if err := s.enter(); err != nil {
		return 0, false, err
	}
	defer s.leave()
	if len(buf) == 0 {
		return 0, false, s.wrap(io.ErrShortBuffer)
	}
	for expired := false; ; {
		if n, damaged = s.deliver(buf); n > 0 || damaged || expired {
			return n, damaged, nil
		}
		if s.closed.Load() {
			return 0, false, s.wrap(os.ErrClosed)
		}
		if expired, err = s.fill(deadline); err != nil {
			return 0, false, s.wrap(lost(err))
		}
	}
}

func (s *stream) deliver(buf []byte) (n int, damaged bool) {
	var used int
	if s.marked {
		n, used, damaged = s.marks.decode(buf, s.pending)
	} else {
		n = copy(buf, s.pending)
		used = n
	}
	s.pending = s.pending[used:]
	return n, damaged
}

// fill waits once and reads once. It may return early with nothing.
func (s *stream) fill(deadline time.Duration) (expired bool, err error) {
	now := s.dev.now()
	if expired = deadline <= now; !expired {
		readable, err := s.dev.wait(deadline - now)
		if !readable {
			return s.dev.now() >= deadline, err
		}
	}
	n, err := s.dev.read(s.raw[:])
	switch {
	case errors.Is(err, unix.EINTR):
		return false, nil
	case errors.Is(err, unix.EAGAIN):
		return expired, nil
	case err != nil:
		return false, err
	case n == 0:
		return false, errHangUp
	}
	s.pending = s.raw[:n]
	return expired, nil
}

func (s *stream) discardInput() error {
	s.pending, s.marks = nil, markOutside
	return s.dev.flush(unix.TCIFLUSH)
}
