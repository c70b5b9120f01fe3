package main

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
	"github.com/buskeeper/buskeeper/pnio/mrp"
	"github.com/buskeeper/buskeeper/testrig"
)

var ringWatchdog = flag.Duration("ring.watchdog", 1500*time.Millisecond, "of the connections in the ring; the default allows for a busy machine")

// ring is a manager with a controller at place 0, and three appliances. Cable n runs
// from eth1 of place n to eth0 of the next.
type ring struct {
	t       *testing.T
	places  [4]*hal.Namespace
	daemons [4]*daemon
	manager *testrig.RingManager
	beacon  *testrig.Beacon
	outage  time.Duration // the longest
}

func cableRing(t *testing.T) *ring {
	r := &ring{t: t}
	for i := range r.places {
		r.places[i] = haltest.Namespace(t)
	}
	for i, place := range r.places {
		check(place.Connect("eth1", r.places[(i+1)%len(r.places)], "eth0"))
	}
	return r
}

func (r *ring) startBeacon() {
	r.beacon = must(testrig.StartBeacon(r.places[0], "pn0"))
	r.t.Cleanup(func() { check(r.beacon.Close()) })
}

func startRing(t *testing.T) *ring {
	r := cableRing(t)
	r.manager = must(testrig.StartRingManager(r.places[0], "pn0", [2]string{"eth0", "eth1"}, mrp.DomainNamed("mrpdomain-1")))
	t.Cleanup(func() { check(r.manager.Close()) })
	r.startBeacon()
	controller := "[profinet.field]\nrole = \"controller\"\ninterface = \"pn0\"\nip = \"192.0.2.100/24\"\n"
	for n := 1; n < len(r.places); n++ {
		r.daemons[n] = newDaemon(t).startIn(r.places[n], twoPortDevice(n)+"mrp_domain = \"mrpdomain-1\"\n")
		r.daemons[n].awaitPorts("forwarding", "forwarding")
		check(r.beacon.Listen(r.places[n], "pn0"))
		controller += fmt.Sprintf(`[device.unit-%d]
driver = "rsg45"
bus = "field"
watchdog = %q
modules = [{ channel = "u1" }]
`, n, *ringWatchdog)
	}
	r.daemons[0] = newDaemon(t).startIn(r.places[0], controller)
	r.daemons[0].awaitExchanging()
	r.settle(true)
	r.outage = 0
	return r
}

func (r *ring) plug(cable int, in bool) {
	check(r.places[cable].Do(func() error {
		end := must(hal.OpenInterface("eth1"))
		defer end.Close()
		if in {
			return end.SetUp()
		}
		return end.SetDown()
	}))
}

// settle waits until the manager has that view and all places have heard the beacon
// for a good while since. It fails if any has ever heard a broadcast twice.
func (r *ring) settle(closed bool) {
	r.t.Helper()
	var since []testrig.Reception
	eventually(r.t, func() error {
		heard := r.beacon.Receptions()
		if r.manager.Closed() != closed || since == nil {
			since = heard
		}
		var err error
		for i, h := range heard {
			if h.Duplicates > 0 {
				r.t.Fatalf("a loop: %+v", heard)
			}
			r.outage = max(r.outage, h.LongestGap.Round(time.Millisecond))
			if h.LongestGap > 0 {
				since[i] = h
			}
			err = errors.Join(err, unless(h.Latest > since[i].Latest+100, "the ring is closed: %v; place %d has heard %+v", r.manager.Closed(), i+1, h))
		}
		return err
	})
}

func (r *ring) awaitWhole() {
	r.t.Helper()
	for _, d := range r.daemons[1:] {
		d.awaitPorts("forwarding", "forwarding")
	}
	r.settle(true)
}

// losses counts how often the controller has lost each appliance.
func (r *ring) losses() (counts [3]int) {
	type device struct{ Counters struct{ Lost int } }
	for i, d := range decode[struct{ Devices []device }](r.t, r.daemons[0].do("status")).Devices {
		counts[i] = d.Counters.Lost
	}
	return counts
}

