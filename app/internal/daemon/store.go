package daemon

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/storage"
)

// importedKey holds the hash of the last file that --config committed. Comparing
// with that, not with the revision in force, lets later changes outlive a restart.
const importedKey = "imported"

// store is the settings file and the configuration in force. Trouble with the file
// is reported, and never keeps the buses from starting.
type store struct {
	settings *storage.Settings
	broken   error        // why there are no settings
	plant    *plant.Plant // to start with

	loop     *plant.Loop
	log      *logbook.Logbook
	commits  sync.Mutex // one at a time
	mu       sync.Mutex
	revision storage.Revision

	news     []storage.Entry // for the logbook, which opens later
	warnings []string
}

func openStore(opts Options, files storage.Options) (*store, error) {
	s := &store{}
	var recovery *storage.Recovery
	s.settings, recovery, s.broken = storage.OpenSettings(opts.DataDir, files)
	if recovery != nil {
		s.warn(recovery.String())
	}
	if s.broken == nil {
		s.revision, _, s.broken = s.settings.Current()
	}
	if s.broken != nil && (opts.ConfigFile == "" || errors.Is(s.broken, storage.ErrInUse)) {
		s.close()
		return nil, s.broken
	}
	if opts.ConfigFile != "" {
		if err := s.importFile(opts.ConfigFile); err != nil {
			s.close()
			return nil, err
		}
	}
	if s.plant == nil {
		s.buildStored()
	}
	return s, nil
}

func (s *store) warn(text string) {
	s.warnings = append(s.warnings, text)
	s.news = append(s.news, logbook.Entry(logbook.System, "", text))
}

func (s *store) importFile(path string) error {
	p, err := LoadFile(path, s.revision.Files)
	if err != nil {
		return err
	}
	sum := fingerprint(p.Config)
	if last, _, _ := s.Get(importedKey); bytes.Equal(last, sum) && s.revision.Number != 0 {
		return nil
	}
	r := storage.Revision{Time: time.Now(), Note: "imported from " + filepath.Base(path), Text: []byte(p.Config.Text), Files: p.Config.Files}
	if err = s.broken; err == nil {
		r.Number, err = s.settings.Commit(r, storage.Value{Key: importedKey, Data: sum})
	}
	if s.plant, s.revision = p, r; err != nil {
		s.warn(fmt.Sprintf("the configuration runs from %s but could not be stored: %v", path, err))
		return nil
	}
	s.news = append(s.news, changeEntry(r))
	return nil
}

// buildStored runs with nothing if the stored revision will not load, so that the
// appliance can still be reached and told so.
func (s *store) buildStored() {
	var err error
	if s.plant, err = load(s.revision.Text, fromStored(s.revision.Files)); err != nil {
		s.warn(fmt.Sprintf("configuration revision %d does not load, so no bus runs: %v", s.revision.Number, err))
		s.plant, _ = load(nil, nil)
	}
}

func fingerprint(c *config.Config) []byte {
	h := sha256.New()
	fmt.Fprintf(h, "%q", c.Text)
	for _, name := range slices.Sorted(maps.Keys(c.Files)) {
		fmt.Fprintf(h, "%q%x", name, sha256.Sum256(c.Files[name]))
	}
	return h.Sum(nil)
}

func fromStored(files map[string][]byte) config.Opener {
	return func(name string) ([]byte, error) {
		if data, ok := files[name]; ok {
			return data, nil
		}
		return nil, fs.ErrNotExist
	}
}

func load(text []byte, open config.Opener) (*plant.Plant, error) {
	cfg, err := config.Parse(text, open)
	if err != nil {
		return nil, err
	}
	return plant.Build(cfg)
}

// LoadFile builds the plant of a configuration file. The files that it names are
// looked for beside it, and then among those stored.
func LoadFile(path string, stored map[string][]byte) (*plant.Plant, error) {
	text, err := config.ReadFile(path, config.MaxSize)
	if err != nil {
		return nil, err
	}
	p, err := load(text, func(name string) ([]byte, error) {
		full := name
		if !filepath.IsAbs(name) {
			full = filepath.Join(filepath.Dir(path), name)
		}
		data, err := config.ReadFile(full, gsd.MaxSize)
		if errors.Is(err, fs.ErrNotExist) {
			return fromStored(stored)(name)
		}
		return data, err
	})
	if problems, ok := errors.AsType[config.Problems](err); ok {
		return nil, problems.In(path)
	}
	return p, err
}

// Get implements plant.Settings.
func (s *store) Get(key string) ([]byte, bool, error) {
	if s.broken != nil {
		return nil, false, nil
	}
	return s.settings.Get(key)
}

// Put implements plant.Settings.
func (s *store) Put(values ...storage.Value) error {
	if s.broken != nil {
		return s.broken
	}
	return s.settings.Put(values...)
}

// Amend implements plant.Settings.
func (s *store) Amend(user, note string, edit func(string) (string, error)) error {
	s.commits.Lock()
	defer s.commits.Unlock()
	r := s.current()
	text, err := edit(string(r.Text))
	if err != nil {
		return err
	}
	return s.commit(storage.Revision{Author: user, Note: note, Text: []byte(text), Files: r.Files})
}

// commit checks a revision as a whole, stores it, and only then puts it in force.
func (s *store) commit(r storage.Revision, retain ...storage.Value) error {
	p, err := load(r.Text, fromStored(r.Files))
	if err = cmp.Or(err, s.broken); err != nil {
		return err
	}
	r.Time, r.Files = time.Now(), p.Config.Files
	if r.Number, err = s.settings.Commit(r, retain...); err != nil {
		return err
	}
	s.mu.Lock()
	s.revision = r
	s.mu.Unlock()
	s.log.Keep(storage.Change{Entries: []storage.Entry{changeEntry(r)}})
	return s.loop.Reconfigure(context.Background(), p.Config)
}

func changeEntry(r storage.Revision) storage.Entry {
	e := logbook.Entry(logbook.Config, "", fmt.Sprintf("configuration changed: revision %d, %s", r.Number, r.Note))
	e.User = r.Author
	return e
}

func (s *store) current() storage.Revision {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.revision
}

func (s *store) currentWarnings() []string { return s.warnings }

func (s *store) close() {
	if s.settings != nil {
		_ = s.settings.Close() // every change is on disk already
	}
}
