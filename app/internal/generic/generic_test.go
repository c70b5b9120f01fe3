package generic_test

import (
	"bytes"
	"encoding/hex"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/generic"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

func typeNamed(name string) generic.Type {
	return generic.Types[slices.IndexFunc(generic.Types, func(t generic.Type) bool { return t.Name == name })]
}

// device has the same point as the input "x" and the output "y".
type device struct {
	*image.Device
	points *point.List
	x, y   *point.Point
}

func newDevice(c generic.PointConfig) device {
	if c.Scale == 0 {
		c.Scale = 1
	}
	in, out := c, c
	in.Name, out.Name, out.Output = "x", "y", true
	d := device{Device: image.New(10, 10)}
	d.Down, d.points = "", generic.Points("io", []generic.PointConfig{in, out}, d.Device)
	d.x, d.y = d.points.Point("io.x"), d.points.Point("io.y")
	return d
}

func good(v float64) point.Sample { return point.Sample{Number: v, Quality: point.Good} }

func (d device) set(p *point.Point, s point.Sample) (err error) {
	p.Set(s, func(e error) { err = e })
	d.Delivered = d.Generation
	d.Settle()
	return err
}

func TestEveryTypeInBothOrders(t *testing.T) {
	for _, c := range []struct {
		kind, bigEndian    string
		value, scale, bias float64
	}{
		{"uint8", "FE", 254, 1, 0},
		{"int8", "80", -128, 1, 0},
		{"uint16", "FF01", 65281, 1, 0},
		{"int16", "FED4", -300, 1, 0},
		{"uint32", "80000102", 2147483906, 1, 0},
		{"int32", "FFFFFED4", -300, 1, 0},
		{"uint64", "8000000000000800", 1<<63 + 2048, 1, 0},
		{"int64", "FFFFFFFEFFFFFFFF", -1<<32 - 1, 1, 0},
		{"float32", "40F00000", 7.5, 1, 0},
		{"float64", "C01E000000000000", -7.5, 1, 0},
		{"uint8", "5A", 45, 0.5, 0},
		{"int16", "0064", -65, -0.25, -40},
		{"float32", "40F00000", 76, 10, 1},
	} {
		for _, little := range []bool{false, true} {
			wire, _ := hex.DecodeString(c.bigEndian)
			if little {
				slices.Reverse(wire)
			}
			d := newDevice(generic.PointConfig{Offset: 1, Type: typeNamed(c.kind), LittleEndian: little, Scale: c.scale, Bias: c.bias})
			copy(d.In[1:], wire)
			if s := d.x.Read(); s.Number != c.value || s.Quality != point.Good {
				t.Errorf("%s % X reads as %+v, want %v", c.kind, wire, s, c.value)
			}
			if err := d.set(d.y, good(c.value)); err != nil || !bytes.Equal(d.Out, d.In) {
				t.Errorf("%s %v is written as % X, want % X; error %v", c.kind, c.value, d.Out, d.In, err)
			}
		}
	}
}

func TestRange(t *testing.T) {
	for kind, c := range map[string]struct{ below, least, most, above float64 }{
		"uint8": {-1, 0, 255, 255.5}, "int8": {-129, -128, 127, 128}, "uint16": {-0.5, 0, 65535, 65536}, "int16": {-32769, -32768, 32767, 32768},
		"uint32": {-1, 0, 1<<32 - 1, 1 << 32}, "int32": {-1<<31 - 1, -1 << 31, 1<<31 - 1, 1 << 31},
		"uint64": {-1, 0, 1<<64 - 2048, 1 << 64}, "int64": {-1<<63 - 2048, -1 << 63, 1<<63 - 1024, 1 << 63},
		"float32": {-1e39, -3.4028235e38, 3.4028235e38, 1e39},
	} {
		d := newDevice(generic.PointConfig{Type: typeNamed(kind)})
		for beyond, end := range map[float64]float64{c.below: c.least, c.above: c.most} {
			if err := d.set(d.y, good(end)); err != nil || d.y.Read().Number != end {
				t.Errorf("%s %v comes back as %v, error %v", kind, end, d.y.Read().Number, err)
			}
			_ = d.set(d.y, good(1))
			if err := d.set(d.y, good(beyond)); err == nil || !strings.Contains(err.Error(), "range") || d.y.Read().Number != 1 {
				t.Errorf("%s %v leaves %v, error %v", kind, beyond, d.y.Read().Number, err)
			}
			if err := d.y.Follow(good(beyond)); err == nil || d.y.Read().Number != end {
				t.Errorf("%s follows %v to %v, error %v", kind, beyond, d.y.Read().Number, err)
			}
		}
	}
}

func TestWriteChangesOnlyItsOwnBits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		c := generic.PointConfig{Type: generic.Types[random.IntN(len(generic.Types))], Offset: random.IntN(3), LittleEndian: random.IntN(2) == 0, Scale: 1}
		if c.Type == generic.Bool {
			c.Bit = random.IntN(8)
		} else {
			c.Scale, c.Bias = math.Ldexp(1, random.IntN(9)-4), float64(random.IntN(100)-50)
		}
		d := newDevice(c)
		for i := range d.In {
			d.In[i], d.Out[i] = byte(random.Uint32()), byte(random.Uint32())
		}
		before, s := bytes.Clone(d.Out), d.x.Read()
		if !s.Usable() {
			continue
		}
		if err := d.set(d.y, s); err != nil || math.Abs(d.y.Read().Number-s.Number) > 1e-12*math.Abs(s.Number) {
			t.Fatalf("%+v: %v comes back as %v, error %v", c, s.Number, d.y.Read().Number, err)
		}
		from, to := c.Bits()
		for bit := range 8 * len(before) {
			if (bit < from || bit >= to) && (before[bit/8]^d.Out[bit/8])>>(bit%8)&1 != 0 {
				t.Fatalf("%+v changed % X to % X", c, before, d.Out)
			}
		}
	}
}

