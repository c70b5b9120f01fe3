package bustest

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// formulaBits is the shortest cycle of one master whose slaves have size bytes each way.
func formulaBits(slaves, size int) int {
	const tid1, tsdr, char = 37, 11, 11
	exchange := tid1 + char*(9+size) + tsdr + char*(9+size)
	return slaves*exchange + tid1 + 3*char
}

// BenchmarkCycle holds the free-running cycle at 1.5 Mbit/s against the formula, which
// leaves out the search for other masters. An operation is a second on the bus.
func BenchmarkCycle(b *testing.B) {
	for _, n := range []int{1, 32, 125} {
		b.Run(fmt.Sprint("slaves=", n), func(b *testing.B) {
			p := newPlant(b, 1500000)
			m, _ := p.running(config(0, peers(n, 2, 2)...))
			m.runCycles(20)
			start, before := p.Now(), m.Status().Cycles
			for b.Loop() {
				p.Run(time.Second)
				m.runCycles(1)
			}
			cycle := (p.Now() - start).Seconds() / float64(m.Status().Cycles-before)
			formula := float64(formulaBits(n, 2)) / float64(p.params.Baud)
			b.ReportMetric(cycle*1e6, "us/cycle")
			b.ReportMetric(100*(cycle/formula-1), "%-over-formula")
		})
	}
}

// BenchmarkMasterCost is the processor time of a cycle, with that of the slaves' replies.
func BenchmarkMasterCost(b *testing.B) {
	for _, absent := range []bool{false, true} {
		for _, n := range []int{12, 120} {
			b.Run(fmt.Sprintf("half-absent=%v/slaves=%d", absent, n), func(b *testing.B) {
				cfg := config(0, peers(n, 2, 2)...)
				p := newPlant(b, 1500000)
				cfg.Bus = p.params
				board, present := &switchboard{baud: cfg.Bus.Baud}, 0
				for i, c := range cfg.Peers {
					if !absent || i%2 == 0 {
						board.slaves[c.Address] = must(dp.NewSlave(p.slaveConfig(c)))
						present++
					}
				}
				var app countingApp
				m := must(dp.NewMaster(cfg, &app))
				board.master = must(fdl.NewMaster(cfg.Bus, m))
				m.SetMode(0, dp.Operate)
				cycle := func() {
					for was := m.Status().Cycles; m.Status().Cycles == was; {
						board.step()
					}
				}
				for range 20 {
					cycle()
				}
				app.exchanges = 0
				b.ReportAllocs()
				start := processorTime(b)
				for b.Loop() {
					cycle()
				}
				equal(b, "exchanges", app.exchanges, b.N*present)
				b.ReportMetric(float64(processorTime(b)-start)/float64(b.N*n), "cpu-ns/slave")
			})
		}
	}
}

// processorTime, unlike the clock, does not count the turns of other programs.
func processorTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	equal(b, "getrusage", syscall.Getrusage(syscall.RUSAGE_SELF, &usage), nil)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// switchboard hands a request only to the slave that it is for. On a bus every
// station hears every frame, and that cost would hide the master's.
type switchboard struct {
	baud   fdl.Baud
	master *fdl.Master
	slaves [fdl.Broadcast + 1]*dp.Slave
	now    time.Duration
}

func (s *switchboard) step() {
	request, wake := s.master.Step(s.now)
	if s.now = wake; request == nil || fdl.Kind(request[0]) != fdl.SD2 {
		return
	}
	if slave := s.slaves[request[4]&0x7F]; slave != nil {
		s.master.Step(s.now)
		s.now += s.baud.Chars(len(request))
		slave.Hear(s.now, request, false)
		s.now += s.baud.Bits(fdl.MinTsdr)
		reply, _ := slave.Step(s.now)
		s.now += s.baud.Chars(len(reply))
		s.master.Hear(s.now, reply, false)
	}
}
