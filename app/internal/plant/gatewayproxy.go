package plant

import (
	"reflect"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/gateway"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/pnio/device"
)

// proxy is a DP slave in its slot.
type proxy struct {
	*slave
	slot  *gateway.Slot
	zones *gateway.Zones // for a Feller controller

	up        bool // as the PLC has been told
	losses    uint64
	diagnosed proxyDiagnosis
}

// proxyDiagnosis is what a slot's diagnoses are made from.
type proxyDiagnosis struct {
	known, up bool
	condition dp.Condition
	raw       dp.Buffer
}

func keepProxy(old []*proxy, s *slave, slot *gateway.Slot) *proxy {
	for _, x := range old {
		if x.slave == s && reflect.DeepEqual(x.slot, slot) && (x.zones == nil || x.zones.Reads(s.device.points)) {
			return x
		}
	}
	x := &proxy{slave: s, slot: slot}
	if s.device.cfg.Driver == config.Feller {
		x.zones = gateway.NewZones(slot, s.device.points)
	}
	return x
}

func (x *proxy) step(dev *device.Device, c *plcConnection) {
	// A loss that is over already has turned the PLC's status bad all the same, so it needs its return.
	losses := x.station.Counters().Losses
	up := x.device.verdict().state == StateExchanging && !x.device.image.Frozen && losses == x.losses
	changed := up != x.up
	x.up, x.losses = up, losses
	x.diagnose(dev)
	for _, alarm := range x.alarms {
		_ = dev.SendAlarm(alarm) // with no PLC to tell, or one that is behind, the logbook has it
	}
	if x.alarms = nil; !changed || c == nil || !c.ready {
		return
	}
	for _, own := range x.slot.Parts {
		p := c.parts[own.Address()]
		if p == nil || p.Submodule != own.Submodule {
			continue
		}
		if p.Good = up; up {
			c.announceReturn(dev, own.Address())
		}
	}
}

func (x *proxy) diagnose(dev *device.Device) {
	now := proxyDiagnosis{known: true, up: x.up, raw: x.status.Diagnosis}
	if !x.up {
		now.raw, now.condition = dp.Buffer{}, x.status.Condition
		if x.device.connection == exchanging && x.device.verdict().state == StateFaulty {
			now.condition = dp.NotReady
		}
	}
	if now == x.diagnosed {
		return
	}
	if x.diagnosed = now; !x.up {
		setDiagnoses(dev, x.slot, x.slot.Lost(now.condition))
		return
	}
	raw, _ := dp.ParseDiagnosis(now.raw.Bytes())
	setDiagnoses(dev, x.slot, x.slot.Diagnose(raw, gsd.Findings(raw.Ext, x.device.cfg.Station, x.peer.DPV1)))
}

func setDiagnoses(dev *device.Device, slot *gateway.Slot, all gateway.Diagnoses) {
	for i, list := range all {
		_ = dev.SetDiagnoses(slot.Parts[i].Address(), list...) // a full table still has the slot's first
	}
}
