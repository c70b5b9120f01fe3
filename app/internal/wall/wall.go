// Package wall is the wall clock, for whatever is stored with a date. It can jump, so
// durations go by hal.Now.
package wall

import (
	"sync/atomic"
	"time"
)

var source atomic.Pointer[func() time.Time]

// Use makes now the wall clock of this process, in place of the machine's.
func Use(now func() time.Time) { source.Store(&now) }

// Now has no monotonic reading, so it compares as a stored time does.
func Now() time.Time {
	if now := source.Load(); now != nil {
		return (*now)().Round(0)
	}
	return time.Now().Round(0)
}
