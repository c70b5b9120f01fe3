package rt_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/pcap"
	"github.com/buskeeper/buskeeper/pnio/internal/pntest"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

const ms = time.Millisecond

var (
	stream = rt.Stream{FrameID: 0x8000, Length: 40, SendClock: 32, Reduction: 2, Phase: 1}
	plan   = rt.Plan{Local: pnio.MAC{2, 0, 0, 0, 0, 1}, Peer: pnio.MAC{2, 0, 0, 0, 0, 2}, Send: stream, Receive: stream, Tag: rt.DefaultTag, Watchdog: 6 * ms}
)

func start(t interface{ Fatal(...any) }, now time.Duration, p rt.Plan) *rt.Channel {
	c := new(rt.Channel)
	if err := c.Start(now, p); err != nil {
		t.Fatal(err)
	}
	return c
}

func fromPeer(tag, trailer string) []byte {
	return slices.Concat(pntest.Hex("020000000001 020000000002"+tag+"8892 8000"), make([]byte, 40), pntest.Hex(trailer))
}

// Frames 13 and 32 are the first of an ET 200SP and of its S7-1500.
func TestRealFrames(t *testing.T) {
	for _, n := range []int{13, 32} {
		real := pntest.Frame(t, "s7-1500_et200sp_startup", n)
		p := plan
		p.Peer, p.Local, p.Send.Length, p.Receive.Length = pnio.MAC(real), pnio.MAC(real[6:]), 45, 45
		now := (time.Duration(real[65])<<8 | time.Duration(real[66])) * rt.Tick
		p.Send.Phase += uint16(now / ms % 2)
		if got, _, _ := start(t, now, p).Send(now, real[20:65], rt.DataStatus(real[67])); !bytes.Equal(got, real) {
			t.Errorf("frame %d:\n got %x\nwant %x", n, got, real)
		}
		p.Local, p.Peer = p.Peer, p.Local
		if r, ok := start(t, 0, p).Hear(0, real); !ok || !r.First || !bytes.Equal(r.Data, real[20:65]) {
			t.Errorf("frame %d heard as %+v, %v", n, r, ok)
		}
	}
}

func TestWhatIsAccepted(t *testing.T) {
	c := start(t, 0, plan)
	for i, step := range []struct {
		what  string
		frame []byte
		want  bool
	}{
		{"untagged", fromPeer("", "ffc0 35 00"), true},
		{"a repeat", fromPeer("", "ffc0 35 00"), false},
		{"tagged, after the wrap", fromPeer("8100 c000", "0000 35 00"), true},
		{"overtaken", fromPeer("", "ffc0 35 00"), false},
		{"STOP", fromPeer("", "0040 25 00"), true},
		{"invalid data", fromPeer("", "0080 31 00"), false},
		{"to be ignored", fromPeer("", "0080 b5 00"), false},
		{"a transfer error", fromPeer("", "0080 35 01"), false},
		{"short", fromPeer("", "0080 35"), false},
		{"with its checksum", fromPeer("", "0080 35 00 deadbeef"), true},
		{"too far ahead", fromPeer("", "f081 35 00"), false},
		{"just not", fromPeer("", "f080 35 00"), true},
	} {
		if _, got := c.Hear(time.Duration(i)*2*ms, step.frame); got != step.want {
			t.Errorf("%s: accepted %v", step.what, got)
		}
	}
	if got, want := c.Counters(), (rt.Counters{Accepted: 5, Stale: 3, Invalid: 4}); got != want {
		t.Errorf("%+v, want %+v", got, want)
	}
}

func TestTheWatchdog(t *testing.T) {
	c := start(t, 0, plan)
	if c.Expired(time.Hour) {
		t.Error("expired before a first frame")
	}
	c.Hear(ms, fromPeer("", "0000 35 00"))
	c.Hear(3*ms, fromPeer("", "0000 35 00"))
	c.Send(6*ms, nil, rt.Running)
	if got := c.Wake(); got != 7*ms {
		t.Errorf("wakes at %v", got)
	}
	if got := []bool{c.Expired(7*ms - 1), c.Expired(7 * ms), c.Expired(8 * ms), c.Due(8 * ms)}; !slices.Equal(got, []bool{false, true, false, false}) {
		t.Errorf("before, at and after the deadline, and sending: %v", got)
	}
}

func TestLatenessDoesNotAddUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := plan
		p.Send.Reduction = 1 << rapid.IntRange(0, 9).Draw(t, "reduction")
		p.Send.Phase = rapid.Uint16Range(1, p.Send.Reduction).Draw(t, "phase")
		period, now := p.Send.Period(), time.Duration(rapid.Int64Range(0, 1<<55).Draw(t, "start"))
		c := start(t, now, p)
		for range 20 {
			due := c.Wake()
			if due < now || due > now+period || due%period != time.Duration(p.Send.Phase-1)*ms {
				t.Fatalf("at %v the next frame is due at %v", now, due)
			}
			delay := time.Duration(rapid.Int64Range(0, int64(3*period)).Draw(t, "delay"))
			now = due + delay
			frame, late, missed := c.Send(now, nil, rt.Running)
			counter := uint16((due + delay.Truncate(period)) / rt.Tick)
			if late != delay || missed != int(delay/period) || uint16(frame[60])<<8|uint16(frame[61]) != counter {
				t.Fatalf("%v late: reported %v and %d missed, frame %x", delay, late, missed, frame)
			}
		}
	})
}

