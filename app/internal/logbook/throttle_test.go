package logbook_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
)

// throttled runs events at the given pauses, and then a calm, through a throttle.
func throttled(events int, pause func() time.Duration) (lines []string) {
	throttle := logbook.NewThrottle("oven", func(text string) { lines = append(lines, text) })
	now := time.Hour
	pass := func(d time.Duration) {
		for end := now + d; now < end; throttle.Tick(now) {
			now = min(now+time.Second, end)
		}
	}
	for i := range events {
		pass(pause())
		throttle.Add(now, fmt.Sprint("event ", i+1))
	}
	pass(2 * time.Minute)
	return lines
}

func every(d time.Duration) func() time.Duration { return func() time.Duration { return d } }

func TestRareEventsAreAllLogged(t *testing.T) {
	if lines := throttled(100, every(10*time.Second)); len(lines) != 100 || lines[99] != "event 100" {
		t.Errorf("%q", lines)
	}
}

func TestADayOfFlappingTakesFewLines(t *testing.T) {
	for _, pause := range []time.Duration{time.Second, 5 * time.Second} {
		if lines := throttled(int(24*time.Hour/pause), every(pause)); len(lines) > 50 || !strings.Contains(lines[10], "flapping") {
			t.Errorf("%d lines: %q", len(lines), lines[:12])
		}
	}
}

func TestEveryEventIsCountedAndTheLastIsShown(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 1))
		events := 1 + random.IntN(300)
		lines := throttled(events, func() time.Duration {
			return time.Duration(random.ExpFloat64() * float64(seed%12) * float64(time.Second))
		})
		counted := 0
		for _, line := range lines {
			var n int
			if _, err := fmt.Sscanf(line, "oven changed %d times", &n); err != nil && strings.HasPrefix(line, "event") {
				n = 1
			}
			counted += n
		}
		if counted != events || !strings.HasSuffix(lines[len(lines)-1], fmt.Sprint("event ", events)) {
			t.Fatalf("seed %d: %d of %d events are in %q", seed, counted, events, lines)
		}
	}
}
