package feller_test

import (
	"bytes"
	"cmp"
	"fmt"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/feller"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

const (
	rate = fdl.Baud(500_000)
	tick = 7 * time.Millisecond // the supervisor's, out of step with the bus
	ms   = time.Millisecond
	// patient is longer than the slowest controller needs for anything.
	patient = 30 * time.Minute
)

// Zone parameters, as the manual numbers them.
const (
	setpoint = 0
	mode     = 19
	current  = 252
	output   = 253
	actual   = 254
	status   = 255
)

type options = testrig.FellerConfig

// models are the ways in which the manual lets a controller behave.
var models = map[string]options{
	"plain":            {},
	"lag":              {Lag: 3},
	"invalid if busy":  {InvalidWhileBusy: true},
	"lag and invalid":  {Lag: 2, InvalidWhileBusy: true},
	"no toggle":        {Profile: 2},
	"no toggle, lag":   {Profile: 2, Lag: 2},
	"no zone mask":     {Profile: 1},
	"refuses current":  {NoHeaterCurrent: true},
	"ignores current":  {NoHeaterCurrent: true, IgnoreUnknown: true},
	"fast":             {Processing: 3 * ms},
	"slow":             {Processing: 250 * ms},
	"slowest":          {Processing: time.Second},
	"slowest, old":     {Processing: time.Second, Profile: 1, Lag: 1},
	"silent in pauses": {SilentPause: true},
}

func eachModel(t *testing.T, test func(*testing.T, options)) {
	for name, o := range models {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, o)
		})
	}
}

// bench is the driver, a DP master and a controller on virtual time.
type bench struct {
	testing.TB
	bus       *testrig.Bus
	tap       *testrig.Tap
	sim       *testrig.Feller
	plan      dp.MasterConfig
	master    *dp.Master
	link      *fdl.Master
	masterTap *testrig.Tap
	relay     relay
	dev       *image.Device
	driver    *feller.Driver
	onStep    func()
}

