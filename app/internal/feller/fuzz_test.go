package feller_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/feller"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// FuzzWindow is a controller that says anything. An answer's group and parameter are XORed with those
// of the request, so that most answers fit.
func FuzzWindow(f *testing.F) {
	const words = "\x01\x00\xCE\x00\x01\x00\x01\x00\x01\x00\x01\x00\x01\x00\x08\x00"
	f.Add([]byte("\x03\x00\x00\xFF"+words), uint8(0))
	f.Add([]byte("\x03\x00\x00\x01"+words+"\x03\x00\x00\x03"+words), uint8(0))
	f.Add([]byte("\x03\x00\x00\xFF"+words+"\x04\x00\x00\xFF"+words+"\x03\x00\x00\xFF"+words), uint8(9))
	f.Fuzz(func(t *testing.T, script []byte, zones uint8) {
		answers := slices.Collect(slices.Chunk(script, feller.WindowLen))
		if len(answers) == 0 {
			return
		}
		dev := image.New(feller.WindowLen, feller.WindowLen)
		dev.Down = ""
		d := feller.New("oven", feller.Config{Zones: int(zones) % (feller.MaxZones + 1), Scale: 1}, dev)
		ends := 0
		for step := range 400 {
			now := time.Duration(step+1) * 50 * ms
			if step == 100 {
				d.Point("oven.zone1.setpoint").Set(good(1), func(error) { ends++ })
			}
			d.Step(now)
			if action, group := dev.Out[0], dev.Out[1]; action > 2 || action == 2 && step < 100 || group > feller.MaxZones/8 {
				t.Fatalf("it asks [% X]", dev.Out)
			}
			dev.At, dev.Delivered = now, dev.Generation
			copy(dev.In, answers[step%len(answers)])
			dev.In[1] ^= dev.Out[1]
			dev.In[2] ^= dev.Out[2]
		}
		for name := range d.Names() {
			if s := d.Point(name).Read(); s.Usable() && (math.IsNaN(s.Number) || math.IsInf(s.Number, 0)) || text.Printable(s.Reason) != s.Reason {
				t.Errorf("%s is %+v", name, s)
			}
		}
		dev.Down = "no answer"
		d.Step(time.Minute)
		if s := d.Point("oven.zone1.actual").Read(); s.Quality != point.Bad || ends != 1 {
			t.Errorf("after the controller is lost, a value is %+v and the write has ended %d times", s, ends)
		}
	})
}
