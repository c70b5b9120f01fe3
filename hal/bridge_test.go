package hal

import (
	"bytes"
	"errors"
	"os"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
)

var (
	bridgePorts = [2]string{"p0", "p1"}
	lldpGroup   = [6]byte{0x01, 0x80, 0xC2, 0, 0, 0x0E}
)

// bridgeRig is a namespace with the ports p0 and p1, and a station at the end of each.
type bridgeRig struct {
	t      *testing.T
	middle *Namespace
	ends   [2]*Namespace
	raw    [2]*Ethernet
	serial uint16
}

func newBridgeRig(t *testing.T) *bridgeRig {
	t.Parallel()
	r := &bridgeRig{t: t, middle: namespace(t)}
	for i, port := range bridgePorts {
		r.ends[i] = namespace(t)
		check(t, r.middle.Connect(port, r.ends[i], "pn0"))
		r.raw[i] = ethernetIn(t, r.ends[i], profinet)
	}
	return r
}

func (r *bridgeRig) open(name string, ports [2]string) *Bridge {
	r.t.Helper()
	return openIn(r.t, r.middle, func() (*Bridge, error) { return OpenBridge(name, ports) })
}

func (r *bridgeRig) forwarding() *Bridge {
	b := r.open("br0", bridgePorts)
	check(r.t, errors.Join(b.SetForwarding(0, true), b.SetForwarding(1, true)))
	return b
}

func (r *bridgeRig) link(name string) (link netlink.Link) {
	r.t.Helper()
	check(r.t, r.middle.Do(func() (err error) { link, err = netlink.LinkByName(name); return err }))
	return link
}

// expect sends a frame, and waits long for one that is to arrive and briefly for one that is not.
func (r *bridgeRig) expect(arrives bool, from, at *Ethernet, to [6]byte) {
	r.t.Helper()
	r.serial++
	frame, buf := frameTo(to, profinet, r.serial), make([]byte, 1536)
	copy(frame[6:], from.mac[:])
	check(r.t, from.Send(frame))
	deadline := Now() + 50*time.Millisecond
	if arrives {
		deadline += patience
	}
	for {
		n, err := at.Receive(buf, deadline)
		check(r.t, err)
		if n == 0 || bytes.Equal(buf[:n], frame) {
			if n > 0 != arrives {
				r.t.Fatalf("a frame to % X arrives: %v, want %v", to, n > 0, arrives)
			}
			return
		}
	}
}

func (r *bridgeRig) expectThrough(passes bool) {
	r.t.Helper()
	r.expect(passes, r.raw[0], r.raw[1], group)
	r.expect(passes, r.raw[1], r.raw[0], group)
}

// awaitPort waits for the kernel to have acted on a change of port 1's link.
func (r *bridgeRig) awaitPort(up bool) {
	r.t.Helper()
	for limit := Now() + patience; ; time.Sleep(time.Millisecond) {
		if a := r.link("p1").Attrs(); hasCarrier(a) == up && (up || a.OperState != netlink.OperUp) {
			return
		} else if Now() > limit {
			r.t.Fatalf("the port stays %v", a.OperState)
		}
	}
}

func wantPort(t *testing.T, b *Bridge, port int, want BridgePort) {
	t.Helper()
	if got, err := b.Port(port); err != nil || got != want {
		t.Fatalf("port %d is %+v (%v), want %+v", port, got, err, want)
	}
}

func TestBridgeForwardsOnlyWhenTold(t *testing.T) {
	r := newBridgeRig(t)
	b := r.open("br0", bridgePorts)
	wantPort(t, b, 0, BridgePort{Carrier: true})
	check(t, b.SetForwarding(0, true))
	r.expectThrough(false)

	own := openIn(t, r.middle, func() (*Ethernet, error) { return OpenEthernet(EthernetConfig{Interface: "br0", EtherType: profinet}) })
	port := openIn(t, r.middle, func() (*Ethernet, error) { return OpenEthernet(EthernetConfig{Interface: "p1", EtherType: profinet}) })
	if first := macOf(r.link("p0").Attrs()); own.MAC() != first {
		t.Errorf("the bridge has the address % X, want % X", own.MAC(), first)
	}
	r.expect(true, r.raw[0], own, own.MAC())
	r.expect(false, r.raw[1], own, own.MAC())
	r.expect(false, own, r.raw[1], group)
	r.expect(true, port, r.raw[1], group)
	r.expect(true, r.raw[1], port, group)

	check(t, b.SetForwarding(1, true))
	wantPort(t, b, 1, BridgePort{Carrier: true, Forwarding: true})
	r.expectThrough(true)
	r.expect(false, r.raw[0], r.raw[1], lldpGroup)
	check(t, b.SetForwarding(0, false))
	r.expectThrough(false)
}

