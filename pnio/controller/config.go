package controller

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// Config is the controller's own station.
type Config struct {
	Name string
	MAC  pnio.MAC
	IP   pnio.IPConfig // what the interface has now; see SetAddress

	StationType                  string // as DCP and LLDP show it
	VendorID, DeviceID, Instance uint16

	// Boot differs from one start to the next, and is not 0. Random is best.
	Boot uint32

	// FirstFrameID and LastFrameID bound the IDs given to the devices' frames: at
	// least MaxDevices of 0x8000-0xB7FF, by default 0x9000-0x93FF. Real-time class 1
	// adds 0x4000. Nothing else may send these IDs to this interface.
	FirstFrameID, LastFrameID uint16

	// Shared says that a device role runs on the same interface. LLDP, DCP Get and
	// Set, and the endpoint mapper are then left to it.
	Shared bool
}

// class1Shift takes a frame ID from the range of class 2 to that of class 1.
const class1Shift = ethernet.FirstClass1 - ethernet.FirstClass2

func (c *Config) complete() error {
	if c.FirstFrameID == 0 && c.LastFrameID == 0 {
		c.FirstFrameID, c.LastFrameID = 0x9000, 0x93FF
	}
	c.StationType = cmp.Or(c.StationType, "IO controller")
	switch {
	case !c.MAC.IsUnicast():
		return fmt.Errorf("controller: %v is not a station's MAC address", c.MAC)
	case c.Boot == 0:
		return errors.New("controller: the boot number is 0")
	case len(c.StationType) > 240:
		return errors.New("controller: the station type has more than 240 characters")
	case c.FirstFrameID < ethernet.FirstClass2 || c.LastFrameID > ethernet.LastClass1-class1Shift ||
		int(c.LastFrameID)-int(c.FirstFrameID)+1 < MaxDevices:
		return fmt.Errorf("controller: frame IDs %#04x-%#04x are not %d or more of 0x8000-0xB7FF", c.FirstFrameID, c.LastFrameID, MaxDevices)
	}
	return errors.Join(pnio.CheckName(c.Name), c.IP.Check())
}

// Record is data for one index of one submodule.
type Record struct {
	pnio.Address
	Index uint16
	Data  []byte
}

// MaxRecord is the most bytes in one record.
const MaxRecord = 1<<16 - 1

// DeviceConfig is what to expect of one device. Only the name is required.
type DeviceConfig struct {
	Name string
	// IP is assigned until the device's next restart. Unset, it keeps what it has.
	IP pnio.IPConfig
	// A station with another VendorID or DeviceID is left alone; 0 takes any.
	VendorID, DeviceID uint16
	// Instance is for a device that does not tell its own. The default is 1.
	Instance uint16

	// Period is 1 ms or more, by default 8 ms. It is rounded down to one that the
	// device offers, and the plan has the result.
	Period time.Duration
	// WatchdogFactor is how many periods may pass without a frame: 3, the default,
	// or more, up to 1.92 s in all.
	WatchdogFactor int

	// Submodules may come in any order. If none is in slot 0 and none is an
	// interface, slot 0 is learnt from the device, and taken to have no data.
	Submodules []pnio.Submodule
	// Records are written in this order at each start-up, and again for a
	// submodule that is plugged later.
	Records []Record

	// The rest is what the GSDML says. With both start-up modes or neither, advanced
	// is tried first.
	LegacyStartup, AdvancedStartup bool
	MultipleWrite                  bool
	SendClocks                     []int // in units of 31.25 µs; by default 32
	ReductionRatios                []int // by default the powers of two up to 512
	// RTClass is 1 or 2 as in the Connect request, or 0 to try 2 and then 1. The
	// RT_CLASS_1 of a GSDML covers both, and so is 0 here.
	RTClass int
}

const (
	defaultPeriod = 8 * time.Millisecond
	minWatchdog   = 3
	maxHoldTime   = 1920 * time.Millisecond
)

// Check says why no device could be connected as c describes.
func (c DeviceConfig) Check() error {
	if err := errors.Join(pnio.CheckName(c.Name), c.IP.Check()); err != nil {
		return err
	}
	if err := cmp.Or(c.checkTiming(), c.checkModules()); err != nil {
		return fmt.Errorf("controller: %w", err)
	}
	return nil
}

