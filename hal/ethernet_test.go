package hal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
)

const profinet = 0x8892

var (
	cyclicIDs = []FrameIDRange{{0x8000, 0xFBFF}}
	group     = [6]byte{0x01, 0x0E, 0xCF, 0, 0, 0}
)

func ethernetIn(t testing.TB, n *Namespace, etherType uint16, ids ...FrameIDRange) *Ethernet {
	t.Helper()
	c := EthernetConfig{Interface: "pn0", EtherType: etherType, FrameIDs: ids}
	return openIn(t, n, func() (*Ethernet, error) { return OpenEthernet(c) })
}

// frameTo builds a frame of 60 bytes from the words that follow the addresses.
func frameTo(to [6]byte, words ...uint16) []byte {
	frame := append(to[:], 2, 0, 0, 0, 0, 1)
	for _, w := range words {
		frame = binary.BigEndian.AppendUint16(frame, w)
	}
	return append(frame, make([]byte, 60-len(frame))...)
}

// next returns the next frame.
func next(t *testing.T, e *Ethernet) []byte {
	t.Helper()
	buf := make([]byte, 1536)
	n, err := e.Receive(buf, Now()+patience)
	check(t, err)
	return buf[:n]
}

func wantFrame(t *testing.T, e *Ethernet, want []byte) {
	t.Helper()
	if got := next(t, e); !bytes.Equal(got, want) {
		t.Fatalf("received % X\nwant     % X", got, want)
	}
}

func TestEthernetFilter(t *testing.T) {
	a, b := cable(t)
	sender, neighbour := ethernetIn(t, a, profinet), ethernetIn(t, b, profinet)
	e := ethernetIn(t, b, profinet, cyclicIDs[0], FrameIDRange{0xFEFC, 0xFEFF})
	own, otherHead, otherTail := e.MAC(), e.MAC(), e.MAC()
	otherHead[1]++
	otherTail[5]++
	marker := frameTo(own, profinet, 0x9000, 0xAAAA)
	for name, c := range map[string]struct {
		from   *Ethernet
		frame  []byte
		passes bool
	}{
		"first ID":         {sender, frameTo(own, profinet, 0x8000), true},
		"last ID":          {sender, frameTo(own, profinet, 0xFBFF), true},
		"second range":     {sender, frameTo(group, profinet, 0xFEFE), true},
		"priority tag":     {sender, frameTo(own, 0x8100, 0xC000, profinet, 0x8000), true},
		"VLAN 5":           {sender, frameTo(own, 0x8100, 0xC005, profinet, 0x8000), true},
		"below":            {sender, frameTo(own, profinet, 0x7FFF), false},
		"between":          {sender, frameTo(own, profinet, 0xFC00), false},
		"above, tagged":    {sender, frameTo(own, 0x8100, 0xC000, profinet, 0xFF00), false},
		"no ID":            {sender, frameTo(own, profinet, 0x8000)[:15], false},
		"other EtherType":  {sender, frameTo(own, 0x88CC, 0x8000), false},
		"other host":       {sender, frameTo(otherHead, profinet, 0x8000), false},
		"other host, tail": {sender, frameTo(otherTail, profinet, 0x8000), false},
		"own frame":        {e, frameTo(group, profinet, 0x8000), false},
		"own machine":      {neighbour, frameTo(group, profinet, 0x8000), false},
	} {
		t.Run(name, func(t *testing.T) {
			check(t, c.from.Send(c.frame))
			if c.passes {
				want := c.frame
				if want[12] == 0x81 {
					want = slices.Delete(want, 12, 16)
				}
				wantFrame(t, e, want)
			}
			check(t, sender.Send(marker))
			wantFrame(t, e, marker)
		})
	}
}

