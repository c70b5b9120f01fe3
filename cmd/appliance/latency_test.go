package main

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
	"github.com/buskeeper/buskeeper/testrig"
)

// stopwatch times changes of a value on their way from one station to another.
type stopwatch struct {
	sent    time.Duration // when the last value that has arrived was sent
	elapsed []time.Duration
}

// arrived takes the time at which the value was sent. The first has waited for the start-up, and does not count.
func (w *stopwatch) arrived(sent time.Duration) {
	if sent > w.sent {
		if w.sent != 0 {
			w.elapsed = append(w.elapsed, hal.Now()-sent)
		}
		w.sent = sent
	}
}

func (w *stopwatch) report(b *testing.B, way string) {
	slices.Sort(w.elapsed)
	for _, percent := range []int{50, 99} {
		b.ReportMetric(float64(w.elapsed[(len(w.elapsed)-1)*percent/100].Microseconds()), fmt.Sprintf("%s-p%d-µs", way, percent))
	}
}

// BenchmarkGatewayLatency times a change from the frame in which one station sends it to
// the first frame in which the other gets it. Both stations are in this process, on one clock.
// The DP cycle is no multiple of PROFINET's, so that the changes meet every phase of the two.
//
//	go test ./cmd/appliance -exec 'chrt -f 20' -run '^$' -bench GatewayLatency -benchtime 2000x
func BenchmarkGatewayLatency(b *testing.B) {
	for _, c := range []struct{ dp, profinet time.Duration }{
		{2030 * time.Microsecond, time.Millisecond},
		{5030 * time.Microsecond, 2 * time.Millisecond},
	} {
		b.Run(fmt.Sprintf("dp=%v,profinet=%v", c.dp, c.profinet), func(b *testing.B) { timeGateway(b, c.dp, c.profinet) })
	}
}

func timeGateway(b *testing.B, dpCycle, profinetCycle time.Duration) {
	// Each way the data is the time of its last change. Changes are far enough apart for each to arrive.
	spacing := 2 * (dpCycle + profinetCycle)
	stamp := func(data []byte, now time.Duration) {
		if now-time.Duration(binary.BigEndian.Uint64(data)) >= spacing {
			binary.BigEndian.PutUint64(data, uint64(now))
		}
	}
	var toSlave, toPLC stopwatch
	cfg := ioConfig(8)
	cfg.Cfg = []byte{0xB7}
	var exchanges uint64
	slave := testrig.Locked(must(testrig.NewSlave(cfg, func(_ time.Duration, s *dp.Slave) {
		if s.Exchanges() == exchanges { // a request is about to be served
			stamp(s.Inputs(), hal.Now())
			return
		}
		exchanges = s.Exchanges()
		toSlave.arrived(time.Duration(binary.BigEndian.Uint64(s.Outputs())))
	})))
	ours, theirs := haltest.Cable(b, "pn0")
	d := newDaemon(b).startOn(ours, rackDevice+strings.Replace(newLine(b, slave).master("field"), "10ms", dpCycle.String(), 1)+
		strings.Replace(gatewayDevice("io", 8), "20 10", "B7", 1))
	d.awaitExchanging()
	for _, lack := range decode[struct{ Engine struct{ Lacks []string } }](b, d.do("status")).Engine.Lacks {
		b.Log("the engine lacks something:", lack)
	}
	plc, outputs, arrivals := newIOPLC(b, theirs, 1), make([]byte, 8), make(chan struct{}, 1)
	plc.with(func() {
		plc.period, plc.outputs[subslot(108, 2)] = profinetCycle, outputs
		plc.sending = func(now time.Duration) { stamp(outputs, now) }
		plc.heard = func(time.Duration) {
			before := len(toPLC.elapsed)
			if toPLC.arrived(time.Duration(binary.BigEndian.Uint64(plc.input(108, 2)))); len(toPLC.elapsed) > before && len(arrivals) == 0 {
				arrivals <- struct{}{}
			}
		}
	})
	plc.connect(slaveSlot(8, [2]int{8, 8})...)
	for b.Loop() {
		select {
		case <-arrivals:
		case <-time.After(patience):
			b.Fatal("no change arrives")
		}
	}
	plc.release()
	// Retries mean that this process has stalled, and then the tails are its own.
	counters := decode[struct {
		Devices []struct{ Counters struct{ Retries float64 } }
	}](b, d.do("status")).Devices[0].Counters
	b.ReportMetric(counters.Retries, "dp-retries")
	slave.Do(func() { toSlave.report(b, "to-slave") })
	plc.with(func() { toPLC.report(b, "to-plc") })
	b.ReportMetric(float64((dpCycle + profinetCycle + 200*time.Microsecond).Microseconds()), "target-µs")
	b.ReportMetric(0, "ns/op")
}
