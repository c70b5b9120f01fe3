package rsg45

import (
	"encoding/binary"
	"math"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// Form is how an item is laid out. All but StateBit end in a status byte.
type Form uint8

// The forms.
const (
	Float32   Form = iota
	StateBit       // a bit, with its validity bit in the next byte
	Float64        // on PROFINET only
	StateWord      // likewise
)

// valueLen is a Float32.
const valueLen = 5

// Size is the bytes of an item, validity and status included.
func (f Form) Size() int {
	return [...]int{Float32: valueLen, StateBit: 2, Float64: 9, StateWord: 3}[f]
}

// Item is one value in the cyclic data.
type Item struct {
	Name        string
	Output      bool // from the master
	Form        Form
	Offset, Bit int
}

// stateBit locates the bit that carries a state.
func (it Item) stateBit() (offset, bit int, isState bool) {
	if it.Form == StateWord {
		return it.Offset + 1, 0, true
	}
	return it.Offset, it.Bit, it.Form == StateBit
}

// get reads the item into s, which has the quality of the connection.
func (it Item) get(data []byte, s point.Sample) (_ point.Sample, status byte) {
	b := data[it.Offset:]
	switch it.Form {
	case StateBit:
		if s.Number = float64(b[0] >> it.Bit & 1); b[1]>>it.Bit&1 == 0 {
			return s.Spoil(point.Undefined, "its validity bit is not set"), 0
		}
		return s, statusGood
	case StateWord:
		s.Number = point.FromBool(b[0]|b[1] != 0)
	case Float64:
		s.Number = math.Float64frombits(binary.BigEndian.Uint64(b))
	default:
		s.Number = text.Single(math.Float32frombits(binary.BigEndian.Uint32(b)))
	}
	status = b[it.Form.Size()-1]
	return judge(s, status).Finite(), status
}

// put writes the item into b, which starts at its offset.
func (it Item) put(b []byte, bus Bus, s point.Sample, limits byte) {
	switch it.Form {
	case StateBit:
		bit := byte(1) << it.Bit
		if b[0], b[1] = b[0]&^bit, b[1]&^bit; s.Usable() {
			if b[1] |= bit; s.Bool() {
				b[0] |= bit
			}
		}
		return
	case StateWord:
		b[0], b[1] = 0, byte(point.FromBool(s.Usable() && s.Bool()))
	case Float64:
		binary.BigEndian.PutUint64(b, math.Float64bits(s.Number))
	default:
		if s.Number > math.MaxFloat32 {
			s = s.Spoil(point.AboveRange, "")
		} else if s.Number < -math.MaxFloat32 {
			s = s.Spoil(point.BelowRange, "")
		}
		binary.BigEndian.PutUint32(b, math.Float32bits(float32(min(max(s.Number, -math.MaxFloat32), math.MaxFloat32))))
	}
	b[it.Form.Size()-1] = bus.Status(s, limits)
}

// write puts the item into an image's outputs.
func (it Item) write(dev *image.Device, bus Bus, s point.Sample, limits byte) {
	var buf [16]byte
	b := buf[:copy(buf[:], dev.Out[it.Offset:it.Offset+it.Form.Size()])]
	it.put(b, bus, s, limits)
	dev.Put(it.Offset, b)
}
