package hal

import (
	"math"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestNowIsTheKernelsMonotonicClock(t *testing.T) {
	const calibrationError = 50 * time.Microsecond
	var before, after unix.Timespec
	check(t, unix.ClockGettime(unix.CLOCK_MONOTONIC, &before))
	now := Now()
	check(t, unix.ClockGettime(unix.CLOCK_MONOTONIC, &after))
	if int64(now+calibrationError) < before.Nano() || int64(now-calibrationError) > after.Nano() {
		t.Errorf("got %d, want %d to %d", now, before.Nano(), after.Nano())
	}
}

func TestSleepUntilIsNeverEarly(t *testing.T) {
	for _, deadline := range []time.Duration{math.MinInt64, 0, Now() + 50*time.Microsecond, Now() + 3*time.Millisecond} {
		SleepUntil(deadline)
		if now := Now(); now < deadline {
			t.Errorf("woke %v early", deadline-now)
		}
	}
}

func BenchmarkNow(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		Now()
	}
}