// A frame may be late by anything below the watchdog, up to half of the counter's range.
func TestADelayedFrameIsNeverTakenForNew(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := plan
		p.Watchdog = time.Duration(rapid.IntRange(3, 960).Draw(t, "factor")) * 2 * ms
		delay := rapid.IntRange(0, min(int(p.Watchdog/ms)-3, 1023)).Draw(t, "delay")
		behind, last := rapid.IntRange(0, delay).Draw(t, "behind"), rapid.Uint16().Draw(t, "counter")
		c := start(t, 0, p)
		c.Hear(0, counted(last))
		if _, accepted := c.Hear(time.Duration(delay-behind)*ms, counted(last-uint16(32*behind))); accepted {
			t.Fatal("it is accepted")
		}
	})
}

func TestAnyOldFrameIsDroppedWhileNewOnesArrive(t *testing.T) {
	c := start(t, 0, plan)
	c.Hear(0, counted(0))
	for behind := range uint16(0x8000) {
		if _, accepted := c.Hear(2*ms, counted(-behind)); accepted {
			t.Fatalf("a frame that is %d ticks behind is accepted", behind)
		}
	}
}

func counted(counter uint16) []byte { return fromPeer("", fmt.Sprintf("%04x 35 00", counter)) }

func TestACounterMayJumpAsFarAsTheStandardAllows(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := plan
		p.Watchdog = time.Duration(rapid.IntRange(3, 960).Draw(t, "factor")) * 2 * ms
		c, counter := start(t, 0, p), rapid.Uint16Range(1, 0xF000).Draw(t, "jump")
		c.Hear(0, counted(0))
		for now := 2 * ms; c.Counters().Accepted < 2; now, counter = now+2*ms, counter+64 {
			if c.Hear(now, counted(counter)); c.Expired(now) {
				t.Fatalf("the watchdog runs out at %v", now)
			}
		}
	})
}

func TestWhoseFramesAControllerTakes(t *testing.T) {
	p := plan
	p.AnyPort = true
	c := start(t, 0, p)
	for _, step := range []struct {
		what, source string
		counter      uint16
		want         bool
	}{
		{"another vendor", "020001000002", 0x100, false},
		{"perhaps a port", "020000000003", 0x200, true},
		{"the device, with its own count", "020000000002", 0x100, true},
		{"not a port after all", "020000000003", 0x300, false},
		{"the device, overtaken", "020000000002", 0x0C0, false},
		{"the device", "020000000002", 0x140, true},
	} {
		frame := counted(step.counter)
		copy(frame[6:], pntest.Hex(step.source))
		if _, got := c.Hear(0, frame); got != step.want {
			t.Errorf("%s: accepted %v", step.what, got)
		}
	}
}

func TestNothingIsAllocated(t *testing.T) {
	other := plan
	other.Local, other.Peer = plan.Peer, plan.Local
	channels, data := make([]rt.Channel, 2), make([]byte, 40)
	allocs := testing.AllocsPerRun(10, func() {
		_, _ = channels[0].Start(0, plan), channels[1].Start(0, other)
		for now := time.Duration(0); now < time.Second; now = channels[0].Wake() {
			frame, _, _ := channels[0].Send(now, data, rt.Running)
			c := &channels[1]
			c.Hear(now, frame)
			c.Hear(now, frame[:15])
			c.Expired(now)
		}
	})
	if allocs != 0 || channels[1].Counters().Accepted != 500 {
		t.Errorf("%v allocations for %+v", allocs, channels[1].Counters())
	}
}

func TestTsharkReadsTheFrame(t *testing.T) {
	frame, _, _ := start(t, 2*ms, plan).Send(2*ms, nil, rt.Stopped)
	got := pntest.Tshark(t, []pcap.Packet{{Frame: frame}}, "-Tfields", "-evlan.priority", "-epn_rt.frame_id", "-epn_rt.cycle_counter", "-epn_rt.ds", "-e_ws.malformed")
	if got != "6\t32768\t64\t0x25\t\n" {
		t.Errorf("tshark says %q", got)
	}
}

func FuzzHear(f *testing.F) {
	f.Add(fromPeer("8100 c000", "0000 35 00"))
	f.Fuzz(func(t *testing.T, frame []byte) {
		if r, ok := start(t, 0, plan).Hear(0, frame); ok && len(r.Data) != 40 {
			t.Errorf("%d bytes of data", len(r.Data))
		}
	})
}

func BenchmarkCycle(b *testing.B) {
	p := plan
	p.Send.Length, p.Receive.Length, p.Peer = 1440, 1440, p.Local
	c, data := start(b, 0, p), make([]byte, 1440)
	for now := time.Duration(0); b.Loop(); now += 2 * ms {
		frame, _, _ := c.Send(now, data, rt.Running)
		c.Hear(now, frame)
	}
}
