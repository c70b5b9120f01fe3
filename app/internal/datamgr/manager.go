// Package datamgr is the data manager: channels, totals, limits, relays and
// batches. It knows no bus; all that it reads and writes are points.
//
// It belongs to one goroutine, takes the time as an argument, and never waits.
package datamgr

import (
	"fmt"
	"iter"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/wall"
	"github.com/buskeeper/buskeeper/storage"
)

// Store is where the data manager logs and retains. Its callbacks must come on the
// data manager's goroutine.
type Store interface {
	// Load gives a retained value, or nil if there is none. It may take its time.
	Load(key string, done func(data []byte, err error))
	// Keep stores a change as soon as it can.
	Keep(storage.Change)
	// Commit stores a change, all or nothing, and calls done once it is on disk.
	Commit(c storage.Change, done func(error))
	// SaveLimits makes new thresholds, by limit number, part of the configuration,
	// and calls done once Configure has been given that.
	SaveLimits(changed map[int]Thresholds, user string, done func(error))
}

// Manager is the data manager.
type Manager struct {
	cfg      *Config
	store    Store
	hardware Hardware
	points   point.List

	universal [Universals]universal
	digital   [Digitals]digital
	maths     [Maths]maths
	limits    [Limits]limit
	relays    [Relays]relay
	batches   [Batches]batch

	channels map[string]*channel // all 72, by name
	order    []*channel          // those configured, each after the ones that it reads
	feeds    map[string]*point.Point

	now, scanAt, scannedAt time.Duration
	wall                   func() time.Time
	retention
}

// New returns a data manager with nothing configured. Points can be read at once.
func New() *Manager {
	m := &Manager{channels: map[string]*channel{}, feeds: map[string]*point.Point{}, wall: wall.Now}
	for i := range m.universal {
		u := &m.universal[i]
		m.addChannel(&u.channel, "u", "universal", i+1, func(dt time.Duration) { m.scanUniversal(u, dt) })
	}
	for i := range m.digital {
		d := &m.digital[i]
		m.addChannel(&d.channel, "d", "digital", i+1, func(dt time.Duration) { m.scanDigital(d, dt) })
	}
	for i := range m.maths {
		c := &m.maths[i]
		m.addChannel(&c.channel, "m", "maths", i+1, func(dt time.Duration) { m.scanMaths(c, dt) })
	}
	m.Configure(&Config{Scan: DefaultScan, SaveInterval: DefaultSaveInterval}, nil)
	return m
}

func (m *Manager) addChannel(c *channel, prefix, table string, number int, scan func(time.Duration)) {
	*c = channel{name: fmt.Sprint(prefix, number), table: table, number: number, scan: scan, value: notConfigured}
	m.channels[c.name] = c
}

// Names implements point.Source. It lists what is configured.
func (m *Manager) Names() iter.Seq[string] { return m.points.Names() }

// Point implements point.Source.
func (m *Manager) Point(name string) *point.Point { return m.points.Point(name) }

// Config is the configuration in force.
func (m *Manager) Config() *Config { return m.cfg }

// Start connects the data manager to the outside, and restores what it retained.
func (m *Manager) Start(store Store, hardware Hardware) {
	m.store, m.hardware = store, hardware
	m.restore()
}

// Feed makes p the fieldbus's value for a channel, or for its total, as in "u1.total".
// It reports false if that takes none, or has one. Nil takes a feed away.
func (m *Manager) Feed(name string, p *point.Point) bool {
	if p == nil {
		delete(m.feeds, name)
		return true
	}
	if m.feeds[name] != nil {
		return false
	}
	m.feeds[name] = p
	return true
}

// maxGap is the longest stall over which a rate is taken to have gone on.
const maxGap = 10 * time.Second

// Step scans the channels if that is due, and reports whether it did. Call it at
// least as often as they are scanned.
func (m *Manager) Step(now time.Duration) (scanned bool) {
	m.now = now
	for i := range m.digital {
		if d := &m.digital[i]; d.cfg != nil {
			m.watchEdges(d)
		}
	}
	// Half a millisecond's grace keeps a caller with the same period from beating against ours.
	if now+500*time.Microsecond < m.scanAt {
		return false
	}
	m.scanAt = max(m.scanAt+m.cfg.Scan, now+m.cfg.Scan/2)
	m.Scan(now)
	return true
}

// Scan works out every channel, limit, relay and batch once.
func (m *Manager) Scan(now time.Duration) {
	dt := min(now-m.scannedAt, maxGap)
	if m.scannedAt == 0 {
		dt = 0
	}
	m.now, m.scannedAt = now, now
	m.turnCalendar()
	for _, c := range m.order {
		c.gained = 0
		c.scan(dt)
		c.value.At = now
	}
	for i := range m.limits {
		if l := &m.limits[i]; l.cfg != nil {
			m.scanLimit(l, i+1)
		}
	}
	for i := range m.relays {
		if r := &m.relays[i]; r.cfg != nil {
			m.scanRelay(r)
		}
	}
	for i := range m.batches {
		m.scanBatch(&m.batches[i], i+1, dt)
	}
	m.saveWhenDue()
}

// Stop takes the relays to their safe state, and saves the totals.
func (m *Manager) Stop() {
	for i := range m.relays {
		m.relays[i].release()
		m.relays[i].events.flush(m.now)
	}
	for i := range m.limits {
		m.limits[i].events.flush(m.now)
	}
	for _, c := range m.order {
		c.input.close()
		c.events.flush(m.now)
	}
	m.save()
}

// Warnings are what is wrong with the data manager's own outputs and storage.
func (m *Manager) Warnings() (warnings []string) {
	for i := range m.relays {
		if r := &m.relays[i]; r.cfg != nil && r.failure != nil {
			warnings = append(warnings, fmt.Sprintf("relay %d cannot switch %s: %v", i+1, r.cfg.Output, r.failure))
		}
	}
	if m.loadFailure != nil {
		warnings = append(warnings, "totals and batches cannot be restored: "+m.loadFailure.Error())
	}
	return warnings
}

// eventBurst is how many entries a minute one channel may log before they are summarised.
const eventBurst = 300

// events logs for one channel, limit or relay.
type events struct{ throttle *logbook.Throttle }

func (m *Manager) log(e *events, kind, subject, format string, args ...any) {
	if e.throttle == nil {
		e.throttle = logbook.NewThrottle(subject, func(text string) {
			m.store.Keep(storage.Change{Entries: []storage.Entry{logbook.Entry(kind, subject, text)}})
		})
		e.throttle.Burst = eventBurst
	}
	e.throttle.Add(m.now, fmt.Sprintf(format, args...))
}

func (e *events) tick(now time.Duration) {
	if e.throttle != nil {
		e.throttle.Tick(now)
	}
}

func (e *events) flush(now time.Duration) {
	if e.throttle != nil {
		e.throttle.Flush(now)
	}
}

// titled adds the user's name for something to its own.
func titled(own, name string) string {
	if name == "" {
		return own
	}
	return own + " (" + name + ")"
}
