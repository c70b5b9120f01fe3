package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/wall"
	"github.com/buskeeper/buskeeper/storage"
)

// change is what goes to the disk with a revision.
type change struct {
	user, note string
	retained   []retainedChange
	trial      *trial // the one that runs after it, or nil
	also       []storage.Value
	// urgent puts it in force even if it cannot be stored.
	urgent bool
}

// Outcome is what a commit or a rollback has done. Without Changes it was nothing.
type Outcome struct {
	Revision uint64       `json:"revision"`
	Changes  []Difference `json:"changes"`
	Warnings []string     `json:"warnings,omitempty"`
}

// maxLogged keeps an import of a large plant from pushing much else out of the logbook.
const maxLogged = 500

// adopt stores a configuration that has been checked, and makes it the current revision.
func (s *Store) adopt(cfg *config.Config, c change) error {
	r := storage.Revision{Time: wall.Now(), Author: c.user, Note: c.note, Text: []byte(cfg.Text), Files: cfg.Files}
	values := append(c.also, c.trial.value())
	for _, v := range c.retained {
		values = append(values, storage.Value{Key: v.Key, Data: v.New})
	}
	err := s.withFile(func(f *storage.Settings) (err error) {
		r.Number, err = f.Commit(r, values...)
		return err
	})
	if err != nil && !c.urgent {
		return err
	} else if err != nil {
		s.Warn("the configuration in force could not be stored: " + err.Error())
	}
	entry := func(device, format string, args ...any) storage.Entry {
		e := logbook.Entry(logbook.Config, device, fmt.Sprintf(format, args...))
		e.User = c.user
		return e
	}
	entries := []storage.Entry{entry("", "configuration changed: revision %d, %s", r.Number, r.Note)}
	for i, d := range differences(s.revision, cfg.Text, cfg.Files, c.retained) {
		if i == maxLogged {
			entries = append(entries, entry("", `revision %d has more changes; "config diff %[1]d" lists them all`, r.Number))
			break
		}
		if c.user != "" || s.revision.Number != 0 { // a first file at the start changes nothing that was
			entries = append(entries, entry(d.device, "revision %d: %v", r.Number, d))
		}
	}
	s.mu.Lock()
	s.revision, s.system, s.trial = r, cfg.System, c.trial
	s.mu.Unlock()
	s.tell(entries...)
	s.armTrial()
	return nil
}

// commit checks a configuration as a whole, stores it, and only then puts it in
// force. Draft is what is staged from then on.
func (s *Store) commit(source string, open config.Opener, c change, draft string) (Outcome, error) {
	p, err := load(source, open)
	if err != nil {
		return Outcome{}, err
	}
	o := Outcome{Changes: differences(s.revision, source, p.Config.Files, c.retained)}
	for _, w := range p.Config.Warnings {
		o.Warnings = append(o.Warnings, w.Key+": "+w.Text)
	}
	if err := s.adopt(p.Config, c); err != nil {
		return Outcome{}, fmt.Errorf("nothing has changed, as the revision cannot be stored: %w", err)
	}
	o.Revision, s.draft.Text = s.revision.Number, draft
	if s.plant == nil {
		return o, nil
	}
	var keys []string
	for _, v := range c.retained {
		keys = append(keys, v.Key)
	}
	if err := s.plant.Reconfigure(context.Background(), p.Config, keys...); err != nil {
		return o, fmt.Errorf("revision %d is stored, but not all of it runs: %w", o.Revision, err)
	}
	return o, nil
}

// Commit puts the draft in force. With a time to confirm within, it is undone unless
// Confirm is called; without one it also confirms an earlier commit.
func (s *Store) Commit(user, note string, confirmWithin time.Duration) (Outcome, error) {
	s.changes.Lock()
	defer s.changes.Unlock()
	d := s.copyDraft()
	c := change{user: user, note: cmp.Or(note, "committed")}
	var err error
	if c.retained, err = s.retainedChanges(d.retained); err != nil {
		return Outcome{}, err
	}
	if len(differences(s.revision, d.Text, d.Uploads, c.retained)) == 0 {
		s.draft.retained = nil
		return Outcome{Revision: s.revision.Number, Changes: []Difference{}}, nil
	}
	if confirmWithin > 0 {
		c.trial = s.newTrial(confirmWithin, c.retained)
		c.note += fmt.Sprintf(", to be confirmed within %v", confirmWithin)
	}
	o, err := s.commit(d.Text, d.Open, c, d.Text)
	if o.Revision != 0 {
		// An upload that replaced a file of the old revision is done with, used or not.
		maps.DeleteFunc(d.Uploads, func(name string, _ []byte) bool { return s.revision.Files[name] != nil || d.stored[name] != nil })
		s.draft = Draft{Text: d.Text, Uploads: d.Uploads}
	}
	return o, err
}

// Amend implements plant.Settings. The edit is carried into the draft, and into what
// an unconfirmed commit would go back to, so that neither undoes it.
func (s *Store) Amend(user, note string, edit func(string) (string, error)) error {
	s.changes.Lock()
	defer s.changes.Unlock()
	before := string(s.revision.Text)
	after, err := edit(before)
	if err != nil {
		return err
	}
	draft, err := config.Carry(before, after, s.draft.Text)
	c := change{user: user, note: note}
	if s.trial != nil && err == nil {
		c.trial = new(*s.trial)
		c.trial.Text, err = config.Carry(before, after, c.trial.Text)
	}
	if err == nil {
		_, err = s.commit(after, opener(s.revision.Files), c, draft)
	}
	return err
}

// Rollback puts an earlier revision in force, as a new one. Zero is the one before
// the current, or before a commit that is not confirmed. What is staged stays staged.
func (s *Store) Rollback(user string, n uint64, confirmWithin time.Duration) (Outcome, error) {
	s.changes.Lock()
	defer s.changes.Unlock()
	switch {
	case n == 0 && s.trial != nil:
		return s.undoTrial(change{user: user, note: "rolled back the commit that was not confirmed"})
	case n == 0 && s.revision.Number < 2:
		return Outcome{}, errors.New("there is no earlier revision to go back to")
	case n == 0:
		n = s.revision.Number - 1
	}
	r, err := s.Revision(n)
	if err != nil {
		return Outcome{}, err
	}
	c := change{user: user, note: fmt.Sprintf("rolled back to revision %d", n)}
	if confirmWithin > 0 {
		c.trial = s.newTrial(confirmWithin, nil)
	}
	return s.goBack(string(r.Text), opener(r.Files), c)
}

func (s *Store) goBack(source string, open config.Opener, c change) (Outcome, error) {
	draft, err := config.Carry(string(s.revision.Text), s.draft.Text, source)
	if err != nil { // going back matters more
		draft = s.draft.Text
	}
	return s.commit(source, open, c, draft)
}
