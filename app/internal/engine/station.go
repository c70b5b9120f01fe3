package engine

import (
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/shm"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// Station ties one device's image to its blocks in the shared memory.
type Station struct {
	bus    *Bus
	area   *stationArea
	dev    *image.Device
	input  shm.Reader[input]
	output output
}

// Attach ties dev to the slave at an address.
func (b *Bus) Attach(address byte, dev *image.Device) *Station {
	s := &Station{bus: b, area: &b.area.stations[address], dev: dev}
	dev.Rises = (&edgeReader{counters: &s.area.rises}).rises
	b.stations = append(b.stations, s)
	dev.Changed()
	s.Flush()
	return s
}

// Fetch brings the latest inputs into the image, and reports whether they are valid.
func (s *Station) Fetch() bool {
	in := &s.input.Value
	if s.input.Refresh(&s.area.input) {
		d := s.dev
		copy(d.In, in.Data.Bytes())
		d.At, d.Period, d.Frozen, d.Synced = in.At, in.Period, in.Frozen, in.Synced
		d.Connection, d.Delivered = in.Connection, in.Delivered
	}
	return in.Valid && in.At > s.bus.startedAt && s.bus.down == ""
}

// Counters are as of the last Fetch. A new engine starts them anew.
func (s *Station) Counters() dp.PeerCounters { return s.input.Value.Counters }

// Flush hands changed outputs to the engine.
func (s *Station) Flush() {
	d, o := s.dev, &s.output
	if uint32(o.Generation) != d.Generation {
		o.Generation, o.Once = uint64(d.Generation), d.Once
		o.Data.Set(d.Out)
		s.area.output.Write(o)
	}
}

// disarm drops a standing command: a new engine counts its connections from zero.
func (s *Station) disarm() {
	if s.dev.Once.Set {
		clear(s.dev.Out)
		s.dev.Once = image.Once{}
		s.dev.Changed()
		s.Flush()
	}
}
