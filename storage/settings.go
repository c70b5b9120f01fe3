package storage

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"sync"

	bolt "go.etcd.io/bbolt"
)

// Settings holds the configuration revisions and other state that changes
// seldom. Every change also rewrites a whole last-good copy, so what changes
// often belongs in [History].
type Settings struct {
	mu sync.Mutex // spans a change and the renaming of its copy
	db *database
}

// OpenSettings checks and opens config.db in dir, making both if need be. A
// damaged, missing or outdated file is restored from the last-good copy; the
// Recovery tells of that, and is nil if all was well.
//
// On a read-only disk the settings open, and changes fail until the disk is writable.
func OpenSettings(dir string, o Options) (*Settings, *Recovery, error) {
	d, r, err := openClaimed(filepath.Join(dir, settingsName), o, openSettings)
	if err != nil {
		return nil, nil, err
	}
	return &Settings{db: d}, r, nil
}

// Get returns the value stored under key, and whether there is one.
func (s *Settings) Get(key string) ([]byte, bool, error) { return s.db.value(key) }

// Values returns every stored value, in the order of their keys.
func (s *Settings) Values() (values []Value, err error) {
	err = s.db.view(func(t *txn) error {
		return t.each(valuesBucket, nil, func(key, data []byte) (bool, error) {
			values = append(values, Value{Key: string(key), Data: bytes.Clone(data)})
			return true, nil
		})
	})
	return values, err
}

// Put stores all of the values or none.
func (s *Settings) Put(values ...Value) error {
	if len(values) == 0 {
		return nil
	}
	return s.change(func(t *txn) error { return t.putValues(values) })
}

// Close releases the file. Later calls fail, except for Close.
func (s *Settings) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.db.close()
}

// change writes the copy before it commits, so that a full disk refuses the
// change as a whole, and installs it after, so that the copy is never ahead.
func (s *Settings) change(fn func(*txn) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	copyPath := s.db.path + copySuffix
	begun := false
	err := s.db.update(fn, func(t *txn) error {
		begun = true
		return prepare(copyPath, t.copyTo)
	})
	if err != nil {
		if begun {
			_ = os.Remove(copyPath + tempSuffix)
		}
		return err
	}
	return explain(copyPath, install(copyPath))
}

// copyBatch bounds the memory that a copy takes.
const copyBatch = 1 << 20

// copyTo writes the settings as t sees them to a new file. It goes record by
// record, because a copy of the pages would carry damage into the good copy.
func (t *txn) copyTo(temp string) (err error) {
	d, err := newDatabase(temp, settingsKind)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.close()) }()

	var copied tallies
	for _, b := range settingsKind.buckets() {
		var from []byte
		for more := true; more; {
			more = false
			budget := copyBatch
			err := d.transact(true, func(tx *bolt.Tx) error {
				to := &txn{tx: tx, state: state{Tallies: copied}}
				defer func() { copied = to.state.Tallies }()
				return t.each(b, from, func(key, data []byte) (bool, error) {
					if budget <= 0 {
						from, more = bytes.Clone(key), true
						return false, nil
					}
					budget -= len(data)
					return true, to.put(b, key, data)
				})
			})
			if err != nil {
				return err
			}
		}
	}
	if copied != t.state.Tallies {
		return errTally
	}
	return nil
}
