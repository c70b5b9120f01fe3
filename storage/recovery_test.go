package storage

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

// newestHeader gives the offset of the header page in use.
func newestHeader(file []byte) int {
	const transaction = pageHeaderLen + 48
	if native.Uint64(file[pageSize+transaction:]) > native.Uint64(file[transaction:]) {
		return pageSize
	}
	return 0
}

func pageFromHeader(file []byte, field int) []byte {
	id := native.Uint64(file[newestHeader(file)+pageHeaderLen+field:])
	return file[id*pageSize:][:pageSize]
}

func rootPage(file []byte) []byte { return pageFromHeader(file, 16) }
func freePage(file []byte) []byte { return pageFromHeader(file, 32) }

func noise(b []byte) { must(rand.NewChaCha8([32]byte{}).Read(b)) }

func zeros(f []byte) []byte { clear(f); return f }

func flipMark(f []byte) []byte { return bytes.ReplaceAll(f, []byte("MARK"), []byte("MASK")) }

func flipEntry(f []byte) []byte {
	return bytes.ReplaceAll(f, []byte("event 0000100"), []byte("event 0000101"))
}

var damages = map[string]func([]byte) []byte{
	"zeros":        zeros,
	"empty":        func([]byte) []byte { return nil },
	"a few bytes":  func(f []byte) []byte { return f[:50] },
	"truncated":    func(f []byte) []byte { return f[:3*pageSize+100] },
	"garbled page": func(f []byte) []byte { noise(rootPage(f)[pageHeaderLen:]); return f },
	"flipped bit":  flipMark,
	"huge page":    func(f []byte) []byte { rootPage(f)[15] = 0x80; return f },
	"huge freelist": func(f []byte) []byte {
		native.PutUint16(freePage(f)[10:], 0xFFFF)
		native.PutUint64(freePage(f)[16:], 1<<40)
		return f
	},
	"leaked page": func(f []byte) []byte { freePage(f)[10]--; return f },
	"page loop": func(f []byte) []byte {
		p := rootPage(f)
		native.PutUint16(p[8:], branchPage)
		native.PutUint64(p[16:], 1<<32|100) // a key of one byte
		copy(p[24:32], p[:8])
		return f
	},
}

func TestDamagedFilesAreSetAside(t *testing.T) {
	t.Parallel()
	sample := sampleFolder(t)
	for name, spoil := range damages {
		t.Run(name, func(t *testing.T) {
			dir := cloneFolder(t, sample)
			spoiled := rewrite(filepath.Join(dir, settingsName), spoil)
			s, r := recovered(t, OpenSettings, dir, inChild)
			equal(t, "file set aside", bytes.Equal(must(os.ReadFile(r.SetAsideAs)), spoiled), true)
			equal(t, "restored", r.Restored, true)
			mentions(t, r, "config.db: the file is damaged: ")
			equal(t, "revision", current(s), sampleRevision)
			equal(t, "value", get(s, "address"), "MARK-17")
			check(s.Put(Value{"address", []byte("18")}))
			check(s.Close())
			equal(t, "new value", get(sound(t, OpenSettings, dir, Options{}), "address"), "18")

			spoiled = rewrite(filepath.Join(dir, historyName), spoil)
			h, r := recovered(t, OpenHistory, dir, inChild)
			equal(t, "file set aside", bytes.Equal(must(os.ReadFile(r.SetAsideAs)), spoiled), true)
			equal(t, "total", get(h, "total"), map[bool]string{true: "MARK-42", false: "<none>"}[r.Restored])
			equal(t, "first entry", must(h.Apply(Change{Entries: entries(1, 1)})), 1)
		})
	}
}

func TestSoundFilesPassTheChild(t *testing.T) {
	t.Parallel()
	dir := sampleFolder(t)
	equal(t, "value", get(sound(t, OpenSettings, dir, inChild), "address"), "MARK-17")
	equal(t, "total", get(sound(t, OpenHistory, dir, inChild), "total"), "MARK-42")
	equal(t, "files", names(dir, "*"),
		[]string{"config.db", "config.db.last-good", "config.db.lock", "history.db", "history.db.lock"})
	for _, name := range names(dir, "*") {
		equal(t, name, must(os.Stat(filepath.Join(dir, name))).Mode(), 0o600)
	}
}

func TestValuesOutliveADamagedLogbook(t *testing.T) {
	t.Parallel()
	dir := sampleFolder(t)
	rewrite(filepath.Join(dir, historyName), flipEntry)
	h, r := recovered(t, OpenHistory, dir, inChild)
	mentions(t, r, `record 100 in "log" fails its checksum`)
	equal(t, "restored", r.Restored, true)
	equal(t, "total", get(h, "total"), "MARK-42")
	equal(t, "entries", must(h.Last(10)), nil)
}

