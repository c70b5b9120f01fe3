package hal

import "golang.org/x/sys/unix"

// SetBacklog lets frames wait in so many bytes of the kernel's memory, of which the shortest
// takes some 800. Without CAP_NET_ADMIN it gets no more than net.core.rmem_max allows.
func (e *Ethernet) SetBacklog(bytes int) error { return e.socket.setBacklog(bytes) }

// SetBacklog is like [Ethernet.SetBacklog].
func (u *UDP) SetBacklog(bytes int) error { return u.socket.setBacklog(bytes) }

func (s *socket) setBacklog(bytes int) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	half := bytes / 2 // the kernel doubles it
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, half) == nil {
		return nil
	}
	return s.wrap(unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, half))
}

// Congested reports that datagrams which have yet to leave take up half the room for them.
func (u *UDP) Congested() bool {
	s := u.socket
	if s.enter() != nil {
		return false
	}
	defer s.leave()
	// Linux calls a socket writable up to that mark.
	fds := [1]unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLOUT}}
	n, err := unix.Poll(fds[:], 0)
	return n == 0 && err == nil
}
