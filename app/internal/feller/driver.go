package feller

import (
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/image"
)

// Config is a controller's part of the configuration.
type Config struct {
	Zones      int     // 0: as many as the controller reports
	Scale      float64 // degrees per count
	Parameters int     // the highest zone parameter to read
	// WriteInterval is the pace to which writes by a link are held, for the EEPROM's sake.
	WriteInterval time.Duration
}

const (
	minPatience = time.Second // for an answer
	maxPatience = 30 * time.Second
	// maxTick keeps a stall of our own from counting against the controller.
	maxTick = 100 * time.Millisecond
)

// Driver runs the handshake with one controller.
//
// An answer has no serial number, only an echo of group and parameter. So one
// request is out at a time, and never with the key that the controller shows or
// was last asked for: an echo that matches is then a new answer.
type Driver struct {
	name string
	cfg  Config
	dev  *image.Device

	now, clock time.Duration // clock runs only while we watch
	connection uint32
	trouble    string // why no value is good, although the bus is
	schedule   schedule
	zones      int // 0 until known
	profile    int

	request  request
	answered bool          // the last request was, so nothing older is on its way
	timeouts int           // in a row
	slowest  time.Duration // of the recent handshakes

	toggle toggle
	hung   bool

	writes []*write
	links  map[cell]*linkState
}

type request struct {
	out        bool
	key        key
	write      *write
	generation uint32
	sentAt     time.Duration // on clock, from when the controller had it
}

// New returns the driver of the controller whose points begin with name.
func New(name string, cfg Config, dev *image.Device) *Driver {
	d := &Driver{name: name, cfg: cfg, dev: dev, links: map[cell]*linkState{}}
	d.startOver("")
	return d
}

// Step takes the controller's latest window, and perhaps puts a new request.
func (d *Driver) Step(now time.Duration) {
	d.clock += min(now-d.now, maxTick)
	d.now = now
	if why := d.unreachable(); why != "" || d.dev.Connection != d.connection {
		if why == "" {
			why = "the connection was interrupted"
		}
		d.connection = d.dev.Connection
		if d.request.out || len(d.writes) > 0 || d.schedule.started {
			d.startOver(why)
		}
		// What comes back may be a spare of another age.
		d.toggle, d.hung = toggle{bit: d.dev.In[3] & answerToggle}, false
		d.profile, d.trouble = 0, ""
		return
	}
	shown := parseWindow(d.dev.In)
	d.watchToggle(shown)
	if d.request.out {
		d.await(shown)
	}
	if !d.request.out {
		d.ask(shown.key)
	}
}

// unreachable says why the handshake cannot work: it needs fresh data both ways.
func (d *Driver) unreachable() string {
	if d.dev.Blocked() == "" && (d.dev.Frozen || d.dev.Synced) {
		return "held by Sync or Freeze"
	}
	return d.dev.Blocked()
}

// startOver forgets every value, and whatever was to be written.
func (d *Driver) startOver(why string) {
	d.withdraw()
	d.failWrites(why)
	d.request, d.answered, d.timeouts = request{key: d.request.key}, false, 0
	d.slowest = max(d.slowest, minPatience)
	d.schedule.reset()
	d.forgetRefusals()
}

func (d *Driver) withdraw() {
	clear(d.dev.Out)
	d.dev.Once = image.Once{}
	d.dev.Changed()
}

const (
	hungReason   = "the controller answers on the bus but has hung: its toggle bit stands still"
	silentReason = "the controller is on the bus but does not answer requests"
)

func (d *Driver) watchToggle(shown window) {
	if d.toggle.see(shown.flags, d.clock, d.dev.Period) {
		d.revive()
	}
	if d.toggle.stopped(d.clock, d.dev.Period, d.patience()) && !d.hung {
		d.startOver(hungReason)
		d.hung, d.trouble = true, hungReason
	}
}

func (d *Driver) revive() {
	if d.hung {
		d.startOver(d.trouble)
		d.hung, d.trouble = false, ""
	}
}

func (d *Driver) patience() time.Duration { return min(max(4*d.slowest, minPatience), maxPatience) }

