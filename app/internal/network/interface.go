package network

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// Config says what to open.
type Config struct {
	Name string
	// Reset takes away the address that an earlier run set: a device's may have been temporary.
	Reset bool
	// Bridged, if set, are the two ports of which the interface is made.
	Bridged [2]string
}

type datagrams interface {
	Send(payload []byte, to netip.AddrPort) error
	Receive(buf []byte, deadline time.Duration) (int, netip.AddrPort, error)
	SetBacklog(bytes int) error
	Congested() bool
	Close() error
}

// control is what is used of hal.Interface.
type control interface {
	Link() (hal.Link, error)
	Watch(ctx context.Context, changed func(hal.Link)) error
	SetUp() error
	SetAddress(address netip.Prefix, gateway netip.Addr) error
	Addresses() ([]netip.Prefix, error)
	Stats() (hal.LinkStats, error)
	Close() error
}

const (
	// backlog is the kernel's memory for one socket. It holds some 30 ms of a flood at 100 Mbit/s,
	// so that a peer's frames are not lost among those while the reader waits for a processor.
	backlog = 4 << 20
	// maxDatagram allows for a peer that relies on IP fragments.
	maxDatagram = 1 << 16
	// surveyPeriod is how often addresses and counters are read, which can block.
	surveyPeriod = 500 * time.Millisecond
)

// Interface is the supervisor's sockets on one interface. Both roles share it. Open,
// Close and SetAddress can block; the rest cannot. It implements pnio.Network.
type Interface struct {
	Config
	MAC   pnio.MAC
	Ports []*Port
	Ring  *Ring // nil with one port

	control control
	frames  Frames
	udp     datagrams
	bell    chan<- struct{}
	queues  []chan Event
	peers   peers
	address atomic.Pointer[netip.Prefix]
	stats   atomic.Pointer[hal.LinkStats]
	failure atomic.Pointer[error]

	ctx     context.Context
	stop    context.CancelFunc
	closers []io.Closer
	readers sync.WaitGroup
}

// Port is an Ethernet port of an interface.
type Port struct {
	Name    string
	control control
	lldp    Frames
	link    atomic.Pointer[hal.Link]
	stats   atomic.Pointer[hal.LinkStats]
}

// Link is the port's state.
func (p *Port) Link() hal.Link { return *p.link.Load() }

// Stats are at most half a second old.
func (p *Port) Stats() hal.LinkStats { return *p.stats.Load() }

// Send sends a frame out of this port alone.
func (p *Port) Send(frame []byte) { _ = p.lldp.Send(frame) } // a reader reports a socket that has failed

// Open switches an interface on and starts to listen.
// It rings the bell, if that has room, when there is something to Drain.
func Open(c Config, bell chan<- struct{}) (*Interface, error) {
	i := &Interface{Config: c, bell: bell}
	i.ctx, i.stop = context.WithCancel(context.Background())
	if err := i.open(); err != nil {
		i.Close()
		return nil, err
	}
	return i, nil
}

func (i *Interface) open() error {
	if err := i.openBridge(); err != nil {
		return err
	}
	if err := i.openHost(); err != nil {
		return err
	}
	if i.Reset {
		_ = i.control.SetAddress(netip.Prefix{}, netip.Addr{}) // if that is not allowed, setting one will say so
	}
	link, err := i.control.Link()
	if i.MAC = link.MAC; err != nil {
		return err
	}
	// ARP is for a controller, which may join a device later and must not disturb it then.
	// It needs only the answers to its own questions.
	for _, filter := range []hal.EthernetConfig{
		{EtherType: typeARP, Unicast: true},
		{EtherType: typeProfinet, FrameIDs: alarmIDs, Unicast: true},
		{EtherType: typeProfinet, FrameIDs: dcpIDs},
	} {
		filter.Interface = i.Name
		if i.frames, err = i.listen(filter, 1); err != nil {
			return err
		}
	}
	if err := i.openPorts(); err != nil {
		return err
	}
	if err := i.udp.SetBacklog(backlog); err != nil {
		return err
	}
	i.read(maxDatagram, func(buf []byte, deadline time.Duration) (n int, e Event, err error) {
		n, e.From, err = i.udp.Receive(buf, deadline)
		return n, e, err
	})
	i.survey()
	i.readers.Go(func() {
		for tick := time.Tick(surveyPeriod); i.ctx.Err() == nil; i.survey() {
			select {
			case <-tick:
			case <-i.ctx.Done():
			}
		}
	})
	return nil
}