func TestBridgeBlocksANewLinkByItself(t *testing.T) {
	r := newBridgeRig(t)
	check(t, r.forwarding().Close())
	r.expectThrough(true)
	b := r.open("br0", bridgePorts)
	r.expectThrough(true)
	check(t, b.Close())

	far := openIn(t, r.ends[1], func() (*Interface, error) { return OpenInterface("pn0") })
	check(t, far.SetDown())
	r.awaitPort(false)
	check(t, far.SetUp())
	r.awaitPort(true)
	check(t, r.ends[1].Do(func() error { return awaitCarrier("pn0") }))
	r.expectThrough(false)

	b = r.open("br0", bridgePorts)
	wantPort(t, b, 0, BridgePort{Carrier: true, Forwarding: true})
	wantPort(t, b, 1, BridgePort{Carrier: true})
	check(t, b.SetForwarding(1, true))
	r.expectThrough(true)
}

func TestBridgeFlush(t *testing.T) {
	r := newBridgeRig(t)
	b := r.forwarding()
	// The second station is first heard on the wrong side.
	moved := frameTo(group, profinet)
	copy(moved[6:], r.raw[1].mac[:])
	check(t, r.raw[0].Send(moved))
	wantFrame(t, r.raw[1], moved)
	r.expect(false, r.raw[0], r.raw[1], r.raw[1].MAC())
	check(t, b.Flush())
	r.expect(true, r.raw[0], r.raw[1], r.raw[1].MAC())
}

func TestBridgeAdoptsAPlainOne(t *testing.T) {
	r := newBridgeRig(t)
	plain := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0"}, GroupFwdMask: new(uint16(1 << 0x0E))}
	port := r.link("p1")
	check(t, r.middle.Do(func() error {
		return errors.Join(netlink.LinkAdd(plain), netlink.LinkSetMaster(port, plain), netlink.LinkSetUp(plain), FreePort("p1"))
	}))
	wantError(t, r.middle.Do(func() error { _, err := OpenBridge("br1", bridgePorts); return err }), "p1 is a port of br0")
	wantPort(t, r.open("br0", bridgePorts), 1, BridgePort{Carrier: true})
	r.forwarding()
	r.expectThrough(true)
	r.expect(false, r.raw[0], r.raw[1], lldpGroup)
}

func TestBridgeRemoval(t *testing.T) {
	r := newBridgeRig(t)
	old := r.open("old", bridgePorts)
	b := r.open("br0", bridgePorts)
	if _, err := old.Port(0); !errors.Is(err, ErrNoInterface) {
		t.Errorf("the replaced bridge says %v", err)
	}
	for _, remove := range []func() error{b.Remove, func() error { return FreePort("p0") }} {
		r.open("br0", bridgePorts)
		check(t, r.middle.Do(remove))
		for _, port := range bridgePorts {
			if a := r.link(port).Attrs(); a.MasterIndex != 0 || a.OperState != netlink.OperUp {
				t.Errorf("%s is left %v, with the master %d", port, a.OperState, a.MasterIndex)
			}
		}
	}
	check(t, b.Close())
	if err := b.Flush(); !errors.Is(err, os.ErrClosed) {
		t.Errorf("a closed bridge says %v", err)
	}
}

func TestBridgeRefusals(t *testing.T) {
	r := newBridgeRig(t)
	for words, names := range map[string][3]string{
		"three different names":   {"br0", "p0", "p0"},
		"p2: no such interface":   {"br0", "p0", "p2"},
		"lo is not an Ethernet":   {"br0", "p0", "lo"},
		"exists and is no bridge": {"lo", "p0", "p1"},
		"cannot name":             {"br%d", "p0", "p1"},
	} {
		wantError(t, r.middle.Do(func() error { _, err := OpenBridge(names[0], [2]string(names[1:])); return err }), words)
	}
	if a := r.link("p0").Attrs(); a.MasterIndex != 0 || a.OperState != netlink.OperUp {
		t.Errorf("p0 is left %v, with the master %d", a.OperState, a.MasterIndex)
	}
}