func TestRing(t *testing.T) {
	t.Parallel()
	r := startRing(t)
	controller := r.daemons[0]
	r.daemons[2].awaitNetwork("ring closed", "mrpdomain-1", "port-002.unit-1", "port-001.unit-3")

	before := r.losses()
	for cable := range r.places {
		r.plug(cable, false)
		r.settle(false)
		r.daemons[2].awaitNetwork("ring open")
		r.plug(cable, true)
		r.awaitWhole()
	}
	if after := r.losses(); after != before {
		t.Errorf("cutting the cables took the lost connections from %v to %v", before, after)
	}
	if down, up := r.manager.LinkMessages(); down == 0 || up == 0 {
		t.Errorf("the manager heard of %d links lost and %d new", down, up)
	}
	t.Logf("the longest outage was %v", r.outage)

	// Between two frozen appliances nobody is there to block a new link, but the kernel.
	signal := func(s syscall.Signal, places ...int) {
		for _, n := range places {
			r.daemons[n].signal(s)
		}
	}
	signal(syscall.SIGSTOP, 1, 2)
	r.settle(true)
	r.plug(1, false)
	r.settle(false)
	r.plug(1, true)
	r.settle(false)
	signal(syscall.SIGCONT, 1, 2)
	r.awaitWhole()
	controller.awaitExchanging()

	// The others stay connected through a dead one, whatever happens to its cables.
	before, r.outage = r.losses(), 0
	signal(syscall.SIGKILL, 2)
	r.daemons[2].wait()
	r.settle(true)
	r.plug(2, false)
	r.settle(false)
	r.plug(2, true)
	r.settle(false)
	r.daemons[2].startIn(r.places[2], "")
	r.awaitWhole()
	r.daemons[2].stop()
	r.settle(true)
	r.daemons[2].startIn(r.places[2], "")
	r.awaitWhole()
	controller.awaitExchanging()
	if after := r.losses(); after[0] != before[0] || after[1] == before[1] || after[2] != before[2] {
		t.Errorf("the second appliance's end took the lost connections from %v to %v", before, after)
	}
	t.Logf("around a dead appliance it was %v", r.outage)
}

// The last part shows that the beacon does notice a loop.
func TestRingWithoutAManager(t *testing.T) {
	t.Parallel()
	r := cableRing(t)
	plain := func(n int) (b *hal.Bridge) {
		check(r.places[n].Do(func() (err error) { b, err = hal.OpenBridge("pn0", [2]string{"eth0", "eth1"}); return err }))
		t.Cleanup(func() { check(errors.Join(b.Remove(), b.Close())) })
		check(errors.Join(b.SetForwarding(0, true), b.SetForwarding(1, true)))
		return b
	}
	for n := range 3 {
		plain(n)
	}
	r.startBeacon()
	check(r.beacon.Listen(r.places[1], "pn0"))
	d := newDaemon(t).startIn(r.places[3], twoPortDevice(3)+"mrp_domain = \"mrpdomain-1\"\n")
	var from uint32
	eventually(t, func() error {
		heard := r.beacon.Receptions()[0]
		if heard.Duplicates > 0 {
			t.Fatalf("a loop: %+v", heard)
		}
		if err := containing(d.do("status"), `"closed without a manager"`, "make one station the MRP manager"); err != nil || from == 0 {
			from = heard.Latest
			return errors.Join(err, errors.New("the beacon is not heard"))
		}
		return unless(heard.Latest > from+200, "the beacon is not heard")
	})
	d.stop()
	plain(3)
	eventually(t, func() error {
		return unless(slices.ContainsFunc(r.beacon.Receptions(), func(h testrig.Reception) bool { return h.Duplicates > 0 }), "a loop goes unnoticed")
	})
}