func TestWhatIsNoNumberIsBad(t *testing.T) {
	d := newDevice(generic.PointConfig{Type: typeNamed("float32")})
	for _, wire := range [][]byte{{0x7F, 0xC0, 0, 0}, {0xFF, 0x80, 0, 0}} {
		if copy(d.In, wire); d.x.Read().Usable() || d.x.Read().Number != 0 {
			t.Errorf("% X reads as %+v", wire, d.x.Read())
		}
	}
}

func TestBadSourceGivesSafeOutputs(t *testing.T) {
	d := newDevice(generic.PointConfig{Type: typeNamed("int16"), Bias: -40})
	for p, value := range map[*point.Point]point.Sample{d.y: good(7), d.points.Point("io.out"): {Raw: bytes.Repeat([]byte{1}, 10), Quality: point.Uncertain}} {
		_ = p.Follow(value)
		generation := d.Generation
		if _ = p.Follow(value); d.Out[1] == 0 || d.Generation != generation {
			t.Errorf("%s: % X, in generation %d after %d", p.Name, d.Out, d.Generation, generation)
		}
		if err := p.Follow(value.Worsen(point.Bad, "lost")); err != nil || !bytes.Equal(d.Out, make([]byte, 10)) || d.Generation == generation {
			t.Errorf("%s leaves % X, error %v", p.Name, d.Out, err)
		}
	}
}

func TestLostDeviceHasNoGoodPoint(t *testing.T) {
	d := newDevice(generic.PointConfig{Type: generic.Bool})
	d.Down = "no answer"
	names := slices.Collect(d.points.Names())
	if !slices.Equal(names, []string{"io.in", "io.out", "io.x", "io.y"}) {
		t.Errorf("the points are %v", names)
	}
	for _, name := range names {
		if s := d.points.Point(name).Read(); s.Usable() || s.Reason != "no answer" {
			t.Errorf("%s is %+v", name, s)
		}
	}
}
