package device

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
)

const (
	maxDelayed = 16

	probeEvery = 20 * time.Second
	// probeXid keeps the device's searches apart from those of a controller on the
	// same interface.
	probeXid = 0xDE000000
)

// search is the state of DCP Identify: answers that wait their turn, and the
// device's own search for a namesake.
type search struct {
	delayed []delayedAnswer
	setting asker // whose Set is under way

	probes   uint16
	probeAt  time.Duration
	answered bool
	takenBy  pnio.MAC
}

type delayedAnswer struct {
	at     time.Duration
	asker  asker
	byName bool
}

// asker is where the answer to a DCP request goes.
type asker struct {
	mac     pnio.MAC
	vlan    uint16
	service dcp.Service
	xid     uint32
}

func (d *Device) answerDCP(to asker, kind dcp.Kind, list []dcp.Block) {
	d.net.SendFrame(ethernet.Frame{
		Dst: to.mac, Src: d.cfg.MAC, Tagged: to.vlan != 0, TCI: to.vlan, Type: ethernet.TypePROFINET,
		Payload: dcp.Message{Service: to.service, Kind: kind, Xid: to.xid, Blocks: list}.Append(nil),
	}.Append(nil))
}

func (d *Device) hearDCP(f ethernet.Frame) {
	unicast := f.Dst == d.cfg.MAC
	if !unicast && f.Dst != dcp.IdentifyMAC {
		return
	}
	m, err := dcp.Parse(f.Payload)
	if err != nil {
		return
	}
	from := asker{f.Src, f.TCI & 0x0FFF, m.Service, m.Xid}
	switch {
	case m.Kind != dcp.Request:
		d.hearNamesake(from, m)
	case m.Service == dcp.Identify:
		d.identify(from, m)
	case !unicast || m.Service == dcp.Hello:
	case m.Service == dcp.Get:
		d.answerDCP(from, dcp.Success, dcp.Answers(m.Blocks, func(b dcp.Block) dcp.Block { return d.get(b.Option) }))
	case m.Service == dcp.Set:
		d.set(from, m.Blocks)
	default:
		d.answerDCP(from, dcp.Unsupported, nil)
	}
}

var supportedOptions = dcp.Words(
	dcp.MAC, dcp.IP, dcp.StationType, dcp.Name, dcp.DeviceID, dcp.Role, dcp.Options, dcp.Alias, dcp.Instance,
	dcp.Begin, dcp.End, dcp.Signal, dcp.FactoryReset, dcp.Reset, dcp.All,
)

// unsupported is what Siemens stations answer: they know every standard option,
// DHCP included, if not each of its suboptions.
func unsupported(o dcp.Option) dcp.Result {
	if group := o >> 8; group >= 1 && group <= 6 && group != 4 {
		return dcp.SuboptionUnsupported
	}
	return dcp.OptionUnsupported
}

func (d *Device) get(o dcp.Option) dcp.Block {
	b := dcp.Block{Option: o}
	switch o {
	case dcp.MAC:
		b.Value = d.cfg.MAC[:]
	case dcp.IP:
		if b.Value = d.station.ip[:]; d.station.address().IsSet() {
			b.Prefix = dcp.IPIsSet
		}
	case dcp.StationType:
		b.Value = []byte(d.cfg.StationType)
	case dcp.Name:
		b.Value = []byte(d.station.name)
	case dcp.DeviceID:
		b.Value = dcp.Words(d.cfg.IM0.VendorID, d.cfg.DeviceID)
	case dcp.Role:
		b.Value = []byte{dcp.RoleDevice, 0}
	case dcp.Instance:
		b.Value = dcp.Words(d.cfg.Instance)
	case dcp.Options:
		b.Value = supportedOptions
	default:
		return dcp.ResultBlock(o, unsupported(o))
	}
	return b
}

func (d *Device) matches(filter dcp.Block) bool {
	switch filter.Option {
	case dcp.All:
		return true
	case dcp.Name:
		return strings.EqualFold(string(filter.Value), d.station.name)
	case dcp.Alias:
		return d.hasAlias(string(filter.Value))
	}
	own := d.get(filter.Option)
	return own.Option != dcp.Response && bytes.Equal(own.Value, filter.Value)
}

func (d *Device) identify(from asker, m dcp.Message) {
	if len(m.Blocks) == 0 || slices.ContainsFunc(m.Blocks, func(b dcp.Block) bool { return !d.matches(b) }) {
		return
	}
	_, byName := m.Find(dcp.Name)
	answer := delayedAnswer{d.now + dcp.ResponseDelay(d.cfg.MAC, m.DelayFactor), from, byName}
	switch s := &d.search; {
	case slices.ContainsFunc(s.delayed, func(a delayedAnswer) bool { return a.asker == from }):
	case answer.at == d.now || len(s.delayed) == maxDelayed:
		// With the queue full, an early answer is better than none.
		d.introduce(answer)
	default:
		s.delayed = append(s.delayed, answer)
	}
}

func (d *Device) introduce(a delayedAnswer) {
	options := []dcp.Option{dcp.Options, dcp.StationType, dcp.Name, dcp.DeviceID, dcp.Role, dcp.Instance, dcp.IP}
	if a.byName {
		copy(options, []dcp.Option{dcp.Name, dcp.Options, dcp.StationType})
	}
	var list []dcp.Block
	for _, o := range options {
		list = append(list, d.get(o))
	}
	d.answerDCP(a.asker, dcp.Success, list)
}

func (d *Device) stepSearch() time.Duration {
	wake := d.probe()
	d.search.delayed = slices.DeleteFunc(d.search.delayed, func(a delayedAnswer) bool {
		if d.now < a.at {
			wake = min(wake, a.at)
			return false
		}
		d.introduce(a)
		return true
	})
	return wake
}

// probe looks for another station of this name while no controller is connected.
// A controller that finds two connects to neither, and tells only its own user.
func (d *Device) probe() time.Duration {
	s := &d.search
	if d.station.name == "" || d.io != nil || !d.anyLink() {
		return pnio.Never
	}
	if d.now >= s.probeAt {
		if !s.answered {
			s.takenBy = pnio.MAC{}
		}
		s.probes, s.probeAt, s.answered = s.probes+1, d.now+probeEvery, false
		d.net.SendFrame(dcp.Message{
			Service: dcp.Identify, Xid: probeXid | uint32(s.probes), DelayFactor: 1,
			Blocks: []dcp.Block{{Option: dcp.Name, Value: []byte(d.station.name)}},
		}.Frame(dcp.IdentifyMAC, d.cfg.MAC))
	}
	return s.probeAt
}

func (d *Device) hearNamesake(from asker, m dcp.Message) {
	s := &d.search
	if m.Service == dcp.Identify && m.Xid == probeXid|uint32(s.probes) &&
		d.station.name != "" && strings.EqualFold(m.Station().Name, d.station.name) {
		s.takenBy, s.answered = from.mac, true
	}
}
