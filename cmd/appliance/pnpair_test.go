package main

import (
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

var (
	pairCycle    = flag.Duration("network.cycle", 4*time.Millisecond, "of the connection that the network's faults are tried on")
	pairWatchdog = flag.Duration("network.watchdog", 1200*time.Millisecond, "of that connection; the default allows for a busy machine")
)

// echoStation is a slave whose input counts its exchanges, and that expects the count back as its output.
type echoStation struct {
	*testrig.LockedStation
	echo
}

type echo struct {
	output, highest uint32
	drops           int // how often the output has gone to zero
	setbacks        int // how often it has gone back to an older count
}

func newEchoStation() *echoStation {
	s, cfg := &echoStation{}, ioConfig(8)
	cfg.Cfg = []byte{0xB3}
	s.LockedStation = testrig.Locked(must(testrig.NewSlave(cfg, func(_ time.Duration, slave *dp.Slave) {
		binary.BigEndian.PutUint32(slave.Inputs(), uint32(slave.Exchanges()))
		switch output := binary.BigEndian.Uint32(slave.Outputs()); {
		case output == s.output:
		case output == 0:
			s.output, s.drops = 0, s.drops+1
		case output < s.highest:
			s.output, s.setbacks = output, s.setbacks+1
		default:
			s.output, s.highest = output, output
		}
	})))
	return s
}

func (s *echoStation) view() (e echo) {
	s.Do(func() { e = s.echo })
	return e
}

// pnPair is one appliance as the controller of another, each with a DP bus of its own. The
// device is a gateway to an echoStation, and the controller sends that one's count back.
type pnPair struct {
	t           *testing.T
	line, rack  *daemon
	far         *echoStation
	near        *ioStation // the controller's
	lastSettled echo
}

func startPair(t *testing.T, controller, device *hal.Namespace) *pnPair {
	t.Helper()
	p := &pnPair{t: t, far: newEchoStation(), near: newIOStation(ioConfig(8))}
	p.rack = newDaemon(t).startOn(device, rackDevice+newLine(t, p.far).master("field")+strings.Replace(gatewayDevice("io", 8), "20 10", "B3", 1))
	p.rack.awaitExchanging()
	p.line = newDaemon(t).startOn(controller, `link = { "rack.echo" = "rack.count" }
`+lineController+newLine(t, p.near).master("field")+ioDevice("io", "field", 8)+fmt.Sprintf(`[device.rack]
driver = "generic"
bus = "line"
ip = "192.168.0.10"
cycle = "%v"
watchdog = "%v"
submodules = [{ slot = 108, subslot = 2, module_ident = 0x1008000B, ident = 0x12000404, in = 4, out = 4 }]
points.count = { direction = "in", offset = 0, type = "uint32" }
points.echo = { direction = "out", offset = 0, type = "uint32" }
`, *pairCycle, *pairWatchdog))
	p.line.do("set", "io.out", "5A")
	p.settle()
	return p
}

// awaitEcho waits for a new count to go all the way round.
func (p *pnPair) awaitEcho() {
	p.t.Helper()
	from := p.far.view().highest
	eventually(p.t, func() error {
		return unless(p.far.view().output > from, "no count comes back; the controller has %+v", p.line.device("rack"))
	})
}

// settle waits for the connection, and forgives what it has been through.
func (p *pnPair) settle() {
	p.t.Helper()
	p.awaitEcho()
	p.lastSettled = p.far.view()
}

// expectHeld checks that since settle no output has gone safe, or back in time.
func (p *pnPair) expectHeld(during string) {
	p.t.Helper()
	p.awaitEcho()
	if far, near := p.far.view(), p.near.view(); far.drops != p.lastSettled.drops || far.setbacks > 0 || near.drops > 0 {
		p.t.Fatalf("%s: the far output went safe %d times and back %d times, and the near one safe %d times\ncontroller:\n%sdevice:\n%s",
			during, far.drops-p.lastSettled.drops, far.setbacks, near.drops, p.line.logbook(), p.rack.logbook())
	}
}

// footprint is what a daemon takes up.
type footprint struct {
	supervisor, engine int // KiB that are not file cache
	logbook, journal   int // lines
}

var ownMemory = regexp.MustCompile(`Rss(?:Anon|Shmem):\s*(\d+) kB`)

func (d *daemon) footprint() footprint {
	d.t.Helper()
	memory := func(pid int) (total int) {
		for _, field := range ownMemory.FindAllSubmatch(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))), -1) {
			total += must(strconv.Atoi(string(field[1])))
		}
		return total
	}
	return footprint{
		memory(d.cmd.Process.Pid), memory(d.status().Engine.PID),
		strings.Count(d.logbook(), "\n"), strings.Count(d.stderr.String(), "\n"),
	}
}

// expectFlat allows the supervisor the swing of its garbage collector, and the engine a new thread.
func (d *daemon) expectFlat(role string, before footprint, lines int) {
	d.t.Helper()
	after := d.footprint()
	d.t.Logf("%s: %+v before, %+v after", role, before, after)
	if err := errors.Join(
		unless(after.supervisor <= before.supervisor+6<<10 && after.engine <= before.engine+256, "its memory grows"),
		unless(after.logbook <= before.logbook+lines && after.journal <= before.journal+lines, "it logs too much"),
		unless(!strings.Contains(d.logbook(), "stall") && d.status().Engine.Restarts == 0, "it has stalled"),
	); err != nil {
		d.t.Errorf("%s: %v:\n%s", role, err, d.logbook())
	}
}
