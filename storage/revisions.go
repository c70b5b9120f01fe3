package storage

import (
	"bytes"
	"compress/flate"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"
)

const (
	keptRevisions = 100
	maxFile       = 8 << 20 // also for a revision's text
	maxFiles      = 256
)

// Revision is one version of the configuration.
type Revision struct {
	Number uint64    // set by Commit, counting from 1
	Time   time.Time // read back in UTC
	Author string    // cut to 255 bytes
	Note   string    // cut to 2,048 bytes
	Text   []byte    // up to 8 MiB

	// Files holds the device descriptions that Text names: up to 256, of up
	// to 8 MiB each. Equal contents are stored once across all revisions.
	Files map[string][]byte
}

// Commit stores r as the current revision, together with the values, and
// returns its number. The last 100 revisions are kept.
func (s *Settings) Commit(r Revision, retain ...Value) (uint64, error) {
	if err := r.checkLimits(); err != nil {
		return 0, explain(s.db.path, err)
	}
	err := s.change(func(t *txn) (err error) {
		t.state.LastRevision++
		r.Number = t.state.LastRevision
		stored := storedRevision{header: r, files: map[string]digest{}}
		if stored.text, err = t.putFile(r.Text); err != nil {
			return err
		}
		for name, content := range r.Files {
			if stored.files[name], err = t.putFile(content); err != nil {
				return err
			}
		}
		if err := t.put(revisionsBucket, numberKey(r.Number), stored.encode()); err != nil {
			return err
		}
		if err := t.dropOldRevisions(); err != nil {
			return err
		}
		return t.putValues(retain)
	})
	if err != nil {
		return 0, err
	}
	return r.Number, nil
}

func (r Revision) checkLimits() error {
	if len(r.Text) > maxFile {
		return tooLarge("the configuration", len(r.Text), maxFile)
	}
	if len(r.Files) > maxFiles {
		return fmt.Errorf("the configuration names %d files; the limit is %d", len(r.Files), maxFiles)
	}
	for name, content := range r.Files {
		if len(name) > maxText {
			return tooLarge("a file's name", len(name), maxText)
		}
		if len(content) > maxFile {
			return tooLarge(fmt.Sprintf("file %q", name), len(content), maxFile)
		}
	}
	return nil
}

// Current returns the newest revision, and false if there is none yet.
func (s *Settings) Current() (Revision, bool, error) {
	return s.revision(func(st state) uint64 { return st.LastRevision })
}

// Revision returns revision n, and false if it is not, or no longer, stored.
func (s *Settings) Revision(n uint64) (Revision, bool, error) {
	return s.revision(func(state) uint64 { return n })
}

