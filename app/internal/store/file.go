package store

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/storage"
)

// withFile calls use with the settings file. Damage that it meets is mended in the
// background, from the last-good copy, so the caller's next attempt works.
func (s *Store) withFile(use func(*storage.Settings) error) error {
	if s.broken != nil {
		return s.broken
	}
	file := s.settings.Load()
	err := use(file)
	if !errors.Is(err, storage.ErrDamaged) {
		return err
	}
	go s.mend(file)
	return fmt.Errorf("%w; it is being restored, so try again", err)
}

func (s *Store) mend(damaged *storage.Settings) {
	s.changes.Lock()
	defer s.changes.Unlock()
	if s.closed || s.plant == nil || s.settings.Load() != damaged || s.givenUp {
		return
	}
	_ = damaged.Close() // it has failed already
	file, recovery, err := storage.OpenSettings(s.dir, s.files)
	if s.givenUp = err != nil; s.givenUp {
		s.Warn("the settings are damaged and cannot be restored until the next start: " + err.Error())
		return
	}
	if s.settings.Store(file); recovery != nil {
		s.Warn(recovery.String())
	}
}

// minRoom is about what a change of the settings needs for its copy.
const minRoom = 1 << 20

// diskWarning tells of a disk that would refuse a change, before one is tried.
func diskWarning(dir string) string {
	var disk unix.Statfs_t
	switch err := unix.Statfs(dir, &disk); {
	case err != nil:
		return fmt.Sprintf("the data folder %s cannot be reached: %v", dir, err)
	case disk.Flags&unix.ST_RDONLY != 0:
		return "the disk is read-only, so nothing can be stored; check it, and mount it for writing"
	case disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < minRoom:
		return "the disk is full, or all but; make room beside " + dir
	}
	return ""
}
