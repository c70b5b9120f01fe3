package engine

import (
	"bytes"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

func TestTraceIsWholeOrSaysSo(t *testing.T) {
	ring, content := new(traceRing), func(n int) []byte { return bytes.Repeat([]byte{byte(n)}, 1+n%300) }
	var stop atomic.Bool
	defer stop.Store(true)
	go func() {
		for n := 0; !stop.Load(); n++ {
			ring.heard(time.Duration(n), content(n), n%7 == 0)
		}
	}()
	var from uint64
	for seen, overrun, last := 0, false, -1; seen < 20_000 || !overrun; {
		for !overrun && ring.written.Load() < traceSlots {
			time.Sleep(time.Millisecond)
		}
		chunks, next, ok := ring.read(from, 100)
		if from = next; !ok {
			overrun, last = true, -1
		}
		for _, c := range chunks {
			n := int(c.At)
			if !bytes.Equal(c.Data, content(n)) || c.Damaged != (n%7 == 0) || last >= 0 && n != last+1 {
				t.Fatalf("after chunk %d comes %+v", last, c)
			}
			seen, last = seen+1, n
		}
	}
}

func TestParityErrorsGoToWhoWasAsked(t *testing.T) {
	b := &Bus{area: new(unitArea)}
	for _, frame := range [][]byte{{0x68, 5, 5, 0x68, 0x88, 0x82}, {0x10, 8, 2}, {0x10, 9, 2}, {0xDC, 8, 2}} {
		b.area.trace.sent(0, frame)
		b.area.trace.heard(0, nil, true)
		b.area.trace.heard(0, []byte{1}, false)
	}
	if got := []uint64{b.ParityErrors(8), b.ParityErrors(9), b.ParityErrors(fdl.Broadcast)}; !slices.Equal(got, []uint64{2, 1, 1}) {
		t.Errorf("the counts are %v", got)
	}
}

// dial is a port whose rate only shows in what it hears.
type dial struct {
	port
	rate int
}

func (d *dial) SetBaud(rate int) error {
	d.rate = rate
	return nil
}

func TestListenerFindsTheRateInSilence(t *testing.T) {
	r, p := &listenerRole{plan: ListenPlan{Auto: true}, baud: 19200}, &dial{}
	station := r.attach(p)
	for ms := range 20_000 {
		now, heard := time.Duration(ms)*time.Millisecond, []byte{0x55}
		if p.rate == 93750 { // every address is asked for its status
			heard = fdl.Telegram{DA: byte(ms % 128), SA: 2, DSAP: fdl.NoSAP, SSAP: fdl.NoSAP, FC: fdl.RequestFC(fdl.AskStatus, false, false)}.Append(nil)
		}
		station.Hear(now, heard, p.rate != 93750)
		if frame, _ := station.Step(now + time.Millisecond/2); frame != nil {
			t.Fatalf("it sends % X", frame)
		}
	}
	var s unitStatus
	if r.report(&s); s.Slave.Baud != 93750 || !s.Slave.BaudFound {
		t.Errorf("it reports %+v", s.Slave)
	}
}

// BenchmarkTrace is what the trace adds to one exchange of two bytes each way.
func BenchmarkTrace(b *testing.B) {
	ring, frame := new(traceRing), []byte{0x68, 5, 5, 0x68, 8, 2, 0x7D, 1, 2, 0x8A, 0x16}
	b.ReportAllocs()
	for b.Loop() {
		ring.sent(1, frame)
		ring.heard(2, frame, false)
	}
}
