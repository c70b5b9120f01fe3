package bustest

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

const watchdog = 100 * ms

// A stamp is a time and an address with a check sum, so a receiver can tell damaged,
// misdirected and stale data from good.
const stampLen = 12

func stamp(b []byte, address byte, now time.Duration) {
	if len(b) >= stampLen {
		binary.BigEndian.PutUint64(b, uint64(now))
		binary.BigEndian.PutUint32(b[8:], stampSum(address, now))
	}
}

func stampSum(address byte, at time.Duration) uint32 {
	return uint32((uint64(at)<<8 | uint64(address)) * 0x9E3779B97F4A7C15 >> 32)
}

// wire is what the checks need to know of the frames that were really sent.
type wire struct {
	asker      *testrig.Tap // the sender of the last frame, if that was a request
	guest      *testrig.Tap
	guestSpoke bool
	strayAckAt time.Duration // the end of the last E5 that was no slave's acknowledge
	devices    []*device
}

func (w *wire) note(f testrig.BusFrame) {
	if w.asker = nil; len(f.Data) > 6 && fdl.FC(f.Data[6]).IsRequest() {
		w.asker = f.From
	}
	w.guestSpoke = w.guestSpoke || f.From == w.guest
	if (f.From == w.guest || f.Disturbed && len(f.Data) > 1) && f.Data[len(f.Data)-1] == 0xE5 {
		w.strayAckAt = max(w.strayAckAt, f.End)
	}
	for _, d := range w.devices {
		if f.Disturbed && f.From == d.tap {
			d.disturbedTo = max(d.disturbedTo, f.End)
		}
	}
}

// device is a slave that stamps its inputs and checks what it is sent.
type device struct {
	*dp.Slave
	round *round
	cfg   dp.PeerConfig
	tap   *testrig.Tap

	sentAt, sentBefore time.Duration // the master's last two exchanges began
	validAt            time.Duration // the last one ended well
	took               time.Duration // the stamp of the last outputs
	known              bool          // to the present master
	knownAt            time.Duration
	disturbedTo        time.Duration // the end of its last late, split, doubled or damaged frame
	submitted, acted   uint32        // the last write; they count up
}

func (d *device) boot() {
	d.Slave = must(dp.NewSlave(d.round.slaveConfig(d.cfg)))
	d.tap = d.round.Attach(d)
}

func (d *device) fail(format string, args ...any) {
	d.round.t.Helper()
	d.round.ClearErr()
	d.round.t.Fatalf("at %v, slave %d: "+format, append([]any{d.round.Now(), d.cfg.Address}, args...)...)
}

func (d *device) stampTime(b []byte) time.Duration {
	at := time.Duration(binary.BigEndian.Uint64(b))
	if binary.BigEndian.Uint32(b[8:]) != stampSum(d.cfg.Address, at) {
		d.fail("[% X] is damaged, or another's", b)
	}
	return at
}

func (d *device) Hear(now time.Duration, data []byte, damaged bool) {
	stamp(d.Inputs(), d.cfg.Address, now)
	exchanges := d.Exchanges()
	d.Slave.Hear(now, data, damaged)
	if d.Exchanges() > exchanges && len(d.Outputs()) > 0 {
		d.took = d.stampTime(d.Outputs())
		d.round.outputs++
	}
	if req, ok := d.TakeRecord(); ok {
		id := binary.BigEndian.Uint32(req.Data.Bytes())
		if id <= d.acted || id > d.submitted {
			d.fail("write %d acted after write %d", id, d.acted)
		}
		d.acted = id
		d.AnswerRecord(req.ID, nil, dp.RecordError{})
	}
}

// cell is a master and its slaves. It checks that
//   - inputs are whole, the slave's own, and the answer to this exchange,
//   - outputs are whole, and have arrived if they count as delivered,
//   - neither stay valid for long once they stop coming,
//   - a DP-V1 write acts at most once, and has acted if it is confirmed.
type cell struct {
	*master
	round   *round
	port    []testrig.TapOption
	devices []*device

	pluggedAt time.Duration // the end of its last time off the line
}

func newCell(r *round, address byte, cycle time.Duration, port []testrig.TapOption) *cell {
	first := 10 * address
	cfg := config(cycle, dpv1(first), peer(first+1, 0, stampLen), peer(first+2, stampLen, 0), peer(first+3, 0, stampLen))
	cfg.Peers[0].Cfg, cfg.Peers[0].RecordTimeout = identifiers(40, stampLen), 100*ms
	cfg.Bus = r.params
	cfg.Bus.Address = address
	c := &cell{master: &master{cfg: cfg}, round: r, port: port}
	for i := range cfg.Peers {
		cfg.Peers[i].Watchdog = watchdog
		d := &device{round: r, cfg: cfg.Peers[i]}
		d.boot()
		c.devices, r.wire.devices = append(c.devices, d), append(r.wire.devices, d)
	}
	c.boot()
	return c
}

