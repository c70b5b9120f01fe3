package hal

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// bridgeAlias marks the bridges whose ports were set up here.
const bridgeAlias = "buskeeper"

// Bridge is a switch of two ports in the kernel. It runs no spanning tree and never
// forwards LLDP. It is safe for concurrent use.
//
// The kernel blocks a port whenever it loses its link, and only SetForwarding opens it
// again, so no new path appears while this process is dead or frozen. An [Ethernet] that
// is opened on a port sends and receives even while the port is blocked.
type Bridge struct {
	name  string
	index int
	ports [2]int

	mu    sync.Mutex
	links *linkControl // nil once closed
}

// BridgePort is the state of a port.
type BridgePort struct{ Carrier, Forwarding bool }

// OpenBridge creates the bridge with the first port's address, or adopts one that has no
// other ports with its own, and switches it and its ports on. The ports start blocked,
// unless an earlier Bridge left them forwarding. It needs CAP_NET_ADMIN.
func OpenBridge(name string, ports [2]string) (*Bridge, error) {
	links, err := openLinkControl()
	if err != nil {
		return nil, bridgeError(name, err)
	}
	b := &Bridge{name: name, links: links}
	if err := b.build(ports); err != nil {
		links.close()
		return nil, bridgeError(name, err)
	}
	return b, nil
}

func bridgeError(name string, err error) error {
	switch {
	case err == nil:
		return nil
	case isNotFound(err):
		err = errVanished
	case errors.Is(err, unix.EPERM):
		err = needsCapability(err, "CAP_NET_ADMIN")
	case errors.Is(err, unix.EOPNOTSUPP):
		err = fmt.Errorf("%w: load the kernel's bridge module", err)
	}
	return fmt.Errorf("bridge %s: %w", name, err)
}

func (b *Bridge) build(names [2]string) error {
	bridge, ports, err := b.survey(names)
	if err != nil {
		return err
	}
	if bridge == nil {
		attrs := netlink.NewLinkAttrs()
		attrs.Name, attrs.HardwareAddr = b.name, ports[0].Attrs().HardwareAddr
		bridge = &netlink.Bridge{LinkAttrs: attrs}
		if err := b.links.LinkAdd(bridge); err != nil {
			return err
		}
	}
	b.index = bridge.Attrs().Index
	// Left alone, the kernel would change to the lowest address among the ports, and
	// sockets that are open already would miss their frames.
	address := bridge.Attrs().HardwareAddr
	if macOf(bridge.Attrs()) == [6]byte{} {
		address = ports[0].Attrs().HardwareAddr
	}
	if err := b.links.LinkSetHardwareAddr(bridge, address); err != nil {
		return err
	}
	for i, port := range ports {
		b.ports[i] = port.Attrs().Index
		if port.Attrs().MasterIndex == b.index && bridge.Attrs().Alias == bridgeAlias {
			err = b.links.LinkSetUp(port)
		} else {
			err = b.links.takeOver(port)
		}
		if err != nil {
			return err
		}
	}
	// Both ports are under control by now, so nothing that follows can close a loop.
	if err := errors.Join(b.links.makePlain(b.index), b.links.LinkSetAlias(bridge, bridgeAlias)); err != nil {
		return err
	}
	for _, port := range ports {
		if err := b.links.LinkSetMaster(port, bridge); err != nil {
			return err
		}
		if err := b.links.LinkSetBRSlaveGroupFwdMask(port, 0); err != nil {
			return err
		}
	}
	return b.links.LinkSetUp(bridge)
}

