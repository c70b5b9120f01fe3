package plant

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/feller"
	"github.com/buskeeper/buskeeper/app/internal/generic"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
)

// The states of a device.
const (
	StateExchanging = "exchanging"
	StateStarting   = "starting"
	StateAbsent     = "absent"  // it does not answer, or not legibly
	StateRefused    = "refused" // it answers, but will not run as configured
	StateFaulty     = "faulty"  // it is connected, but has no valid data
	StateOffline    = "offline" // its bus does not run
)

// verdict is a device's state and the reason for it.
type verdict struct{ state, reason string }

var (
	exchanging = verdict{state: StateExchanging}
	starting   = verdict{StateStarting, "starting"}
)

// Device is a field device: its driver, and what the logbook has said about it.
type Device struct {
	cfg    *config.Device
	image  *image.Device
	points point.Source
	feller *feller.Driver // the one driver that has to be stepped

	connection verdict // as its bus sees it
	diagnosis  []string
	side       side
	turn       sync.Mutex // of those who use its records; not the loop's

	logged          verdict
	wasUp           bool
	driverTrouble   string
	events, reports *logbook.Throttle
}

// side is a device's side towards its bus.
type side interface {
	// describe fills in what the bus knows.
	describe(*DeviceStatus)
	records(*Loop) (recordPort, error)
}

func newDevice(in, out int, side side) *Device {
	return &Device{image: image.New(in, out), side: side, connection: starting}
}

// configure gives the device its points. It may be running.
func (d *Device) configure(c *config.Device) {
	old := d.cfg
	switch d.cfg = c; c.Driver {
	case config.Feller:
		if old == nil || old.Feller != c.Feller {
			if old != nil { // ends its writes
				d.connected(verdict{StateOffline, "the device has been configured anew"}, "")
				d.feller.Step(d.image.At)
			}
			d.feller = feller.New(c.Name, c.Feller, d.image)
		}
		d.points = d.feller
	case config.RSG45:
		if old == nil || !slices.Equal(old.Items, c.Items) {
			d.image.Put(0, make([]byte, len(d.image.Out))) // its positions mean something else now
			d.points = rsg45.Points(c.Name, d.profileBus(), c.Items, d.image)
		}
	case config.Generic:
		d.points = generic.Points(c.Name, c.Points, d.image)
	}
}

func (d *Device) profileBus() rsg45.Bus {
	if _, ok := d.side.(*slave); ok {
		return rsg45.Profibus
	}
	return rsg45.Profinet
}

func (d *Device) start(env *Env) {
	if d.events != nil {
		return
	}
	name := d.cfg.Name
	d.events = logbook.NewThrottle(name, func(text string) { env.Log.Add(logbook.Device, name, text) })
	d.reports = logbook.NewThrottle(name+"'s diagnosis", func(text string) { env.Log.Add(logbook.Diagnosis, name, text) })
}

// connected takes the present state of the connection.
func (d *Device) connected(v verdict, held string) {
	d.connection, d.image.Down, d.image.Held = v, v.reason, held
}

// note logs a state that the connection has gone through, however briefly.
func (d *Device) note(now time.Duration, v verdict) {
	if v == d.logged || v.state == StateStarting && d.logged != exchanging {
		return
	}
	text := d.cfg.Name
	switch {
	case v == exchanging && d.wasUp:
		text += " is back, and exchanging data"
	case v == exchanging:
		text += " is exchanging data"
	case d.logged == exchanging:
		text += " lost: " + v.reason
	default:
		text += " is not exchanging data: " + v.reason
	}
	d.logged, d.wasUp = v, d.wasUp || v == exchanging
	d.events.Add(now, text)
}

// diagnosed takes the findings that the device now reports.
func (d *Device) diagnosed(now time.Duration, findings []string) {
	if slices.Equal(findings, d.diagnosis) {
		return
	}
	if d.diagnosis = findings; len(findings) == 0 {
		d.reports.Add(now, d.cfg.Name+" diagnosis: cleared")
		return
	}
	d.reports.Add(now, d.cfg.Name+" diagnosis: "+strings.Join(findings, "; "))
}

func (d *Device) step(now time.Duration) {
	d.image.Settle()
	if d.feller != nil {
		d.feller.Step(now)
		d.noteDriver(now)
	}
	d.events.Tick(now)
	d.reports.Tick(now)
}

func (d *Device) noteDriver(now time.Duration) {
	trouble, starting := d.feller.Trouble()
	switch {
	case starting || trouble == d.driverTrouble:
		return
	case trouble != "":
		d.events.Add(now, d.cfg.Name+" has no valid values: "+trouble)
	case d.image.Blocked() == "":
		d.events.Add(now, d.cfg.Name+" has valid values again")
	}
	d.driverTrouble = trouble
}

func (d *Device) stop(now time.Duration, why string) {
	d.connected(verdict{StateOffline, why}, "")
	d.step(now)
	d.events.Flush(now)
	d.reports.Flush(now)
}

// verdict adds the driver's view to the bus's.
func (d *Device) verdict() verdict {
	if d.connection != exchanging {
		return d.connection
	}
	if d.feller != nil {
		switch trouble, starting := d.feller.Trouble(); {
		case starting:
			return verdict{StateStarting, trouble}
		case trouble != "":
			return verdict{StateFaulty, trouble}
		}
	}
	return verdict{StateExchanging, d.image.Held}
}
