package config

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
)

// Master is a PROFIBUS line that the appliance polls.
type Master struct {
	Name    string
	Serial  hal.SerialConfig
	DP      dp.MasterConfig // with a peer for each device
	Devices []*Device

	node   *node
	noRate bool // Serial has a stand-in, against which nothing is checked
}

const (
	// A reply reaches us late by what a UART holds back, and by the kernel's delay.
	fifoBits   = 16*fdl.CharBits + 32
	hostMargin = 10 * time.Millisecond
	// hostRetries allows for a reply that the kernel holds up for longer than that.
	hostRetries = 3
	// switchTsdr gives the host time to release its driver. No slave's max Tsdr is lower.
	switchTsdr = 60
)

func (r *reader) readProfibus(n *node) {
	r.buses[n.name] = nil
	if n.table() == nil || !n.checkName(n.name) {
		return
	}
	if len(r.buses) > engine.MaxUnits {
		n.fail("is one bus too many; the appliance runs at most %d", engine.MaxUnits)
	}
	if role := n.need("role", `"master"`).choice(-1, "master", "slave"); role >= 0 {
		[...]func(*node){r.readMaster, r.readSlaveRole}[role](n)
		n.finish()
	}
}

func (r *reader) readSerial(n *node) (c hal.SerialConfig) {
	port := n.need("port", `"/dev/ttyAMA4"`)
	var ok bool
	if c.Path, ok = port.text(); ok && c.Path == "" {
		port.fail(`is empty; name a serial port such as "/dev/ttyAMA4"`)
	} else if ok {
		r.claim(port, filepath.Clean(c.Path))
	}
	direction := n.key("direction")
	if s, ok := direction.text(); ok {
		mode, _, _ := strings.Cut(s, ":") // a line's name has its own case
		var err error
		if c.Direction, err = hal.ParseDirection(strings.ToLower(mode) + s[len(mode):]); err != nil {
			direction.fail("%s", strings.TrimPrefix(err.Error(), "hal: "))
		} else if c.Direction.Mode == hal.DirectionGPIO {
			r.claim(direction, c.Direction.Line)
		}
	}
	return c
}

func (r *reader) readMaster(n *node) {
	m := &Master{Name: n.name, Serial: r.readSerial(n), node: n}
	before := len(*n.problems)
	baud := n.need("baud", "187500").baud()
	m.noRate = len(*n.problems) > before
	address := n.need("address", "2").integer(0, 0, fdl.MaxAddress)
	bus, _ := fdl.DefaultParams(baud, byte(address)) // both have been checked
	m.Serial.Baud = int(baud)

	if m.Serial.Direction.Mode != hal.DirectionNone {
		bus.MinTsdr = switchTsdr
	}
	bus.MinTsdr = n.key("min_tsdr").integer(bus.MinTsdr, fdl.MinTsdr, 255)
	bus.SlotTime = n.key("slot_time").bits(baud, 0, 2*time.Second)
	bus.Retries = n.key("retries").integer(max(bus.Retries, hostRetries), 0, 15)
	bus.HSA = byte(n.key("highest_master").integer(int(bus.HSA), address, fdl.DefaultAddress))
	bus.TokenRotation = n.key("token_rotation").bits(baud, bus.TokenRotation, time.Minute)
	bus.GapFactor = n.key("gap_factor").integer(bus.GapFactor, 1, 100)
	bus.SingleMaster = n.key("single_master").flag(false)
	m.DP = dp.MasterConfig{
		Bus:        bus,
		Cycle:      n.key("cycle").duration(0, 0, time.Minute),
		SyncGroups: n.key("sync_groups").groups(), FreezeGroups: n.key("freeze_groups").groups(),
	}
	if m.DP.Cycle > 0 && m.DP.Cycle < 100*time.Microsecond {
		n.key("cycle").fail(`is shorter than any bus can turn; use "100us" or more, or "0s" for as fast as it can`)
	}
	r.buses[m.Name], r.cfg.Masters = m, append(r.cfg.Masters, m)
}

var baudForm = regexp.MustCompile(`^(\d+(?:\.\d+)?)([km]?)(?:bit/s|bits/s|bit|bps|b/s|baud|bd)?$`)

// ParseBaud reads a rate as people write it: 187500, "187.5k", "187,5 kbit/s".
func ParseBaud(s string) (fdl.Baud, error) {
	spelt := strings.ReplaceAll(strings.ToLower(strings.Join(strings.Fields(s), "")), ",", ".")
	if m := baudForm.FindStringSubmatch(spelt); m != nil {
		v, _ := strconv.ParseFloat(m[1], 64)
		v *= map[string]float64{"": 1, "k": 1e3, "m": 1e6}[m[2]]
		if baud := fdl.Baud(min(v, 1e9) + 0.5); slices.Contains(fdl.Bauds(), baud) {
			return baud, nil
		}
	}
	var rates []string
	for _, baud := range fdl.Bauds() {
		rates = append(rates, strconv.Itoa(int(baud)))
	}
	return 0, fmt.Errorf("%s is not a PROFIBUS rate; use %s", text.Quote(s), text.List(rates))
}

