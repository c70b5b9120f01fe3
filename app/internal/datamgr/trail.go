package datamgr

import "time"

// trail remembers a value over a span of any length, in a fixed number of steps.
type trail struct {
	steps [trailSteps + 2]struct {
		at    time.Duration
		value float64
	}
	first, size int
}

const trailSteps = 100

// add notes a value, and gives the one of a span ago, or the oldest if it is younger.
func (t *trail) add(now time.Duration, v float64, span time.Duration) float64 {
	at := func(i int) int { return (t.first + i) % len(t.steps) }
	for t.size > 1 && now-t.steps[at(1)].at >= span {
		t.first, t.size = at(1), t.size-1
	}
	if t.size == 0 || t.size < len(t.steps) && now-t.steps[at(t.size-1)].at >= span/trailSteps {
		t.steps[at(t.size)].at, t.steps[at(t.size)].value = now, v
		t.size++
	}
	old := t.steps[t.first]
	if t.size == 1 || now-old.at <= span {
		return old.value
	}
	next := t.steps[at(1)]
	return old.value + (next.value-old.value)*float64(now-span-old.at)/float64(next.at-old.at)
}