func TestVanishedRecordIsDamage(t *testing.T) {
	t.Parallel()
	dir := sampleFolder(t)
	forge(filepath.Join(dir, settingsName), func(t *txn) { check(t.put(valuesBucket, []byte("address"), nil)) })
	s, r := recovered(t, OpenSettings, dir, Options{})
	mentions(t, r, "records are missing")
	equal(t, "value", get(s, "address"), "MARK-17")

	forge(filepath.Join(dir, historyName), func(t *txn) { check(t.put(valuesBucket, []byte("total"), nil)) })
	_, r = recovered(t, OpenHistory, dir, Options{})
	equal(t, "partial values salvaged", r.Restored, false)
}

// A flipped bit that Verify lets pass must be one that changes nothing.
func TestAnyFlippedBitIsFoundOrHarmless(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := sound(t, OpenSettings, dir, Options{})
	must(s.Commit(sampleRevision, Value{"a", []byte("1")}, Value{"b", []byte("2")}))
	check(s.Close())
	path := filepath.Join(dir, settingsName)
	original := must(os.ReadFile(path))
	f := must(os.OpenFile(path, os.O_WRONLY, 0))
	defer f.Close()
	root, found := int(native.Uint64(rootPage(original)))*pageSize, 0
	for at := root; at < root+len(bytes.TrimRight(rootPage(original), "\x00")); at++ {
		must(f.WriteAt([]byte{original[at] ^ 1<<(at%7)}, int64(at)))
		if err := Verify(path); errors.Is(err, ErrDamaged) {
			found++
		} else {
			check(err)
			s := &Settings{db: must(openBolt(path, true))}
			equal(t, fmt.Sprint("revision after a flip at ", at), current(s), sampleRevision)
			equal(t, fmt.Sprint("values after a flip at ", at), get(s, "a")+get(s, "b"), "12")
			check(s.Close())
		}
		must(f.WriteAt(original[at:at+1], int64(at)))
	}
	equal(t, "most flips matter", found > 500, true)
}

func TestGarbledHeaderPage(t *testing.T) {
	t.Parallel()
	sample := sampleFolder(t)
	for name, newest := range map[string]bool{"newest": true, "older": false} {
		t.Run(name, func(t *testing.T) {
			dir := cloneFolder(t, sample)
			for _, file := range []string{settingsName, historyName} {
				rewrite(filepath.Join(dir, file), func(f []byte) []byte {
					at := newestHeader(f)
					if !newest {
						at = pageSize - at
					}
					noise(f[at:][:pageSize])
					return f
				})
				mentions(t, Verify(filepath.Join(dir, file)), "header pages")
			}
			s, r := recovered(t, OpenSettings, dir, inChild)
			equal(t, "restored", r.Restored, true)
			equal(t, "set aside", r.SetAsideAs != "", newest)
			equal(t, "last change", get(s, "address"), "MARK-17")

			h, r := recovered(t, OpenHistory, dir, inChild)
			mentions(t, r, "may be lost")
			equal(t, "last change kept", get(h, "total") == "MARK-42", !newest)
			equal(t, "next entry", must(h.Apply(Change{Entries: entries(1, 1)})), 201)
			check(h.Close())
			equal(t, "fault", must(sound(t, OpenHistory, dir, Options{}).VerifyLog()).Fault, "")
		})
	}
}

func TestLastGoodCopy(t *testing.T) {
	t.Parallel()
	sample := sampleFolder(t)
	folder := func(t *testing.T) (dir, file, good string) {
		dir = cloneFolder(t, sample)
		return dir, filepath.Join(dir, settingsName), filepath.Join(dir, settingsName+copySuffix)
	}
	// restores proves that the copy is whole by removing the file.
	restores := func(t *testing.T, s *Settings, dir, want string) {
		check(s.Close())
		check(os.Remove(filepath.Join(dir, settingsName)))
		s, r := recovered(t, OpenSettings, dir, Options{})
		mentions(t, r, "the file is missing; the settings were restored")
		equal(t, "value", get(s, "address"), want)
	}
	t.Run("missing", func(t *testing.T) {
		dir, _, good := folder(t)
		check(os.Remove(good))
		restores(t, sound(t, OpenSettings, dir, Options{}), dir, "MARK-17")
	})
	t.Run("behind", func(t *testing.T) {
		dir, _, good := folder(t)
		old := must(os.ReadFile(good))
		s := sound(t, OpenSettings, dir, Options{})
		check(s.Put(Value{"address", []byte("18")}))
		check(s.Close())
		check(os.WriteFile(good, old, fileMode))
		restores(t, sound(t, OpenSettings, dir, Options{}), dir, "18")
	})
	t.Run("damaged", func(t *testing.T) {
		dir, _, good := folder(t)
		rewrite(good, flipMark)
		s, r := recovered(t, OpenSettings, dir, Options{})
		equal(t, "file", r.File, good)
		restores(t, s, dir, "MARK-17")
	})
	t.Run("both damaged", func(t *testing.T) {
		dir, file, good := folder(t)
		rewrite(file, zeros)
		rewrite(good, flipMark)
		s, r := recovered(t, OpenSettings, dir, Options{})
		mentions(t, r, "start empty")
		equal(t, "restored", r.Restored, false)
		equal(t, "set aside", names(dir, "*damaged*"), []string{"config.db.damaged-1", "config.db.last-good.damaged-1"})
		restores(t, s, dir, "<none>")
	})
	t.Run("not spoiled by damage while open", func(t *testing.T) {
		dir, file, _ := folder(t)
		s := sound(t, OpenSettings, dir, Options{})
		rewrite(file, flipMark)
		equal(t, "damaged", errors.Is(s.Put(Value{"other", []byte("x")}), ErrDamaged), true)
		restores(t, s, dir, "MARK-17")
	})
	t.Run("not rolled back by a header lost while open", func(t *testing.T) {
		dir, file, _ := folder(t)
		s := sound(t, OpenSettings, dir, Options{})
		rewrite(file, func(f []byte) []byte { f[newestHeader(f)+headerSumAt] ^= 1; return f })
		_, _, err := s.Get("address")
		mentions(t, err, "lacks the latest changes")
		mentions(t, s.Put(Value{"other", []byte("x")}), "lacks the latest changes")
		restores(t, s, dir, "MARK-17")
	})
	t.Run("several batches long", func(t *testing.T) {
		dir, _, _ := folder(t)
		s := sound(t, OpenSettings, dir, Options{})
		check(s.Put(Value{"a", make([]byte, copyBatch)}, Value{"b", make([]byte, copyBatch)}))
		restores(t, s, dir, "MARK-17")
	})
}

