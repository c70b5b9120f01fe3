// Package generic turns any device's process data into typed, scaled points.
package generic

import (
	"fmt"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

// PointConfig places one point in a device's data. Its value is raw * Scale + Bias.
type PointConfig struct {
	Name         string
	Output       bool
	Offset, Bit  int
	Type         Type
	LittleEndian bool
	Scale, Bias  float64
	Unit         string
}

// Bits gives the first bit that the point covers, and the one after its last.
func (p *PointConfig) Bits() (from, to int) {
	if p.Type == Bool {
		return 8*p.Offset + p.Bit, 8*p.Offset + p.Bit + 1
	}
	return 8 * p.Offset, 8 * (p.Offset + p.Type.Size)
}

// Points returns a device's points: the raw NAME.in and NAME.out, then those
// configured, which must lie within the image.
func Points(name string, points []PointConfig, dev *image.Device) *point.List {
	var list point.List
	list.Add(&point.Point{Name: name + ".in", Kind: point.Bytes, Read: dev.WholeInput})
	list.Add(rawOutput(name+".out", dev))
	for i := range points {
		c := &points[i]
		p := &point.Point{Name: name + "." + c.Name, Unit: c.Unit}
		if c.Type == Bool {
			p.Kind = point.Bool
		}
		if c.Output {
			makeOutput(p, c, dev)
		} else {
			p.Read = func() point.Sample { return dev.InputAt(c.Offset, c.decode(dev.In)).Finite() }
			if c.Type == Bool {
				p.Rises = dev.Edges(c.Offset, c.Bit)
			}
		}
		list.Add(p)
	}
	return &list
}

// makeOutput gives p the means to be written. Plain data has no place for a
// quality, so a bad value goes out as zeros, the safe state.
func makeOutput(p *point.Point, c *PointConfig, dev *image.Device) {
	p.Covers.Image = dev
	p.Covers.From, p.Covers.To = c.Bits()
	p.Read = func() point.Sample { return dev.OutputAt(c.Offset, c.decode(dev.Out)).Finite() }
	p.Set = func(value point.Sample, done func(error)) {
		dev.Send(func() error {
			raw, err := c.raw(value.Number)
			if err == nil {
				c.encode(dev.Out, raw)
			}
			return err
		}, done)
	}
	p.Follow = func(value point.Sample) (err error) {
		var raw float64
		if value.Usable() {
			raw, err = c.raw(value.Number)
		}
		if c.encode(dev.Out, raw) {
			dev.Changed()
		}
		return err
	}
}

func rawOutput(name string, dev *image.Device) *point.Point {
	zeros := make([]byte, len(dev.Out))
	put := func(data []byte) error {
		if len(data) != len(dev.Out) {
			return fmt.Errorf("the device takes %d output bytes, not %d", len(dev.Out), len(data))
		}
		dev.Put(0, data)
		return nil
	}
	return &point.Point{
		Name: name, Kind: point.Bytes, Covers: point.Span{Image: dev, To: 8 * len(dev.Out)},
		Read: dev.WholeOutput,
		Set: func(value point.Sample, done func(error)) {
			dev.Send(func() error { return put(value.Raw) }, done)
		},
		Follow: func(value point.Sample) error {
			if !value.Usable() {
				return put(zeros)
			}
			return put(value.Raw)
		},
	}
}
