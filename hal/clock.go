package hal

import (
	"math"
	"time"

	"golang.org/x/sys/unix"
)

// The runtime reads CLOCK_MONOTONIC without a system call but hides its
// origin, so the origin is measured once.
var (
	epoch       = time.Now()
	epochOffset = calibrate()
)

// calibrate returns CLOCK_MONOTONIC at epoch. It keeps the quickest of several
// tries, as any one of them may be preempted.
func calibrate() time.Duration {
	var offset time.Duration
	best := time.Duration(math.MaxInt64)
	for range 32 {
		var ts unix.Timespec
		before := time.Since(epoch)
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &ts) // fails only for an unknown clock
		if took := time.Since(epoch) - before; took < best {
			best, offset = took, time.Duration(ts.Nano())-before-took/2
		}
	}
	return offset
}

// Now returns CLOCK_MONOTONIC, so its values can be compared between
// processes. It makes no system call and does not allocate.
func Now() time.Duration {
	return epochOffset + time.Since(epoch)
}

// SleepUntil blocks until [Now] has reached t. It sleeps in the kernel on the
// calling thread, because the runtime's timers can be a millisecond late.
func SleepUntil(t time.Duration) {
	for Now() < t {
		sleep(t)
	}
}
