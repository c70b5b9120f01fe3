package update

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// alone keeps a second install, or a restart, away from one that is under way.
func (s *System) alone(f func() error) error {
	if err := os.MkdirAll(s.path(scratchDir), 0o700); err != nil {
		return err
	}
	lock, err := os.Open(s.path(scratchDir))
	if err != nil {
		return err
	}
	defer lock.Close()
	if syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil {
		return errors.New("an install is under way; wait for its end")
	}
	return f()
}

// install writes a bundle from a stick into the other slot, for the next restart to try.
func (s *System) install(name string, report func(Progress)) error {
	status, err := s.Status()
	if err != nil {
		return err
	} else if status.Running.State == OnTrial {
		return errOnTrial
	}
	path := filepath.Join(s.path(scratchDir), "bundle"+bundleSuffix)
	defer os.Remove(path)
	report(Progress{0, "Reading the stick"})
	if name, err = s.fetchBundle(name, path); err != nil {
		return err
	}
	report(Progress{0, "Checking " + name})
	version, err := s.checkBundle(path, status.Board)
	if err != nil {
		return fmt.Errorf("%s is refused, and nothing has changed: %w", name, err)
	}
	cause := ""
	err = s.host.run(func(line string) {
		if last, ok := strings.CutPrefix(line, "LastError: "); ok {
			cause = last
		}
		number, step, ok := strings.Cut(strings.TrimSpace(line), "% ")
		if percent, err := strconv.Atoi(number); ok && err == nil {
			report(Progress{percent, step})
		}
	}, "rauc", "install", path)
	if err != nil && cause != "" {
		err = errors.New(cause)
	}
	if err != nil {
		return fmt.Errorf("%s could not be installed, and version %s stays in force: %w", name, s.version, err)
	}
	return s.note(status.Other.Slot, func(r *record) { r.Version = version })
}
