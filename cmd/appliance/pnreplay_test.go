package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
)

// capturedFrames numbers them from 1, as Wireshark does.
func capturedFrames(path string) [][]byte {
	frames := [][]byte{nil}
	for rest := must(os.ReadFile(path))[24:]; len(rest) > 0; {
		n := int(binary.LittleEndian.Uint32(rest[8:]))
		frames, rest = append(frames, rest[16:16+n]), rest[16+n:]
	}
	return frames
}

// An S7-1500 starts an ET 200SP, whose addresses and identity the appliance has taken.
// It has none of the modules, so only the access point runs.
func TestRealStartUpOfAnS7(t *testing.T) {
	t.Parallel()
	const (
		connect, connectAnswer, write, prmEnd, prmEndAnswer, ready, readyAnswer = 12, 29, 30, 68, 75, 76, 79
		headers, rpcHeader, blocksAt                                            = 14 + 20 + 8, 80, 80 + 20
	)
	frames := capturedFrames(sample(t, "samples/pcap/s7-1500_et200sp_startup.pcap"))
	datagram := func(n int) []byte { return frames[n][headers:] }
	ours, theirs := haltest.Cable(t, "pn0")
	for host, mac := range map[*hal.Namespace][]byte{ours: frames[connect][:6], theirs: frames[connect][6:12]} {
		check(host.Do(func() error { return netlink.LinkSetHardwareAddr(must(netlink.LinkByName("pn0")), mac) }))
	}
	var client, server *hal.UDP
	var wire *hal.Ethernet
	check(theirs.Do(func() error {
		client, server = must(hal.OpenUDP("pn0", 49153)), must(hal.OpenUDP("pn0", 34964))
		wire = must(hal.OpenEthernet(hal.EthernetConfig{Interface: "pn0", EtherType: 0x8892, FrameIDs: []hal.FrameIDRange{{First: 0x8000, Last: 0x8000}}}))
		return netlink.AddrAdd(must(netlink.LinkByName("pn0")), must(netlink.ParseAddr("192.168.0.1/24")))
	}))
	defer client.Close()
	defer server.Close()
	defer wire.Close()
	d := newDaemon(t).startOn(ours, rackDevice+"ip = \"192.168.0.10/24\"\nidentity = \"rsg45\"\nvendor_id = 0x002A\ndevice_id = 0x0313\n")
	d.awaitBus("plc", "starting", "no controller is connected")

	device := netip.MustParseAddrPort("192.168.0.10:34964")
	receive := func(socket *hal.UDP) []byte {
		buf := make([]byte, 2048)
		n, _, err := socket.Receive(buf, hal.Now()+patience)
		if n < blocksAt {
			t.Fatalf("%d bytes have come: %v", n, err)
		}
		return buf[:n]
	}
	call := func(n int) []byte {
		check(client.Send(datagram(n), device))
		return receive(client)
	}
	expectAsReal := func(got []byte, n, length int) {
		t.Helper()
		if want := datagram(n); !bytes.Equal(got[blocksAt:][:length], want[blocksAt:][:length]) || got[1] == 2 && !bytes.Equal(got[rpcHeader:][:4], make([]byte, 4)) {
			t.Fatalf("in place of frame %d there is % X", n, got)
		}
	}
	const arBlock, controlBlock = 34, 32
	answer := call(connect)
	expectAsReal(answer, connectAnswer, arBlock)
	written := call(write)[blocksAt:]
	var standard []string
	for header := range slices.Chunk(written[64:], 64) {
		if header[34] == 0x80 {
			standard = append(standard, fmt.Sprintf("%X:%X", header[34:36], header[44:48]))
		}
	}
	if got := fmt.Sprint(standard); got != "[8051:00000000 8052:00000000 8071:00000000]" {
		t.Errorf("the standard records give %s", got)
	}
	expectAsReal(call(prmEnd), prmEndAnswer, controlBlock)
	request := receive(server)
	expectAsReal(request, ready, controlBlock)
	// The recorded answer, in the header of our request. Both are little-endian.
	reply := slices.Concat(request[:rpcHeader], datagram(readyAnswer)[rpcHeader:])
	copy(reply[1:3], datagram(readyAnswer)[1:3])
	copy(reply[74:76], datagram(readyAnswer)[74:76])
	check(server.Send(reply, device))
	d.awaitBus("plc", "starting", "no cyclic frame has arrived yet", "slot 1 subslot 1")

	// The four status bytes of the access point come first, and are the only good ones.
	want := slices.Concat(fromHex("80 00 80 80 80 80"), make([]byte, 41))
	eventually(t, func() error {
		buf := make([]byte, 2048)
		for n := 1; n > 0; {
			if n = must(wire.Receive(buf, 0)); n > 0 && bytes.Equal(buf[14:14+len(want)], want) {
				return nil
			}
		}
		return fmt.Errorf("the last frame was % X", buf[:64])
	})
	// Its watchdog is 6 ms, so one of the PLC's frames both completes the start-up and ends the connection.
	last := frames[slices.IndexFunc(frames[100:], func(f []byte) bool { return bytes.Equal(f[:12], frames[connect][:12]) })+100]
	check(wire.Send(last))
	d.awaitBus("plc", "absent", "watchdog")
}
