// Package store is the configuration: the revision in force, the changes staged for
// the next, and the settings file that holds the revisions.
//
// Trouble with the file is reported, and never keeps the buses from starting.
package store

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/storage"
)

// importedKey holds the hash of the last file that --config committed. Comparing
// with that, not with the revision in force, lets later changes outlive a restart.
const importedKey = "imported"

// exported reports whether a retained value goes to a spare. A key under local/
// belongs to this one box. A bus's mode stays too: an import must not start a machine.
func exported(key string) bool {
	kind, _, hasKind := strings.Cut(key, "/")
	return hasKind && kind != "local" && kind != "mode"
}

// Store is safe for concurrent use. The plant's loop may call only Get, which takes no lock of ours.
type Store struct {
	dir      string
	files    storage.Options
	settings atomic.Pointer[storage.Settings]
	broken   error // why there are no settings

	// These are nil until Start. What happens before is kept as news.
	plant Plant
	log   func(storage.Change)
	news  []storage.Entry

	changes sync.Mutex // one at a time; it is held while the disk is written
	draft   Draft
	timer   *time.Timer // of the trial
	givenUp bool        // on a damaged file
	closed  bool

	mu       sync.Mutex // for the following, which only a holder of changes may alter
	revision storage.Revision
	system   config.System
	trial    *trial
	warnings []string
}

// Plant is what runs a configuration.
type Plant interface {
	// Reconfigure takes also the keys of the retained values that have changed.
	Reconfigure(ctx context.Context, cfg *config.Config, retained ...string) error
}

// Open gives the plant to start with. ConfigFile, if given, is committed if it
// differs from the last one imported.
func Open(dir, configFile string, files storage.Options) (_ *Store, p *plant.Plant, err error) {
	s := &Store{dir: dir, files: files}
	defer func() {
		if err != nil {
			s.Close()
		}
	}()
	file, recovery, broken := storage.OpenSettings(dir, files)
	s.settings.Store(file)
	if s.broken = broken; recovery != nil {
		s.Warn(recovery.String())
	}
	if s.broken == nil {
		s.revision, _, s.broken = file.Current()
	}
	if s.broken != nil && (configFile == "" || errors.Is(s.broken, storage.ErrInUse)) {
		return nil, nil, s.broken
	}
	s.draft.Text = string(s.revision.Text)
	if configFile != "" {
		if p, err = s.importFile(configFile); err != nil {
			return nil, nil, err
		}
	}
	if p == nil {
		s.resumeTrial()
		p = s.buildStored()
	}
	s.system = p.Config.System
	return s, p, nil
}

// Start connects the store to the running plant and the logbook.
func (s *Store) Start(p Plant, log func(storage.Change)) {
	s.changes.Lock()
	defer s.changes.Unlock()
	s.plant, s.log = p, log
	s.armTrial()
}

// News gives the logbook's entries from before Start.
func (s *Store) News() []storage.Entry { return s.news }

func (s *Store) tell(entries ...storage.Entry) {
	if s.log == nil {
		s.news = append(s.news, entries...)
		return
	}
	s.log(storage.Change{Entries: entries})
}

// Warn logs what status is to show until the next start.
func (s *Store) Warn(text string) {
	s.mu.Lock()
	s.warnings = append(s.warnings, text)
	s.mu.Unlock()
	s.tell(logbook.Entry(logbook.System, "", text))
}