func TestEthernetOnBridgePort(t *testing.T) {
	const mrp = 0x88E3
	a, b := cable(t)
	check(t, b.Do(func() error {
		bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0"}}
		port := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "pn0"}}
		return errors.Join(netlink.LinkAdd(bridge), netlink.LinkSetUp(bridge), netlink.LinkSetMaster(port, bridge))
	}))
	sender, neighbour, e := ethernetIn(t, a, mrp), ethernetIn(t, b, mrp), ethernetIn(t, b, mrp)
	ring := [6]byte{0x01, 0x15, 0x4E, 0, 0, 1}
	check(t, neighbour.Send(frameTo(ring, mrp, 1)))
	check(t, sender.Send(frameTo(ring, profinet, 2)))
	check(t, sender.Send(frameTo(ring, mrp, 3)))
	wantFrame(t, e, frameTo(ring, mrp, 3))
}

func TestEthernetSizes(t *testing.T) {
	a, b := cable(t)
	sender, e := ethernetIn(t, a, profinet), ethernetIn(t, b, profinet)
	small := frameTo(e.MAC(), profinet, 0x8000)
	largest := append(frameTo(e.MAC(), 0x8100, 0xC000, profinet), make([]byte, 1518-60)...)
	check(t, sender.Send(largest))
	if got := len(next(t, e)); got != 1514 {
		t.Errorf("received %d bytes", got)
	}
	check(t, sender.Send(largest))
	check(t, sender.Send(small))
	if n, err := e.Receive(make([]byte, 100), Now()+patience); n != len(small) || err != nil {
		t.Errorf("after a frame that does not fit: %d, %v", n, err)
	}
	wantError(t, sender.Send(append(largest, 0)), "pn0", "1519 bytes")
	_, err := e.Receive(nil, 0)
	wantError(t, err, "short buffer")
}

func TestEthernetJoinGroup(t *testing.T) {
	a, _ := cable(t)
	e := ethernetIn(t, a, profinet)
	check(t, e.JoinGroup(group))
	var groups []byte
	check(t, a.Do(func() (err error) {
		groups, err = os.ReadFile("/proc/thread-self/net/dev_mcast")
		return err
	}))
	if !strings.Contains(string(groups), "010ecf000000") {
		t.Errorf("the interface's groups are\n%s", groups)
	}
	wantError(t, e.JoinGroup(e.MAC()), "not a multicast address")
}

func TestEthernetTimeoutWakeAndClose(t *testing.T) {
	a, _ := cable(t)
	e := ethernetIn(t, a, profinet)
	buf := make([]byte, 64)
	waitsOut := func() {
		t.Helper()
		deadline := Now() + presenceInterval*5/4
		if n, err := e.Receive(buf, deadline); n != 0 || err != nil || Now() < deadline {
			t.Errorf("got %d, %v, %v before the deadline", n, err, deadline-Now())
		}
	}
	waitsOut()
	e.Wake()
	for range 2 { // a wake that came before, then one from the side
		if n, err := e.Receive(buf, math.MaxInt64); n != 0 || err != nil {
			t.Errorf("woken: %d, %v", n, err)
		}
		go e.Wake()
	}
	_, err := e.Receive(buf, math.MaxInt64)
	check(t, err)
	waitsOut()

	go e.Close()
	_, err = e.Receive(buf, math.MaxInt64)
	e.Wake()
	for _, err := range []error{err, e.Send(frameTo(group, profinet)), e.JoinGroup(group)} {
		if !errors.Is(err, os.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
}

func TestEthernetSurvivesLinkDown(t *testing.T) {
	a, b := cable(t)
	near, far := ethernetIn(t, a, profinet), ethernetIn(t, b, profinet)
	nearPort, farPort := interfaceIn(t, a, "pn0"), interfaceIn(t, b, "pn0")
	frame := frameTo(group, profinet, 0x8000)
	for _, usedMeanwhile := range []bool{true, false} {
		check(t, nearPort.SetDown())
		if usedMeanwhile {
			for _, e := range []*Ethernet{near, far} {
				check(t, e.Send(frameTo(group, profinet, 0xDEAD)))
				if n, err := e.Receive(make([]byte, 64), 0); n != 0 || err != nil {
					t.Fatalf("while down: %d, %v", n, err)
				}
			}
		}
		check(t, nearPort.SetUp())
		awaitLink(t, nearPort, true)
		awaitLink(t, farPort, true)
		check(t, near.Send(frame))
		wantFrame(t, far, frame)
		check(t, far.Send(frame))
		wantFrame(t, near, frame)
	}
}

func TestInterfaceVanishes(t *testing.T) {
	a, _ := cable(t)
	e, u, port := ethernetIn(t, a, profinet), udpIn(t, a, "pn0", 0), interfaceIn(t, a, "pn0")
	// The removal of an interface that is down wakes no socket.
	check(t, port.SetDown())
	results := make(chan error, 3)
	go func() { _, err := e.Receive(make([]byte, 64), math.MaxInt64); results <- err }()
	go func() { _, _, err := u.Receive(make([]byte, 64), math.MaxInt64); results <- err }()
	go func() { results <- port.Watch(t.Context(), func(Link) {}) }()
	check(t, a.Do(func() error { return netlink.LinkDel(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "pn0"}}) }))
	for i, err := range []error{<-results, <-results, <-results, e.Send(frameTo(group, profinet)), u.Send([]byte{1}, rpcAt("192.0.2.2")), port.SetUp()} {
		if !errors.Is(err, ErrNoInterface) {
			t.Errorf("call %d: %v", i, err)
		}
	}
}