func (c *cell) boot() {
	c.master = c.round.master(c.cfg, c.port...)
	for _, d := range c.devices {
		d.known = false
	}
	c.onOutputs, c.onExchanged, c.onJobDone = c.stampOutputs, c.checkExchange, c.checkWrite
}

// retire switches the master off.
func (c *cell) retire() {
	c.round.Detach(c.tap)
	c.round.total["cycles"] += int(c.Status().Cycles)
	clear(c.reported[:])
}

func (c *cell) device(address byte) *device { return c.devices[address%10] }

func (c *cell) stampOutputs(address byte, out []byte) {
	d := c.device(address)
	d.sentAt, d.sentBefore = c.round.Now(), d.sentAt
	stamp(out, address, d.sentAt)
}

func (c *cell) checkExchange(address byte, in []byte, delivered bool) {
	r, d := c.round, c.device(address)
	d.validAt = r.Now()
	if len(in) > 0 {
		r.inputs++
	}
	stale := len(in) > 0 && d.stampTime(in) < d.sentAt
	undelivered := delivered && len(d.Outputs()) > 0 && d.took != d.sentAt
	switch {
	case !stale && !undelivered:
	case stale && r.Now()-d.stampTime(in) > watchdog:
		d.fail("the inputs are from %v", d.stampTime(in))
	case d.disturbedTo > d.sentBefore:
		r.total["undetectable: a slave's late reply taken for its next"]++
	case r.wire.strayAckAt > d.sentBefore:
		r.total["undetectable: a stray E5 taken for an acknowledge"]++
	case len(in) == 0 && c.neighbourLateSince(d.sentAt-r.bits(r.params.SlotTime)):
		r.total["undetectable: a late acknowledge to another master taken for ours"]++
	case len(in) == 0 && c.pluggedAt > d.sentAt:
		r.total["undetectable: an acknowledge to another master, heard as our cable came back"]++
	case stale:
		d.fail("the inputs are from %v, and the exchange began at %v", d.stampTime(in), d.sentAt)
	default:
		d.fail("the outputs of %v count as delivered, but it has those of %v", d.sentAt, d.took)
	}
	if d.cfg.DPV1 {
		job := write(address, binary.BigEndian.AppendUint32(nil, d.submitted+1)...)
		if c.Submit(r.Now(), &job) == nil {
			d.submitted++
		}
	}
}

// neighbourLateSince looks at the other master's slaves. Only that master knows what they owe.
func (c *cell) neighbourLateSince(at time.Duration) bool {
	return slices.ContainsFunc(c.round.wire.devices, func(d *device) bool { return d.disturbedTo > at && !slices.Contains(c.devices, d) })
}

func (c *cell) checkWrite(result *dp.JobResult) {
	c.results = nil
	switch d := c.devices[0]; {
	case result.Outcome != dp.JobOK:
		c.round.total["writes in doubt"]++
	case d.acted != d.submitted:
		d.fail("write %d is confirmed, but the last to act was %d", d.submitted, d.acted)
	default:
		c.round.writes++
	}
}

func (c *cell) checkAges() {
	now := c.round.Now()
	for _, d := range c.devices {
		if age := now - d.validAt; c.reported[d.cfg.Address].Condition == dp.Exchanging && age > watchdog+20*ms {
			d.fail("the inputs are valid at the age of %v", age)
		}
		// A new master cannot know that a slave holds outputs before it has heard from it.
		if status, _ := c.Peer(d.cfg.Address); !d.known {
			d.known, d.knownAt = status.Ident == ident, now
		}
		if age := now - max(d.took, d.knownAt); d.Status().OutputsValid && len(d.Outputs()) > 0 && age > 2*watchdog+20*ms {
			d.fail("the outputs are valid at the age of %v", age)
		}
	}
}

// staysUp demands an exchange with every slave in every cycle of a run.
func (c *cell) staysUp(run func()) {
	missed := func() (n [4]uint64) {
		for i, d := range c.devices {
			n[i] = c.Status().Cycles - c.counters(d.cfg.Address).Exchanges
		}
		return n
	}
	before, cycles := missed(), c.Status().Cycles
	run()
	equal(c.round.t, "the cycles go on", c.Status().Cycles > cycles+5, true)
	for i, n := range missed() {
		within(c.round.t, "cycles without an exchange", int(n-before[i]), -1, 1)
	}
}
