package hal

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"
)

// EthernetConfig says which frames an [Ethernet] receives.
type EthernetConfig struct {
	Interface string
	EtherType uint16
	// FrameIDs, unless empty, limits the two bytes that follow the EtherType.
	FrameIDs []FrameIDRange
	// Unicast leaves out multicast and broadcast.
	Unicast bool
}

// FrameIDRange is the frame IDs from First to Last, both included.
type FrameIDRange struct{ First, Last uint16 }

// Ethernet is a raw socket on one interface. It receives multicast, broadcast
// and what is sent to the interface's address, but nothing that this machine
// sends.
//
// One goroutine may receive while others call the rest. Send, Receive and Wake
// allocate only when they fail. A link that is down is no error: frames are
// lost until it is back. After [ErrNoInterface], open the socket again.
type Ethernet struct {
	socket *socket
	mac    [6]byte
	filter senderFilter
}

// OpenEthernet needs CAP_NET_RAW. The kernel filters, so other traffic never
// wakes the receiver. On an interface that is by now a port of a bridge, the
// socket sees frames before the bridge does.
func OpenEthernet(c EthernetConfig) (*Ethernet, error) {
	e, err := openEthernet(c)
	if errors.Is(err, unix.EPERM) {
		err = needsCapability(err, "CAP_NET_RAW")
	}
	return e, interfaceError(c.Interface, err)
}

func openEthernet(c EthernetConfig) (*Ethernet, error) {
	link, err := findLink(c.Interface)
	if err != nil {
		return nil, err
	}
	if link.EncapType != "ether" {
		return nil, errors.New("not Ethernet: name a wired port such as eth0")
	}
	mac := macOf(link)
	filter, err := frameFilter(c, mac)
	if err != nil {
		return nil, err
	}
	protocol := int(c.EtherType)
	if link.MasterIndex != 0 {
		// Only such a socket comes before the bridge. Elsewhere it would have
		// the kernel count each tagged frame as dropped.
		protocol = unix.ETH_P_ALL
	}
	conn, err := packet.Listen(&net.Interface{Index: link.Index}, packet.Raw, protocol, &packet.Config{Filter: filter})
	if err != nil {
		return nil, err
	}
	fd, err := detach(conn)
	if err != nil {
		return nil, err
	}
	s, err := newSocket(fd, c.Interface, link.Index)
	if err != nil {
		return nil, err
	}
	return &Ethernet{socket: s, mac: mac, filter: senderFilter{wide: len(filter) - 1, program: filter}}, nil
}

// detach closes conn, whose reads and writes allocate, and keeps its socket.
func detach(conn *packet.Conn) (fd int, err error) {
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(own uintptr) { fd, err = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0) })
	return fd, errors.Join(controlErr, err)
}

// MAC returns the address that the interface had when the socket was opened.
func (e *Ethernet) MAC() [6]byte { return e.mac }

// JoinGroup has the adapter pass a multicast address until Close. Frames for
// other groups may arrive as well.
func (e *Ethernet) JoinGroup(group [6]byte) error {
	s := e.socket
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	if group[0]&1 == 0 {
		return s.wrap(fmt.Errorf("%s is not a multicast address", net.HardwareAddr(group[:])))
	}
	req := unix.PacketMreq{Ifindex: int32(s.index), Type: unix.PACKET_MR_MULTICAST, Alen: uint16(len(group))}
	copy(req.Address[:], group[:])
	err := unix.SetsockoptPacketMreq(s.fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &req)
	if errors.Is(err, unix.ENODEV) {
		err = errVanished
	}
	return s.wrap(err)
}

// Send transmits frame as it is, from its destination address on and with any
// tag and padding. It never waits: a frame for which there is no room is lost.
func (e *Ethernet) Send(frame []byte) error { return e.socket.send(frame, nil) }

// Receive waits until a frame arrives or [Now] reaches deadline; a deadline in
// the past polls once. It returns the frame's length, or 0 on a timeout or
// after Wake. The kernel has removed any VLAN tag, so the EtherType is at
// offset 12. A frame that does not fit buf is dropped.
func (e *Ethernet) Receive(buf []byte, deadline time.Duration) (int, error) {
	return e.socket.receive(buf, nil, deadline)
}

// Wake makes the Receive in progress return, or else the next that would wait.
func (e *Ethernet) Wake() { e.socket.wake() }

// Close makes a Receive in progress, and any later Send, Receive, Admit or JoinGroup,
// fail with [os.ErrClosed].
func (e *Ethernet) Close() error { return e.socket.close() }