func TestEthernetSendNeverWaits(t *testing.T) {
	a, _ := cable(t)
	e := ethernetIn(t, a, profinet)
	err := a.Do(func() error {
		link, err := findLink("pn0")
		if err != nil {
			return err
		}
		crawl := &netlink.Tbf{Rate: 1, Limit: 1 << 30, Buffer: math.MaxUint32}
		crawl.LinkIndex, crawl.Parent = link.Index, netlink.HANDLE_ROOT
		return netlink.QdiscAdd(crawl)
	})
	if err != nil {
		lacks(t, "cannot throttle a link: "+err.Error())
	}
	for range 10000 { // many times the socket's buffer
		check(t, e.Send(frameTo(group, profinet)))
	}
}

func TestEthernetDoesNotAllocate(t *testing.T) {
	a, b := cable(t)
	sender, e := ethernetIn(t, a, profinet), ethernetIn(t, b, profinet, cyclicIDs...)
	frame, buf := frameTo(e.MAC(), profinet, 0x8000), make([]byte, 1536)
	receive := func(want int) {
		if n, err := e.Receive(buf, Now()+patience); n != want || err != nil {
			t.Fatalf("got %d, %v", n, err)
		}
	}
	if n := testing.AllocsPerRun(100, func() {
		check(t, sender.Send(frame))
		receive(len(frame))
		e.Wake()
		e.socket.nextCheck = 0
		receive(0)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestOpenEthernetErrors(t *testing.T) {
	a, _ := cable(t)
	for want, c := range map[string]EthernetConfig{
		"eth9: no such interface: plug the adapter in, or choose one of [pn0]": {Interface: "eth9", EtherType: profinet},
		"pn0:1: no such interface": {Interface: "pn0:1", EtherType: profinet},
		": no such interface":      {Interface: "", EtherType: profinet},
		"not Ethernet":             {Interface: "lo", EtherType: profinet},
		"not an EtherType":         {Interface: "pn0", EtherType: 0},
		"no frame ID":              {Interface: "pn0", EtherType: profinet, FrameIDs: []FrameIDRange{{2, 1}}},
	} {
		wantError(t, a.Do(func() error { _, err := OpenEthernet(c); return err }), want)
	}
}

func BenchmarkEthernetSendReceive(b *testing.B) {
	near, far := cable(b)
	sender, e := ethernetIn(b, near, profinet), ethernetIn(b, far, profinet, cyclicIDs...)
	frame, buf := frameTo(e.MAC(), 0x8100, 0xC000, profinet, 0x8000), make([]byte, 1536)
	b.ReportAllocs()
	for b.Loop() {
		sendErr := sender.Send(frame)
		if n, err := e.Receive(buf, Now()+patience); n == 0 || sendErr != nil {
			b.Fatal(sendErr, err)
		}
	}
}
