package logbook

import (
	"fmt"
	"time"
)

const (
	// burst entries within window are logged singly; more mean that the source flaps.
	burst  = 10
	window = time.Minute
	// A source that flaps is summed up when it has been calm for a while, and
	// meanwhile at growing intervals.
	calm       = 10 * time.Second
	maxSummary = time.Hour
)

// Throttle keeps one flapping source from filling the logbook. It is not for concurrent use.
type Throttle struct {
	// Burst is how many entries a minute are logged singly.
	Burst int

	subject string
	log     func(text string)

	since, lastAt time.Duration
	count         int // logged, or held back, since then
	last          string
	interval      time.Duration // between summaries; 0 while entries go through
	repeats       int           // floods that followed one another
}

// NewThrottle returns a throttle whose own entries begin with subject.
func NewThrottle(subject string, log func(text string)) *Throttle {
	return &Throttle{Burst: burst, subject: subject, log: log}
}

// Add logs a line, or counts it.
func (t *Throttle) Add(now time.Duration, text string) {
	if t.interval == 0 && now-t.since >= window {
		t.since, t.count = now, 0
	}
	if now-t.lastAt > window {
		t.repeats = 0
	}
	t.count, t.last, t.lastAt = t.count+1, text, now
	switch {
	case t.interval > 0:
	case t.count <= t.Burst:
		t.log(text)
	default:
		t.log(t.subject + " is flapping; further changes are summarised")
		t.since, t.count, t.interval = now, 1, window
		t.repeats++
	}
}

// Tick writes a summary when one is due.
func (t *Throttle) Tick(now time.Duration) {
	switch {
	case t.interval == 0:
	case now-t.lastAt >= min(calm*time.Duration(t.repeats), window):
		t.Flush(now)
		t.interval = 0
	case now-t.since >= t.interval:
		t.Flush(now)
		t.interval = min(2*t.interval, maxSummary)
	}
}

// Flush sums up what has been held back.
func (t *Throttle) Flush(now time.Duration) {
	if t.interval > 0 && t.count > 0 {
		t.log(fmt.Sprintf("%s changed %d times in %v; last: %s", t.subject, t.count, (t.lastAt - t.since).Round(time.Second), t.last))
		t.since, t.count = now, 0
	}
}
