package device

import (
	"errors"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/lldp"
)

// PortSettings are what a controller's project asks of a port. The zero value is
// the default.
type PortSettings struct {
	Off        bool
	Mbits      int // 0 for autonegotiation
	HalfDuplex bool
	// These keep DCP multicasts from being passed on out of this port.
	BlockIdentify, BlockHello bool
}

// PortAdjuster lets controllers change port settings. Without it, a record that
// asks for anything but the default is refused.
type PortAdjuster interface {
	// CanAdjustPort decides whether the record is accepted.
	CanAdjustPort(port int, s PortSettings) bool
	// AdjustPort is called when the settings change: at the end of a controller's
	// parameters, at a reset, and at the start if some were retained. An error
	// becomes a diagnosis of the port.
	AdjustPort(port int, s PortSettings, done func(error))
}

var errCannotAdjust = errors.New("device: the application cannot adjust ports")

// portWishes is a port's records, decoded.
type portWishes struct {
	peers           []blocks.Peer
	mauType         uint16
	linkUp, sameMAU bool

	settings PortSettings
	silent   bool // no LLDP
}

func (p physical) wishes(port int) (w portWishes) {
	at := portAddress(port)
	w.takeAdjustments(p.get(at, blocks.IndexPortAdjust))
	checks := blocks.Find[*blocks.PortData](p.get(at, blocks.IndexPortCheck))
	if checks == nil {
		return w
	}
	if peers := blocks.Find[*blocks.CheckPeers](checks.Blocks); peers != nil {
		w.peers = peers.Peers
	}
	// The checks of line delay and of sync need measurements that only IRT hardware
	// makes. An unknown value fails neither.
	for _, c := range blocks.All[*blocks.Check](checks.Blocks) {
		switch c.Kind {
		case blocks.TypeCheckMAU:
			w.mauType = uint16(c.Value)
		case blocks.TypeCheckLink:
			w.linkUp = c.Value&0xFF == blocks.LinkUp
		case blocks.TypeCheckMAUDiff:
			w.sameMAU = c.Value&1 != 0
		}
	}
	return w
}

// takeAdjustments reports whether the record holds only what a port can be asked.
func (w *portWishes) takeAdjustments(record []blocks.Block) (understood bool) {
	data := blocks.Find[*blocks.PortData](record)
	if data == nil {
		return false
	}
	all := blocks.All[*blocks.Adjust](data.Blocks)
	understood = len(all) == len(data.Blocks)
	for _, a := range all {
		switch s := &w.settings; a.Kind {
		case blocks.TypeAdjustMAU:
			link := lldp.LinkOf(a.Value)
			s.Mbits, s.HalfDuplex = link.Mbits, link.HalfDuplex
			understood = understood && s.Mbits != 0
		case blocks.TypeAdjustLink:
			s.Off = a.Value&0xFF == blocks.LinkDown
		case blocks.TypeAdjustDCPBoundary:
			s.BlockIdentify, s.BlockHello = a.Value&1 != 0, a.Value&2 != 0
		case blocks.TypeAdjustPeerBoundary:
			// Its other bits stop delay measurements, which are never sent.
			w.silent = a.Value&1 != 0
		default:
			understood = understood && a.Value == 0 && a.Egress == 0
		}
	}
	return understood
}

// effective drops what is true of the port without any adjustment.
func (d *Device) effective(port int, s PortSettings) PortSettings {
	if d.realPort(port) == nil {
		return PortSettings{}
	}
	if len(d.cfg.Ports) == 1 {
		s.BlockIdentify, s.BlockHello = false, false
	}
	return s
}

func (d *Device) checkAdjust(port int, record []blocks.Block) pnio.Status {
	var w portWishes
	if !w.takeAdjustments(record) {
		return pnio.RecordBadParameter
	}
	adjuster, can := d.app.(PortAdjuster)
	// Switching off the only port would put the device out of reach for good.
	switch s := d.effective(port, w.settings); {
	case s == PortSettings{}:
	case s.Off && (len(d.cfg.Ports) == 1 || d.io.staged.wishes(3-port).settings.Off):
		return pnio.RecordBadParameter
	case !can || !adjuster.CanAdjustPort(port, s):
		return pnio.RecordUnsupported
	}
	return 0
}

// adjustPort keeps one request open, and follows it with the latest wish.
func (d *Device) adjustPort(p *port) {
	s := d.effective(p.number, p.wishes.settings)
	adjuster, can := d.app.(PortAdjuster)
	switch {
	case !can && s != PortSettings{}:
		p.adjustErr = errCannotAdjust
	case !can:
		p.adjustErr = nil
	case !p.adjusting && (s != p.adjusted || p.adjustErr != nil):
		p.adjusting = true
		adjuster.AdjustPort(p.number, s, d.awaitError(func(err error) {
			p.adjusting, p.adjusted, p.adjustErr = false, s, err
			if s != d.effective(p.number, p.wishes.settings) {
				d.adjustPort(p)
			}
		}))
	}
}
