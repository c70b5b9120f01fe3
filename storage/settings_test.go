package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

func TestOldRevisionsAndTheirFilesAreDropped(t *testing.T) {
	t.Parallel()
	s := sound(t, OpenSettings, filepath.Join(t.TempDir(), "new", "folder"), Options{})
	_, ok, err := s.Current()
	equal(t, "a revision in a new folder", ok || err != nil, false)
	revision := func(n uint64) Revision {
		return Revision{Number: n, Time: epoch, Note: fmt.Sprint(n), Text: fmt.Append(nil, "text ", n),
			Files: map[string][]byte{"shared.gsd": []byte("shared"), "pair.gsd": fmt.Append(nil, "pair ", n/2)}}
	}
	const last = keptRevisions + 2
	for n := uint64(1); n <= last; n++ {
		equal(t, "number", must(s.Commit(revision(n))), n)
	}
	list := must(s.Revisions())
	equal(t, "count", len(list), keptRevisions)
	equal(t, "oldest header", list[0], Revision{Number: 3, Time: epoch, Note: "3"})
	for n, want := range map[uint64]Revision{0: {}, 2: {}, 3: revision(3), last: revision(last), last + 1: {}} {
		got, ok, err := s.Revision(n)
		check(err)
		equal(t, "revision", got, want)
		equal(t, "found", ok, want.Number != 0)
	}
	files := 0
	check(s.db.view(func(t *txn) error {
		return t.each(filesBucket, nil, func(_, _ []byte) (bool, error) { files++; return true, nil })
	}))
	equal(t, "texts, pairs and the shared file", files, keptRevisions+last/2+1)
}

func TestRefusedChangeStoresNothing(t *testing.T) {
	t.Parallel()
	s := sound(t, OpenSettings, t.TempDir(), Options{})
	good, large := Value{"good", []byte("1")}, make([]byte, maxValue+1)
	for want, v := range map[string]Value{
		"not 0":     {"", nil},
		"not 256":   {strings.Repeat("k", 256), nil},
		"the limit": {"large", large},
	} {
		_, err := s.Commit(sampleRevision, good, v)
		mentions(t, err, want)
	}
	_, err := s.Commit(Revision{Files: map[string][]byte{"big.gsd": large[:maxFile+1]}}, good)
	mentions(t, err, `file "big.gsd" has 8388609 bytes`)
	equal(t, "value", get(s, "good"), "<none>")

	equal(t, "number", must(s.Commit(Revision{Files: map[string][]byte{"big.gsd": large[:maxFile]}})), 1)
	equal(t, "largest file", len(current(s).Files["big.gsd"]), maxFile)
}

func TestEmptyValueIsNotADeletion(t *testing.T) {
	t.Parallel()
	s := sound(t, OpenSettings, t.TempDir(), Options{})
	check(s.Put(Value{"k", []byte{}}))
	equal(t, "empty", get(s, "k"), "")
	check(s.Put(Value{"k", nil}))
	equal(t, "deleted", get(s, "k"), "<none>")
	check(s.Close())
	equal(t, "closed", errors.Is(s.Put(Value{"k", nil}), fs.ErrClosed), true)
}
