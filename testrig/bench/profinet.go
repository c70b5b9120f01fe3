package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

const cableName = "pn0"

// cable is a veth pair between two namespaces.
type cable struct{ device, controller *hal.Namespace }

func (b *bench) newCable() (c cable, err error) {
	for _, end := range []**hal.Namespace{&c.device, &c.controller} {
		if *end, err = hal.NewNamespace(); err != nil {
			return c, err
		}
		b.afterwards(func() { (*end).Close() })
	}
	return c, c.device.Connect(cableName, c.controller, cableName)
}

const (
	deviceConfig = `[profinet.plc]
role = "device"
interface = "` + cableName + `"
name = "sample"
[universal.1]
`
	// Each makes a frame of the least size.
	ourSubmodule  = `{ slot = 2, module_ident = 0x02000028, ident = 0x03000001, in = 5, out = 5 }`
	pNetSubmodule = `{ slot = 4, module_ident = 0x40, ident = 0x140, in = 8, out = 8 }`
)

// connect starts a second appliance as the PLC, and waits for data exchange.
func (b *bench) connect(c cable, submodule string, cycle time.Duration, watchdogFactor int) (*daemon, error) {
	plc, err := b.startDaemon(c.controller, 0, fmt.Sprintf(`[profinet.line]
role = "controller"
interface = %q
ip = "192.168.0.1/24"
[device.sample]
driver = "generic"
bus = "line"
ip = "192.168.0.10"
cycle = %q
watchdog = %q
submodules = [%s]
`, cableName, cycle, time.Duration(watchdogFactor)*cycle, submodule))
	if err == nil {
		_, err = plc.ready()
	}
	return plc, err
}

// pair is our device, with a full logbook, and a PLC that exchanges data with it.
type pair struct {
	cable
	ours, plc *daemon
	pids      []int // the device's
}

func (b *bench) newPair(cycle time.Duration, watchdogFactor int) (p pair, err error) {
	if p.cable, err = b.newCable(); err != nil {
		return p, err
	}
	if p.ours, err = b.startDaemon(p.device, b.Entries, deviceConfig); err != nil {
		return p, err
	}
	if p.pids, err = p.ours.ready(); err != nil {
		return p, err
	}
	p.plc, err = b.connect(p.cable, ourSubmodule, cycle, watchdogFactor)
	return p, err
}

// framing is how well a device keeps a cycle of 1 ms.
type framing struct {
	gaps spread
	cpu  float64 // per cent of a core
}

func (b *bench) framing(name string, c cable, pids ...int) (f framing, err error) {
	var frames capture
	began := hal.Now()
	cpu, err := cpuDuring(func() (err error) { frames, err = b.capture(c.controller, b.Time); return err }, pids...)
	if err != nil {
		return f, err
	}
	f = framing{frames.gapErrors(time.Millisecond), 100 * ratio(cpu, hal.Now()-began)}
	b.figure(name, "%v; %d frames; CPU %.1f %%", f.gaps, len(frames.heard), f.cpu)
	return f, nil
}

// lenientWatchdog lets a measurement of gaps go on through a stall.
const lenientWatchdog = 1000

func (b *bench) profinet() error {
	b.heading("PROFINET device at 1 ms: error of the gap between its frames, %v each", b.Time)
	var idle, loaded, peerIdle, peerLoaded framing
	err := b.scoped(func() error {
		p, err := b.newPair(time.Millisecond, lenientWatchdog)
		if err != nil {
			return err
		}
		if err := p.ours.settle(); err != nil {
			return err
		}
		if idle, err = b.framing("ours, idle, both processes", p.cable, p.pids...); err != nil {
			return err
		}
		return b.underLoad(p.ours, func() (err error) {
			// The supervisor's time now goes to the export.
			loaded, err = b.framing("ours, under load, the engine", p.cable, p.pids[1])
			return err
		})
	})
	if err != nil {
		return err
	}
	if b.PNet == "" {
		b.absent("p-net", "give --p-net")
		return nil
	}
	c, err := b.newCable()
	if err != nil {
		return err
	}
	peer, err := b.startPNet(c)
	if err != nil {
		return err
	}
	if peerIdle, err = b.framing("p-net, idle", c, peer.cmd.Process.Pid); err != nil {
		return peer.blame(err)
	}
	exporter, err := b.startDaemon(nil, b.Entries, "[universal.1]\n")
	if err != nil {
		return err
	}
	if err := errors.Join(exporter.settle(), b.underLoad(exporter, func() (err error) {
		peerLoaded, err = b.framing("p-net, under load", c, peer.cmd.Process.Pid)
		return peer.blame(err)
	})); err != nil {
		return err
	}
	b.atMost("p99, ours to p-net's, idle", ratio(idle.gaps.p99, peerIdle.gaps.p99), 1)
	b.atMost("p99, ours to p-net's, under load", ratio(loaded.gaps.p99, peerLoaded.gaps.p99), 1)
	b.atMost("CPU, ours to p-net's, idle", idle.cpu/peerIdle.cpu, 1)
	b.atMost("CPU, ours to p-net's, under load", loaded.cpu/peerLoaded.cpu, 1)
	return nil
}

func (b *bench) startPNet(c cable) (*process, error) {
	dir, err := os.MkdirTemp(b.scratch, "p-net")
	if err != nil {
		return nil, err
	}
	cmd := exec.Command("stdbuf", "-oL", b.PNet, "-vvv", "-i", cableName, "-s", "sample", "-p", dir)
	cmd.Dir = dir
	peer, err := b.launch(c.device, cmd)
	if err != nil {
		return nil, err
	}
	// A request before this can crash it.
	if err := b.await(func() error {
		if !strings.Contains(peer.said(), "Waiting for PLC") {
			return errors.New("p-net does not start")
		}
		return nil
	}); err != nil {
		return nil, peer.blame(err)
	}
	_, err = b.connect(c, pNetSubmodule, time.Millisecond, lenientWatchdog)
	return peer, peer.blame(err)
}
