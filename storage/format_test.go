package storage

import (
	"archive/zip"
	"crypto/sha256"
	"errors"
	"hash/crc32"
	"os"
	"testing"
	"time"
)

// The archive is a data folder as the first release wrote it. It must never be
// made again: a new format version gets an archive of its own.
func TestFormat1StillOpens(t *testing.T) {
	t.Parallel()
	archive := must(zip.OpenReader("testdata/format1.zip"))
	defer archive.Close()
	dir := t.TempDir()
	check(os.CopyFS(dir, archive))

	s := sound(t, OpenSettings, dir, Options{})
	equal(t, "revision", current(s), sampleRevision)
	equal(t, "value", get(s, "address"), "MARK-17")
	equal(t, "next revision", must(s.Commit(sampleRevision)), 2)

	h := sound(t, OpenHistory, dir, Options{})
	equal(t, "total", get(h, "total"), "MARK-42")
	equal(t, "reports", must(h.Reports(5)), []Report{{1, []byte("batch 1")}})
	want := append(entries(52, 149), Entry{Unsynced: true, Kind: "config", User: "ann", Text: "200 °C"})
	for i := range want {
		want[i].Seq, want[i].Boot = uint64(52+i), 1
	}
	want[149].Boot = 2
	equal(t, "entries", must(h.Last(500)), want)
	equal(t, "next entry", must(h.Apply(Change{Entries: entries(1, 1)})), 202)
	equal(t, "boot", must(h.Last(1))[0].Boot, 3)
	equal(t, "fault", must(h.VerifyLog()).Fault, "")
}

// These bytes are written from docs/storage.md.
func TestBytesAreAsDocumented(t *testing.T) {
	e := Entry{Time: time.Unix(64, 5), Unsynced: true, Boot: 3, Uptime: 2, Kind: "k", Device: "dd", Text: "t"}
	const body = "\x01" + "\x80\x01\x05" + "\x03" + "\x04" + "\x01k" + "\x02dd" + "\x00" + "\x01t"
	equal(t, "body", string(appendBody(nil, e)), body)
	equal(t, "chain", chain(digest{}, 7, []byte(body)), sha256.Sum256(append(make([]byte, 39), "\x07"+body...)))

	sum := crc32.Checksum([]byte("values\x00"+"\x00\x03key"+"data"), crc32.MakeTable(crc32.Castagnoli))
	equal(t, "record", newSealer(valuesBucket).seal([]byte("key"), []byte("data")),
		append([]byte("data"), byte(sum>>24), byte(sum>>16), byte(sum>>8), byte(sum)))
}

func FuzzRecords(f *testing.F) {
	f.Add(appendBody(make([]byte, sha256.Size), entries(1, 1)[0]))
	f.Add(storedRevision{header: sampleRevision, files: map[string]digest{"a.gsd": {1}}}.encode())
	f.Add(must(encodeState(state{Changes: 1, LogLast: 2})))
	f.Add(encodeFormat(historyKind))
	f.Add([]byte("\x00\x03\x00")) // an empty file
	f.Fuzz(func(t *testing.T, data []byte) {
		decoded := func(err error) bool {
			if err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewerFormat) {
				t.Fatalf("unclassified error: %v", err)
			}
			return err == nil
		}
		uncut := len(data) <= maxName
		if e, err := decodeEntry(1, data); decoded(err) && uncut {
			equal(t, "entry", must(decodeEntry(1, appendBody(make([]byte, sha256.Size), e))), e)
		}
		if r, err := decodeRevision(1, data); decoded(err) && uncut {
			again := must(decodeRevision(1, r.encode()))
			equal(t, "revision", []any{again.header, again.text, again.files}, []any{r.header, r.text, r.files})
		}
		if s, err := decodeState(data); decoded(err) {
			equal(t, "state", must(encodeState(s)), data)
		}
		if k, err := decodeFormat(data); decoded(err) {
			equal(t, "format", encodeFormat(k), data)
		}
		if content, err := decodeFile(sha256.Sum256(nil), data); decoded(err) {
			equal(t, "file", content, nil)
		}
		s, key := newSealer(logBucket), numberKey(1)
		if inner, err := s.unseal(key, data); decoded(err) {
			equal(t, "record", s.seal(key, inner), data)
		}
		_, err := s.unseal(numberKey(2), s.seal(key, data))
		equal(t, "accepted under another key", decoded(err), false)
	})
}

// FuzzPages writes a patch into a sound file.
func FuzzPages(f *testing.F) {
	dir := sampleFolder(f)
	original := must(os.ReadFile(dir + "/" + historyName))
	for page := range uint16(16) {
		f.Add(page*pageSize+10, []byte{0xFF, 0xFF})
	}
	f.Fuzz(func(t *testing.T, at uint16, patch []byte) {
		path := dir + "/" + historyName
		rewrite(path, func([]byte) []byte {
			file := append([]byte(nil), original...)
			copy(file[int(at)%len(file):], patch)
			return file
		})
		if err := Verify(path); err != nil && !errors.Is(err, ErrDamaged) {
			t.Fatalf("unclassified error: %v", err)
		}
		if values, ok := salvage(path); ok && len(values) > 0 {
			equal(t, "salvaged", values, []Value{{"total", []byte("MARK-42")}})
		}
	})
}
