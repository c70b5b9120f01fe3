package storage

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	bolt "go.etcd.io/bbolt"
)

// TestMain lets the test binary stand in for the daemon's children.
func TestMain(m *testing.M) {
	if len(os.Args) == 3 {
		if child, ok := children[os.Args[1]]; ok {
			os.Exit(child(os.Args[2]))
		}
	}
	os.Setenv("GORACE", "atexit_sleep_ms=0") // or each child lingers for a second
	// Defaults; the command line is parsed later and overrides them.
	check(flag.Set("rapid.seed", "1"))
	check(flag.Set("rapid.checks", "15"))
	os.Exit(m.Run())
}

var children = map[string]func(arg string) int{
	"verify": VerifyMain,
	"write":  writeForever,
	"crash":  crashInCheck,
}

var inChild = Options{Verify: VerifyCommand(os.Args[0], "verify")}

// check and must are for steps that are not what a test is about.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func equal[T any](t failer, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func mentions(t failer, got any, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(got), want) {
		t.Fatalf("got %q, want it to mention %q", fmt.Sprint(got), want)
	}
}

func lacking(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("BUSKEEPER_REQUIRE_ALL") == "1" {
		t.Fatal("needs " + what)
	}
	t.Skip("needs " + what)
}

// sound opens a file about which there must be nothing to report.
func sound[T interface{ Close() error }](t testing.TB, open func(string, Options) (T, *Recovery, error), dir string, o Options) T {
	t.Helper()
	db, r, err := open(dir, o)
	if err != nil || r != nil {
		t.Fatalf("open: recovery %v, error %v", r, err)
	}
	t.Cleanup(func() { db.Close() })
	return db
}

// recovered opens a file about which there must be something to report.
func recovered[T interface{ Close() error }](t testing.TB, open func(string, Options) (T, *Recovery, error), dir string, o Options) (T, *Recovery) {
	t.Helper()
	db, r, err := open(dir, o)
	if err != nil || r == nil {
		t.Fatalf("open: recovery %v, error %v", r, err)
	}
	t.Cleanup(func() { db.Close() })
	return db, r
}

func get(db interface {
	Get(string) ([]byte, bool, error)
}, key string) string {
	data, ok, err := db.Get(key)
	check(err)
	if !ok {
		return "<none>"
	}
	return string(data)
}

func current(s *Settings) Revision {
	r, _, err := s.Current()
	check(err)
	return r
}

var epoch = time.Date(2026, 3, 1, 12, 0, 0, 123456789, time.UTC)

func entries(from, count int) []Entry {
	out := make([]Entry, count)
	for i := range out {
		n := from + i
		out[i] = Entry{
			Time: epoch.Add(time.Duration(n) * time.Second), Uptime: time.Duration(n) * time.Second,
			Kind: "device", Device: "oven", Text: fmt.Sprintf("event %07d: no answer after 3 retries", n),
		}
	}
	return out
}

var sampleRevision = Revision{
	Number: 1, Time: epoch, Author: "ann", Note: "first", Text: []byte("[bus.a]\nrate = 19200\n"),
	Files: map[string][]byte{"oven.gsd": []byte("#Profibus_DP\nIdent_Number=0x00A9\n")},
}

// sampleFolder makes a closed data folder whose files are several pages long.
func sampleFolder(t testing.TB) string {
	dir := t.TempDir()
	s := sound(t, OpenSettings, dir, Options{})
	must(s.Commit(sampleRevision, Value{"padding", make([]byte, 3*pageSize)}))
	check(s.Put(Value{"address", []byte("MARK-17")}))
	check(s.Close())
	h := sound(t, OpenHistory, dir, Options{})
	must(h.Apply(Change{Entries: entries(1, 200), Reports: [][]byte{[]byte("batch 1")}}))
	must(h.Apply(Change{Values: []Value{{"total", []byte("MARK-42")}}}))
	check(h.Close())
	return dir
}

func cloneFolder(t testing.TB, dir string) string {
	to := t.TempDir()
	check(os.CopyFS(to, os.DirFS(dir)))
	return to
}

func names(dir, pattern string) []string {
	paths := must(filepath.Glob(filepath.Join(dir, pattern)))
	for i := range paths {
		paths[i] = filepath.Base(paths[i])
	}
	return paths
}

// forge changes a closed file as someone who knows the format would: with the
// checksums right, but without saving the state.
func forge(path string, fn func(*txn)) {
	d := must(openBolt(path, false))
	check(d.transact(true, func(tx *bolt.Tx) error {
		fn(must(newTxn(tx)))
		return nil
	}))
	check(d.close())
}

// rewrite changes a file's bytes in place, so that an open one is hit too.
func rewrite(path string, fn func([]byte) []byte) []byte {
	data := fn(must(os.ReadFile(path)))
	f := must(os.OpenFile(path, os.O_WRONLY, 0))
	must(f.Write(data))
	check(f.Truncate(int64(len(data))))
	check(f.Close())
	return data
}
