package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/hal"
)

var (
	floodTime = flag.Duration("flood.time", 200*time.Millisecond, "for each kind of traffic, size of frame and role")
	floodRate = flag.Float64("flood.mbits", 100, "the pace of a flood, as on a cable")
	floodOnly = flag.String("flood.only", "", "a regular expression for the floods to run")
)

// floodTarget is a daemon, and the switch's end of its cable.
type floodTarget struct {
	*daemon
	role    string
	wire    *hal.Ethernet
	answers func() int // its DCP frames and datagrams since the last call
	junk    junk
}

func aimAt(t *testing.T, role string, d *daemon, port lanPort, address byte) *floodTarget {
	f := &floodTarget{daemon: d, role: role, answers: port.countAnswers()}
	f.junk = junk{targetIP: lanAddress(address).Address.Addr().As4(), random: rand.NewChaCha8([32]byte{address})}
	port.apply(func(netlink.Link) (err error) {
		f.wire, err = hal.OpenEthernet(hal.EthernetConfig{Interface: port.name, EtherType: 0xFFFF}) // to send only
		return err
	})
	t.Cleanup(func() { f.wire.Close() })
	check(port.Do(func() error {
		tap := must(hal.OpenEthernet(hal.EthernetConfig{Interface: "pn0", EtherType: 0x8892, FrameIDs: []hal.FrameIDRange{{First: 0x8000, Last: 0xFBFF}}}))
		buf := make([]byte, 1536)
		f.junk.target, f.junk.cyclic = tap.MAC(), buf[:must(tap.Receive(buf, hal.Now()+patience))]
		return tap.Close()
	}))
	return f
}

// countAnswers has the kernel count, so that none is missed.
func (p lanPort) countAnswers() func() int {
	socket := p.listen(
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_OUTGOING, SkipTrue: 6},
		bpf.LoadAbsolute{Off: 12, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0x0800, SkipTrue: 3},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0x8892, SkipTrue: 3},
		bpf.LoadAbsolute{Off: 14, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpLessThan, Val: 0xFEFC, SkipTrue: 1},
		bpf.RetConstant{Val: 1},
		bpf.RetConstant{Val: 0})
	return func() int { return int(must(socket.Stats()).Packets) }
}

// pour sends at the pace of a cable. What a stall has held back is not made up for.
func (f *floodTarget) pour(ctx context.Context, kind junkKind) (frames, bits int) {
	const preambleChecksumAndGap, mostBehind = 24, 5 * time.Millisecond
	for due := hal.Now(); ctx.Err() == nil; time.Sleep(due - hal.Now()) {
		now := hal.Now()
		for due = max(due, now-mostBehind); due <= now; frames++ {
			frame := f.junk.make(kind)
			check(f.wire.Send(frame))
			n := 8 * (len(frame) + preambleChecksumAndGap)
			bits, due = bits+n, due+time.Duration(float64(n)*1000 / *floodRate)
		}
	}
	return frames, bits
}

// busy is the processor time of a process, which the kernel gives in hundredths of a second.
func busy(pid int) time.Duration {
	stat := string(must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))))
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')'):])
	return time.Duration(must(strconv.Atoi(fields[12]))+must(strconv.Atoi(fields[13]))) * 10 * time.Millisecond
}

// flood uses the console and the connection's records all the while.
func (p *pnPair) flood(f *floodTarget, kind junkKind, size int, crowd bool) {
	name := fmt.Sprintf("%s, %s, %d bytes", f.role, kind.name, size)
	if !regexp.MustCompile(*floodOnly).MatchString(name) {
		return
	}
	f.junk.size, f.junk.crowd = size, crowd
	supervisor, engine := f.cmd.Process.Pid, f.status().Engine.PID
	supervisorBefore, engineBefore, began := busy(supervisor), busy(engine), time.Now()
	f.answers()

	var frames, bits, reads int
	var pouring sync.WaitGroup
	ctx, stop := context.WithCancel(p.t.Context())
	defer stop()
	pouring.Go(func() { frames, bits = f.pour(ctx, kind) })
	var console, record time.Duration
	timed := func(longest *time.Duration, d *daemon, words ...string) error {
		from := time.Now()
		_, err := d.try(words...)
		*longest = max(*longest, time.Since(from))
		return err
	}
	var failure error
	for ; failure == nil && time.Since(began) < *floodTime; reads++ {
		time.Sleep(50 * time.Millisecond)
		failure = errors.Join(timed(&console, f.daemon, "status"), timed(&record, p.line, "record", "read", "rack", "0/1", "3"))
	}
	stop()
	pouring.Wait()

	answers, elapsed := f.answers()-reads, time.Since(began).Seconds()
	p.t.Logf("%-40s %5.1f Mbit/s, %6.0f frames/s, %5.0f answers/s; supervisor %2.0f %%, engine %2.0f %% of a core; slowest status %v, record %v",
		name, float64(bits)/1e6/elapsed, float64(frames)/elapsed, float64(answers)/elapsed,
		100*(busy(supervisor)-supervisorBefore).Seconds()/elapsed, 100*(busy(engine)-engineBefore).Seconds()/elapsed,
		console.Round(time.Millisecond), record.Round(time.Millisecond))
	// The manual's limits, for DCP and for RPC.
	most := 2 * (100 + 500*elapsed)
	if crowd {
		most = 2 * (1000 + 2000*elapsed)
	}
	if err := errors.Join(failure,
		unless(float64(answers) <= most, "%d answers, want at most %.0f", answers, most),
		unless(answers > 0 || !kind.answered, "nothing was answered"),
	); err != nil {
		p.t.Errorf("%s: %v", name, err)
	}
	p.expectHeld(name)
}

// It runs alone, as a flood takes the machine that other tests need.
func TestConnectionHoldsThroughFloods(t *testing.T) {
	l := newLAN(t)
	check(l.space.Do(func() error { // the switch plays the stranger
		bridge := must(netlink.LinkByName("switch"))
		return errors.Join(netlink.LinkSetHardwareAddr(bridge, strangerMAC[:]), netlink.AddrAdd(bridge, must(netlink.ParseAddr("192.168.0.99/24"))))
	}))
	linePort, rackPort := l.host(), l.host()
	p := startPair(t, linePort.Namespace, rackPort.Namespace)
	mixed, crowd := junkKind{"mixed", (*junk).mixed, true}, junkKind{"mixed from a crowd", (*junk).mixed, true}
	logged := p.line.logbook()
	for _, f := range []*floodTarget{aimAt(t, "device", p.rack, rackPort, 10), aimAt(t, "controller", p.line, linePort, 1)} {
		p.flood(f, mixed, 1514, false) // brings the heap to its working size
		before := f.footprint()
		for _, size := range []int{60, 1514} {
			for _, kind := range slices.Concat(junkKinds, []junkKind{mixed}) {
				p.flood(f, kind, size, false)
			}
		}
		p.flood(f, crowd, 60, true)
		p.flood(f, crowd, 1514, true)
		f.expectFlat(f.role, before, 60) // each flood of connections has a dozen lines
	}
	if news := strings.TrimPrefix(p.line.logbook(), logged); news != "" {
		t.Errorf("the controller has noticed something:\n%s", news)
	}
}