func (d *Driver) await(shown window) {
	r := &d.request
	if !d.dev.Sent(r.generation) {
		r.sentAt = d.clock
		return
	}
	waited := d.clock - r.sentAt
	switch {
	case shown.key == r.key && shown.flags&answerValid != 0 && (shown.action == actionAccepted || shown.action == actionRefused):
		r.out, d.answered, d.timeouts = false, true, 0
		d.slowest = max(waited+d.dev.Period, d.slowest*3/4)
		d.toggle.answered(d.clock)
		d.take(shown)
	case r.write != nil && r.write.isCommand() && waited > d.slowest*3/2:
		// By now the controller has it. If it stood until a restart is over, it would act again.
		d.commandEnded(nil)
	case waited > d.patience():
		d.timedOut()
	}
}

func (d *Driver) take(shown window) {
	if d.hung {
		if !d.toggle.visible() {
			d.revive()
		}
		return
	}
	if d.trouble == silentReason {
		d.trouble = ""
	}
	if w := d.request.write; w != nil {
		d.writeAnswered(w, shown)
		return
	}
	if b := d.schedule.blocks[shown.key]; b != nil {
		again := d.vetSensors(b, shown)
		b.take(shown, d.dev.At, d.clock)
		b.due = again
	}
	if shown.action == actionRefused {
		shown.words = [zonesPerGroup]int16{}
	}
	switch shown.key {
	case keyIdentity:
		d.countZones(int(shown.words[wordZones]))
	case keyFeatures:
		d.profile = profileVersion(shown.words[wordProfile])
	}
	d.readForWrite(shown)
}

func (d *Driver) countZones(reported int) {
	zones := d.cfg.Zones
	switch {
	case reported >= 1 && reported <= MaxZones && (zones == 0 || reported < zones):
		zones = reported
	case zones == 0:
		d.trouble = fmt.Sprintf("the controller reports %d zones; set zones = N for this device", reported)
		d.failWrites(d.trouble)
		d.schedule.reset()
		return
	}
	d.zones, d.trouble = zones, ""
	d.schedule.plan(zones, d.cfg.Parameters)
}

func (d *Driver) timedOut() {
	r := &d.request
	r.out, d.answered = false, false
	if d.timeouts++; d.timeouts >= 2 {
		slowest := min(2*d.slowest, maxPatience/4) // in case it is only slow
		d.startOver(silentReason)
		if d.slowest = slowest; d.trouble == "" {
			d.trouble = silentReason
		}
		return
	}
	if len(d.writes) > 0 && d.writes[0].key == r.key {
		d.withdraw()
		d.endWrite(d.writes[0].unanswered(r.write != nil))
	}
	if len(d.writes) > 0 {
		d.writes[0].read = false // what it read is old by now
	}
	d.schedule.unanswered(r.key, d.clock)
}

// ask puts the next request. The engine sends the outputs whole, so the controller
// never sees one that is half put together.
func (d *Driver) ask(shown key) {
	allowed := func(k key) bool { return k != shown && k != d.request.key }
	w := window{action: actionRead, flags: 0xFF}
	var writing *write
	switch next := d.nextWrite(); {
	case next == nil || !d.answered || !allowed(next.key):
		w.key = d.schedule.next(d.clock, allowed, d.answered)
	case next.read || next.isCommand():
		w, writing = d.writeWindow(next), next
	default:
		w.key = next.key
	}
	w.put(d.dev.Out)
	d.dev.Once = image.Once{}
	if writing != nil {
		d.dev.Once = image.Once{
			Set: true, Connection: d.connection,
			Answer: [4]byte{0, w.key.group, w.key.parameter, answerValid}, Mask: [4]byte{0, 0xFF, 0xFF, answerValid},
		}
	}
	d.dev.Changed()
	d.request = request{out: true, key: w.key, write: writing, generation: d.dev.Generation, sentAt: d.clock}
}

// Trouble says why a controller that is on the bus gives no good values. Starting
// means that its first values are still being read.
func (d *Driver) Trouble() (reason string, starting bool) {
	if d.trouble != "" {
		return d.trouble, false
	}
	if d.unreachable() == "" && !d.schedule.ready() {
		return "reading the controller's zones", true
	}
	return "", false
}
