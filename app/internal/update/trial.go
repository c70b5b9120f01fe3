package update

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"
	"time"
)

const (
	// A version must be healthy for settleTime without a break, within trialTime.
	settleTime = 20 * time.Second
	trialTime  = 5 * time.Minute
	trialPoll  = 2 * time.Second
	// After so many restarts of the daemon there is no use in waiting.
	maxRestarts = 3

	// noDataFlag is left by the data unit when the daemon's folder is only in memory.
	noDataFlag = "no-data"
)

// Life tells one run of the daemon and its engine from the next.
type Life struct {
	Daemon int `json:"daemon_pid"`
	Engine int `json:"engine_pid"`
}

// Daemon is what a trial needs of the daemon.
type Daemon interface {
	// Health fails unless the daemon itself is sound. It does not look at field devices.
	Health(ctx context.Context) (Life, error)
	Log(ctx context.Context, text string) error
}

// Trial commits a version that is on trial, once it has proved healthy. After an error
// the machine must reboot, which brings the committed version back.
func (s *System) Trial(ctx context.Context, d Daemon) error {
	booted, err := s.booted()
	if err != nil || s.committed(booted) == booted {
		return err
	}
	if err = s.watch(ctx, d); ctx.Err() != nil {
		return nil // the machine is going down already
	}
	if err == nil {
		// Through RAUC, so that only a version which can install the next one is kept.
		err = s.host.run(nil, "rauc", "status", "mark-good")
	}
	if err != nil {
		return errors.Join(err, s.note(booted, func(r *record) { r.Reason = err.Error() }))
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	if err := d.Log(ctx, fmt.Sprintf("version %s is healthy, and was committed", s.version)); err != nil {
		log.Printf("the commit is not in the logbook: %v", err)
	}
	return nil
}

func (s *System) watch(ctx context.Context, d Daemon) error {
	var seen Life
	var since time.Time
	fault := errors.New("the daemon or its engine kept restarting")
	for start := time.Now(); time.Since(start) < trialTime; {
		switch life, err := s.probe(ctx, d); {
		case err != nil:
			since, fault = time.Time{}, err
		case since.IsZero() || life != seen:
			seen, since = life, time.Now()
		case time.Since(since) >= settleTime:
			return nil
		}
		if time.Since(since) < trialPoll || since.IsZero() {
			if n := s.restarts(); n >= maxRestarts {
				return fmt.Errorf("the daemon failed %d times", n)
			}
		}
		select {
		case <-time.After(trialPoll):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return fmt.Errorf("it was not healthy within %v: %w", trialTime, fault)
}

func (s *System) probe(ctx context.Context, d Daemon) (Life, error) {
	if _, err := os.Stat(s.path(systemDir, noDataFlag)); err == nil {
		return Life{}, errors.New("the data partition is not mounted")
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	return d.Health(ctx)
}

// restarts is 0 when systemd does not say; the time limit still holds.
func (s *System) restarts() (n int) {
	_ = s.host.run(func(line string) { n, _ = strconv.Atoi(line) }, "systemctl", "show", "--value", "--property=NRestarts", "buskeeper.service")
	return n
}