func (s *Settings) revision(number func(state) uint64) (Revision, bool, error) {
	var r Revision
	err := s.db.view(func(t *txn) error {
		n, last := number(t.state), t.state.LastRevision
		data, err := t.get(revisionsBucket, numberKey(n))
		if err != nil || data == nil && (n == 0 || n != last) {
			return err
		}
		stored, err := decodeRevision(n, data)
		if err != nil {
			return err
		}
		r = stored.header
		if r.Text, err = t.file(stored.text); err != nil {
			return err
		}
		if len(stored.files) > 0 {
			r.Files = map[string][]byte{}
		}
		for name, sum := range stored.files {
			if r.Files[name], err = t.file(sum); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return Revision{}, false, err
	}
	return r, r.Number != 0, nil
}

// Revisions lists the stored revisions, oldest first, without Text and Files.
func (s *Settings) Revisions() ([]Revision, error) {
	var out []Revision
	err := s.db.view(func(t *txn) error {
		return t.eachNumbered(revisionsBucket, 0, func(n uint64, data []byte) (bool, error) {
			stored, err := decodeRevision(n, data)
			out = append(out, stored.header)
			return true, err
		})
	})
	if err != nil {
		return nil, err
	}
	return out, nil
}

// dropOldRevisions also drops the files that only they named.
func (t *txn) dropOldRevisions() error {
	var old []uint64
	unused := map[digest]bool{}
	err := t.eachNumbered(revisionsBucket, 0, func(n uint64, data []byte) (bool, error) {
		stored, err := decodeRevision(n, data)
		drop := n+keptRevisions <= t.state.LastRevision
		if drop {
			old = append(old, n)
		}
		// Oldest first, so a revision that is kept has the last word.
		unused[stored.text] = drop
		for _, sum := range stored.files {
			unused[sum] = drop
		}
		return len(old) > 0, err
	})
	if err != nil {
		return err
	}
	for _, n := range old {
		if err := t.put(revisionsBucket, numberKey(n), nil); err != nil {
			return err
		}
	}
	for sum, drop := range unused {
		if !drop {
			continue
		}
		if err := t.put(filesBucket, sum[:], nil); err != nil {
			return err
		}
	}
	return nil
}

// digest is a SHA-256 sum.
type digest = [sha256.Size]byte

// putFile compresses, because every change copies every file to flash again.
func (t *txn) putFile(content []byte) (digest, error) {
	sum := sha256.Sum256(content)
	if data, err := t.get(filesBucket, sum[:]); err != nil || data != nil {
		return sum, err
	}
	packed := bytes.NewBuffer(binary.AppendUvarint(nil, uint64(len(content))))
	w, err := flate.NewWriter(packed, flate.DefaultCompression)
	if err != nil {
		return sum, err
	}
	if _, err := w.Write(content); err != nil {
		return sum, err
	}
	if err := w.Close(); err != nil {
		return sum, err
	}
	return sum, t.put(filesBucket, sum[:], packed.Bytes())
}

func (t *txn) file(sum digest) ([]byte, error) {
	data, err := t.get(filesBucket, sum[:])
	if err != nil {
		return nil, err
	}
	return decodeFile(sum, data)
}

func decodeFile(sum digest, data []byte) ([]byte, error) {
	const bestRatio = 1032 // of DEFLATE; bounds what a wrong size can allocate
	f := fields{rest: data}
	if size := f.uint(); !f.bad && size <= bestRatio*uint64(len(f.rest)) {
		content := make([]byte, size)
		_, err := io.ReadFull(flate.NewReader(bytes.NewReader(f.rest)), content)
		if err == nil && sha256.Sum256(content) == sum {
			return content, nil
		}
	}
	return nil, damaged("stored file %x is missing or malformed", sum[:4])
}

// storedRevision is a revision with its contents replaced by their digests.
type storedRevision struct {
	header Revision
	text   digest
	files  map[string]digest
}

func (s storedRevision) encode() []byte {
	out := appendTime(nil, s.header.Time)
	out = appendField(out, clip(s.header.Author, maxName))
	out = appendField(out, clip(s.header.Note, maxText))
	out = append(out, s.text[:]...)
	out = binary.AppendUvarint(out, uint64(len(s.files)))
	for _, name := range slices.Sorted(maps.Keys(s.files)) {
		sum := s.files[name]
		out = append(appendField(out, name), sum[:]...)
	}
	return out
}

// decodeRevision ignores bytes after the last field, so fields can be added.
func decodeRevision(n uint64, data []byte) (storedRevision, error) {
	f := fields{rest: data}
	s := storedRevision{
		header: Revision{Number: n, Time: f.time(), Author: f.string(), Note: f.string()},
		files:  map[string]digest{},
	}
	copy(s.text[:], f.take(sha256.Size))
	for count := f.uint(); count > 0 && !f.bad; count-- {
		var sum digest
		name := f.string()
		copy(sum[:], f.take(sha256.Size))
		s.files[name] = sum
	}
	if f.bad {
		return storedRevision{}, damaged("revision %d is missing or malformed", n)
	}
	return s, nil
}