type setup struct {
	options
	config          feller.Config
	cycle, watchdog time.Duration
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// connect builds a bench on which nothing has run.
func connect(t testing.TB, s setup) *bench {
	params := must(fdl.DefaultParams(rate, 2))
	params.SingleMaster = true
	s.config.Scale = cmp.Or(s.config.Scale, 1)
	b := &bench{TB: t, bus: testrig.NewBus(params), dev: image.New(feller.WindowLen, feller.WindowLen), onStep: func() {}}
	b.driver = feller.New("oven", s.config, b.dev)
	b.plan = dp.MasterConfig{Bus: params, Cycle: cmp.Or(s.cycle, 20*ms), Peers: []dp.PeerConfig{
		{Address: 7, Ident: feller.Ident, InLen: 20, OutLen: 20, Watchdog: cmp.Or(s.watchdog, 500*ms)},
	}}
	b.bootMaster()
	b.fit(s.options)
	return b
}

func (b *bench) bootMaster() {
	b.master = must(dp.NewMaster(b.plan, &b.relay))
	b.master.SetMode(b.bus.Now(), dp.Operate)
	b.link = must(fdl.NewMaster(b.plan.Bus, b.master))
	b.masterTap = b.bus.Attach(b.link)
}

func (b *bench) setCycle(cycle time.Duration) {
	b.plan.Cycle = cycle
	if err := b.master.Reconfigure(b.bus.Now(), b.plan); err != nil {
		b.Fatal(err)
	}
}

// fit puts a controller on the bus.
func (b *bench) fit(o options) {
	o.Address, o.Rates = 7, []fdl.Baud{rate}
	b.sim = must(testrig.NewFeller(o))
	b.tap = b.bus.Attach(b.sim)
}

// start gives a bench whose controller is up.
func start(t testing.TB, o options) *bench {
	b := connect(t, setup{options: o, config: feller.Config{Parameters: feller.NamedParameters}})
	b.awaitUp()
	return b
}

func (b *bench) step() {
	b.bus.Run(tick)
	b.relay.fetch(b.dev)
	b.driver.Step(b.bus.Now())
	b.onStep()
	b.relay.flush(b.dev)
}

func (b *bench) run(d time.Duration) {
	for end := b.bus.Now() + d; b.bus.Now() < end; {
		b.step()
	}
}

func (b *bench) within(limit time.Duration, what string, done func() bool) {
	b.Helper()
	for end := b.bus.Now() + limit; !done(); b.step() {
		if b.bus.Now() > end {
			reason, _ := b.driver.Trouble()
			b.Fatalf("waited %v for %s; the driver's trouble is %q", limit, what, reason)
		}
	}
}

func (b *bench) up() bool {
	reason, _ := b.driver.Trouble()
	return reason == "" && b.dev.Blocked() == "" && b.read("zone1.actual").Quality == point.Good
}

func (b *bench) awaitUp() {
	b.Helper()
	b.within(patient, "the controller", b.up)
}

func (b *bench) point(name string) *point.Point {
	p := b.driver.Point("oven." + name)
	if p == nil {
		b.Fatalf("there is no point %s", name)
	}
	return p
}

func (b *bench) read(name string) point.Sample { return b.point(name).Read() }

func (b *bench) expect(name string, want float64) {
	b.Helper()
	p := b.point(name)
	b.within(patient, fmt.Sprintf("%s to go from %+v to %v", name, p.Read(), want), func() bool {
		s := p.Read()
		return s.Quality == point.Good && s.Number == want
	})
}

func good(v float64) point.Sample { return point.Sample{Number: v, Quality: point.Good} }

// outcome is the end of a write.
type outcome struct {
	ended bool
	err   error
}

func (b *bench) begin(name string, v float64) *outcome {
	o := &outcome{}
	b.point(name).Set(good(v), func(err error) {
		if o.ended {
			b.Errorf("the write of %s ended twice", name)
		}
		o.ended, o.err = true, err
	})
	return o
}

func (b *bench) set(name string, v float64) error {
	b.Helper()
	o := b.begin(name, v)
	b.within(patient, "the write of "+name, func() bool { return o.ended })
	return o.err
}

func (b *bench) mustSet(name string, v float64) {
	b.Helper()
	if err := b.set(name, v); err != nil {
		b.Fatalf("%s = %v: %v", name, v, err)
	}
}

// handshakes lets some pass.
func (b *bench) handshakes(n int) {
	b.Helper()
	n += b.sim.Handshakes()
	b.within(patient, "handshakes", func() bool { return b.sim.Handshakes() >= n })
}

func zone(n int, field string) string { return fmt.Sprintf("zone%d.%s", n, field) }

// relay stands between master and image as the engine does, with its rule for
// outputs that go out once.
type relay struct {
	in         [feller.WindowLen]byte
	valid      bool
	at, period time.Duration
	connection uint32
	delivered  uint32
	stuck      byte // bits of byte 3 that the driver always sees set

	next, sending     outputs
	offered, answered uint32
	writes            [][]byte // each write request that was put on the bus
}

type outputs struct {
	data       [feller.WindowLen]byte
	generation uint32
	once       image.Once
}

func (r *relay) fetch(d *image.Device) {
	copy(d.In, r.in[:])
	d.In[3] |= r.stuck
	d.At, d.Period, d.Connection, d.Delivered, d.Down = r.at, r.period, r.connection, r.delivered, ""
	if !r.valid {
		d.Down = "no answer"
	}
}

func (r *relay) flush(d *image.Device) {
	r.next = outputs{[feller.WindowLen]byte(d.Out), d.Generation, d.Once}
}

func (r *relay) Outputs(_ time.Duration, peer *dp.PeerStatus, out []byte) {
	r.sending = r.next
	o := &r.sending
	if o.once.Set && (o.once.Connection != peer.Connection || r.answered == o.generation) {
		return
	}
	if copy(out, o.data[:]); out[0] == 2 && r.offered != o.generation {
		r.writes = append(r.writes, bytes.Clone(out))
	}
	r.offered = o.generation
}

func (r *relay) Exchanged(now time.Duration, peer *dp.PeerStatus, in []byte, delivered bool) {
	o := &r.sending
	if r.valid {
		r.period = now - r.at
	}
	if !o.once.Set || r.answered != o.generation || !r.valid {
		copy(r.in[:], in)
	}
	if delivered {
		r.delivered = r.offered
		if o.once.Set && r.offered == o.generation && o.once.Answered(in) {
			r.answered = o.generation
		}
	}
	r.at, r.valid, r.connection = now, true, peer.Connection
}

func (r *relay) Changed(_ time.Duration, peer *dp.PeerStatus) {
	r.valid, r.connection = r.valid && peer.Condition == dp.Exchanging, peer.Connection
}

func (*relay) CycleStarted(_, _ time.Duration)      {}
func (*relay) JobDone(time.Duration, *dp.JobResult) {}
