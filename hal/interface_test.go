package hal

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
)

func interfaceIn(t *testing.T, n *Namespace, name string) *Interface {
	t.Helper()
	return openIn(t, n, func() (*Interface, error) { return OpenInterface(name) })
}

func trySetAddress(i *Interface, address, gateway string) error {
	prefix, _ := netip.ParsePrefix(address) // zero if empty
	router, _ := netip.ParseAddr(gateway)
	return i.SetAddress(prefix, router)
}

func setAddress(t *testing.T, i *Interface, address, gateway string) {
	t.Helper()
	check(t, trySetAddress(i, address, gateway))
}

func wantAddresses(t *testing.T, i *Interface, want string) {
	t.Helper()
	addresses, err := i.Addresses()
	check(t, err)
	slices.SortFunc(addresses, netip.Prefix.Compare)
	gateway, err := i.Gateway()
	check(t, err)
	got := fmt.Sprint(addresses)
	if gateway.IsValid() {
		got += " via " + gateway.String()
	}
	if got != want {
		t.Errorf("addresses %s, want %s", got, want)
	}
}

func awaitLink(t *testing.T, i *Interface, carrier bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	if err := i.Watch(ctx, func(l Link) {
		if l.Carrier == carrier {
			cancel()
		}
	}); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
}

func TestLinkAndWatch(t *testing.T) {
	a, b := cable(t)
	near, far, e := interfaceIn(t, a, "pn0"), interfaceIn(t, b, "pn0"), ethernetIn(t, a, profinet)
	states, ended := make(chan Link, 16), make(chan error)
	go func() { ended <- near.Watch(t.Context(), func(l Link) { states <- l }) }()
	connected := Link{Index: e.socket.index, MAC: e.MAC(), Up: true, Carrier: true, Speed: 10000, FullDuplex: true}
	want := func(want Link) {
		t.Helper()
		if got := <-states; got != want {
			t.Errorf("link %+v, want %+v", got, want)
		}
	}
	want(connected)
	wantError(t, near.Watch(t.Context(), nil), "already being watched")

	check(t, e.Send(frameTo(group, profinet)))
	if stats, err := near.Stats(); err != nil || stats != (LinkStats{OutBytes: 60, OutFrames: 1}) {
		t.Errorf("statistics %+v, %v", stats, err)
	}

	check(t, far.SetDown())
	want(Link{Index: connected.Index, MAC: connected.MAC, Up: true})
	check(t, far.SetUp())
	want(connected)
	check(t, near.Close())
	if err := <-ended; !errors.Is(err, os.ErrClosed) {
		t.Errorf("Watch ended with %v", err)
	}
}

func TestSetAddress(t *testing.T) {
	a, b := cable(t)
	for _, c := range []struct{ address, gateway, want string }{
		{"192.0.2.2/24", "192.0.2.1", "[192.0.2.2/24] via 192.0.2.1"},
		{"192.0.2.2/24", "192.0.2.1", "[192.0.2.2/24] via 192.0.2.1"},
		{"192.0.2.2/24", "192.0.2.9", "[192.0.2.2/24] via 192.0.2.9"},
		{"192.0.2.3/24", "192.0.2.9", "[192.0.2.3/24] via 192.0.2.9"},
		{"192.0.2.3/25", "192.0.2.3", "[192.0.2.3/25]"},
		{"198.51.100.2/24", "0.0.0.0", "[198.51.100.2/24]"},
		{"0.0.0.0/0", "198.51.100.1", "[]"},
		{"192.0.2.2/24", "192.0.2.1", "[192.0.2.2/24] via 192.0.2.1"},
	} {
		i := interfaceIn(t, a, "pn0") // anew, as after a restart
		setAddress(t, i, c.address, c.gateway)
		wantAddresses(t, i, c.want)
	}
	i := interfaceIn(t, a, "pn0")
	for _, bad := range []string{"192.0.2.0/24", "192.0.2.255/24", "192.0.2.2/0", "224.0.0.1/24", "127.0.0.2/8", "2001:db8::1/64"} {
		wantError(t, trySetAddress(i, bad, ""), bad, "not a host's IPv4 address")
	}
	wantError(t, trySetAddress(i, "192.0.2.7/24", "198.51.100.1"), "not a host in 192.0.2.0/24")
	wantAddresses(t, i, "[192.0.2.2/24] via 192.0.2.1")

	check(t, interfaceIn(t, b, "pn0").SetDown())
	awaitLink(t, i, false)
	setAddress(t, i, "192.0.2.2/24", "192.0.2.9")
	wantAddresses(t, i, "[192.0.2.2/24] via 192.0.2.9")
	check(t, i.SetDown())
	wantError(t, trySetAddress(i, "192.0.2.2/24", "192.0.2.1"), "set it up")
	setAddress(t, i, "", "")
	wantAddresses(t, i, "[]")
}

func TestSetAddressLeavesOthersAlone(t *testing.T) {
	const office = "longest-name-15"
	a, b := cable(t)
	check(t, a.Connect(office, b, "far"))
	field, uplink := interfaceIn(t, a, "pn0"), interfaceIn(t, a, office)
	setAddress(t, uplink, "198.51.100.2/24", "")
	setAddress(t, field, "192.0.2.2/24", "192.0.2.1")
	check(t, a.Do(func() error {
		foreign, _ := netlink.ParseAddr("192.0.2.200/24")
		return errors.Join(
			netlink.AddrAdd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "pn0"}}, foreign),
			netlink.RouteAdd(&netlink.Route{Gw: net.IPv4(198, 51, 100, 1), Priority: 1024}))
	}))
	setAddress(t, field, "192.0.2.3/24", "192.0.2.9")
	wantAddresses(t, field, "[192.0.2.3/24 192.0.2.200/24] via 192.0.2.9")
	check(t, a.Do(func() error {
		for iface, want := range map[string]string{"": "198.51.100.1", "pn0": "192.0.2.9"} {
			routes, err := netlink.RouteGetWithOptions(net.IPv4(203, 0, 113, 1), &netlink.RouteGetOptions{Oif: iface})
			if err != nil || routes[0].Gw.String() != want {
				t.Errorf("a socket bound to %q takes %v, %v; want %s", iface, routes, err, want)
			}
		}
		return nil
	}))
	setAddress(t, field, "192.0.2.200/24", "")
	setAddress(t, field, "", "")
	wantAddresses(t, field, "[192.0.2.200/24]")
	wantAddresses(t, uplink, "[198.51.100.2/24] via 198.51.100.1")
}