// baud gives the slowest rate for a bad one.
func (n *node) baud() fdl.Baud {
	if n == nil {
		return fdl.Bauds()[0]
	}
	baud, err := ParseBaud(fmt.Sprint(cmp.Or(n.value, "..."))) // a list or a table has no value
	if err != nil {
		n.fail("%v", err)
		return fdl.Bauds()[0]
	}
	return baud
}

// bits reads a time, or a number of bit times as engineering tools give them.
func (n *node) bits(baud fdl.Baud, fallback int, most time.Duration) int {
	if n == nil {
		return fallback
	}
	if _, isNumber := n.value.(int64); isNumber {
		return n.integer(fallback, 1, baud.InBits(most))
	}
	if d := n.duration(0, time.Microsecond, most); d > 0 {
		return baud.InBits(d)
	}
	return fallback
}

// groups reads a list of groups, 1-8, as a mask.
func (n *node) groups() (mask byte) {
	for _, group := range n.list() {
		mask |= 1 << (group.integer(1, 1, 8) - 1)
	}
	return mask
}

// settle works out what depends on the bus and its devices together.
func (m *Master) settle(warnings *Problems) {
	sound := len(*m.node.problems) == 0 // else the figures below mean little
	bus := &m.DP.Bus
	for _, d := range m.Devices {
		d.Peer.MinTsdr = byte(bus.MinTsdr)
		if d.GSD != nil {
			bus.MaxTsdr = max(bus.MaxTsdr, d.GSD.MaxTsdr[int(bus.Baud)])
		}
		m.DP.Peers = append(m.DP.Peers, d.Peer)
	}
	if least := bus.MinSlotTime(); bus.SlotTime == 0 {
		bus.SlotTime = least + fifoBits + bus.Baud.InBits(hostMargin)
	} else if bus.SlotTime < least && sound {
		m.node.key("slot_time").fail("is too short for the slowest slave to answer; use at least %v (%d bits), and some milliseconds more behind Linux",
			bus.Baud.Bits(least).Round(time.Microsecond)+time.Microsecond, least)
	}
	period := max(m.DP.Cycle, m.DP.BusTime())
	for _, p := range m.DP.Peers {
		period = max(period, p.MinInterval)
	}
	probe := bus.Baud.Bits(bus.SlotTime)
	usual := max(time.Second, 4*period+2*time.Duration(bus.Retries+1)*probe).Round(100 * time.Millisecond)
	for i, d := range m.Devices {
		switch watchdog := d.node.byName["watchdog"]; {
		case watchdog == nil:
			d.Peer.Watchdog = min(usual, dp.MaxWatchdog)
		case d.Peer.Watchdog > 0 && d.Peer.Watchdog <= period+probe && sound:
			watchdog.fail("would run out between two polls: a cycle takes %v, and %v more with a slave absent; use %q or more",
				period.Round(time.Microsecond), probe.Round(time.Microsecond), usual.String())
		}
		if w := d.Peer.Watchdog; d.Driver == Feller && (w == 0 || w > 2*time.Second) {
			warnings.Add(d.node.place("watchdog"), `if the cable is cut during a restart, the controller can restart again until its watchdog runs out; use "2s" or less`)
		}
		if m.DP.Peers[i] = d.Peer; sound {
			m.checkDevice(d)
		}
	}
}

func (m *Master) checkDevice(d *Device) {
	p := &d.Peer
	if err := p.Validate(); err != nil {
		d.node.fail("%s", strings.TrimPrefix(err.Error(), "dp: "))
	}
	if p.Groups&m.DP.SyncGroups != 0 && !p.Sync {
		d.node.problems.Add(d.node.place("groups"), "is in one of the bus's sync_groups; add sync = true, or use another group")
	}
	if p.Groups&m.DP.FreezeGroups != 0 && !p.Freeze {
		d.node.problems.Add(d.node.place("groups"), "is in one of the bus's freeze_groups; add freeze = true, or use another group")
	}
	if d.Driver == Feller && p.Groups&(m.DP.SyncGroups|m.DP.FreezeGroups) != 0 {
		d.node.problems.Add(d.node.place("groups"), "Sync and Freeze would hold up the controller's handshake; use another group")
	}
}
