package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/config"
)

// Draft is the next revision as it has been staged so far. There is one for all
// users, and it lasts until the daemon stops.
type Draft struct {
	Text string
	// Uploads are files that no revision holds yet. They stand in for any of the same name.
	Uploads map[string][]byte

	stored   map[string][]byte // the files of the revision in force
	retained map[string][]byte // as an export gave them, or nil
}

// maxUploads bounds the memory that files take before a commit.
const maxUploads = 32 << 20

// Open finds a file for the draft.
func (d Draft) Open(name string) ([]byte, error) { return opener(d.Uploads, d.stored)(name) }

// Files gives every file that the draft could name.
func (d Draft) Files() map[string][]byte {
	files := map[string][]byte{}
	maps.Copy(files, d.stored)
	maps.Copy(files, d.Uploads)
	return files
}

// Check validates the draft as a whole. Its error is of type config.Problems.
func (d Draft) Check() (*config.Config, error) {
	p, err := load(d.Text, d.Open)
	if err != nil {
		return nil, err
	}
	return p.Config, nil
}

// Draft gives a copy of what is staged.
func (s *Store) Draft() Draft {
	s.changes.Lock()
	defer s.changes.Unlock()
	return s.copyDraft()
}

func (s *Store) copyDraft() Draft {
	d := s.draft
	d.Uploads, d.stored = map[string][]byte{}, s.revision.Files
	maps.Copy(d.Uploads, s.draft.Uploads)
	return d
}

// Stage changes the draft, unless edit fails. Edit must not wait for a user.
func (s *Store) Stage(edit func(*Draft) error) error {
	s.changes.Lock()
	defer s.changes.Unlock()
	d := s.copyDraft()
	if err := edit(&d); err != nil {
		return err
	}
	size := 0
	for name, data := range d.Uploads {
		if stored, ok := d.stored[name]; ok && bytes.Equal(stored, data) {
			delete(d.Uploads, name)
		} else {
			size += len(data)
		}
	}
	if size > maxUploads {
		return fmt.Errorf(`the files that wait for a commit would exceed %d MiB; "file delete" makes room`, maxUploads>>20)
	}
	s.draft = d
	return nil
}

// Import makes a configuration or an export the draft, if it is valid. Beside may be nil.
func (s *Store) Import(data []byte, beside config.Opener) error {
	p, retained, err := loadExport(data, beside, s.Draft().Open) // beside may wait for a user
	if err != nil {
		return err
	}
	return s.Stage(func(d *Draft) error {
		d.Text, d.retained = p.Config.Text, retained
		maps.Copy(d.Uploads, p.Config.Files)
		return nil
	})
}

// Discard drops what is staged, uploads included.
func (s *Store) Discard() {
	s.changes.Lock()
	defer s.changes.Unlock()
	s.draft = Draft{Text: string(s.revision.Text)}
}

// Staged lists how the draft differs from what is in force.
func (s *Store) Staged() ([]Difference, error) {
	s.changes.Lock()
	defer s.changes.Unlock()
	retained, err := s.retainedChanges(s.draft.retained)
	return differences(s.revision, s.draft.Text, s.draft.Uploads, retained), err
}

// retainedChange is a value before and after. Nil is none.
type retainedChange struct {
	Key      string
	Old, New []byte
}

// retainedChanges lead from the stored values to exactly those wanted, if not nil.
func (s *Store) retainedChanges(wanted map[string][]byte) (changes []retainedChange, err error) {
	if wanted == nil {
		return nil, nil
	}
	have, err := s.retained()
	keys := slices.AppendSeq(slices.Collect(maps.Keys(have)), maps.Keys(wanted))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		// An export that someone has made up must not set a password.
		if exported(key) && !bytes.Equal(have[key], wanted[key]) {
			changes = append(changes, retainedChange{key, have[key], wanted[key]})
		}
	}
	return changes, err
}

// Explain words a draft's problems without their lines, which nobody has before them.
func Explain(err error) string {
	problems, ok := errors.AsType[config.Problems](err)
	if !ok {
		return err.Error()
	}
	var lines []string
	for _, p := range problems {
		lines = append(lines, "  "+strings.TrimPrefix(p.Key+": "+p.Text, ": "))
	}
	return ForConsole(strings.Join(lines, "\n"))
}

// ForConsole rewords the remedies that assume a folder and a command line.
var ForConsole = strings.NewReplacer("put it beside the configuration", `send it with "file import"`, `"appliance inspect"`, `"file show"`).Replace
