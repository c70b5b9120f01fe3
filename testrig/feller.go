package testrig

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

const (
	fellerIdent      = 0x00A9
	fellerMaxAddress = 32
	fellerMaxZones   = 32

	fellerProfileMask   = 2   // 2.0: byte 3 of a write picks the zones
	fellerProfileToggle = 202 // 2.02
	fellerProfileLatest = 206
)

// FellerConfig describes a simulated controller. Only Address is required. The
// options cover what the manual leaves open, so a master should work with all.
type FellerConfig struct {
	Address byte       // 1-32
	Rates   []fdl.Baud // to search among; nil: all ten
	Zones   int        // 1-32; 0: eight
	Cfg     []byte     // identifiers for 20 bytes each way; nil: 59 69

	// Profile is the version in word 2 of global parameter 1; 0 means 206. Below
	// 202 there is no toggle bit, and 2 is profile 2.0. With 1, an older one, that
	// word is still 0 and a write sets all eight words.
	Profile int

	// Processing is the length of a processing cycle; 0: 30 ms. The request is
	// taken as a cycle starts, and its answer shows half-way through.
	Processing time.Duration
	// Lag holds each answer back for this many more processing cycles.
	Lag int
	// InvalidWhileBusy echoes a new request at once, over the old words and with
	// the data-valid bit low. Otherwise the old answer stands until the new is ready.
	InvalidWhileBusy bool

	// NoHeaterCurrent makes a model without parameter 252. It refuses a request
	// for it or, with IgnoreUnknown, gives no answer.
	NoHeaterCurrent bool
	// IgnoreUnknown leaves a request for a group or parameter that does not exist
	// unanswered.
	IgnoreUnknown bool

	// Pause is how long the transfer stops after a load of defaults or a warm
	// restart; 0: two seconds. It begins half a cycle after the command's answer.
	Pause time.Duration
	// SilentPause takes the controller off the bus for that time. Otherwise it
	// stays in data exchange with frozen data.
	SilentPause bool
}

// Feller is a simulated Feller FP temperature controller. Its zones start at
// 20 °C and settle within half a minute. Every fourth is warmed by the process
// and has to cool; zone n of these has the setpoint 56+n, any other 178+2n.
//
// It forgives a master nothing: a write or command left standing is carried out,
// and counted, again in every processing cycle. Zones and words are numbered from
// 1, and a method given one that does not exist panics.
type Feller struct {
	cfg   FellerConfig
	slave *Slave

	zones    []fellerZone
	settings fellerWords // global parameter 2
	uptime   time.Duration
	window   fellerWindow

	off, hung bool
	started   bool
	answering bool          // the next half cycle is the second
	dueAt     time.Duration // the next half cycle
	ranAt     time.Duration // how far the zones have been simulated
	pauseDue  bool          // a command waits for its answer to show
	paused    bool

	eepromWrites, restarts, defaultsLoaded, handshakes int
	requests                                           map[[2]byte]int
}

// NewFeller returns a controller that is switched on and has its factory settings.
func NewFeller(cfg FellerConfig) (*Feller, error) {
	cfg = cfg.withDefaults()
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	slave, err := NewSlave(dp.SlaveConfig{
		Address: cfg.Address, Rates: cfg.Rates, Ident: fellerIdent, Cfg: cfg.Cfg, Sync: true, Freeze: true,
	}, nil)
	if err != nil {
		return nil, err
	}
	f := &Feller{cfg: cfg, slave: slave, zones: make([]fellerZone, cfg.Zones), requests: map[[2]byte]int{}}
	for i := range f.zones {
		f.zones[i] = fellerZone{number: i + 1, settings: &f.settings, temperature: roomTemperature}
	}
	f.loadDefaults()
	return f, nil
}

func (c FellerConfig) withDefaults() FellerConfig {
	if len(c.Rates) == 0 {
		c.Rates = fdl.Bauds()
		slices.Reverse(c.Rates)
	}
	if len(c.Cfg) == 0 {
		c.Cfg = []byte{0x59, 0x69}
	}
	c.Zones = cmp.Or(c.Zones, fellerGroupSize)
	c.Profile = cmp.Or(c.Profile, fellerProfileLatest)
	c.Processing = cmp.Or(c.Processing, 30*time.Millisecond)
	c.Pause = cmp.Or(c.Pause, 2*time.Second)
	return c
}

func (c FellerConfig) validate() error {
	in, out, _ := dp.DataLengths(c.Cfg)
	switch {
	case c.Address < 1 || c.Address > fellerMaxAddress:
		return fmt.Errorf("testrig: a Feller controller's address is 1-%d, not %d", fellerMaxAddress, c.Address)
	case c.Zones < 1 || c.Zones > fellerMaxZones:
		return fmt.Errorf("testrig: a Feller controller has 1-%d zones, not %d", fellerMaxZones, c.Zones)
	case in != fellerWindowLen || out != fellerWindowLen:
		return fmt.Errorf("testrig: the identifiers [% X] do not describe %d bytes each way", c.Cfg, fellerWindowLen)
	case c.Processing < time.Millisecond:
		return fmt.Errorf("testrig: the processing cycle %v is shorter than 1ms", c.Processing)
	case c.Profile < 0 || c.Lag < 0 || c.Pause < 0:
		return fmt.Errorf("testrig: profile %d, lag %d and pause %v must not be negative", c.Profile, c.Lag, c.Pause)
	}
	return nil
}

