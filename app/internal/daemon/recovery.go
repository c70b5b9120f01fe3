package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/users"
	"github.com/buskeeper/buskeeper/storage"
)

// A file of one of these names in the data folder asks for something at the next
// start. It is removed last, so a power cut only puts the rest off.
const (
	resetPasswordsFile = "reset-passwords"
	factoryResetFile   = "factory-reset" // it holds who asked
)

func resetPasswordsIfAsked(dir string, a *console.Appliance) {
	path := filepath.Join(dir, resetPasswordsFile)
	if _, err := os.Lstat(path); err != nil {
		return
	}
	if err := a.Users.Remove(users.Engineer, users.Operator, users.Viewer); err != nil {
		a.Store.Warn("the passwords cannot be cleared: " + err.Error())
		return
	}
	a.Log.Add(logbook.Login, "", "all passwords were cleared, as the file "+resetPasswordsFile+" asked")
	if err := errors.Join(os.Remove(path), syncFile(dir)); err != nil {
		a.Store.Warn("every start clears the passwords until " + path + " is removed: " + err.Error())
	}
}

// reset asks for a factory reset, stops the appliance whose life is given, and waits for the next.
func (d *daemon) reset(ctx, life context.Context, stop func(), user string) error {
	d.resetting.Lock()
	defer d.resetting.Unlock()
	if life.Err() != nil { // someone else was quicker
		return errStopping
	}
	path := filepath.Join(d.opts.DataDir, factoryResetFile)
	err := os.WriteFile(path, nil, 0o600)
	if err == nil {
		_ = os.WriteFile(path, []byte(user), 0o600) // on a full disk the empty file does
		err = errors.Join(syncFile(path), syncFile(d.opts.DataDir))
	}
	if err != nil {
		_ = os.Remove(path) // if it is there at all
		return fmt.Errorf("nothing was erased: %w", err)
	}
	d.publish(nil)
	stop()
	if _, err := d.current(ctx); err != nil {
		return errors.New("the reset has begun, and ends by itself or at the next start")
	}
	return nil
}

// eraseIfAsked gives the first entry of the new logbook, if it has erased the old.
func eraseIfAsked(dir string) ([]storage.Entry, error) {
	f, err := os.Open(filepath.Join(dir, factoryResetFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	e := logbook.Entry(logbook.System, "", "factory reset: everything was erased")
	if err == nil {
		user, _ := io.ReadAll(io.LimitReader(f, 64)) // it is only for the logbook
		e.User = strings.TrimSpace(string(user))
		f.Close()
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, "config.db") || strings.HasPrefix(name, "history.db") {
			err = errors.Join(err, os.Remove(filepath.Join(dir, name)))
		}
	}
	if err = errors.Join(err, syncFile(dir)); err == nil {
		err = errors.Join(os.Remove(filepath.Join(dir, factoryResetFile)), syncFile(dir))
	}
	if err != nil {
		return nil, fmt.Errorf("the factory reset cannot be finished: %w; make the data folder writable", err)
	}
	return []storage.Entry{e}, nil
}

func syncFile(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
