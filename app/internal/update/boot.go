package update

import (
	"cmp"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// resetFile has the same name on a medium as in the daemon's data folder.
const resetFile = "reset-passwords"

// maxProvision bounds what a stick can put into memory.
const maxProvision = 32 << 20

var descriptionEndings = []string{".gsd", ".gse", ".gsg", ".gsf", ".gsi", ".gsp", ".gss", ".xml"}

// Boot runs before the daemon. It settles how the last trial ended, and takes over what
// a stick or the card's first partition holds for the daemon. No failure stops the rest.
func (s *System) Boot() error {
	err := s.settleTrial()
	s.host.awaitSticks()
	provisioned := false
	visit := func(dir, where string) {
		s.takeReset(dir, where)
		provisioned = provisioned || s.takeConfig(dir, where)
	}
	s.host.sticks(func(dir string) bool {
		visit(dir, "the USB stick")
		return false
	})
	visit(s.path(selectorDir), "the boot partition")
	return err
}

// notice leaves a line for the logbook and the next login.
func (s *System) notice(format string, args ...any) {
	log.Printf(format, args...)
	f, err := os.OpenFile(s.path(systemDir, NoticesName), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		log.Print(err)
		return
	}
	defer f.Close()
	fmt.Fprintln(f, strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", " "))
}

func (s *System) settleTrial() error {
	booted, err := s.booted()
	if err != nil || s.committed(booted) != booted {
		return err
	}
	if selected, err := s.selected(); err != nil || selected != booted {
		// The firmware has found this slot by itself. It may not the next time.
		if err := s.selectSlot(booted); err != nil {
			s.notice("the card's %s does not name the running slot, and cannot be written: %v", selectorFile, err)
		} else {
			s.notice("the card's %s did not name the running slot, and was written anew", selectorFile)
		}
	}
	return errors.Join(s.noteProven(booted), s.note(booted.other(), func(r *record) {
		if r.Trying {
			r.Trying, r.Reason = false, cmp.Or(r.Reason, "it did not start, or the power failed before it was committed")
			s.notice("version %s was not kept, so %s runs again: %s", cmp.Or(r.Version, "unknown"), s.version, r.Reason)
		}
	}))
}

// takeReset removes the file before it acts: one that stayed would clear the passwords at every boot.
func (s *System) takeReset(dir, where string) {
	for _, name := range filesIn(dir, "", ".txt") {
		if strings.TrimSuffix(strings.ToLower(name), ".txt") != resetFile {
			continue
		}
		err := s.host.writable(dir, func() error { return os.Remove(filepath.Join(dir, name)) })
		if err == nil {
			err = createEmpty(s.path(dataDir, resetFile))
		}
		if err != nil {
			s.notice("the passwords stay, in spite of %s on %s: %v", name, where, err)
		}
	}
}

// createEmpty follows no link, as the folder belongs to the daemon.
func createEmpty(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if errors.Is(err, os.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// takeConfig copies a configuration, and the device descriptions beside it, to where the daemon looks.
func (s *System) takeConfig(dir, where string) (found bool) {
	configs := filesIn(dir, ".toml")
	i := slices.IndexFunc(configs, func(name string) bool { return strings.EqualFold(name, ConfigName) })
	if i < 0 {
		return false
	}
	to, room := s.path(systemDir, FilesName), int64(maxProvision)
	take := func(name, as string) error {
		info, err := os.Stat(filepath.Join(dir, name))
		if err != nil {
			return err
		} else if info.Size() > room {
			return fmt.Errorf("the files may have %d MiB together", maxProvision>>20)
		}
		room -= info.Size()
		return errors.Join(os.MkdirAll(to, 0o755), copyFile(filepath.Join(dir, name), filepath.Join(to, as), 0o644))
	}
	if err := take(configs[i], ConfigName); err != nil {
		_ = os.RemoveAll(to) // half a configuration may still be a valid one
		s.notice("%s on %s cannot be read: %v", ConfigName, where, err)
		return true
	}
	for _, name := range filesIn(dir, descriptionEndings...) {
		if err := take(name, name); err != nil {
			_ = os.Remove(filepath.Join(to, name)) // if it is there at all
			s.notice("%s on %s cannot be read: %v", name, where, err)
		}
	}
	return true
}
