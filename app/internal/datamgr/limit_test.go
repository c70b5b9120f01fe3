package datamgr_test

import (
	"errors"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/datamgr/managertest"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

// watched is limit 1 on u1, with relay 1.
const watched = input + "[relay.1]\n[limit.1]\nchannel = \"u1\"\nrelay = 1\n"

func TestSetPointsAndHysteresis(t *testing.T) {
	const low, high = float64(datamgr.Low), float64(datamgr.High)
	for limit, steps := range map[string][][2]float64{
		"kind = 'upper'\nvalue = 100\nhysteresis = 1":   {{99.9, 0}, {100, high}, {99.01, high}, {99, 0}, {99.9, 0}},
		"kind = 'upper'\nvalue = 100\nhysteresis = 0.1": {{100, high}, {99.9, 0}},
		"kind = 'upper'\nvalue = 100":                   {{100, high}, {100, high}, {99.999, 0}},
		"kind = 'lower'\nvalue = -10\nhysteresis = 2":   {{-9.9, 0}, {-10, low}, {-8.1, low}, {-8, 0}},
		"kind = 'in-band'\nvalue = 20\nvalue2 = 50\nhysteresis = 1": {
			{19.9, 0}, {20, low + high}, {50.9, low + high}, {51, 0}, {50.1, 0}, {50, low + high}, {19.1, low + high}, {19, 0},
		},
		"kind = 'out-of-band'\nvalue = 20\nvalue2 = 50\nhysteresis = 1": {
			{35, 0}, {49.9, 0}, {50, high}, {49.1, high}, {49, 0}, {20, low}, {20.9, low}, {60, high}, {21, 0},
		},
	} {
		r := managertest.New(t, watched+limit)
		for _, step := range steps {
			r.Give("x.a", step[0])
			if got := *r.Sides("u1"); float64(got) != step[1] {
				t.Fatalf("%s\nat %v the sides are %d, want %v", limit, step[0], got, step[1])
			}
			r.Expect("limit1", min(step[1], 1))
			r.Expect("relay1", min(step[1], 1))
		}
	}
}

func TestDelayRestartsInsideTheHysteresis(t *testing.T) {
	r := managertest.New(t, watched+"kind = 'upper'\nvalue = 100\nhysteresis = 5\ndelay = 10\nname = 'Hot'")
	r.Give("x.a", 101)
	r.Run(9 * time.Second)
	r.Give("x.a", 99)
	r.Give("x.a", 101)
	r.Run(9900 * ms)
	r.Expect("limit1", 0)
	r.Next()
	r.ExpectLog("Limit 1 (Hot) violated: u1 is 101 (upper limit 100, delay 10s)", "Relay 1 on")
	r.Give("x.a", 95)
	r.ExpectLog("Limit 1 (Hot) is met again: u1 is 95", "Relay 1 off")
}

func TestGradient(t *testing.T) {
	for _, c := range []struct {
		limit     string
		perSecond float64
		want      datamgr.Sides
	}{
		{"value = 5.7\nspan = 10", 0.56, 0}, {"value = 5.7\nspan = 10", 0.58, datamgr.High}, {"value = 5.7\nspan = 10", -3, 0},
		{"value = -5.7\nspan = 10", -0.58, datamgr.Low}, {"value = -5.7\nspan = 10", 3, 0},
		{"value = 6\nspan = '10min'", 0.0099, 0}, {"value = 6\nspan = '10min'", 0.0101, datamgr.High},
		{"value = 1\nspan = '50ms'", 19, 0}, {"value = 1\nspan = '50ms'", 21, datamgr.High},
	} {
		r := managertest.New(t, watched+"kind = 'gradient'\n"+c.limit)
		start := r.Now
		var ever datamgr.Sides
		r.Stepped = func(bool) {
			r.Set("x.a", c.perSecond*(r.Now-start).Seconds())
			ever |= *r.Sides("u1")
		}
		if r.Run(21 * time.Minute); ever != c.want || *r.Sides("u1") != c.want {
			t.Errorf("%s\nat %v a second the sides are %d, and were %d", c.limit, c.perSecond, *r.Sides("u1"), ever)
		}
		r.Stepped = nil
		r.Run(11 * time.Minute)
		r.Expect("limit1", 0)
	}
}

func TestGradientSeesNoJumpAcrossAFault(t *testing.T) {
	r := managertest.New(t, watched+"kind = 'gradient'\nvalue = 5\nspan = 10")
	r.Lose("x.a")
	r.Give("x.a", 500)
	r.Expect("limit1", 0)
	r.Give("x.a", 505)
	r.Expect("limit1", 1)
}

func TestLimitsOfOneChannelShareItsBits(t *testing.T) {
	r := managertest.New(t, watched+"kind = 'upper'\nvalue = 10\n[limit.2]\nchannel = 'u1'\nkind = 'lower'\nvalue = 20\nrelay = 1")
	for v, want := range map[float64]datamgr.Sides{5: datamgr.Low, 15: datamgr.Low | datamgr.High, 25: datamgr.High} {
		if r.Give("x.a", v); *r.Sides("u1") != want {
			t.Errorf("at %v the sides are %d", v, *r.Sides("u1"))
		}
		r.Expect("relay1", 1)
	}
	r.Lose("x.a")
	if r.ExpectQuality("limit2", point.Bad, "lost"); *r.Sides("u1") != 0 {
		t.Error("a bad value has limit bits")
	}
}

func TestAcceptedLimits(t *testing.T) {
	r := managertest.New(t, watched+"kind = 'upper'\nvalue = 100")
	r.Give("x.a", 120)
	r.Disk.TakeLog()
	change := map[int]datamgr.Thresholds{1: {Value: 90.5, Delay: datamgr.MaxDelay}}

	r.Disk.Fault = errors.New("disk full")
	r.AcceptLimits(change, "Why not", "", fail(t))
	r.Disk.Fault = nil
	r.AcceptLimits(map[int]datamgr.Thresholds{2: {}}, "No such limit", "", fail(t))
	r.ExpectLog()

	r.AcceptLimits(change, "Summer", "", succeed(t))
	r.Next()
	r.ExpectLog("Limit 1: upper limit 90.5, delay 27h46m39s; it was upper limit 100", "Summer")
	if r.Expect("relay1", 1); r.Config().Limit[0].Thresholds != change[1] {
		t.Errorf("the limit is %+v", r.Config().Limit[0])
	}
}
