package engine

import (
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// Station ties one device's image to its blocks in the shared memory.
type Station struct {
	bus     *Bus
	area    *stationArea
	address byte
	dev     *image.Device
	edition edition // the first plan that has this device
	input   shm.Reader[input]
	output  output
	routed  shm.Reader[routedOutput]
}

// Attach ties dev to the slave at an address, in place of any other image. On a
// bus where the appliance is the slave, the PLC's image is at address 0.
func (b *Bus) Attach(address byte, dev *image.Device) *Station {
	s := &Station{bus: b, area: &b.area.stations[address], address: address, dev: dev, edition: b.edition}
	dev.Rises = (&edgeReader{counters: &s.area.rises}).rises
	if old := b.stations[address]; old != nil {
		dev.Generation = old.dev.Generation // the engine remembers which it has dealt with
	}
	b.stations[address] = s
	// Until the new plan is in force, the block may still be read for another device.
	dev.Changed()
	s.output.Generation = uint64(dev.Generation)
	s.area.output.Write(&s.output)
	dev.Changed()
	return s
}

// Fetch brings the latest inputs into the image, and reports whether they are valid.
func (s *Station) Fetch() bool {
	in := &s.input.Value
	if s.input.Refresh(&s.area.input) && in.Edition >= s.edition {
		d := s.dev
		copy(d.In, in.Data.Bytes())
		d.At, d.Period, d.Frozen, d.Synced = in.At, in.Period, in.Frozen, in.Synced
		d.Connection, d.Delivered = in.Connection, in.Delivered
	}
	if s.routed.Refresh(&s.area.routed); s.FedByPLC() {
		copy(s.dev.Out, s.routed.Value.Data.Bytes())
	} else if s.output.Routed != 0 {
		clear(s.dev.Out)
	}
	return in.Valid && in.Edition >= s.edition && s.bus.down == ""
}

// Route gives the slave's outputs to the gateway, or takes them back. They start safe
// either way. With hold they stay as they are while the PLC gives none.
func (s *Station) Route(routed, hold bool) {
	if hold != s.output.Hold {
		s.output.Hold = hold
		s.dev.Changed()
	}
	if routed != (s.output.Routed != 0) {
		if s.output.Routed = 0; routed {
			s.output.Routed = s.edition
		}
		clear(s.dev.Out)
		s.dev.Changed()
		s.write() // at once: to a slave with substitutes of its own, zeros are not safe
	}
}

// FedByPLC reports that the gateway has outputs for the slave.
func (s *Station) FedByPLC() bool { return s.routed.Value.feeds(&s.output) }

// Counters are as of the last Fetch. A new engine starts them anew.
func (s *Station) Counters() dp.PeerCounters {
	if s.input.Value.Edition < s.edition {
		return dp.PeerCounters{}
	}
	return s.input.Value.Counters
}

// Flush hands changed outputs to the engine.
func (s *Station) Flush() {
	if uint32(s.output.Generation) != s.dev.Generation && s.bus.status.Value.Edition >= s.edition {
		s.write()
	}
}

func (s *Station) write() {
	d, o := s.dev, &s.output
	o.Generation, o.Once = uint64(d.Generation), d.Once
	o.Data.Set(d.Out)
	s.area.output.Write(o)
}

// restart drops a standing command: a new engine counts its connections from zero.
func (s *Station) restart(e edition) {
	if s.output.Routed != 0 { // what the last engine's gateway left must not go out
		s.output.Routed = e
		s.write()
	}
	if s.edition = e; s.output.Once.Set || s.dev.Once.Set {
		clear(s.dev.Out)
		s.dev.Once = image.Once{}
		s.dev.Changed()
		s.write()
	}
}
