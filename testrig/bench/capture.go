package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/hal"
)

// capture holds when each cyclic frame passed an interface, by the kernel's time stamps, on hal.Now's clock.
type capture struct {
	heard, sent []time.Duration
	from, to    time.Duration // in which none was missed
}

// capture listens for d. It reads in batches, so as not to be woken by the frames that it times.
func (b *bench) capture(host *hal.Namespace, d time.Duration) (c capture, err error) {
	var fd int
	if err := host.Do(func() (err error) { fd, err = openTap(); return err }); err != nil {
		return c, fmt.Errorf("cannot capture: %w", err)
	}
	defer unix.Close(fd)
	origin := time.Duration(time.Now().UnixNano()) - hal.Now()
	frame, control := make([]byte, 32), make([]byte, 64)
	for c.from = hal.Now(); c.to < c.from+d; {
		asked := hal.Now()
		_, n, _, from, err := unix.Recvmsg(fd, frame, control, unix.MSG_DONTWAIT)
		if errors.Is(err, unix.EAGAIN) {
			c.to = asked
			if err = b.sleep(50 * time.Millisecond); err == nil {
				continue
			}
		}
		if err != nil {
			return c, err
		}
		var stamp unix.Timespec
		if _, err := binary.Decode(control[min(unix.CmsgLen(0), n):n], binary.NativeEndian, &stamp); err != nil {
			return c, fmt.Errorf("a frame has no time stamp: %w", err)
		}
		switch at := time.Duration(stamp.Nano()) - origin; {
		case !isCyclic(frame):
		case from.(*unix.SockaddrLinklayer).Pkttype == unix.PACKET_OUTGOING:
			c.sent = append(c.sent, at)
		default:
			c.heard = append(c.heard, at)
		}
	}
	stats, err := unix.GetsockoptTpacketStats(fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err == nil && stats.Drops > 0 {
		err = fmt.Errorf("the capture has dropped %d frames", stats.Drops)
	}
	return c, err
}

func openTap() (int, error) {
	iface, err := net.InterfaceByName(cableName)
	if err != nil {
		return 0, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	if err := errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: iface.Index}),
	); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// isCyclic knows real-time classes 1 and 2, with or without a tag.
func isCyclic(frame []byte) bool {
	typeAndID := frame[12:]
	if binary.BigEndian.Uint16(typeAndID) == unix.ETH_P_8021Q {
		typeAndID = typeAndID[4:]
	}
	id := binary.BigEndian.Uint16(typeAndID[2:])
	return binary.BigEndian.Uint16(typeAndID) == 0x8892 && id >= 0x8000 && id < 0xFC00
}

// gapErrors is how far the gaps between the device's frames are from the period, either way.
// A device that is silent throughout has one gap.
func (c capture) gapErrors(period time.Duration) spread {
	times := c.heard
	if len(times) < 2 {
		times = []time.Duration{c.from, c.to}
	}
	var errs []time.Duration
	for i := 1; i < len(times); i++ {
		errs = append(errs, (times[i] - times[i-1] - period).Abs())
	}
	return spreadOf(errs)
}
