package testrig_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// retriedReplies sends the same Slave_Diag a thousand times, as retries.
func retriedReplies(faults testrig.Faults) (replies [][]byte) {
	slave, _ := loopbackPair(8)
	station := testrig.WithFaults(slave, faults)
	for i := range 1000 {
		reply := ask(station, time.Duration(i)*5*time.Millisecond, "68 05 05 68 88 81 7D 3C 3E 00 16")
		replies = append(replies, bytes.Clone(reply))
	}
	return replies
}

func TestFaultsSpoilTheirShare(t *testing.T) {
	sound := unhex("68 0B 0B 68 81 88 08 3E 3C 02 05 00 FF 80 E0 F1 16")
	for _, c := range []struct {
		faults       testrig.Faults
		lost, spoilt int
	}{
		{testrig.Faults{}, 0, 0},
		{testrig.Faults{LostReplies: 1}, 1000, 0},
		{testrig.Faults{Noise: 1}, 0, 1000},
		{testrig.Faults{LostReplies: 0.2, Noise: 0.5, Seed: 1}, 200, 400},
	} {
		var lost, spoilt int
		for _, reply := range retriedReplies(c.faults) {
			if reply == nil {
				lost++
			} else if _, err := fdl.Parse(reply); err != nil {
				spoilt++
			} else if !bytes.Equal(reply, sound) {
				t.Fatalf("%+v: [% X] passes for a sound reply", c.faults, reply)
			}
		}
		near := func(got, want int) bool { return got >= want-want/5 && got <= want+want/5 }
		if !near(lost, c.lost) || !near(spoilt, c.spoilt) {
			t.Errorf("%+v: %d lost and %d spoilt, want about %d and %d", c.faults, lost, spoilt, c.lost, c.spoilt)
		}
	}
}

func TestFaultsFollowTheSeed(t *testing.T) {
	run := func(seed uint64) [][]byte {
		return retriedReplies(testrig.Faults{LostReplies: 0.1, Noise: 0.1, Seed: seed})
	}
	first := run(1)
	if !slices.EqualFunc(first, run(1), bytes.Equal) {
		t.Error("one seed gave two runs")
	}
	if slices.EqualFunc(first, run(2), bytes.Equal) {
		t.Error("two seeds gave one run")
	}
}

func TestFaultsRestartThroughWrappers(t *testing.T) {
	slave, peer := loopbackPair(8)
	wrapped := testrig.Locked(testrig.WithFaults(slave, testrig.Faults{}))
	b := newBench(t, testrig.WithFaults(wrapped, testrig.Faults{RestartEvery: time.Second}), peer)
	b.Run(3500 * time.Millisecond)
	if b.counters.Losses != 3 || b.peer.Condition != dp.Exchanging {
		t.Errorf("%d losses and condition %v, want 3 and an exchange", b.counters.Losses, b.peer.Condition)
	}
}
