package network

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

// A hub is a Unix packet socket whose server copies each packet to its other
// clients. The interface "hub:PATH:N" is station N on it.
const hubPrefix = "hub:"

type hubPlace struct {
	path string
	mac  [6]byte
}

func parseHubPlace(iface string) (hubPlace, bool) {
	rest, ok := strings.CutPrefix(iface, hubPrefix)
	at := strings.LastIndexByte(rest, ':')
	n, err := strconv.ParseUint(rest[at+1:], 10, 8)
	if !ok || at < 1 || err != nil {
		return hubPlace{}, false
	}
	return hubPlace{rest[:at], [6]byte{2, 0, 0, 0, 0, byte(n)}}, true
}

// CheckName judges the name of an interface without opening it.
func CheckName(iface string) error {
	if _, onHub := parseHubPlace(iface); !onHub && (iface == "" || len(iface) > 15 || strings.ContainsFunc(iface, func(r rune) bool { return r <= ' ' || r > '~' || r == '/' || r == ':' })) {
		return errors.New(`must name a network interface, such as "eth0", in up to 15 characters`)
	}
	return nil
}

// hubFrames filters as the kernel would.
type hubFrames struct {
	conn   net.Conn
	mac    [6]byte
	filter hal.EthernetConfig
}

func (p hubPlace) open(filter hal.EthernetConfig) (*hubFrames, error) {
	conn, err := net.Dial("unixpacket", p.path)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the hub: %w", err)
	}
	return &hubFrames{conn, p.mac, filter}, nil
}

func (h *hubFrames) Send(frame []byte) error {
	_ = h.conn.SetWriteDeadline(time.Now().Add(10 * time.Millisecond))
	if _, err := h.conn.Write(frame); !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	return nil
}

func (h *hubFrames) Receive(buf []byte, deadline time.Duration) (int, error) {
	// A deadline that has passed would fail even with a frame waiting.
	_ = h.conn.SetReadDeadline(time.Now().Add(min(max(deadline-hal.Now(), 50*time.Microsecond), time.Hour)))
	for {
		n, err := h.conn.Read(buf)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return 0, nil
		} else if err != nil {
			return 0, fmt.Errorf("the hub has gone: %w", err)
		}
		if n >= 20 && binary.BigEndian.Uint16(buf[12:]) == 0x8100 {
			n = 12 + copy(buf[12:], buf[16:n])
		}
		if n >= 16 && h.wants(buf) {
			return n, nil
		}
	}
}

func (h *hubFrames) wants(frame []byte) bool {
	id := binary.BigEndian.Uint16(frame[14:])
	return [6]byte(frame[6:]) != h.mac && (frame[0]&1 != 0 && !h.filter.Unicast || [6]byte(frame) == h.mac) &&
		binary.BigEndian.Uint16(frame[12:]) == h.filter.EtherType &&
		(len(h.filter.FrameIDs) == 0 || slices.ContainsFunc(h.filter.FrameIDs, func(r hal.FrameIDRange) bool { return id >= r.First && id <= r.Last }))
}

func (h *hubFrames) JoinGroup([6]byte) error { return nil } // every group arrives

func (h *hubFrames) Admit([]hal.Sender) error { return nil } // a hub has no strangers

func (h *hubFrames) SetBacklog(int) error { return nil } // nor floods

func (h *hubFrames) Close() error { return h.conn.Close() }

// hubHost stands in for the kernel's IP on a hub: it has an address, and one UDP
// port. A datagram is a broadcast frame that starts with its two addresses.
type hubHost struct {
	frames  *hubFrames
	address atomic.Pointer[netip.Prefix]
	port    uint16
}

const hubHeader = 14 + 4 + 4

func (h *hubHost) own() netip.Addr {
	if p := h.address.Load(); p != nil && p.IsValid() {
		return p.Addr()
	}
	return netip.IPv4Unspecified()
}

func (h *hubHost) Send(payload []byte, to netip.AddrPort) error {
	frame := binary.BigEndian.AppendUint16(append([]byte{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}, h.frames.mac[:]...), typeIP)
	return h.frames.Send(slices.Concat(frame, to.Addr().AsSlice(), h.own().AsSlice(), payload))
}

func (h *hubHost) Receive(buf []byte, deadline time.Duration) (int, netip.AddrPort, error) {
	n, err := h.frames.Receive(buf, deadline)
	if n <= hubHeader || netip.AddrFrom4([4]byte(buf[14:])) != h.own() {
		return 0, netip.AddrPort{}, err
	}
	from := netip.AddrPortFrom(netip.AddrFrom4([4]byte(buf[18:])), h.port)
	return copy(buf, buf[hubHeader:n]), from, nil
}

func (h *hubHost) Link() (hal.Link, error) {
	return hal.Link{MAC: h.frames.mac, Up: true, Carrier: true, Speed: 100, FullDuplex: true}, nil
}

func (h *hubHost) Watch(ctx context.Context, _ func(hal.Link)) error {
	<-ctx.Done() // its link never changes
	return ctx.Err()
}

func (h *hubHost) SetAddress(address netip.Prefix, _ netip.Addr) error {
	h.address.Store(&address)
	return nil
}

func (h *hubHost) Addresses() ([]netip.Prefix, error) {
	if h.own().IsUnspecified() {
		return nil, nil
	}
	return []netip.Prefix{*h.address.Load()}, nil
}

func (h *hubHost) SetBacklog(int) error { return nil }

func (h *hubHost) Congested() bool { return false }

func (h *hubHost) SetUp() error { return nil }

func (h *hubHost) Stats() (hal.LinkStats, error) { return hal.LinkStats{}, errors.ErrUnsupported }

func (h *hubHost) Close() error { return h.frames.Close() }
