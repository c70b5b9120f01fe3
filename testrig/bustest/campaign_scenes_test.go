package bustest

import (
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// scenes are the faults of whole stations. Each reports whether it came about.
var scenes = []struct {
	name string
	play func(*round, *cell, *device) bool
}{
	{"slave restarts", restartSlave},
	{"master restarts", restartMaster},
	{"slaves unplugged", func(r *round, c *cell, d *device) bool { return r.interrupt(c, d, d.tap, d.tap.Unplug) }},
	{"slaves not heard", func(r *round, c *cell, d *device) bool { return r.interrupt(c, d, d.tap, d.tap.Mute) }},
	{"masters unplugged", func(r *round, c *cell, d *device) bool { return r.interrupt(c, d, c.tap, c.tap.Unplug) }},
	{"lost tokens", loseToken},
	{"stray tokens", strayToken},
	{"babbling stations", babble},
	{"duplicate slave addresses", twinSlave},
	{"duplicate master addresses", twinMaster},
	{"masters that gave way to a twin", startBesideTwin},
}

func restartSlave(r *round, _ *cell, d *device) bool {
	running := d.Status().State == dp.DataExchange
	r.Detach(d.tap)
	d.Restart()
	r.pass(pick(r.Rand, 0, r.outage()))
	d.boot()
	return running
}

func restartMaster(r *round, c *cell, _ *device) bool {
	running := c.exchanging()
	c.retire()
	r.pass(r.outage())
	c.boot()
	return running
}

// interrupt counts if the master has lost the slave by it.
func (r *round) interrupt(c *cell, d *device, tap *testrig.Tap, how func()) bool {
	losses := c.counters(d.cfg.Address).Losses
	how()
	r.pass(r.outage())
	if tap.Plug(); tap == c.tap {
		c.pluggedAt = r.Now()
	}
	return c.counters(d.cfg.Address).Losses > losses
}

// loseToken takes a master away in the middle of a request. It counts if the other
// has had to make a new token.
func loseToken(r *round, c *cell, _ *device) bool {
	for _, other := range r.cells {
		if other != c && r.RunUntil(20*ms, func() bool { return r.wire.asker == c.tap }) {
			claims := other.link.Status().Claims
			c.tap.Unplug()
			r.pass(10 * ms)
			c.tap.Plug()
			c.pluggedAt = r.Now()
			return other.link.Status().Claims > claims
		}
	}
	return false
}

func strayToken(r *round, c *cell, _ *device) bool {
	var s script
	s.send(r.Now(), 0xDC, pick(r.Rand, 4, c.cfg.Bus.Address), 4)
	return r.visit(r.Attach(&s), ms)
}

func babble(r *round, _ *cell, _ *device) bool {
	noise := make([]byte, 1+r.IntN(40))
	for i := range noise {
		noise[i] = byte(r.Uint32())
	}
	return r.visit(r.Attach(&testrig.Babbler{
		Baud:  r.params.Baud,
		Chars: pick(r.Rand, noise, noise, []byte{0xE5}, []byte{0xDC, 5, 5}, []byte{0x68, 0xF9, 0xF9, 0x68}),
		Pause: pick(r.Rand, 0, r.upTo(2*ms)),
	}), r.outage())
}

// twinSlave is of another type. Nothing on the wire tells two of one type apart.
func twinSlave(r *round, _ *cell, d *device) bool {
	cfg := r.slaveConfig(d.cfg)
	cfg.Ident++
	return r.visit(r.Attach(must(dp.NewSlave(cfg)), testrig.ReplyDelay(r.bits(r.IntN(30)))), r.outage())
}

func (c *cell) attachTwin() *testrig.Tap {
	return c.round.Attach(must(fdl.NewMaster(c.cfg.Bus, must(dp.NewMaster(dp.MasterConfig{Bus: c.cfg.Bus}, &countingApp{})))))
}

// twinMaster has made a token of its own before it is plugged in.
func twinMaster(r *round, c *cell, _ *device) bool {
	twin := c.attachTwin()
	twin.Unplug()
	r.pass(5 * ms)
	twin.Plug()
	heard := r.visit(twin, r.outage())
	c.gaveWay()
	return heard
}

func startBesideTwin(r *round, c *cell, _ *device) bool {
	if r.IntN(4) > 0 { // it is costly, and leaves the bus idle
		return false
	}
	c.retire()
	twin := c.attachTwin()
	r.pass(20 * ms)
	c.boot()
	r.visit(twin, 20*ms)
	return c.gaveWay()
}

// gaveWay waits out the two seconds for which a master stays away from its twin.
func (c *cell) gaveWay() bool {
	away := c.link.Status().State == fdl.DuplicateAddress
	if away {
		c.round.pass(2 * time.Second)
	}
	return away
}

// visit leaves a guest on the bus for a time, and reports whether it sent anything.
func (r *round) visit(guest *testrig.Tap, d time.Duration) bool {
	r.wire.guest, r.wire.guestSpoke = guest, false
	r.pass(d)
	r.Detach(guest)
	return r.wire.guestSpoke
}
