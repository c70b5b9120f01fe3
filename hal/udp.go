package hal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// UDP is an IPv4 socket on one interface. It follows the interface's addresses,
// and may be opened before there is one. What [Ethernet] says of goroutines,
// allocation and links holds here too.
type UDP struct {
	socket *socket
	port   uint16
}

// OpenUDP listens on port, or on a free one if that is 0. The same port may be
// open on other interfaces.
func OpenUDP(iface string, port uint16) (*UDP, error) {
	u, err := openUDP(iface, port)
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		err = fmt.Errorf("UDP port %d is in use by another Buskeeper or another program (%w): stop that one or choose another interface", port, err)
	case errors.Is(err, unix.EACCES):
		err = needsCapability(fmt.Errorf("UDP port %d: %w", port, err), "CAP_NET_BIND_SERVICE")
	case errors.Is(err, unix.EPERM):
		err = needsCapability(err, "CAP_NET_RAW")
	}
	return u, interfaceError(iface, err)
}

func openUDP(iface string, port uint16) (*UDP, error) {
	link, err := findLink(iface)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if port, err = bindUDP(fd, link.Name, port); err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	s, err := newSocket(fd, iface, link.Index)
	if err != nil {
		return nil, err
	}
	return &UDP{socket: s, port: port}, nil
}

func bindUDP(fd int, iface string, port uint16) (uint16, error) {
	// The device comes first, or the port would be claimed on all of them.
	if err := unix.BindToDevice(fd, iface); err != nil {
		return 0, err
	}
	if err := unix.Bind(fd, &unix.SockaddrInet4{Port: int(port)}); err != nil {
		return 0, err
	}
	bound, err := unix.Getsockname(fd)
	if err != nil {
		return 0, err
	}
	return uint16(bound.(*unix.SockaddrInet4).Port), nil
}

// Port returns the port that the socket listens on.
func (u *UDP) Port() uint16 { return u.port }

// Send transmits a datagram. It never waits: one for which there is no room or
// no route is lost. A destination that is refused, such as a broadcast address,
// gives an error and leaves the socket usable.
func (u *UDP) Send(payload []byte, to netip.AddrPort) error {
	addr := to.Addr().Unmap()
	// The kernel would take 0.0.0.0 for this machine.
	if !addr.Is4() || addr.IsUnspecified() {
		return u.socket.wrap(fmt.Errorf("cannot send to %s: not an IPv4 host", to))
	}
	raw := unix.RawSockaddrInet4{Family: unix.AF_INET, Port: networkOrder(to.Port()), Addr: addr.As4()}
	return u.socket.send(payload, &raw)
}

// Receive is like [Ethernet.Receive], and also gives the sender. An empty
// datagram is dropped.
func (u *UDP) Receive(buf []byte, deadline time.Duration) (n int, from netip.AddrPort, err error) {
	var raw unix.RawSockaddrInet4
	if n, err = u.socket.receive(buf, &raw, deadline); n > 0 {
		from = netip.AddrPortFrom(netip.AddrFrom4(raw.Addr), networkOrder(raw.Port))
	}
	return n, from, err
}

// Wake makes the Receive in progress return, or else the next that would wait.
func (u *UDP) Wake() { u.socket.wake() }

// Close makes a Receive in progress, and any later Send or Receive, fail with
// [os.ErrClosed].
func (u *UDP) Close() error { return u.socket.close() }

// networkOrder converts either way.
func networkOrder(v uint16) uint16 {
	return binary.NativeEndian.Uint16([]byte{byte(v >> 8), byte(v)})
}
