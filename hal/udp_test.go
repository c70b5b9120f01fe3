package hal

import (
	"errors"
	"math"
	"net/netip"
	"os"
	"testing"
)

const rpcPort = 34964

func rpcAt(addr string) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr(addr), rpcPort) }

func udpIn(t *testing.T, n *Namespace, iface string, port uint16) *UDP {
	t.Helper()
	return openIn(t, n, func() (*UDP, error) { return OpenUDP(iface, port) })
}

func wantDatagram(t *testing.T, u *UDP, want string, wantFrom netip.AddrPort) {
	t.Helper()
	buf := make([]byte, 64)
	if n, from, err := u.Receive(buf, Now()+patience); string(buf[:n]) != want || from != wantFrom || err != nil {
		t.Fatalf("received %q from %v, %v; want %q from %v", buf[:n], from, err, want, wantFrom)
	}
}

func TestUDPFollowsTheAddress(t *testing.T) {
	a, b := cable(t)
	device, client := udpIn(t, a, "pn0", rpcPort), udpIn(t, b, "pn0", 0)
	devicePort := interfaceIn(t, a, "pn0")
	setAddress(t, interfaceIn(t, b, "pn0"), "192.0.2.1/24", "")
	clientAddr := netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), client.Port())
	for _, addr := range []string{"192.0.2.2", "192.0.2.3"} {
		setAddress(t, devicePort, addr+"/24", "")
		check(t, client.Send([]byte("call"), rpcAt(addr)))
		wantDatagram(t, device, "call", clientAddr)
		check(t, device.Send(nil, clientAddr))
		check(t, device.Send([]byte("reply"), clientAddr))
		wantDatagram(t, client, "reply", rpcAt(addr))
	}

	buf, to := make([]byte, 64), rpcAt("192.0.2.3")
	if n := testing.AllocsPerRun(100, func() {
		check(t, client.Send(buf, to))
		if n, _, err := device.Receive(buf, Now()+patience); n != len(buf) {
			t.Fatal(n, err)
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}

	wantError(t, device.Send(buf, rpcAt("192.0.2.255")), "cannot send")
	wantError(t, device.Send(buf, rpcAt("0.0.0.0")), "not an IPv4 host")
	wantError(t, device.Send(buf, netip.AddrPort{}), "not an IPv4 host")
	// Datagrams for a host that does not answer ARP fill the socket's buffer.
	for range 2000 {
		check(t, device.Send(make([]byte, 1400), rpcAt("192.0.2.99")))
	}
	check(t, devicePort.SetDown())
	check(t, device.Send(buf, clientAddr))

	device.Wake()
	if n, from, err := device.Receive(buf, math.MaxInt64); n != 0 || from.IsValid() || err != nil {
		t.Errorf("woken: %d, %v, %v", n, from, err)
	}
	go device.Close()
	if _, _, err := device.Receive(buf, math.MaxInt64); !errors.Is(err, os.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestUDPKeepsToItsInterface(t *testing.T) {
	a, b := cable(t)
	check(t, a.Connect("pn1", b, "pn1"))
	first, second := udpIn(t, a, "pn0", rpcPort), udpIn(t, a, "pn1", rpcPort)
	setAddress(t, interfaceIn(t, a, "pn1"), "192.0.2.2/24", "")
	setAddress(t, interfaceIn(t, b, "pn1"), "192.0.2.1/24", "")
	check(t, udpIn(t, b, "pn1", rpcPort).Send([]byte("call"), rpcAt("192.0.2.2")))
	wantDatagram(t, second, "call", rpcAt("192.0.2.1"))
	if n, _, err := first.Receive(make([]byte, 64), 0); n != 0 || err != nil {
		t.Errorf("on the other interface: %d, %v", n, err)
	}
	wantError(t, a.Do(func() error { _, err := OpenUDP("pn0", rpcPort); return err }), "pn0", "port 34964 is in use")
}
