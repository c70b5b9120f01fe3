package store

import (
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/storage"
)

const trialKey = "local/trial"

// trial is a commit that is undone unless it is confirmed. It is stored in one
// transaction with that commit, so no power cut can leave the one without the other.
type trial struct {
	Began, Ends time.Time
	// The rest is what to go back to.
	Revision uint64 // for its files
	Text     string
	Retained []retainedChange
}

// newTrial goes back as far as a trial that is still running would.
func (s *Store) newTrial(d time.Duration, retained []retainedChange) *trial {
	t := trial{Revision: s.revision.Number, Text: string(s.revision.Text)}
	if s.trial != nil {
		t = *s.trial
	}
	t.Began = time.Now()
	t.Ends = t.Began.Add(d)
	for _, c := range retained {
		if !slices.ContainsFunc(t.Retained, func(known retainedChange) bool { return known.Key == c.Key }) {
			t.Retained = append(slices.Clip(t.Retained), retainedChange{c.Key, c.New, c.Old})
		}
	}
	return &t
}

// left goes by the monotonic clock, except for a trial that has just been read.
func (t *trial) left() time.Duration { return max(time.Until(t.Ends), 0) }

// value deletes the key for no trial.
func (t *trial) value() storage.Value {
	v := storage.Value{Key: trialKey}
	if t != nil {
		v.Data, _ = json.Marshal(t) // it is plain data
	}
	return v
}

// resumeTrial runs before the plant starts, so a commit whose time is up never runs
// again. A clock that has gone back cannot say how much is left, so none is.
func (s *Store) resumeTrial() {
	data, _, _ := s.Get(trialKey) // a damaged file has been reported
	t := new(trial)
	if json.Unmarshal(data, t) != nil {
		return
	}
	now, left := time.Now(), t.left()
	if t.Ends, s.trial = now.Add(left), t; left == 0 || now.Before(t.Began) {
		s.expire()
	}
}

func (s *Store) armTrial() {
	if s.timer != nil {
		s.timer.Stop()
	}
	if t := s.trial; t != nil && s.plant != nil {
		s.timer = time.AfterFunc(t.left(), func() {
			s.changes.Lock()
			defer s.changes.Unlock()
			if s.trial == t && !s.closed {
				s.expire()
			}
		})
	}
}

func (s *Store) expire() {
	if _, err := s.undoTrial(change{note: "the last commit was not confirmed, and is undone", urgent: true}); err != nil {
		s.Warn("a commit that was not confirmed cannot be undone: " + err.Error())
	}
}

func (s *Store) undoTrial(c change) (Outcome, error) {
	r, _ := s.Revision(s.trial.Revision) // a blank appliance has none; else the check says what is missing
	c.retained = s.trial.Retained
	return s.goBack(s.trial.Text, opener(r.Files, s.revision.Files), c)
}

// ErrNoTrial says that there is nothing to confirm.
var ErrNoTrial = errors.New(`no commit waits to be confirmed; "config history" shows whether one was undone`)

// Confirm keeps a commit that would else be undone.
func (s *Store) Confirm(user string) error {
	s.changes.Lock()
	defer s.changes.Unlock()
	if s.trial == nil {
		return ErrNoTrial
	}
	if err := s.Put(storage.Value{Key: trialKey}); err != nil {
		return err
	}
	s.mu.Lock()
	s.trial = nil
	s.mu.Unlock()
	e := logbook.Entry(logbook.Config, "", "the last commit is confirmed")
	e.User = user
	s.tell(e)
	return nil
}
