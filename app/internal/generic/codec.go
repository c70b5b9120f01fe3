package generic

import (
	"fmt"
	"math"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

// Type is how a value is laid out in process data.
type Type struct {
	Name   string
	Size   int
	signed bool
	float  bool
}

// Bool is the type of a single bit.
var Bool = Type{Name: "bool", Size: 1}

// Types lists every type.
var Types = []Type{
	Bool,
	{Name: "uint8", Size: 1}, {Name: "int8", Size: 1, signed: true},
	{Name: "uint16", Size: 2}, {Name: "int16", Size: 2, signed: true},
	{Name: "uint32", Size: 4}, {Name: "int32", Size: 4, signed: true},
	{Name: "uint64", Size: 8}, {Name: "int64", Size: 8, signed: true},
	{Name: "float32", Size: 4, float: true}, {Name: "float64", Size: 8, float: true},
}

// limits are the least and the greatest raw value. For 64 bits they are the
// nearest that a float64 can hold.
func (t Type) limits() (least, most float64) {
	switch {
	case t.float && t.Size == 4:
		const greatest = 3.4028235e38 // as decode gives it
		return -greatest, greatest
	case t.float:
		return -math.MaxFloat64, math.MaxFloat64
	}
	span := math.Ldexp(1, 8*t.Size)
	if t.signed {
		least = -span / 2
	}
	return least, math.Floor(math.Nextafter(least+span, 0))
}

// position is where byte i of the value, counted from the highest, lies in the data.
func (p *PointConfig) position(i int) int {
	if p.LittleEndian {
		return p.Offset + p.Type.Size - 1 - i
	}
	return p.Offset + i
}

func (p *PointConfig) decode(data []byte) float64 {
	t := p.Type
	if t == Bool {
		return float64(data[p.Offset] >> p.Bit & 1)
	}
	var bits uint64
	for i := range t.Size {
		bits = bits<<8 | uint64(data[p.position(i)])
	}
	raw := float64(bits)
	switch unused := 64 - 8*t.Size; {
	case t.float && t.Size == 4:
		raw = text.Single(math.Float32frombits(uint32(bits)))
	case t.float:
		raw = math.Float64frombits(bits)
	case t.signed:
		raw = float64(int64(bits<<unused) >> unused)
	}
	return raw*p.Scale + p.Bias
}

// raw converts a value for encode. Beyond the type's range it gives the nearest
// end of it, and an error.
func (p *PointConfig) raw(value float64) (float64, error) {
	if p.Type == Bool {
		return value, nil
	}
	raw := (value - p.Bias) / p.Scale
	if !p.Type.float {
		raw = math.Round(raw)
	}
	least, most := p.Type.limits()
	if raw >= least && raw <= most {
		return raw, nil
	}
	a, b := least*p.Scale+p.Bias, most*p.Scale+p.Bias
	return min(max(raw, least), most), fmt.Errorf("%s is outside this point's range, %s to %s",
		text.Number(value), text.Number(min(a, b)), text.Number(max(a, b)))
}

// encode writes a raw value into data, and reports whether that changed it.
func (p *PointConfig) encode(data []byte, raw float64) (changed bool) {
	t := p.Type
	var bits uint64
	switch {
	case t == Bool && raw != 0:
		bits = uint64(data[p.Offset] | 1<<p.Bit)
	case t == Bool:
		bits = uint64(data[p.Offset] &^ (1 << p.Bit))
	case t.float && t.Size == 4:
		bits = uint64(math.Float32bits(float32(raw)))
	case t.float:
		bits = math.Float64bits(raw)
	case t.signed:
		bits = uint64(int64(raw))
	default:
		bits = uint64(raw)
	}
	for i := range t.Size {
		at, b := p.position(i), byte(bits>>(8*(t.Size-1-i)))
		changed = changed || data[at] != b
		data[at] = b
	}
	return changed
}