func (c DeviceConfig) checkTiming() error {
	period := c.timing().Period()
	switch factor := c.watchdogFactor(); {
	case c.RTClass < 0 || c.RTClass > 2:
		return fmt.Errorf("real-time class %d is not 1 or 2", c.RTClass)
	case len(c.modes()) == 0:
		return errors.New("advanced start-up needs real-time class 2")
	case c.Period != 0 && c.Period < time.Millisecond:
		return fmt.Errorf("period %v is below 1 ms", c.Period)
	case period == 0:
		return fmt.Errorf("the device offers no period from 1 ms to %v", cmp.Or(c.Period, defaultPeriod))
	case factor < minWatchdog || factor > int(maxHoldTime/period):
		return fmt.Errorf("watchdog factor %d is not in %d-%d, the limits at a period of %v", factor, minWatchdog, maxHoldTime/period, period)
	}
	return nil
}

func (c DeviceConfig) checkModules() error {
	taken, modules := map[pnio.Address]bool{}, map[uint16]uint32{}
	for _, s := range c.Submodules {
		switch ident, known := modules[s.Slot]; {
		case s.Slot > 0x7FFF || s.Subslot == 0 || s.Subslot > 0x9FFF:
			return fmt.Errorf("there is no %v", s.Address())
		case taken[s.Address()]:
			return fmt.Errorf("%v is given twice", s.Address())
		case known && ident != s.ModuleIdent:
			return fmt.Errorf("slot %d has both module %#x and module %#x", s.Slot, ident, s.ModuleIdent)
		case min(s.InLen, s.OutLen) < 0 || max(s.InLen, s.OutLen) >= pnio.MaxCyclicData:
			return fmt.Errorf("%v cannot have %d input and %d output bytes", s.Address(), s.InLen, s.OutLen)
		}
		taken[s.Address()], modules[s.Slot] = true, s.ModuleIdent
	}
	learns := !c.hasAccessPoint()
	for _, r := range c.Records {
		switch {
		case !taken[r.Address] && r.Subslot != 0 && (r.Slot != 0 || !learns):
			return fmt.Errorf("record %d is for %v, where no submodule is expected", r.Index, r.Address)
		case len(r.Data) > MaxRecord:
			return fmt.Errorf("record %d of %v has more than %d bytes", r.Index, r.Address, MaxRecord)
		}
	}
	_, err := arrange(c.Submodules)
	return err
}

func (c DeviceConfig) hasAccessPoint() bool {
	return slices.ContainsFunc(c.Submodules, func(s pnio.Submodule) bool {
		return s.Slot == 0 || s.Subslot == pnio.InterfaceSubslot
	})
}

func (c DeviceConfig) watchdogFactor() int { return cmp.Or(c.WatchdogFactor, minWatchdog) }

// timing has the send clock and reduction of the longest period that is not above
// the one asked for, or zeros. Every device has the clock of 1 ms, so it wins a tie.
func (c DeviceConfig) timing() (best rt.Stream) {
	const usualClock = 32
	clocks, ratios := c.SendClocks, c.ReductionRatios
	if len(clocks) == 0 {
		clocks = []int{usualClock}
	}
	if len(ratios) == 0 {
		ratios = []int{1, 2, 4, 8, 16, 32, 64, 128, 256, 512}
	}
	longest := min(cmp.Or(c.Period, defaultPeriod), maxHoldTime/minWatchdog)
	for _, clock := range clocks {
		for _, ratio := range ratios {
			s := rt.Stream{SendClock: uint16(clock), Reduction: uint16(ratio)}
			if clock < 1 || clock > 128 || ratio < 1 || ratio > 512 || s.Period() < time.Millisecond || s.Period() > longest {
				continue
			}
			if s.Period() > best.Period() || s.Period() == best.Period() && clock == usualClock {
				best = s
			}
		}
	}
	return best
}

// mode is one way of asking for a connection.
type mode struct {
	advanced bool
	class    int
}

// modes are those worth trying, best first.
func (c DeviceConfig) modes() []mode {
	return slices.DeleteFunc([]mode{{true, 2}, {false, 2}, {false, 1}}, func(m mode) bool {
		return c.RTClass != 0 && m.class != c.RTClass || c.LegacyStartup != c.AdvancedStartup && m.advanced != c.AdvancedStartup
	})
}

func (c DeviceConfig) clone() DeviceConfig {
	c.Submodules, c.Records = slices.Clone(c.Submodules), slices.Clone(c.Records)
	c.SendClocks, c.ReductionRatios = slices.Clone(c.SendClocks), slices.Clone(c.ReductionRatios)
	for i := range c.Records {
		c.Records[i].Data = slices.Clone(c.Records[i].Data)
	}
	return c
}
