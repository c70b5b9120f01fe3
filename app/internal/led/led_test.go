package led_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/led"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/hal/haltest"
)

type board struct {
	lines map[string]*haltest.Output
	fault error
}

func newLamp(cfg led.Config) (*led.Lamp, *board) {
	b := &board{lines: map[string]*haltest.Output{}}
	return led.New(cfg, func(line string, level bool) (hal.Output, error) {
		if b.fault != nil {
			return nil, b.fault
		}
		b.lines[line] = &haltest.Output{}
		return b.lines[line], b.lines[line].Set(level)
	}), b
}

func TestPatterns(t *testing.T) {
	// A character is a quarter of a second.
	for pattern, want := range map[led.Pattern]string{
		"":                  "..................",
		led.Off:             "..................",
		led.Green:           "gggggggggggggggggg",
		led.Red:             "rrrrrrrrrrrrrrrrrr",
		led.FlashingGreen:   "g.g.g.g.g.g.g.g.g.",
		led.FlashingRed:     "r.r.r.r.r.r.r.r.r.",
		led.BlinkingGreen:   "gg..gg..gg..gg..gg",
		led.OneGreenFlash:   "g....g....g....g..",
		led.OneRedFlash:     "r....r....r....r..",
		led.TwoRedFlashes:   "r.r....r.r....r.r.",
		led.ThreeRedFlashes: "r.r.r....r.r.r....",
		led.RedAndGreen:     "rrggrrggrrggrrggrr",
	} {
		for _, activeLow := range []bool{false, true} {
			lamp, b := newLamp(led.Config{Green: "G", Red: "R", ActiveLow: activeLow})
			seen := ""
			for now := time.Duration(0); len(seen) < len(want); now += 10 * time.Millisecond {
				if lamp.Show(now, pattern); now%(250*time.Millisecond) == 120*time.Millisecond {
					green, red := b.lines["G"].Level() != activeLow, b.lines["R"].Level() != activeLow
					seen += map[[2]bool]string{{}: ".", {true, false}: "g", {false, true}: "r", {true, true}: "!"}[[2]bool{green, red}]
				}
			}
			if seen != want || len(b.lines["G"].Levels()) > len(want) {
				t.Errorf("%s shows %s in %d writes, want %s", pattern, seen, len(b.lines["G"].Levels()), want)
			}
			if lamp.Close(); b.lines["G"].Level() != activeLow || b.lines["R"].Level() != activeLow || !b.lines["R"].Closed() {
				t.Errorf("%s is left on", pattern)
			}
		}
	}
}

func TestFailingLineIsReportedAndTriedAgain(t *testing.T) {
	lamp, b := newLamp(led.Config{Green: "GPIO5"})
	expect := func(second int, p led.Pattern, failure string) {
		t.Helper()
		lamp.Show(time.Duration(second)*time.Second, p)
		if err := lamp.Err(); (err == nil) != (failure == "") || err != nil && !strings.Contains(err.Error(), "GPIO5 does not work: "+failure) {
			t.Fatalf("the error is %v, want %q", err, failure)
		}
	}
	b.fault = errors.New("busy")
	expect(0, led.Off, "busy")
	b.fault = nil
	expect(1, led.Off, "busy")
	expect(5, led.Off, "")
	b.lines["GPIO5"].Fail(errors.New("gone"))
	expect(6, led.Green, "gone")
	if expect(11, led.Green, ""); !b.lines["GPIO5"].Level() || len(b.lines) != 1 {
		t.Error("the lamp stays dark, or claims a line that is not wired")
	}
}
