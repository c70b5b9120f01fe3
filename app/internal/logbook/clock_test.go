package logbook

import (
	"testing"
	"time"
)

func TestClockJumpIsNoticed(t *testing.T) {
	const jump = "the clock was set from 1970-01-01T00:02:41Z to 1970-01-02T00:00:00Z"
	var watch clockWatch
	for i, c := range []struct {
		date, now     int64
		logged, shown string
	}{
		{100, 1, "", ""}, {160, 61, "", ""}, {86400, 62, jump, jump}, {86401, 63, "", jump}, {87401, 1063, "", ""},
	} {
		now := time.Duration(c.now) * time.Second
		if logged, shown := watch.check(time.Unix(c.date, 0), now), watch.recent(now); logged != c.logged || shown != c.shown {
			t.Errorf("check %d logs %q and shows %q", i, logged, shown)
		}
	}
}
