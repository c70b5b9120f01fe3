package controller

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
)

const (
	maxToolRequests = 16
	// scanSpread, in 10 ms, spreads the answers over most of a scanInterval.
	scanSpread   = 64
	scanInterval = time.Second
	scanTries    = 2

	flashOnce          = 0x0100
	resetCommunication = 2 << 1
)

// Role is what a station says it is. It may be several things.
type Role uint8

// Bits of a Role.
const (
	RoleDevice Role = 1 << iota
	RoleController
	RoleMultiDevice
	RoleSupervisor
)

func (r Role) String() string {
	var names []string
	for bit, name := range []string{"device", "controller", "multi-device", "supervisor"} {
		if r&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ", ")
}

// Station is an answer to DCP Identify. Its texts hold only printable ASCII.
type Station struct {
	Name, Type         string
	MAC                pnio.MAC
	IP                 pnio.IPConfig
	VendorID, DeviceID uint16
	Instance           uint16 // 0 if it does not tell
	Role               Role
}

func stationOf(mac pnio.MAC, m dcp.Message) Station {
	s := m.Station()
	ip, _ := pnio.IPConfigFrom(s.IP) // with a broken mask it is as good as none
	return Station{printable(s.Name), printable(s.Type), mac, ip, s.VendorID, s.DeviceID, s.Instance, Role(s.Role)}
}

func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, strings.TrimRight(s[:min(len(s), 255)], "\x00 "))
}

// Scan lists the other stations on the network by MAC address, after two seconds.
//
// As with the other DCP requests, done is called exactly once unless there is an
// error at once. They need a link, but no address and no device.
func (c *Controller) Scan(done func(stations []Station, err error)) error {
	if err := c.admitRequest(); err != nil {
		return err
	}
	e := c.begin(&exchange{to: dcp.IdentifyMAC, tries: scanTries, interval: scanInterval, request: dcp.Message{
		Service: dcp.Identify, DelayFactor: scanSpread, Blocks: []dcp.Block{{Option: dcp.All}},
	}})
	e.ended = func(time.Duration) { c.later(func() { done(e.stations, nil) }) }
	e.dropped = func(err error) { done(nil, err) }
	return nil
}

// SetName names a station, or with an empty name takes its name away. A name that
// is not permanent lasts until the station restarts, and erases the stored one.
// Three seconds of silence end this and the following requests with ErrNoAnswer.
func (c *Controller) SetName(station pnio.MAC, name string, permanent bool, done func(error)) error {
	if err := pnio.CheckName(name); err != nil && name != "" {
		return err
	}
	return c.request(station, done, func(now time.Duration) { c.hurry(now, name) },
		dcp.Block{Option: dcp.Name, Prefix: qualifier(permanent), Value: []byte(name)})
}

// SetIP gives a station an address, or with the zero value takes it away.
func (c *Controller) SetIP(station pnio.MAC, ip pnio.IPConfig, permanent bool, done func(error)) error {
	if err := ip.Check(); err != nil {
		return err
	}
	return c.request(station, done, nil, ipBlock(ip, qualifier(permanent)))
}

// Blink makes a station flash a light for about three seconds.
func (c *Controller) Blink(station pnio.MAC, done func(error)) error {
	return c.request(station, done, nil, dcp.Block{Option: dcp.Signal, Value: dcp.Words[uint16](flashOnce)})
}

// Reset takes a station's name, address and network settings back to those it left
// the factory with. One too old for that is asked for its whole factory reset.
func (c *Controller) Reset(station pnio.MAC, done func(error)) error {
	return c.request(station, done, nil, dcp.Block{Option: dcp.Reset, Prefix: resetCommunication}, dcp.Block{Option: dcp.FactoryReset})
}

func qualifier(permanent bool) uint16 {
	if permanent {
		return dcp.Permanent
	}
	return dcp.Temporary
}

func (c *Controller) request(to pnio.MAC, done func(error), succeeded func(now time.Duration), choices ...dcp.Block) error {
	if !to.IsUnicast() || to == c.cfg.MAC {
		return fmt.Errorf("controller: %v is not another station's MAC address", to)
	}
	if err := c.admitRequest(); err != nil {
		return err
	}
	c.setFirstKnown(to, choices, done, succeeded)
	return nil
}

// setFirstKnown sets the first of the choices that the station supports.
func (c *Controller) setFirstKnown(to pnio.MAC, choices []dcp.Block, done func(error), succeeded func(now time.Duration)) {
	c.set(to, choices[0], func(now time.Duration, err error) {
		unknown := errors.Is(err, refusal(dcp.OptionUnsupported)) || errors.Is(err, refusal(dcp.SuboptionUnsupported))
		if unknown && len(choices) > 1 {
			c.setFirstKnown(to, choices[1:], done, succeeded)
			return
		}
		if err == nil && succeeded != nil {
			succeeded(now)
		}
		c.later(func() { done(err) })
	}).dropped = done
}

func (c *Controller) admitRequest() error {
	waiting := 0
	for _, e := range c.exchanges {
		if e.dropped != nil {
			waiting++
		}
	}
	switch {
	case c.closed:
		return ErrClosed
	case !c.link.Up:
		return ErrLinkDown
	case waiting >= maxToolRequests:
		return ErrBusy
	}
	return nil
}

func (c *Controller) dropRequests(err error) {
	c.exchanges = slices.DeleteFunc(c.exchanges, func(e *exchange) bool {
		if e.dropped != nil {
			c.later(func() { e.dropped(err) })
		}
		return e.dropped != nil
	})
}
