package device

import (
	"cmp"
	"errors"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/mrp"
)

// RingSettings are the device's part in media redundancy. The zero value is none.
type RingSettings struct {
	Client     bool
	Domain     [16]byte
	DomainName string
	// A client repeats its link messages this often, and at these intervals.
	Repeats          int
	LinkDown, LinkUp time.Duration
}

// RingClient lets controllers make a device with two ports an MRP client. Without
// it, any role but "off" is refused.
type RingClient interface {
	// ConfigureRing is called when the settings change: at the end of a controller's
	// parameters, at a reset, and at the start if some were retained. An error
	// becomes a diagnosis of the interface.
	ConfigureRing(s RingSettings, done func(error))
}

const (
	roleOff    = 0
	roleClient = 1
)

var errNoRing = errors.New("device: the retained ring role needs two ports")

type ring struct {
	applied     RingSettings
	checkDomain bool
	busy        bool
	err         error
}

func (d *Device) ringClient() RingClient {
	if client, ok := d.app.(RingClient); ok && len(d.cfg.Ports) == 2 {
		return client
	}
	return nil
}

// With two ports both are ring ports, whether or not a record says so.
func (d *Device) inRing(p *port) bool {
	return d.ring.applied.Client && d.ring.err == nil && d.realPort(p.number) != nil
}

// instances unwraps the form of the MRP records that can hold several rings.
func instances(record []blocks.Block) []blocks.Block {
	if wrapped := blocks.Find[*blocks.MRPInstances](record); wrapped != nil {
		return wrapped.Blocks
	}
	return record
}

func (d *Device) checkRing(record []blocks.Block) pnio.Status {
	for i, block := range instances(record) {
		switch a, ok := block.(*blocks.MRPAdjust); {
		case !ok:
			return pnio.RecordBadParameter
		case a.Role != roleOff && (a.Role != roleClient || i > 0 || d.ringClient() == nil):
			return pnio.RecordUnsupported
		}
	}
	return 0
}

func (d *Device) ringSettings() RingSettings {
	a := blocks.Find[*blocks.MRPAdjust](instances(d.store.Physical.get(interfaceAddress, blocks.IndexMRPAdjust)))
	if a == nil && d.cfg.RingDomain != "" {
		a = &blocks.MRPAdjust{Role: roleClient, Domain: [16]byte(mrp.DomainNamed(d.cfg.RingDomain)), Name: d.cfg.RingDomain}
	}
	if a == nil {
		return RingSettings{}
	}
	s := RingSettings{Client: a.Role == roleClient, Domain: a.Domain, DomainName: a.Name}
	if s.Client {
		// The defaults are those of a ring that recovers in 200 ms.
		t := cmp.Or(blocks.Find[*blocks.MRPClient](a.Blocks), &blocks.MRPClient{})
		s.Repeats = int(cmp.Or(t.Repeats, 4))
		s.LinkDown = time.Duration(cmp.Or(t.LinkDown, 20)) * time.Millisecond
		s.LinkUp = time.Duration(cmp.Or(t.LinkUp, 20)) * time.Millisecond
	}
	return s
}

// configureRing keeps one request open, and follows it with the latest settings.
func (d *Device) configureRing() {
	r, s := &d.ring, d.ringSettings()
	check := blocks.Find[*blocks.MRPCheck](instances(d.store.Physical.get(interfaceAddress, blocks.IndexMRPCheck)))
	r.checkDomain = check != nil && check.Checks&blocks.MRPCheckDomain != 0
	switch client := d.ringClient(); {
	case client == nil && s.Client:
		r.err = errNoRing
	case client == nil:
		r.err = nil
	case !r.busy && (s != r.applied || r.err != nil):
		r.busy = true
		client.ConfigureRing(s, d.awaitError(func(err error) {
			r.busy, r.applied, r.err = false, s, err
			if s != d.ringSettings() {
				d.configureRing()
			}
		}))
	}
}

func (s RingSettings) real() *blocks.MRPReal {
	b := &blocks.MRPReal{Minor: 1, Domain: s.Domain, Version: 1, Name: s.DomainName}
	if s.Client {
		b.Role = roleClient
		b.Blocks = []blocks.Block{&blocks.MRPClient{
			LinkDown: uint16(s.LinkDown.Milliseconds()), LinkUp: uint16(s.LinkUp.Milliseconds()), Repeats: uint16(s.Repeats),
		}}
	}
	return b
}
