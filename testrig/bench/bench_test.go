package main

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

const ms = time.Millisecond

func TestUnknownMeasureIsRefused(t *testing.T) {
	if err := run(t.Context(), options{Measures: []string{"speed"}}, nil); err == nil || !strings.Contains(err.Error(), "choose from lateness") {
		t.Errorf("got %v", err)
	}
}

func TestVerdict(t *testing.T) {
	for got, want := range map[float64]string{1.5: "met", 1.51: "MISSED", math.NaN(): "MISSED"} {
		var out strings.Builder
		if (report{&out}).atMost("ratio", got, 1.5); !strings.HasSuffix(out.String(), ": "+want+"\n") {
			t.Errorf("%v gives %q", got, &out)
		}
	}
}

func TestCyclictestOutput(t *testing.T) {
	w, err := parseCyclictest(`WARN: distance is ignored and set to 0, if histogram enabled

T: 1 Spike:    1600: TS:  12641605697
T: 0 Spike:   25000: TS:  12641709201
spikes = 2

# Histogram
000009 000000	000000
000010 000030	000020
000018 000008	000040
001600 000000	000001
# Total: 000000038 000000061
# Histogram Overflows: 00001 00000
# Thread 0: 00007
`)
	const us = time.Microsecond
	if want := (spread{10 * us, 1600 * us, 25 * ms}); err != nil || w.spread != want {
		t.Errorf("got %v and %v, want %v", w.spread, err, want)
	}
	if want := []stall{{12641604097 * us, 12641605697 * us}, {12641684201 * us, 12641709201 * us}}; !slices.Equal(w.stalls, want) {
		t.Errorf("got %v, want %v", w.stalls, want)
	}
	if _, err := parseCyclictest("Unable to change scheduling policy!\n"); err == nil {
		t.Error("no histogram is no error")
	}
}

func TestSilences(t *testing.T) {
	c := capture{
		from: 0, to: 40 * ms,
		heard: []time.Duration{2 * ms, 7 * ms, 14 * ms, 19 * ms, 24 * ms, 29 * ms}, // and then no more
		sent:  []time.Duration{3 * ms, 8 * ms, 17 * ms, 22 * ms, 27 * ms, 32 * ms, 37 * ms},
	}
	if got, want := silences(c, 6*ms), []stall{{7 * ms, 17 * ms}, {29 * ms, 40 * ms}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestGapErrors(t *testing.T) {
	c := capture{to: 100 * ms, heard: []time.Duration{2 * ms, 4 * ms, 9 * ms, 10 * ms}}
	if got, want := c.gapErrors(2*ms), (spread{ms, 3 * ms, 3 * ms}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	if c.heard = nil; c.gapErrors(2*ms).p50 != 98*ms {
		t.Errorf("silence gives %v", c.gapErrors(2*ms))
	}
}

func TestOnlyAStallThatCoversTheWatchdogExplainsASilence(t *testing.T) {
	silence := stall{100 * ms, 1600 * ms}
	for machine, want := range map[stall]bool{
		{101 * ms, 107 * ms}: true,
		{103 * ms, 120 * ms}: true,
		{102 * ms, 104 * ms}: false, // too short
		{105 * ms, 200 * ms}: false, // too late
		{500 * ms, 600 * ms}: false,
	} {
		if got := silence.explainedBy([]stall{machine}, 2*ms, 6*ms); got != want {
			t.Errorf("%v: got %v", machine, got)
		}
	}
}
