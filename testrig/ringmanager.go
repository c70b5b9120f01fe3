package testrig

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/buskeeper/buskeeper/hal"
)

// The manager's side of MRP, with the timers of a ring that recovers in 200 ms.
const (
	mrpEtherType   = 0x88E3
	mrpTest        = 2
	mrpChange      = 3
	mrpLinkDown    = 4
	mrpLinkUp      = 5
	testPeriod     = 20 * time.Millisecond
	testsToOpen    = 3
	changePeriod   = 10 * time.Millisecond
	changeMessages = 4
)

// The interfaces that a RingManager adds for its own use.
const managerBridge, innerPort = "mrm", "mrm-inner"

// RingManager is a switch that manages an MRP ring, as a PLC's own does. Unlike the
// simulated stations it runs by itself, on a bridge in a private network.
type RingManager struct {
	bridge  *hal.Bridge
	ports   [2]*hal.Ethernet
	domain  [16]byte
	closers []io.Closer
	stop    context.CancelFunc
	running sync.WaitGroup
	err     error

	closed             atomic.Bool
	linkDowns, linkUps atomic.Int64

	link, forwarding     [2]bool
	sequence             uint16
	transitions          uint16
	unanswered           int // tests
	changesLeft          int
	nextTest, nextChange time.Duration
}

// StartRingManager takes two interfaces of n as its ring ports. Programs in n reach the
// ring through a new interface of that name, whose link never goes down.
func StartRingManager(n *hal.Namespace, name string, ports [2]string, domain [16]byte) (*RingManager, error) {
	ctx, stop := context.WithCancel(context.Background())
	m := &RingManager{domain: domain, stop: stop}
	err := n.Connect(name, n, innerPort)
	if err == nil {
		err = n.Do(func() error { return m.open(ports) })
	}
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	m.running.Go(func() {
		for ctx.Err() == nil && m.err == nil {
			m.step(hal.Now())
			hal.SleepUntil(hal.Now() + 2*time.Millisecond)
		}
	})
	return m, nil
}

func (m *RingManager) open(ports [2]string) (err error) {
	if m.bridge, err = hal.OpenBridge(managerBridge, ports); err != nil {
		return err
	}
	m.closers = append(m.closers, m.bridge)
	for i, port := range ports {
		if m.ports[i], err = hal.OpenEthernet(hal.EthernetConfig{Interface: port, EtherType: mrpEtherType}); err != nil {
			return err
		}
		m.closers = append(m.closers, m.ports[i])
		if err := keepMRPFromBridge(port); err != nil {
			return err
		}
	}
	named := func(name string) netlink.Link { return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}} }
	return netlink.LinkSetMaster(named(innerPort), named(managerBridge))
}

// keepMRPFromBridge sends MRP frames to the loopback interface once the socket has seen
// them, since a manager passes none on.
func keepMRPFromBridge(port string) error {
	const loopback = 1
	link, err := netlink.LinkByName(port)
	if err != nil {
		return err
	}
	index := link.Attrs().Index
	if err := netlink.QdiscAdd(&netlink.Ingress{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Parent: netlink.HANDLE_INGRESS}}); err != nil {
		return err
	}
	return netlink.FilterAdd(&netlink.U32{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: index, Parent: netlink.MakeHandle(0xFFFF, 0), Protocol: mrpEtherType},
		RedirIndex:  loopback,
	})
}

// Closed reports whether the manager takes the ring for whole, and so blocks a port.
func (m *RingManager) Closed() bool { return m.closed.Load() }

// LinkMessages counts those that clients of the domain have sent.
func (m *RingManager) LinkMessages() (down, up int) {
	return int(m.linkDowns.Load()), int(m.linkUps.Load())
}

// Close stops the manager, and reports what stopped it earlier.
func (m *RingManager) Close() error {
	m.stop()
	m.running.Wait()
	err := m.err
	for _, c := range m.closers {
		err = errors.Join(err, c.Close())
	}
	return err
}