// Hear implements [fdl.Station].
func (f *Feller) Hear(now time.Duration, data []byte, damaged bool) {
	f.advance(now)
	f.slave.Hear(now, data, damaged)
}

// Step implements [fdl.Station].
func (f *Feller) Step(now time.Duration) (send []byte, wake time.Duration) {
	due := f.advance(now)
	send, wake = f.slave.Step(now)
	return send, min(wake, due)
}

// advance runs the half cycle that is due and returns the time of the next. Like
// the firmware, it never makes up for cycles that it was late for.
func (f *Feller) advance(now time.Duration) time.Duration {
	if f.off || f.hung {
		return fdl.Never
	}
	if !f.started {
		f.started, f.dueAt, f.ranAt = true, now, now
	}
	if now < f.dueAt {
		return f.dueAt
	}
	f.runZones(now)
	if f.paused {
		f.boot()
		return f.advance(now)
	}
	switch {
	case f.answering:
		f.showAnswer()
	case !f.pauseDue:
		f.takeRequest()
	case len(f.window.queue) == 0:
		f.paused, f.dueAt = true, now+f.cfg.Pause
		f.slave.Power(!f.cfg.SilentPause)
		return f.dueAt
	}
	f.answering = !f.answering
	f.dueAt = now + f.cfg.Processing/2
	return f.dueAt
}

func (f *Feller) runZones(now time.Duration) {
	for f.ranAt < now {
		step := min(now-f.ranAt, longestThermalStep)
		for i := range f.zones {
			f.zones[i].run(step)
		}
		f.ranAt += step
		f.uptime += step
	}
}

// boot forgets everything that is not in the EEPROM.
func (f *Feller) boot() {
	f.slave.Power(true)
	clear(f.DP().Inputs())
	f.window = fellerWindow{}
	f.hung, f.started, f.answering, f.pauseDue, f.paused = false, false, false, false, false
	for i := range f.zones {
		f.zones[i].control = fellerControl{}
	}
}

// DP is the protocol machine. Switching the power on replaces it, and so does
// the end of a silent pause.
func (f *Feller) DP() *dp.Slave { return f.slave.DP() }

// Power switches the controller. It keeps its settings and temperatures, and
// comes back from a hang.
func (f *Feller) Power(on bool) {
	switch {
	case !on:
		f.slave.Power(false)
	case f.off:
		f.boot()
	}
	f.off = !on
}

// Hang stops the firmware but not the bus interface: the controller stays in data
// exchange while its toggle bit and data stand still.
func (f *Feller) Hang(hung bool) {
	if hung && !f.paused {
		f.started = false // the time until it goes on is not simulated
	}
	f.hung = hung
}

// BreakSensor breaks or mends a zone's sensor. Broken, it reads 9999 and the
// zone stops controlling.
func (f *Feller) BreakSensor(zone int, broken bool) { f.zones[zone-1].broken = broken }

// Value is a zone's parameter as a read would give it, or 0 if there is none.
func (f *Feller) Value(zone, parameter int) int16 { return f.zones[zone-1].value(parameter) }

// SetValue changes a zone's parameter as the front panel would, and reports
// whether v was in range. It also reaches what no panel does: parameter 254 sets
// the temperature, and bits 4 and 12 of parameter 255 a shorted sensor and a
// heater current fault.
func (f *Feller) SetValue(zone, parameter int, v int16) bool {
	z := &f.zones[zone-1]
	switch parameter {
	case fellerActual:
		z.temperature = float64(v) - float64(z.parameters[fellerOffset])
		return true
	case fellerStatus:
		z.forced = v & (zoneSensorShort | zoneCurrentFault)
	}
	return z.set(parameter, v)
}

// Global is a word of a global parameter, or 0 if that cannot be read.
func (f *Feller) Global(parameter, word int) int16 { return f.globals(parameter)[word-1] }

// EEPROMWrites counts the write requests processed, whatever they changed.
func (f *Feller) EEPROMWrites() int { return f.eepromWrites }

// Restarts counts the warm restarts that a master commanded.
func (f *Feller) Restarts() int { return f.restarts }

// DefaultsLoaded counts the loads of factory settings that a master commanded.
func (f *Feller) DefaultsLoaded() int { return f.defaultsLoaded }

// Handshakes counts the requests taken, reads and writes alike. One that is left
// standing counts once.
func (f *Feller) Handshakes() int { return f.handshakes }

// Requests is the part of Handshakes that was for one group and parameter.
func (f *Feller) Requests(group, parameter int) int {
	return f.requests[[2]byte{byte(group), byte(parameter)}]
}
