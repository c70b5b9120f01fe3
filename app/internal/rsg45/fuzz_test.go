package rsg45_test

import (
	"math"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// FuzzInstrument takes its bytes as an instrument's cyclic data, in each form, and as its records.
func FuzzInstrument(f *testing.F) {
	for _, seed := range []string{"40 E3 33 33 80", "7F C0 00 00 80", "7F F0 00 00 00 00 00 00 80", "01 01 80", "00 03 01 00 00 00"} {
		f.Add(unhex(seed))
	}
	items := []rsg45.Item{
		{Name: "single", Form: rsg45.Float32}, {Name: "double", Form: rsg45.Float64},
		{Name: "bit", Form: rsg45.StateBit}, {Name: "word", Form: rsg45.StateWord},
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, bus := range []rsg45.Bus{rsg45.Profibus, rsg45.Profinet} {
			dev := image.New(rsg45.Float64.Size(), 0)
			dev.Down = ""
			copy(dev.In, data)
			points := rsg45.Points("r", bus, items, dev)
			for _, it := range items {
				last := dev.In[it.Form.Size()-1]
				markedBad := it.Form == rsg45.StateBit && last&1 == 0 || it.Form != rsg45.StateBit && last < 0x40
				if s := points.Point("r." + it.Name).Read(); s.Usable() && (markedBad || math.IsNaN(s.Number) || math.IsInf(s.Number, 0)) {
					t.Errorf("%s is %+v", it.Name, s)
				}
			}
		}

		c := rsg45.Client{Port: &scriptedPort{answer: text.Hex(data)}}
		_, _, batches := c.Batches(t.Context())
		_, relays := c.Relays(t.Context())
		limits, name := c.BeginLimits(t.Context()), c.SetBatchField(t.Context(), 1, 0, "a")
		for _, err := range []error{batches, relays, limits, name} {
			if err != nil && (err.Error() == "" || text.Printable(err.Error()) != err.Error()) {
				t.Errorf("the error is %q", err)
			}
		}
		if limits == nil && data[0] != 0 || name == nil && data[1] != 0 {
			t.Error("a refusal passes for success")
		}
	})
}
