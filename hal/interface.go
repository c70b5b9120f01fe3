package hal

import (
	"context"
	"errors"
	"math"
	"strings"
	"sync"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Interface controls a network interface. Reading needs no privilege, and
// changing needs CAP_NET_ADMIN. It is safe for concurrent use.
type Interface struct {
	// news hears of every change to a link. It is opened with the rest, since
	// another thread may be in another namespace.
	news     *socket
	watching sync.Mutex

	mu     sync.Mutex
	handle *netlink.Handle // nil once closed
}

// Link is the state of an interface.
type Link struct {
	Index      int
	MAC        [6]byte
	Up         bool // switched on
	Carrier    bool // switched on and connected
	Speed      int  // in Mbit/s; 0 without a carrier, or if the driver does not say
	FullDuplex bool
}

// LinkStats counts an interface's traffic since it appeared.
type LinkStats struct {
	InBytes, OutBytes       uint64
	InFrames, OutFrames     uint64
	InDiscards, OutDiscards uint64
	InErrors, OutErrors     uint64
}

// OpenInterface finds an interface and changes nothing.
func OpenInterface(name string) (*Interface, error) {
	i, err := openInterface(name)
	return i, interfaceError(name, err)
}

func openInterface(name string) (*Interface, error) {
	link, err := findLink(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	i := &Interface{}
	if i.news, err = newSocket(fd, name, link.Index); err != nil {
		return nil, err
	}
	if err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK}); err == nil {
		i.handle, err = netlink.NewHandle(unix.NETLINK_ROUTE)
	}
	if err != nil {
		_ = i.news.close()
		return nil, err
	}
	return i, nil
}

// findLink looks in the calling thread's namespace.
func findLink(name string) (*netlink.LinkAttrs, error) {
	// The kernel would ignore all from a colon or a NUL on.
	if name == "" || len(name) >= unix.IFNAMSIZ || strings.ContainsAny(name, ":\x00") {
		return nil, missingInterface()
	}
	link, err := netlink.LinkByName(name)
	switch {
	case isNotFound(err):
		return nil, missingInterface()
	case err != nil:
		return nil, err
	}
	return link.Attrs(), nil
}

func isNotFound(err error) bool {
	return errors.As(err, new(netlink.LinkNotFoundError)) || errors.Is(err, unix.ENODEV)
}

func macOf(link *netlink.LinkAttrs) (mac [6]byte) {
	copy(mac[:], link.HardwareAddr)
	return mac
}

// with runs f on the interface as it is now, and explains what goes wrong.
func (i *Interface) with(f func(netlink.Link) error) error {
	i.mu.Lock()
	defer i.mu.Unlock()
	if err := i.news.enter(); err != nil {
		return err
	}
	defer i.news.leave()
	link, err := i.handle.LinkByIndex(i.news.index)
	if err == nil {
		err = f(link)
	}
	switch {
	case isNotFound(err):
		err = errVanished
	case errors.Is(err, unix.EPERM):
		err = needsCapability(err, "CAP_NET_ADMIN")
	}
	return i.news.wrap(err)
}

// Link reads the interface's state.
func (i *Interface) Link() (l Link, err error) {
	err = i.with(func(link netlink.Link) error {
		a := link.Attrs()
		l = Link{Index: a.Index, MAC: macOf(a), Up: a.RawFlags&unix.IFF_UP != 0, Carrier: hasCarrier(a)}
		if l.Carrier {
			l.Speed, l.FullDuplex = linkMode(i.news.fd, a.Name)
		}
		return nil
	})
	return l, err
}

// hasCarrier wants two flags: the first falls at once, and the second rises
// only when the kernel is ready to send. A blocked port of a [Bridge] is dormant
// in place of the second.
func hasCarrier(link *netlink.LinkAttrs) bool {
	ready := link.RawFlags&unix.IFF_RUNNING != 0 || link.OperState == netlink.OperDormant
	return link.RawFlags&unix.IFF_LOWER_UP != 0 && ready
}

// linkMode asks the driver, as sysfs may show another namespace.
func linkMode(fd int, name string) (speed int, fullDuplex bool) {
	settings := struct { // struct ethtool_cmd
		cmd       uint32
		_         [8]byte
		speedLow  uint16
		duplex    uint8
		_         [13]byte
		speedHigh uint16
		_         [14]byte
	}{cmd: unix.ETHTOOL_GSET}
	req := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: unsafe.Pointer(&settings)}
	copy(req.name[:], name)
	if ioctl(fd, unix.SIOCETHTOOL, unsafe.Pointer(&req)) != nil {
		return 0, false
	}
	const duplexFull = 1
	// An unknown speed is -1.
	return int(max(int32(settings.speedHigh)<<16|int32(settings.speedLow), 0)), settings.duplex == duplexFull
}

// Stats reads the interface's counters.
func (i *Interface) Stats() (stats LinkStats, err error) {
	err = i.with(func(link netlink.Link) error {
		if s := link.Attrs().Statistics; s != nil {
			stats = LinkStats{s.RxBytes, s.TxBytes, s.RxPackets, s.TxPackets, s.RxDropped, s.TxDropped, s.RxErrors, s.TxErrors}
		}
		return nil
	})
	return stats, err
}

// SetUp switches the interface on. If it is on already, that needs no privilege.
func (i *Interface) SetUp() error {
	return i.with(func(link netlink.Link) error {
		if link.Attrs().RawFlags&unix.IFF_UP != 0 {
			return nil
		}
		return i.handle.LinkSetUp(link)
	})
}

// SetDown switches the interface off. It keeps its address but loses its gateway.
func (i *Interface) SetDown() error {
	return i.with(func(link netlink.Link) error { return i.handle.LinkSetDown(link) })
}

// Watch calls changed with the present state and then with each new one, until
// ctx ends or the interface is closed or gone; it returns the cause. A change
// that is undone before it has been read is missed. Only one Watch runs at a time.
func (i *Interface) Watch(ctx context.Context, changed func(Link)) error {
	if !i.watching.TryLock() {
		return i.news.wrap(errors.New("already being watched"))
	}
	defer i.watching.Unlock()
	defer context.AfterFunc(ctx, i.news.wake)()
	var last Link
	buf := make([]byte, 32<<10)
	for ctx.Err() == nil {
		l, err := i.Link()
		if err != nil {
			return err
		}
		if l != last {
			last = l
			changed(l)
		}
		// A message is only the cue to look again, so an overflow loses nothing.
		if _, err := i.news.receive(buf, nil, math.MaxInt64); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// Close leaves the interface as it is. A Watch in progress, and any later call
// but Close, fails with [os.ErrClosed].
func (i *Interface) Close() error {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.handle != nil {
		i.handle.Close()
		i.handle = nil
	}
	return i.news.close()
}
