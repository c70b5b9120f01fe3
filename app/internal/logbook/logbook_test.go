package logbook_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/storage"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func note(text string) storage.Change {
	return storage.Change{Entries: []storage.Entry{logbook.Entry(logbook.Note, "", text)}}
}

func open(dir string) *logbook.Logbook {
	return logbook.Open(dir, storage.Options{}, func(storage.Entry) {})
}

// stored closes the logbook, and reads its file.
func stored(l *logbook.Logbook, dir string) (texts []string) {
	l.Close()
	history, _, err := storage.OpenHistory(dir, storage.Options{})
	check(err)
	defer history.Close()
	entries, err := history.Last(1 << 20)
	check(err)
	for _, e := range entries {
		texts = append(texts, e.Text)
	}
	return texts
}

// breakDisk fails every write of this process beyond a file's first two pages.
func breakDisk(t *testing.T) (mend func()) {
	var limit syscall.Rlimit
	check(syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	check(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 8192, Max: limit.Max}))
	mend = func() { check(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit)) }
	t.Cleanup(mend)
	return mend
}

func TestEntriesKeepTheirOrder(t *testing.T) {
	dir := t.TempDir()
	l := open(dir)
	var want []string
	for i := range 500 {
		text := fmt.Sprint(i)
		if want = append(want, text); i%3 == 0 {
			l.Commit(note(text), check)
		} else {
			l.Add(logbook.System, "", text)
		}
	}
	if got := stored(l, dir); !slices.Equal(got, want) {
		t.Errorf("stored are %v", got)
	}
	if err := l.Store(t.Context(), note("late")); err == nil {
		t.Error("a closed logbook took a note")
	}
}

func TestFailingDisk(t *testing.T) {
	dir := t.TempDir()
	l := open(dir)
	check(l.Store(t.Context(), note("before")))
	mend := breakDisk(t)
	l.Add(logbook.Device, "oven", "meanwhile")
	refused, trouble, unwritten := l.Store(t.Context(), note("refused")), l.Trouble(), l.Unwritten()
	mend()
	if refused == nil || trouble == nil || len(unwritten) != 2 {
		t.Errorf("the note gave %v; the trouble is %v, and unwritten are %v", refused, trouble, unwritten)
	}
	if err := l.Store(t.Context(), note("after")); err != nil || l.Trouble() != nil {
		t.Errorf("on a mended disk: %v, trouble %v", err, l.Trouble())
	}
	want := []string{"before", "meanwhile", "the logbook cannot be written: " + trouble.Error(), "after", "the logbook can be written again"}
	if got := stored(l, dir); !slices.Equal(got, want) {
		t.Errorf("stored are %q", got)
	}
}

func TestBacklogIsBounded(t *testing.T) {
	const entries = 30_000
	dir := t.TempDir()
	release := make(chan struct{})
	l := open(dir)
	blocked := make(chan struct{})
	l.Commit(storage.Change{}, func(error) { close(blocked); <-release }) // as a disk that hangs
	<-blocked
	for range entries {
		l.Add(logbook.Device, "", "x")
	}
	close(release)
	got := stored(l, dir)
	kept := len(got) - 1
	if want := fmt.Sprint(entries-kept, " entries or reports were lost"); kept == 0 || !strings.HasPrefix(got[kept], want) {
		t.Errorf("after %d entries comes %q", kept, got[kept])
	}
}

func TestHistoryThatCannotBeOpened(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "file")
	check(os.WriteFile(dir, nil, 0o600))
	l := open(dir)
	defer l.Close()
	l.Add(logbook.System, "", "started")
	if _, err := l.History(t.Context()); err == nil || l.Sync(t.Context()) == nil || len(l.Unwritten()) != 2 {
		t.Errorf("error %v, and unwritten are %v", err, l.Unwritten())
	}
}

func TestValuesDoNotWaitForTheCheck(t *testing.T) {
	dir := t.TempDir()
	l := open(dir)
	check(l.Store(t.Context(), storage.Change{Values: []storage.Value{{Key: "total", Data: []byte("42")}}}))
	l.Close()

	release := make(chan struct{})
	l = logbook.Open(dir, storage.Options{Verify: func(path string) error { <-release; return storage.Verify(path) }}, func(storage.Entry) {})
	l.Add(logbook.System, "", "meanwhile")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if total, err := l.Value(ctx, "total"); string(total) != "42" {
		t.Errorf("during the check the total is %q: %v", total, err)
	}
	close(release)
	if got := stored(l, dir); !slices.Equal(got, []string{"meanwhile"}) {
		t.Errorf("stored are %q", got)
	}
}
