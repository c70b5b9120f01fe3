package hal

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSharedMemoryReachesAChild(t *testing.T) {
	if childArg() != "" {
		m, err := MapSharedMemory(os.NewFile(3, "image"))
		check(t, err)
		b := m.Bytes()
		b[len(b)-1] = b[0] + 1
		check(t, m.Close())
		return
	}
	m, err := NewSharedMemory("image", 5000)
	check(t, err)
	m.Bytes()[0] = 41
	cmd := child(t, "map")
	cmd.ExtraFiles = []*os.File{m.File()}
	run(t, cmd)
	if got := m.Bytes()[4999]; got != 42 {
		t.Errorf("got %d", got)
	}
	wantError(t, m.File().Truncate(1), "not permitted")
	wantError(t, m.File().Truncate(9000), "not permitted")
	check(t, m.Close())
	check(t, m.Close())
}

func TestSharedMemoryHasOnlyThePagesAskedFor(t *testing.T) {
	page := os.Getpagesize()
	m, err := NewSharedMemory("image", 64*page)
	check(t, err)
	defer m.Close()
	m.Populate(10*page+1, 2*page)
	var stat unix.Stat_t
	check(t, unix.Fstat(int(m.File().Fd()), &stat))
	if got := int(stat.Blocks) * 512 / page; got != 3 {
		t.Errorf("it has %d pages, want 3", got)
	}
}

func TestSharedMemoryRefusals(t *testing.T) {
	_, err := NewSharedMemory("image", 0)
	wantError(t, err, "positive")
	f, err := os.Create(filepath.Join(t.TempDir(), "plain"))
	check(t, err)
	_, err = MapSharedMemory(f)
	wantError(t, err, "not sealed")
	check(t, f.Close())
	_, err = MapSharedMemory(f)
	wantError(t, err, "not handed down")
}
