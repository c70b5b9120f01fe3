package shell

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/console"
)

// files is one command's reach into the user's own files. The daemon asks for them,
// and may run as another user, so it gets only what the command line implies. The
// zero value, as on the serial console, reaches nothing.
type files struct {
	named  []string // the command's words
	opened bool     // one of them has been read, and may name further files
}

var errNoFiles = errors.New("that file cannot be reached from here")

func (f *files) read(t console.Transfer) ([]byte, error) {
	if !f.opened && !slices.Contains(f.named, t.Path) {
		return nil, errNoFiles
	}
	f.opened = true
	return config.ReadFile(t.Path, t.Limit)
}

// create leaves an older file as it is until the new one is whole.
func (f *files) create(path string) (console.Sink, error) {
	if !slices.Contains(f.named, path) {
		return nil, errNoFiles
	}
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() { // a link, a pipe or a device
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		return newFile{file, path}, err
	}
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return nil, fmt.Errorf("cannot write %s: %w; name a file in a folder that this user may write", path, errors.Unwrap(err))
	}
	return newFile{file, path}, nil
}

type newFile struct {
	*os.File
	path string
}

func (f newFile) Finish(whole bool) error {
	if f.Name() == f.path {
		return f.Close()
	}
	err := errors.Join(f.Sync(), f.Close())
	if whole && err == nil {
		err = os.Rename(f.Name(), f.path)
	}
	if !whole || err != nil {
		_ = os.Remove(f.Name()) // what went wrong before matters more
	}
	return err
}
