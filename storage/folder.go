package storage

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	settingsName = "config.db"
	historyName  = "history.db"

	copySuffix  = ".last-good"
	tempSuffix  = ".new"
	lockSuffix  = ".lock"
	asideSuffix = ".damaged-"

	fileMode    = 0o600
	keptAside   = 3
	lockTimeout = time.Second
)

// unwritable reports whether err leaves reading as the only thing to do.
func unwritable(err error) bool {
	return errors.Is(err, syscall.EROFS) || errors.Is(err, fs.ErrPermission)
}

// claim makes the folder and locks path's name. bbolt's own lock would not
// cover the time in which the file is checked and replaced. Where no lock file
// can be made no file can be replaced either, so the result may be nil.
func claim(path string) (*os.File, error) {
	if err := makeDir(filepath.Dir(path)); err != nil {
		return nil, err
	}
	lock, err := os.OpenFile(path+lockSuffix, os.O_RDONLY|os.O_CREATE, fileMode)
	if unwritable(err) || errors.Is(err, syscall.ENOSPC) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if err := flock(lock, syscall.LOCK_EX); err != nil {
		lock.Close()
		return nil, err
	}
	_ = os.Remove(path + tempSuffix) // left by a power cut, if it is there
	return lock, nil
}

func flock(f *os.File, how int) error {
	for deadline := time.Now().Add(lockTimeout); ; time.Sleep(20 * time.Millisecond) {
		err := syscall.Flock(int(f.Fd()), how|syscall.LOCK_NB)
		if !errors.Is(err, syscall.EWOULDBLOCK) {
			return err
		}
		if time.Now().After(deadline) {
			return ErrInUse
		}
	}
}

// unlock closes f. Closing alone would leave the lock with a memory map, or
// with a child that is just being started.
func unlock(f *os.File) error {
	if f == nil {
		return nil
	}
	return errors.Join(syscall.Flock(int(f.Fd()), syscall.LOCK_UN), f.Close())
}

func makeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeDir(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncPath(filepath.Dir(dir))
}

func syncPath(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

// prepare has write make path's temporary file, and syncs it. On failure it
// leaves nothing behind.
func prepare(path string, write func(temp string) error) (err error) {
	temp := path + tempSuffix
	_ = os.Remove(temp)
	defer func() {
		if err != nil {
			_ = os.Remove(temp)
		}
	}()
	if err := write(temp); err != nil {
		return err
	}
	return syncPath(temp)
}

// install puts the prepared file in path's place.
func install(path string) error {
	if err := os.Rename(path+tempSuffix, path); err != nil {
		return err
	}
	return syncPath(filepath.Dir(path))
}

// replace makes a new file at path, sets aside the one that was there, if any,
// and returns its new name. If write fails nothing has changed.
func replace(path string, write func(temp string) error) (aside string, err error) {
	if err := prepare(path, write); err != nil {
		return "", err
	}
	if aside, err = setAside(path); err != nil {
		return "", err
	}
	return aside, install(path)
}

// setAside gives path a second name, numbered above all earlier ones, and
// removes the oldest of those. The caller replaces path next.
func setAside(path string) (string, error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	entries, err := os.ReadDir(filepath.Dir(path))
	if err != nil {
		return "", err
	}
	var numbers []int
	next := 1
	for _, e := range entries {
		tail, ok := strings.CutPrefix(e.Name(), filepath.Base(path)+asideSuffix)
		if n, err := strconv.Atoi(tail); ok && err == nil {
			numbers, next = append(numbers, n), max(next, n+1)
		}
	}
	name := func(n int) string { return path + asideSuffix + strconv.Itoa(n) }
	// With a link, a power cut finds path still there. Not every file system has links.
	if os.Link(path, name(next)) != nil {
		if err := os.Rename(path, name(next)); err != nil {
			return "", err
		}
	}
	slices.Sort(numbers)
	for ; len(numbers) >= keptAside; numbers = numbers[1:] {
		_ = os.Remove(name(numbers[0])) // one too many must not stop the recovery
	}
	return name(next), nil
}

func copyFile(from, to string) error {
	src, err := os.Open(from)
	if err != nil {
		return err
	}
	defer src.Close()
	dst, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return err
	}
	// Hiding ReadFrom rules out a reflink, which would share the flash blocks.
	_, err = io.Copy(struct{ io.Writer }{dst}, src)
	return errors.Join(err, dst.Close())
}