func (m *RingManager) note(err error) { m.err = errors.Join(m.err, err) }

func (m *RingManager) step(now time.Duration) {
	buf := make([]byte, 1536)
	for _, port := range m.ports {
		for {
			n, err := port.Receive(buf, 0)
			if m.note(err); n < 60 {
				break
			}
			m.hear(buf[14:n])
		}
	}
	if now >= m.nextTest {
		m.watchLinks()
		m.test(now)
	}
	if m.changesLeft > 0 && now >= m.nextChange {
		m.changesLeft--
		m.nextChange = now + changePeriod
		for i := range m.ports {
			m.send(i, mrpChange, uint16(time.Duration(m.changesLeft)*changePeriod/time.Millisecond))
		}
		if m.changesLeft == 0 {
			m.note(m.bridge.Flush())
		}
	}
}

func (m *RingManager) hear(payload []byte) {
	// A test's TLV and a padded link message's are followed by the common one.
	inDomain := func(at int) bool { return payload[at] == 1 && [16]byte(payload[at+4:]) == m.domain }
	switch kind := payload[2]; {
	case kind == mrpTest && [6]byte(payload[6:]) == m.ports[0].MAC():
		m.unanswered = 0
		if !m.Closed() && m.link[0] && m.link[1] {
			m.setRing(true, [2]bool{true, false})
		}
	case kind == mrpLinkDown && inDomain(18):
		m.linkDowns.Add(1)
	case kind == mrpLinkUp && inDomain(18):
		m.linkUps.Add(1)
	}
}

func (m *RingManager) watchLinks() {
	was := m.link
	for i := range m.link {
		state, err := m.bridge.Port(i)
		m.note(err)
		// A port that the kernel has blocked has lost its link since the last look.
		m.link[i] = state.Carrier && (state.Forwarding || !m.forwarding[i])
	}
	switch {
	case m.link == was:
	case m.link[0] && m.link[1]:
		// The new link may have closed the ring, so it stays blocked until tests get lost.
		m.unanswered = 0
		m.setRing(true, [2]bool{!was[1], was[1]})
	default:
		m.setRing(false, m.link)
	}
}

func (m *RingManager) setRing(closed bool, forwarding [2]bool) {
	for _, on := range []bool{false, true} {
		for i := range forwarding {
			if forwarding[i] == on {
				m.note(m.bridge.SetForwarding(i, on))
			}
		}
	}
	m.closed.Store(closed)
	m.forwarding, m.changesLeft, m.nextChange = forwarding, changeMessages, 0
	m.transitions++
}

// test counts frames, not time, so that a stall of the machine does not open the ring.
func (m *RingManager) test(now time.Duration) {
	if m.Closed() && m.unanswered >= testsToOpen {
		m.setRing(false, m.link)
	}
	m.unanswered++
	m.nextTest = now + testPeriod
	var state uint16
	if m.Closed() {
		state = 1
	}
	stamp := uint32(now.Milliseconds())
	for i := range m.ports {
		m.send(i, mrpTest, uint16(i), state, m.transitions, uint16(stamp>>16), uint16(stamp))
	}
}

// send builds a message from the words that follow the manager's priority and address.
func (m *RingManager) send(port int, kind byte, words ...uint16) {
	own, source := m.ports[0].MAC(), m.ports[port].MAC()
	group := map[byte]byte{mrpTest: 1, mrpChange: 2}[kind]
	frame := slices.Concat([]byte{0x01, 0x15, 0x4E, 0, 0, group}, source[:], []byte{0x88, 0xE3, 0, 1, kind, byte(8 + 2*len(words)), 0x80, 0}, own[:])
	m.sequence++
	for _, w := range append(words, 0x0112, m.sequence) {
		frame = binary.BigEndian.AppendUint16(frame, w)
	}
	frame = append(frame, m.domain[:]...)
	m.note(m.ports[port].Send(append(frame, make([]byte, 60-len(frame))...)))
}
