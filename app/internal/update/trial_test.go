package update

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// scripted is a daemon whose health goes by its age.
type scripted struct {
	start  time.Time
	health func(age time.Duration) (Life, error)
	logged string
}

func (d *scripted) Health(context.Context) (Life, error) { return d.health(time.Since(d.start)) }

func (d *scripted) Log(_ context.Context, text string) error {
	d.logged = text
	return nil
}

func healthy(time.Duration) (Life, error) { return Life{1, 2}, nil }

func TestTrial(t *testing.T) {
	for name, c := range map[string]struct {
		health  func(time.Duration) (Life, error)
		prepare func(*bench)
		takes   time.Duration
		fault   string
	}{
		"healthy": {health: healthy, takes: settleTime},
		"slow to start": {takes: time.Minute + settleTime, health: func(age time.Duration) (Life, error) {
			if age < time.Minute {
				return Life{}, errors.New("no daemon")
			}
			return Life{1, 2}, nil
		}},
		"never healthy": {takes: trialTime, fault: "the logbook cannot be written",
			health: func(time.Duration) (Life, error) { return Life{}, errors.New("the logbook cannot be written") }},
		"an engine that keeps dying": {takes: trialTime, fault: "kept restarting",
			health: func(age time.Duration) (Life, error) { return Life{1, int(age / (10 * time.Second))}, nil }},
		"a daemon that keeps dying": {health: healthy, prepare: func(b *bench) { b.restarts = maxRestarts }, fault: "the daemon failed 3 times"},
		"no data partition": {health: healthy, takes: trialTime, fault: "the data partition is not mounted",
			prepare: func(b *bench) { b.write(b.path(systemDir, noDataFlag), "") }},
		"a card that takes no write": {health: healthy, takes: settleTime, fault: "cannot write the selector", prepare: func(b *bench) { b.readOnly = true }},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := newBench(t)
				b.must(b.installVersion("2.0"))
				if b.reboot(); c.prepare != nil {
					c.prepare(b)
				}
				d := &scripted{start: time.Now(), health: c.health}
				err := b.Trial(t.Context(), d)
				if took := time.Since(d.start); took != c.takes {
					t.Errorf("it took %v, want %v", took, c.takes)
				}
				if b.reboot(); c.fault == "" {
					b.must(err)
					if b.expect("B 2.0 committed; A 1.0 previous"); !strings.Contains(d.logged, "2.0 is healthy") {
						t.Errorf("the logbook got %q", d.logged)
					}
					return
				}
				b.refused(err, c.fault)
				if b.expect("A 1.0 committed; B 2.0 failed"); !strings.Contains(b.read(systemDir, NoticesName), c.fault) {
					t.Errorf("the next boot says %q", b.read(systemDir, NoticesName))
				}
			})
		})
	}
}

func TestOrdinaryBootIsNeverJudged(t *testing.T) {
	b := newBench(t)
	b.must(b.Trial(t.Context(), &scripted{health: func(time.Duration) (Life, error) {
		t.Error("the daemon was asked")
		return Life{}, nil
	}}))
}

func TestShutdownDuringATrialCommitsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		b.must(b.installVersion("2.0"))
		b.reboot()
		ctx, cancel := context.WithTimeout(t.Context(), settleTime/2)
		defer cancel()
		b.must(b.Trial(ctx, &scripted{health: healthy}))
		b.expect("B 2.0 on trial; A 1.0 committed")
	})
}
