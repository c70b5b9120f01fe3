package hal

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// What SetAddress adds is marked in the kernel, so that it is still known as
// ours after a crash.
const (
	labelSuffix                         = ":bk"
	routeProtocol netlink.RouteProtocol = 155 // unassigned

	// routeMetric, plus the interface's index, ranks behind every other default
	// route. A socket that is bound to the interface finds it all the same.
	routeMetric = 1 << 30
)

// Addresses returns the interface's IPv4 addresses, whoever set them.
func (i *Interface) Addresses() (prefixes []netip.Prefix, err error) {
	err = i.with(func(link netlink.Link) error {
		addrs, err := i.addresses(link)
		for _, a := range addrs {
			prefixes = append(prefixes, prefixOf(a))
		}
		return err
	})
	return prefixes, err
}

// Gateway returns the router of the interface's first default route, or the
// zero address.
func (i *Interface) Gateway() (gateway netip.Addr, err error) {
	err = i.with(func(link netlink.Link) error {
		routes, err := i.defaultRoutes(link)
		if len(routes) > 0 {
			gateway = addrOf(routes[0].Gw)
		}
		return err
	})
	return gateway, err
}

// SetAddress replaces the IPv4 address and the gateway that this or an earlier
// process set with it. Other addresses and routes stay, and other default
// routes keep precedence. What does not change is not interrupted.
//
// A zero prefix or the address 0.0.0.0 means no address and no gateway. A
// gateway that is zero, 0.0.0.0 or the address itself means none; any other
// must be in the subnet, and needs the interface to be up.
func (i *Interface) SetAddress(address netip.Prefix, gateway netip.Addr) error {
	if address.Addr() == netip.IPv4Unspecified() {
		address = netip.Prefix{}
	}
	if address == (netip.Prefix{}) || gateway.IsUnspecified() || gateway == address.Addr() {
		gateway = netip.Addr{}
	}
	return i.with(func(link netlink.Link) error {
		if err := checkAddress(address, gateway); err != nil {
			return err
		}
		if gateway.IsValid() && link.Attrs().RawFlags&unix.IFF_UP == 0 {
			return errors.New("switched off, so it cannot have a gateway: set it up first")
		}
		if err := i.replaceAddress(link, address); err != nil {
			return err
		}
		return i.replaceGateway(link, gateway)
	})
}

func checkAddress(address netip.Prefix, gateway netip.Addr) error {
	switch {
	case address == netip.Prefix{}:
		return nil
	case address.Bits() < 1 || !isHost(address.Addr(), address.Bits()):
		return fmt.Errorf("%s is not a host's IPv4 address: use one such as 192.168.0.10/24", address)
	case gateway.IsValid() && (!address.Contains(gateway) || !isHost(gateway, address.Bits())):
		return fmt.Errorf("gateway %s is not a host in %s: correct it or leave it out", gateway, address.Masked())
	}
	return nil
}

func isHost(a netip.Addr, bits int) bool {
	if !a.Is4() || !a.IsGlobalUnicast() && !a.IsLinkLocalUnicast() {
		return false
	}
	// Subnets of one or two addresses reserve neither their first nor their last.
	subnet := netip.PrefixFrom(a, bits)
	return bits > 30 || subnet.Contains(a.Prev()) && subnet.Contains(a.Next())
}

func (i *Interface) replaceAddress(link netlink.Link, address netip.Prefix) error {
	before, err := i.addresses(link)
	if err != nil {
		return err
	}
	// The old address goes first: it takes later ones of its subnet with it.
	var keep []netlink.Addr
	removed := false
	for _, a := range before {
		if !strings.HasSuffix(a.Label, labelSuffix) || prefixOf(a) == address {
			keep = append(keep, a)
			continue
		}
		if err := i.handle.AddrDel(link, &a); err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) {
			return err
		}
		removed = true
	}
	var add []netlink.Addr
	if removed {
		add = keep
	}
	if address.IsValid() && !slices.ContainsFunc(keep, func(a netlink.Addr) bool { return prefixOf(a) == address }) {
		name := link.Attrs().Name
		add = append(add, netlink.Addr{
			IPNet: &net.IPNet{IP: address.Addr().AsSlice(), Mask: net.CIDRMask(address.Bits(), 32)},
			Label: name[:min(len(name), unix.IFNAMSIZ-1-len(labelSuffix))] + labelSuffix,
		})
	}
	for _, a := range add {
		if err := i.handle.AddrAdd(link, &a); err != nil && !errors.Is(err, unix.EEXIST) {
			return err
		}
	}
	return nil
}

func (i *Interface) replaceGateway(link netlink.Link, gateway netip.Addr) error {
	routes, err := i.defaultRoutes(link)
	if err != nil {
		return err
	}
	present := false
	for _, r := range routes {
		switch {
		case r.Protocol != routeProtocol:
		case addrOf(r.Gw) == gateway:
			present = true
		default:
			r.Flags = 0 // the kernel reports "link down" here, but refuses it in a request
			if err := i.handle.RouteDel(&r); err != nil && !errors.Is(err, unix.ESRCH) {
				return err
			}
		}
	}
	if present || !gateway.IsValid() {
		return nil
	}
	index := link.Attrs().Index
	return i.handle.RouteAdd(&netlink.Route{LinkIndex: index, Gw: gateway.AsSlice(), Protocol: routeProtocol, Priority: routeMetric + index})
}

func (i *Interface) addresses(link netlink.Link) ([]netlink.Addr, error) {
	return wholeList(func() ([]netlink.Addr, error) { return i.handle.AddrList(link, netlink.FAMILY_V4) })
}

func (i *Interface) defaultRoutes(link netlink.Link) ([]netlink.Route, error) {
	routes, err := wholeList(func() ([]netlink.Route, error) { return i.handle.RouteList(link, netlink.FAMILY_V4) })
	return slices.DeleteFunc(routes, func(r netlink.Route) bool {
		return r.Gw == nil || r.Dst != nil && r.Dst.String() != "0.0.0.0/0"
	}), err
}

// wholeList asks again if a change in the kernel interrupted the listing.
func wholeList[T any](list func() ([]T, error)) (items []T, err error) {
	for range 10 {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

func addrOf(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a.Unmap()
}

func prefixOf(a netlink.Addr) netip.Prefix {
	bits, _ := a.Mask.Size()
	return netip.PrefixFrom(addrOf(a.IP), bits)
}
