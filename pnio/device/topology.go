package device

import (
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
)

// neighbourGrace is how long after link-up a neighbour may still be unheard.
const neighbourGrace = advertEvery + time.Second

// Channel error types.
const (
	errorParameter    = 0x0010
	errorTransmission = 0x8000
	errorRemote       = 0x8001
)

// mismatch is a way in which a port differs from the controller's project.
type mismatch struct {
	error, extended uint16
	words           string
}

var (
	linkDown     = mismatch{errorTransmission, 0x8000, "the link is down"}
	wrongSpeed   = mismatch{errorTransmission, 0x8001, "wrong speed or duplex"}
	wrongStation = mismatch{errorRemote, 0x8000, "the neighbour is another station"}
	wrongPort    = mismatch{errorRemote, 0x8001, "the cable is in another port of the neighbour"}
	peerSpeed    = mismatch{errorRemote, 0x8003, "the neighbour has another speed or duplex"}
	wrongDomain  = mismatch{errorRemote, 0x8004, "the neighbour is in another MRP domain"}
	noNeighbour  = mismatch{errorRemote, 0x8005, "no neighbour"}
	notAdjusted  = mismatch{errorParameter, 0, "the settings could not be applied"}
)

func (m mismatch) diagnosis() Diagnosis {
	g := Diagnosis{Channel: WholeSubmodule, Error: m.error, Extended: m.extended}
	if m.extended != 0 {
		g.Coding = ExtendedCoded
	}
	return g
}

func (d *Device) checkPorts() {
	for _, p := range d.ports {
		var list []Diagnosis
		for _, m := range d.mismatches(p) {
			list = append(list, m.diagnosis())
		}
		d.diagnose(portAddress(p.number), list)
	}
	var list []Diagnosis
	if d.ring.err != nil {
		list = append(list, notAdjusted.diagnosis())
	}
	d.diagnose(interfaceAddress, list)
}

func (d *Device) mismatches(p *port) (list []mismatch) {
	w := &p.wishes
	add := func(m mismatch, present bool) {
		if present {
			list = append(list, m)
		}
	}
	add(notAdjusted, p.adjustErr != nil)
	add(linkDown, w.linkUp && !p.link.Up)
	add(wrongSpeed, w.mauType != 0 && p.link.Up && p.link.MAUType() != w.mauType)
	if len(p.neighbours) == 0 {
		add(noNeighbour, len(w.peers) > 0 && (!p.link.Up || d.now >= p.upAt+neighbourGrace))
		return list
	}
	// Of several neighbours, the one that fits best is taken for the real one.
	n := slices.MaxFunc(p.neighbours, func(a, b neighbour) int { return a.fit(w.peers) - b.fit(w.peers) })
	if len(w.peers) > 0 {
		fit := n.fit(w.peers)
		add(wrongStation, fit&stationFits == 0)
		add(wrongPort, fit&portFits == 0)
	}
	add(peerSpeed, w.sameMAU && n.PHY != nil && n.PHY.MAUType != 0 && n.PHY.MAUType != p.link.MAUType())
	add(wrongDomain, d.ring.checkDomain && d.inRing(p) && (n.MRP == nil || n.MRP.Domain != d.ring.applied.Domain))
	return list
}

const (
	portFits = 1 << iota
	stationFits
)

func (n neighbour) fit(peers []blocks.Peer) (best int) {
	port, station := n.Names()
	for _, want := range peers {
		fit := 0
		if strings.EqualFold(want.Port, port) {
			fit |= portFits
		}
		if strings.EqualFold(want.Station, station) {
			fit |= stationFits
		}
		best = max(best, fit)
	}
	return best
}
