package feller

import "time"

const (
	minStill = 2 * time.Second // of the toggle bit, before the controller counts as hung
	// minFlips tell a toggle bit from an old controller that sets the whole byte once.
	minFlips = 3
	// A bit that has flipped visibleFlips times, with at least every second answer, is not
	// hidden. It does not then stay the same over maxStillAnswers by chance.
	visibleFlips, maxStillAnswers = 8, 32
)

// toggle watches the bit that flips in each of the controller's processing cycles.
//
// A bus cycle that is an even multiple of the controller's sees the same value every
// time. So a still bit is a hang only if the answers have stopped too, or if it has
// shown that this bus cycle does not hide it.
type toggle struct {
	bit                   byte
	flips, answers        int
	stillAnswers          int // since the last flip
	flippedAt, answeredAt time.Duration
	visibleAt             time.Duration // the bus cycle that does not hide it, or 0
}

// see reports a flip.
func (t *toggle) see(flags byte, clock, period time.Duration) bool {
	if flags&answerToggle == t.bit {
		return false
	}
	t.bit, t.flips, t.flippedAt, t.stillAnswers = flags&answerToggle, t.flips+1, clock, 0
	if t.flips < visibleFlips || 2*t.flips < t.answers {
		t.visibleAt = 0
	} else if t.visibleAt == 0 {
		t.visibleAt = period
	}
	return true
}

func (t *toggle) answered(clock time.Duration) {
	t.answers, t.stillAnswers, t.answeredAt = t.answers+1, t.stillAnswers+1, clock
}

// stopped reports a hang. Patience is how long an answer may take.
func (t *toggle) stopped(clock, period, patience time.Duration) bool {
	if t.flips < minFlips || clock-t.flippedAt <= max(minStill, patience) {
		return false
	}
	if t.stillAnswers < maxStillAnswers {
		return clock-t.answeredAt > max(minStill, patience)
	}
	if (period - t.visibleAt).Abs() > period/8 { // it is hidden, perhaps by a new cycle
		*t = toggle{bit: t.bit}
	}
	return t.visible()
}

func (t *toggle) visible() bool { return t.visibleAt != 0 }