func TestOnlyTheNewestDamagedFilesAreKept(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for i := range 5 {
		check(os.WriteFile(filepath.Join(dir, historyName), []byte{byte(i)}, fileMode))
		h, _ := recovered(t, OpenHistory, dir, Options{})
		check(h.Close())
	}
	equal(t, "names", names(dir, "*damaged*"), []string{"history.db.damaged-3", "history.db.damaged-4", "history.db.damaged-5"})
	equal(t, "oldest", must(os.ReadFile(filepath.Join(dir, "history.db.damaged-3"))), []byte{2})
}

func TestNewerFormatIsLeftAlone(t *testing.T) {
	t.Parallel()
	dir := sampleFolder(t)
	for name, open := range map[string]func() error{
		settingsName: func() error { _, _, err := OpenSettings(dir, inChild); return err },
		historyName:  func() error { _, _, err := OpenHistory(dir, inChild); return err },
	} {
		path := filepath.Join(dir, name)
		forge(path, func(t *txn) {
			check(t.put(metaBucket, []byte(formatKey), []byte("\x00\x00\x00\x02other")))
			check(must(t.bucket(metaBucket)).Put([]byte(stateKey), []byte("sealed some other way")))
		})
		before := must(os.ReadFile(path))
		err := open()
		equal(t, "newer", errors.Is(err, ErrNewerFormat), true)
		mentions(t, err, "it has format 2 and this release reads up to 1")
		equal(t, "untouched", bytes.Equal(must(os.ReadFile(path)), before), true)
	}
	equal(t, "set aside", names(dir, "*damaged*"), nil)
}

func TestSwappedFileIsRefused(t *testing.T) {
	t.Parallel()
	dir := sampleFolder(t)
	check(os.Rename(filepath.Join(dir, historyName), filepath.Join(dir, settingsName)))
	_, _, err := OpenSettings(dir, Options{})
	mentions(t, err, "this is a history file")
}

func TestSecondDaemonIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	sound(t, OpenSettings, dir, Options{})
	fromChild := make(chan error)
	go func() { fromChild <- inChild.Verify(filepath.Join(dir, settingsName)) }()
	_, _, err := OpenSettings(dir, inChild)
	mentions(t, err, "another daemon uses this folder")
	equal(t, "in use", errors.Is(<-fromChild, ErrInUse), true)
}

func TestDamageWhileOpenGivesErrors(t *testing.T) {
	t.Parallel()
	sample := sampleFolder(t)
	for _, name := range []string{"zeros", "empty", "truncated", "garbled page"} {
		t.Run(name, func(t *testing.T) {
			dir := cloneFolder(t, sample)
			h := sound(t, OpenHistory, dir, Options{})
			rewrite(filepath.Join(dir, historyName), damages[name])
			for range 2 { // the second round hangs if the first left a lock held
				_, applyErr := h.Apply(Change{Entries: entries(1, 1)})
				_, lastErr := h.Last(5)
				_, _, getErr := h.Get("total")
				_, verifyErr := h.VerifyLog()
				for _, err := range []error{applyErr, lastErr, getErr, verifyErr} {
					mentions(t, err, "the file is damaged")
				}
			}
			check(h.Close())
			recovered(t, OpenHistory, dir, Options{})
		})
	}
	t.Run("one entry", func(t *testing.T) {
		dir := cloneFolder(t, sample)
		h := sound(t, OpenHistory, dir, Options{})
		rewrite(filepath.Join(dir, historyName), flipEntry)
		_, err := h.Entries(100, 1)
		mentions(t, err, "fails its checksum")
		mentions(t, must(h.VerifyLog()).Fault, "entry 100 is damaged")
		equal(t, "next entry", must(h.Apply(Change{Entries: entries(1, 1)})), 201)
	})
}
