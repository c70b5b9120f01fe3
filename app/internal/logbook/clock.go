package logbook

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/app/internal/wall"
	"github.com/buskeeper/buskeeper/hal"
)

const (
	minJump = 2 * time.Second
	// jumpShownFor is how long a jump stays among the warnings.
	jumpShownFor = 10 * time.Minute
)

// clockSynced reports whether a time service vouches for the wall clock.
func clockSynced() bool {
	var state unix.Timex
	_, err := unix.Adjtimex(&state)
	return err == nil && state.Status&unix.STA_UNSYNC == 0
}

// WatchClock logs it if the wall clock has been set since the last call, as on a board
// without a battery. The logbook's order does not depend on that, but a reader must know.
func (l *Logbook) WatchClock() {
	now, date := hal.Now(), wall.Now()
	if hal.Now()-now > minJump/2 { // a stall between the readings would pass for a jump
		return
	}
	l.mu.Lock()
	jump := l.clock.check(date, now)
	l.mu.Unlock()
	if jump != "" {
		l.Add(System, "", jump)
	}
}

type clockWatch struct {
	zero   time.Time // the wall time at which the monotonic clock began
	jump   string
	jumpAt time.Duration
}

// check takes both clocks, and describes a jump since the last call.
func (w *clockWatch) check(date time.Time, now time.Duration) string {
	zero, before := date.Add(-now), w.zero
	w.zero = zero
	if before.IsZero() || zero.Sub(before).Abs() < minJump {
		return ""
	}
	w.jump = fmt.Sprintf("the clock was set from %s to %s", before.Add(now).UTC().Format(time.RFC3339), date.UTC().Format(time.RFC3339))
	w.jumpAt = now
	return w.jump
}

// recent describes the last jump, until that is old news.
func (w *clockWatch) recent(now time.Duration) string {
	if now-w.jumpAt > jumpShownFor {
		return ""
	}
	return w.jump
}