// Warnings are what status has to say about the configuration and its disk.
func (s *Store) Warnings() (warnings []string) {
	if w := diskWarning(s.dir); w != "" {
		warnings = append(warnings, w)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	warnings = append(warnings, s.warnings...)
	if s.trial != nil {
		warnings = append(warnings, fmt.Sprintf(`the last commit is undone in %v, unless "config confirm" keeps it`, s.trial.left().Round(time.Second)))
	}
	return warnings
}

// importFile gives no plant for a file that is empty, or has been imported already.
func (s *Store) importFile(path string) (*plant.Plant, error) {
	p, retained, err := loadFile(path, s.revision.Files)
	if errors.Is(err, errEmpty) {
		s.Warn("nothing was imported from " + err.Error())
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	sum := fingerprint(p.Config, retained)
	if last, _, _ := s.Get(importedKey); bytes.Equal(last, sum) && s.revision.Number != 0 {
		return nil, nil
	}
	c := change{note: "imported from " + filepath.Base(path), also: []storage.Value{{Key: importedKey, Data: sum}}}
	if c.retained, err = s.retainedChanges(retained); err == nil {
		err = s.adopt(p.Config, c)
	}
	if err != nil {
		s.revision = storage.Revision{Text: []byte(p.Config.Text), Files: p.Config.Files}
		s.Warn(fmt.Sprintf("the configuration runs from %s but could not be stored: %v", path, err))
	}
	s.draft.Text = p.Config.Text
	return p, nil
}

// buildStored runs with nothing if the stored revision will not load, so that the
// appliance can still be reached and told so.
func (s *Store) buildStored() *plant.Plant {
	p, err := load(string(s.revision.Text), opener(s.revision.Files))
	if err != nil {
		s.Warn(fmt.Sprintf("configuration revision %d does not load, so no bus runs: %v", s.revision.Number, err))
		p, _ = load("", nil)
	}
	return p
}

func fingerprint(c *config.Config, retained map[string][]byte) []byte {
	h := sha256.New()
	fmt.Fprintf(h, "%q", c.Text)
	for _, contents := range []map[string][]byte{c.Files, retained} {
		for _, name := range slices.Sorted(maps.Keys(contents)) {
			fmt.Fprintf(h, "%q%x", name, sha256.Sum256(contents[name]))
		}
	}
	return h.Sum(nil)
}

// Get implements plant.Settings.
func (s *Store) Get(key string) (data []byte, ok bool, err error) {
	if s.broken != nil {
		return nil, false, nil
	}
	err = s.withFile(func(f *storage.Settings) (err error) {
		data, ok, err = f.Get(key)
		return err
	})
	return data, ok, err
}

// Put implements plant.Settings.
func (s *Store) Put(values ...storage.Value) error {
	return s.withFile(func(f *storage.Settings) error { return f.Put(values...) })
}

// Current is the revision in force.
func (s *Store) Current() storage.Revision {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.revision
}

// System is the part of the configuration in force that the console needs.
func (s *Store) System() config.System {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.system
}

// History lists the stored revisions, oldest first, without their text and files.
func (s *Store) History() (list []storage.Revision, err error) {
	err = s.withFile(func(f *storage.Settings) (err error) {
		list, err = f.Revisions()
		return err
	})
	return list, err
}

// Revision gives a stored revision.
func (s *Store) Revision(n uint64) (r storage.Revision, err error) {
	var ok bool
	err = s.withFile(func(f *storage.Settings) (err error) {
		r, ok, err = f.Revision(n)
		return err
	})
	if err == nil && !ok {
		err = fmt.Errorf(`there is no revision %d; "config history" lists those that are kept`, n)
	}
	return r, err
}

func (s *Store) retained() (map[string][]byte, error) {
	retained := map[string][]byte{}
	if s.broken != nil {
		return retained, nil
	}
	var values []storage.Value
	err := s.withFile(func(f *storage.Settings) (err error) {
		values, err = f.Values()
		return err
	})
	for _, v := range values {
		if exported(v.Key) {
			retained[v.Key] = v.Data
		}
	}
	return retained, err
}

// Export gives what a spare needs to be this appliance.
func (s *Store) Export() (config.Export, error) {
	r := s.Current()
	retained, err := s.retained()
	return config.Export{Text: string(r.Text), Files: r.Files, Retained: retained}, err
}

// Close waits for a change that is under way.
func (s *Store) Close() {
	s.changes.Lock()
	defer s.changes.Unlock()
	if s.closed = true; s.timer != nil {
		s.timer.Stop()
	}
	if file := s.settings.Load(); file != nil {
		_ = file.Close() // every change is on disk already
	}
}
