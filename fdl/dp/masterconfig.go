package dp

import (
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// MasterConfig describes a master and its slaves.
type MasterConfig struct {
	Bus   fdl.Params
	Cycle time.Duration // 0: as fast as the bus allows
	// FreezeGroups get a Freeze before every cycle, and SyncGroups a Sync after it.
	FreezeGroups, SyncGroups byte
	Peers                    []PeerConfig
}

// PeerConfig describes a slave to its master.
type PeerConfig struct {
	Address    byte
	Ident      uint16
	LearnIdent bool // take the ident of the first slave that starts up, and hold to it

	// Cfg is the identifiers. Without them the master asks the slave, and checks
	// that they describe InLen and OutLen bytes.
	Cfg           []byte
	InLen, OutLen int

	UserPrm     []byte        // with the DP-V1 status bytes, if the slave has them
	Watchdog    time.Duration // 0: none
	MinInterval time.Duration // between two polls
	MinTsdr     byte          // 0: the slave keeps its own

	Sync, Freeze bool // ask for these abilities
	Groups       byte
	FailSafe     bool // in Clear, send no outputs rather than zeros

	DPV1          bool          // UserPrm opens the class 1 connection
	Base1ms       bool          // UserPrm makes the watchdog count in 1 ms
	AlarmSAP      bool          // alarms are acknowledged on SAP 50
	RecordTimeout time.Duration // 0: five seconds
	MaxRecord     int           // 0: MaxRecord
}

// Lengths gives the slave's input and output bytes.
func (c PeerConfig) Lengths() (in, out int) {
	if len(c.Cfg) == 0 {
		return c.InLen, c.OutLen
	}
	in, out, _ = DataLengths(c.Cfg)
	return in, out
}

// Validate reports what no slave could accept.
func (c PeerConfig) Validate() error {
	in, out := c.Lengths()
	_, _, whole := DataLengths(c.Cfg)
	switch {
	case c.Address > fdl.MaxAddress:
		return fmt.Errorf("dp: address %d is above %d", c.Address, fdl.MaxAddress)
	case !whole:
		return fmt.Errorf("dp: the last identifier of slave %d is cut short", c.Address)
	case len(c.Cfg) > MaxData || in < 0 || in > MaxData || out < 0 || out > MaxData:
		return fmt.Errorf("dp: slave %d has %d identifier, %d input and %d output bytes; the limit for each is %d",
			c.Address, len(c.Cfg), in, out, MaxData)
	case len(c.UserPrm) > MaxUserPrm:
		return fmt.Errorf("dp: slave %d has %d parameter bytes; the limit is %d", c.Address, len(c.UserPrm), MaxUserPrm)
	case c.Watchdog < 0 || c.Watchdog > maxWatchdogUnits*c.watchdogUnit():
		return fmt.Errorf("dp: the watchdog of slave %d is outside 0 to %v", c.Address, maxWatchdogUnits*c.watchdogUnit())
	}
	return nil
}

func (c PeerConfig) watchdogUnit() time.Duration {
	if c.Base1ms {
		return time.Millisecond
	}
	return watchdogUnit
}

// Validate reports a configuration that NewMaster would refuse.
func (c MasterConfig) Validate() error {
	if err := c.Bus.Validate(); err != nil {
		return err
	}
	if c.Cycle < 0 {
		return fmt.Errorf("dp: the cycle %v is negative", c.Cycle)
	}
	var taken [fdl.Broadcast]bool
	taken[c.Bus.Address] = true
	for _, p := range c.Peers {
		if err := p.Validate(); err != nil {
			return err
		}
		if taken[p.Address] {
			return fmt.Errorf("dp: address %d is used twice", p.Address)
		}
		taken[p.Address] = true
		slow := c.Bus
		if slow.MinTsdr = int(p.MinTsdr); slow.SlotTime < slow.MinSlotTime() {
			return fmt.Errorf("dp: slave %d is to wait %d bits before it replies, so the slot time must be at least %d bits",
				p.Address, p.MinTsdr, slow.MinSlotTime())
		}
	}
	return nil
}

// BusTime is the wire time of one cycle in which every slave answers as soon as it may.
func (c MasterConfig) BusTime() time.Duration {
	bits := c.Bus.Idle1() + 3*fdl.CharBits // the token
	for _, p := range c.Peers {
		in, out := p.Lengths()
		bits += c.Bus.Idle1() + max(int(p.MinTsdr), fdl.MinTsdr) + fdl.CharBits*exchangeChars(in, out)
	}
	return c.Bus.Baud.Bits(bits)
}

// exchangeChars counts the characters of both frames of a data exchange.
func exchangeChars(in, out int) int {
	request, reply := 6, 1
	if out > 0 {
		request = 9 + out
	}
	if in > 0 {
		reply = 9 + in
	}
	return request + reply
}
