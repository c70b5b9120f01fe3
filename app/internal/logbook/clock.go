package logbook

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// clockSynced reports whether a time service vouches for the wall clock.
func clockSynced() bool {
	var state unix.Timex
	_, err := unix.Adjtimex(&state)
	return err == nil && state.Status&unix.STA_UNSYNC == 0
}

// ClockWatch notices when the wall clock is set, as on a board without a battery.
// The logbook's order does not depend on it, but a reader must know.
type ClockWatch struct {
	zero time.Time // the wall time at which the monotonic clock began
}

// minJump is more than a stall between the readings of the two clocks.
const minJump = 2 * time.Second

// Check takes both clocks, and describes a jump since the last call.
func (w *ClockWatch) Check(wall time.Time, now time.Duration) (text string, jumped bool) {
	zero, before := wall.Round(0).Add(-now), w.zero
	w.zero = zero
	if before.IsZero() || zero.Sub(before).Abs() < minJump {
		return "", false
	}
	return fmt.Sprintf("the clock was set from %s to %s", before.Add(now).UTC().Format(time.RFC3339), wall.UTC().Format(time.RFC3339)), true
}
