package datamgr_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

func TestSixFunctions(t *testing.T) {
	events := []string{"d1 (Pump) on", "d1 (Pump) off", "d1 (Pump) on", "d1 (Pump) off"}
	for function, want := range map[string]struct {
		total float64 // 0: it has none
		log   []string
	}{
		`"control-input"`:                     {},
		`"event"`:                             {log: events},
		`"pulse-counter"` + "\nfactor = 2.5":  {total: 5},
		`"operating-time"`:                    {total: 6},
		`"event-and-operating-time"`:          {total: 6, log: events},
		`"quantity-from-time"` + "\nfactor=4": {total: 24},
	} {
		r := managertest.New(t, "[digital.1]\nname = \"Pump\"\nsource = \"x.p\"\nfunction = "+function)
		r.Next()
		for _, level := range []float64{1, 0, 1, 0} {
			r.Set("x.p", level)
			r.Run(3 * time.Second)
			r.Expect("d1", level)
		}
		r.Expect("d1.total", want.total)
		if r.ExpectLog(want.log...); r.Read("d1.total").Usable() != (want.total != 0) {
			t.Errorf("%s: the total is %+v", function, r.Read("d1.total"))
		}
	}
}

func TestPulsesBetweenScans(t *testing.T) {
	r := managertest.New(t, `
digital.1 = { source = "gpio:GPIO5", function = "pulse-counter" }
digital.2 = { source = "gpio:GPIO6", function = "event" }
digital.3 = { source = "x.p", function = "pulse-counter" }
digital.4 = { source = "d1", function = "pulse-counter", invert = true }`)
	r.Next()
	for range 7 {
		r.Inputs["GPIO5"].Set(true)
		r.Inputs["GPIO5"].Set(false)
	}
	r.Inputs["GPIO6"].Set(true)
	r.Inputs["GPIO6"].Set(false)
	for _, level := range []float64{1, 0, 1, 0} {
		r.Set("x.p", level)
		r.Run(managertest.Tick)
	}
	r.Run(time.Second)
	r.Expect("d1.total", 7)
	r.Expect("d3.total", 2)
	r.Expect("d4.total", 7)
	r.ExpectLog("d2 on", "d2 off")
}

// A source's level and its count of edges are read one after the other.
func TestCountAndLevelOutOfStep(t *testing.T) {
	for _, countFirst := range []bool{false, true} {
		for _, invert := range []bool{false, true} {
			r := managertest.Prepare(t, &managertest.Disk{}, fmt.Sprintf(`
digital.1 = { function = "pulse-counter", invert = %v }
digital.2 = { function = "event", invert = %[1]v }`, invert))
			var count uint64
			feed := &point.Point{Read: r.Table.Point("x.p").Read, Rises: func() uint64 { return count }}
			r.Feed("d1", feed)
			r.Feed("d2", feed)
			r.Next()
			r.Disk.TakeLog()
			for range 2 {
				if countFirst {
					count++
					r.Next()
					r.Give("x.p", 1)
				} else {
					r.Give("x.p", 1)
					count++
					r.Next()
				}
				r.Next()
				r.Give("x.p", 0)
				r.Next()
			}
			r.Next()
			r.Expect("d1.total", 2)
			if invert {
				r.ExpectLog("d2 off", "d2 on", "d2 off", "d2 on")
			} else {
				r.ExpectLog("d2 on", "d2 off", "d2 on", "d2 off")
			}
		}
	}
}

func TestLostInputCountsNothing(t *testing.T) {
	r := managertest.New(t, `
digital.1 = { source = "x.p", function = "operating-time" }
digital.2 = { source = "x.p", function = "pulse-counter" }`)
	r.Give("x.p", 1)
	r.Lose("x.p")
	r.Run(5 * time.Second)
	r.ExpectQuality("d1", point.Bad, "lost")
	r.Give("x.p", 1)
	r.Expect("d1.total", 0.1)
	r.Expect("d2.total", 1)
}

func TestFailingLineIsOpenedAgain(t *testing.T) {
	r := managertest.New(t, `digital.1 = { source = "gpio:GPIO5", function = "pulse-counter" }`)
	first := r.Inputs["GPIO5"]
	first.Set(true)
	r.Next()
	r.LineFault = errors.New("no such line")
	first.Fail(errors.New("unplugged"))
	r.Next()
	r.ExpectQuality("d1", point.Bad, "unplugged")
	r.Run(3 * time.Second)
	r.ExpectQuality("d1", point.Bad, "no such line")
	r.LineFault = nil
	r.Run(3 * time.Second)
	r.Inputs["GPIO5"].Set(true)
	r.Next()
	r.ExpectQuality("d1", point.Good, "")
	if r.Expect("d1.total", 2); !first.Closed() {
		t.Error("the failed line is still claimed")
	}
}

func TestChatterDoesNotFillTheLogbook(t *testing.T) {
	r := managertest.New(t, `digital.1 = { source = "x.p" }`)
	for i := range 6000 {
		r.Give("x.p", float64(i%2))
	}
	if n := len(r.Disk.TakeLog()); n < 300 || n > 320 {
		t.Errorf("ten minutes of chatter made %d entries", n)
	}
}