// survey finds the ports and any bridge of that name, and refuses to take what is
// another's. It removes our own earlier bridges that are in the way.
func (b *Bridge) survey(names [2]string) (bridge netlink.Link, ports [2]netlink.Link, err error) {
	if err := CheckInterfaceName(b.name); err != nil {
		return nil, ports, err
	}
	if names[0] == names[1] || slices.Contains(names[:], b.name) {
		return nil, ports, errors.New("the bridge and its ports need three different names")
	}
	all, err := b.links.list()
	if err != nil {
		return nil, ports, err
	}
	for i, name := range names {
		if ports[i] = named(all, name); ports[i] == nil {
			return nil, ports, interfaceError(name, missingInterface())
		}
		if ports[i].Attrs().EncapType != "ether" || ports[i].Type() == "bridge" {
			return nil, ports, fmt.Errorf("%s is not an Ethernet port: name a wired one such as eth0", name)
		}
	}
	if bridge = named(all, b.name); bridge != nil && bridge.Type() != "bridge" {
		return nil, ports, errors.New("an interface of that name exists and is no bridge: choose a new name, such as pn0")
	}
	var stale []netlink.Link
	for _, link := range all {
		master, wanted := masterOf(all, link), slices.Contains(ports[:], link)
		switch {
		case master == nil || wanted == (master == bridge):
		case master.Attrs().Alias != bridgeAlias:
			return nil, ports, fmt.Errorf("%s is a port of %s: take it out, or choose other names", link.Attrs().Name, master.Attrs().Name)
		case !slices.Contains(stale, master):
			stale = append(stale, master)
		}
	}
	for _, old := range stale {
		if err := b.links.dismantle(old.Attrs().Index); err != nil {
			return nil, ports, err
		}
		if old == bridge {
			bridge = nil
		}
	}
	return bridge, ports, nil
}

func named(all []netlink.Link, name string) netlink.Link {
	if i := slices.IndexFunc(all, func(l netlink.Link) bool { return l.Attrs().Name == name }); i >= 0 {
		return all[i]
	}
	return nil
}

func masterOf(all []netlink.Link, port netlink.Link) netlink.Link {
	if i := slices.IndexFunc(all, func(l netlink.Link) bool { return l.Attrs().Index == port.Attrs().MasterIndex }); i >= 0 {
		return all[i]
	}
	return nil
}

// CheckInterfaceName says why an interface cannot have that name. It touches no hardware.
func CheckInterfaceName(name string) error {
	// The kernel would put a number in the place of %d.
	if name == "" || name == "." || name == ".." || len(name) >= unix.IFNAMSIZ || strings.ContainsAny(name, "/:% \t\n\v\f\r\x00") {
		return fmt.Errorf("%q cannot name an interface: use up to %d letters and digits", name, unix.IFNAMSIZ-1)
	}
	return nil
}

func (b *Bridge) with(f func() error) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.links == nil {
		return bridgeError(b.name, os.ErrClosed)
	}
	return bridgeError(b.name, f())
}

// Port reads the state of port 0 or 1. After [ErrNoInterface], open the bridge again.
func (b *Bridge) Port(port int) (p BridgePort, err error) {
	err = b.with(func() error {
		link, err := b.links.LinkByIndex(b.ports[port])
		if err != nil {
			return err
		}
		a := link.Attrs()
		if a.MasterIndex != b.index {
			return fmt.Errorf("%s is no longer its port: %w", a.Name, ErrNoInterface)
		}
		p.Carrier = hasCarrier(a)
		p.Forwarding = p.Carrier && a.OperState != netlink.OperDormant
		return nil
	})
	return p, err
}

// SetForwarding opens or blocks port 0 or 1. A port without a link stays blocked.
func (b *Bridge) SetForwarding(port int, forwarding bool) error {
	return b.with(func() error { return b.links.setDormant(b.ports[port], !forwarding) })
}

// Flush forgets the addresses that the bridge has learnt.
func (b *Bridge) Flush() error {
	return b.with(func() error { return b.links.flush(b.index) })
}

// Remove deletes the bridge and makes its ports ordinary interfaces again. Close follows.
func (b *Bridge) Remove() error {
	return b.with(func() error { return b.links.dismantle(b.index) })
}

// Close leaves the bridge as it is, so traffic goes on passing through. Any later call
// but Close fails with [os.ErrClosed].
func (b *Bridge) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.links != nil {
		b.links.close()
		b.links = nil
	}
	return nil
}

// FreePort removes the [Bridge] that an earlier process left on an interface, so that the
// interface can be used alone. If there is none it does nothing, and needs no privilege.
func FreePort(name string) error {
	links, err := openLinkControl()
	if err != nil {
		return interfaceError(name, err)
	}
	defer links.close()
	all, err := links.list()
	if port := named(all, name); port != nil {
		if master := masterOf(all, port); master != nil && master.Attrs().Alias == bridgeAlias {
			return bridgeError(master.Attrs().Name, links.dismantle(master.Attrs().Index))
		}
	}
	return interfaceError(name, err)
}
