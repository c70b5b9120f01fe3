package storage

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
)

var (
	// ErrDamaged is wrapped by errors that are about a file's contents, as
	// opposed to a failure to get at them.
	ErrDamaged = errors.New("the file is damaged")
	// ErrNewerFormat is wrapped when a later release wrote the file.
	ErrNewerFormat = errors.New("the file was written by a newer release")
	// ErrInUse is wrapped when the file stays locked.
	ErrInUse = errors.New("another daemon uses this folder")
)

// damage is an ErrDamaged with its cause.
type damage string

func (d damage) Error() string { return ErrDamaged.Error() + ": " + string(d) }
func (d damage) Unwrap() error { return ErrDamaged }

func damaged(format string, args ...any) error {
	return damage(fmt.Sprintf(format, args...))
}

// reason words err without the path, for a message that has the path already.
func reason(err error) string {
	if d, ok := errors.AsType[damage](err); ok {
		return d.Error()
	}
	return err.Error()
}

var diskFaults = []struct {
	errno syscall.Errno
	words string
}{
	{syscall.ENOSPC, "the disk is full"},
	{syscall.EDQUOT, "the disk is full"},
	{syscall.EROFS, "the disk is read-only"},
}

// explain gives an error the form in which it leaves the package.
func explain(path string, err error) error {
	if err == nil || strings.HasPrefix(err.Error(), "storage: ") {
		return err
	}
	for _, f := range diskFaults {
		// bbolt flattens some errors to text.
		if errors.Is(err, f.errno) || strings.HasSuffix(err.Error(), f.errno.Error()) {
			return fmt.Errorf("storage: %s: %s (%w)", path, f.words, f.errno)
		}
	}
	return fmt.Errorf("storage: %s: %w", path, err)
}
