package plant

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// The kinds of station that a scan tells apart.
const (
	KindSlave  = "slave"
	KindMaster = "master"
	KindOther  = "other" // it answers, but not as a DP slave
)

// Found is a station that a scan has met.
type Found struct {
	Station
	Kind   string `json:"kind"`
	Device string `json:"device,omitempty"` // that is configured at its address
	Ours   bool   `json:"ours"`             // its owner is this appliance
}

// scanPasses allows for a reply that was lost, and for a slave that was still searching for the rate.
const scanPasses = 2

// Scan asks every address in a range. Silence costs the bus one slot time in a
// cycle, no more than an absent slave does, so every watchdog allows for it.
// Progress gets the percentage done.
func (l *Loop) Scan(ctx context.Context, bus string, first, last byte, progress func(percent, found int)) ([]Found, error) {
	type view struct {
		own     byte
		link    fdl.MasterStatus
		devices map[byte]string
	}
	look := func(p *Plant) (v view, _ error) {
		unit, err := p.masterLine(bus)
		if err != nil {
			return v, err
		}
		v = view{unit.Address(), unit.Status().Link, map[byte]string{}}
		if m, err := p.Master(bus); err == nil {
			if m.trouble.reason != "" && m.line.ring != fdl.InRing {
				return v, fmt.Errorf("bus %s cannot be scanned now: %s", bus, m.trouble.reason)
			}
			for _, s := range m.slaves {
				v.devices[s.peer.Address] = s.device.cfg.Name
			}
		}
		return v, nil
	}
	var v view
	var err error
	found, span := []Found{}, int(last-first)+1
	for step := range scanPasses * span {
		address := first + byte(step%span)
		if address == first {
			if v, err = Ask(ctx, l, look); err != nil {
				return nil, err
			}
		}
		if address == v.own || slices.ContainsFunc(found, func(f Found) bool { return f.Address == int(address) }) {
			continue
		}
		progress(100*step/(scanPasses*span), len(found))
		f := Found{Station: Station{Address: int(address)}, Kind: KindMaster, Device: v.devices[address]}
		if !v.link.Others.Has(address) {
			if f.Kind, err = l.probe(ctx, bus, &f.Station, v.link.Live.Has(address) || address == fdl.DefaultAddress); err != nil {
				return nil, err
			}
		}
		if f.Ours = f.Owner != nil && *f.Owner == int(v.own); f.Kind != "" {
			found = append(found, f)
		}
	}
	slices.SortFunc(found, func(a, b Found) int { return a.Address - b.Address })
	return found, nil
}

// probe gives no kind for an address that is silent. It retries only where a station is likely:
// one has been heard there, or it is the address of delivery, which the live list never covers.
func (l *Loop) probe(ctx context.Context, bus string, s *Station, likely bool) (kind string, err error) {
	data, err := l.job(ctx, bus, dp.Job{Kind: dp.ReadDiagnosis, Address: byte(s.Address), NoRetry: !likely})
	_, isSlave := dp.ParseDiagnosis(data)
	switch {
	case errors.Is(err, errNoAnswer):
		return "", nil
	case errors.Is(err, errRefused) || err == nil && !isSlave:
		return KindOther, nil
	case err != nil:
		return "", fmt.Errorf("the scan stopped at address %d: %w", s.Address, err)
	}
	identified, err := l.Identify(ctx, bus, byte(s.Address))
	if errors.Is(err, errNoAnswer) {
		return "", nil
	}
	*s = identified
	return KindSlave, err
}