// openHost opens what an IP address belongs to.
func (i *Interface) openHost() error {
	if place, onHub := parseHubPlace(i.Name); onHub {
		frames, err := place.open(hal.EthernetConfig{EtherType: typeIP})
		if err == nil {
			host := &hubHost{frames: frames, port: pnio.UDPPort}
			i.control, i.udp, i.closers = host, host, append(i.closers, host)
		}
		return err
	}
	iface, err := hal.OpenInterface(i.Name)
	if err != nil {
		return err
	}
	i.control, i.closers = iface, append(i.closers, iface)
	udp, err := hal.OpenUDP(i.Name, pnio.UDPPort)
	if err != nil {
		return err
	}
	i.udp, i.closers = udp, append(i.closers, udp)
	return iface.SetUp()
}

func (i *Interface) addPort(name string, c control) error {
	link, err := c.Link()
	if err != nil {
		return err
	}
	p := &Port{Name: name, control: c}
	p.link.Store(&link)
	i.Ports = append(i.Ports, p)
	if p.lldp, err = i.listen(hal.EthernetConfig{Interface: name, EtherType: typeLLDP}, len(i.Ports)); err != nil {
		return err
	}
	i.readers.Go(func() { i.fail(c.Watch(i.ctx, func(l hal.Link) { p.link.Store(&l) })) })
	return nil
}

func (i *Interface) listen(filter hal.EthernetConfig, port int) (Frames, error) {
	frames, err := openFrames(filter)
	if err != nil {
		return nil, err
	}
	i.closers = append(i.closers, frames)
	err = frames.SetBacklog(backlog)
	for _, group := range pnio.MulticastGroups() {
		err = errors.Join(err, frames.JoinGroup(group))
	}
	i.read(rt.MaxFrame+64, func(buf []byte, deadline time.Duration) (int, Event, error) {
		n, err := frames.Receive(buf, deadline)
		return n, Event{Port: port}, err
	})
	return frames, err
}

func (i *Interface) fail(err error) { i.failure.CompareAndSwap(nil, &err) }

func (i *Interface) survey() {
	counts := func(c control) *hal.LinkStats {
		stats, _ := c.Stats() // without them the statistics stay zero
		return &stats
	}
	i.stats.Store(counts(i.control))
	for _, p := range i.Ports {
		p.stats.Store(counts(p.control))
	}
	i.readAddress()
}

func (i *Interface) readAddress() {
	var first netip.Prefix
	addresses, err := i.control.Addresses()
	if len(addresses) > 0 {
		first = addresses[0]
	}
	// Of several addresses, the one in use stays in use.
	if now := i.address.Load(); now == nil || err == nil && !slices.Contains(addresses, *now) {
		i.address.CompareAndSwap(now, &first)
	}
}

// SendFrame implements pnio.Network.
func (i *Interface) SendFrame(frame []byte) { _ = i.frames.Send(frame) } // a reader reports a socket that has failed

// SendUDP implements pnio.Network. Datagrams to an address that does not answer ARP stay in
// the socket for seconds, so strangers may not fill it.
func (i *Interface) SendUDP(dst netip.AddrPort, payload []byte) {
	if i.peers.has(senderAt(dst.Addr())) || !i.udp.Congested() {
		_ = i.udp.Send(payload, dst) // a station may name any address
	}
}

// SetPeer names a station that is heard and answered however much strangers send.
// It takes the place of the last one of that name. It is for the goroutine that drains.
func (i *Interface) SetPeer(name string, mac pnio.MAC, ip netip.Addr) { i.peers.set(name, mac, ip) }

// Address is the one that SetAddress set, or else the first that the interface has.
func (i *Interface) Address() netip.Prefix { return *i.address.Load() }

// Stats are at most half a second old.
func (i *Interface) Stats() hal.LinkStats { return *i.stats.Load() }

// SetAddress replaces the address that the appliance set before, and leaves others alone.
func (i *Interface) SetAddress(ip pnio.IPConfig) error {
	err := i.control.SetAddress(ip.Address, ip.Gateway)
	if err == nil && ip.IsSet() {
		i.address.Store(&ip.Address)
	}
	i.readAddress()
	return err
}

// Close leaves the interface on, with its address.
func (i *Interface) Close() {
	i.stop()
	for _, c := range i.closers {
		i.readers.Go(func() { _ = c.Close() }) // side by side: the kernel takes its time over each raw socket
	}
	i.readers.Wait()
}
