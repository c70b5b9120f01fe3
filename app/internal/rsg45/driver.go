package rsg45

import (
	"fmt"
	"math"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// Points returns the points of an RSG45 that the appliance polls. Until an output
// is written its status byte is zero, so the instrument does not use it.
func Points(device string, bus Bus, items []Item, dev *image.Device) *point.List {
	var list point.List
	for _, it := range items {
		if it.Name == "" {
			continue
		}
		p := &point.Point{Name: device + "." + it.Name}
		offset, bit, isState := it.stateBit()
		if isState {
			p.Kind = point.Bool
		}
		list.Add(p)
		if it.Output {
			makeOutput(p, it, bus, dev)
			continue
		}
		read := func() (point.Sample, byte) { return it.get(dev.In, dev.InputAt(it.Offset, 0)) }
		p.Read = func() point.Sample {
			s, _ := read()
			return s
		}
		if isState {
			p.Rises = dev.Edges(offset, bit)
			continue
		}
		list.AddUnlisted(&point.Point{Name: p.Name + ".status", Read: func() point.Sample {
			_, status := read()
			return dev.Input(float64(status))
		}})
		if bus != Profibus {
			continue
		}
		for suffix, bit := range map[string]byte{".low_limit": lowLimit, ".high_limit": highLimit} {
			list.AddUnlisted(&point.Point{Name: p.Name + suffix, Kind: point.Bool, Read: func() point.Sample {
				s, status := read()
				s.Number = point.FromBool(s.Usable() && status&bit != 0)
				return s
			}})
		}
	}
	return &list
}

func makeOutput(p *point.Point, it Item, bus Bus, dev *image.Device) {
	written := false
	put := func(value point.Sample) error {
		it.write(dev, bus, value, 0)
		written = true
		return nil
	}
	p.Read = func() point.Sample {
		s := dev.OutputAt(it.Offset, 0)
		if !written {
			s = s.Worsen(point.Bad, "not set yet")
		}
		s, _ = it.get(dev.Out, s)
		return s
	}
	p.Follow = put
	p.Set = func(value point.Sample, done func(error)) {
		if math.Abs(value.Number) > math.MaxFloat32 {
			done(fmt.Errorf("%s is too large for a 32-bit float", text.Number(value.Number)))
			return
		}
		dev.Send(func() error { return put(value) }, done)
	}
}
