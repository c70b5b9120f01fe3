package daemon

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/store"
	"github.com/buskeeper/buskeeper/app/internal/update"
	"github.com/buskeeper/buskeeper/storage"
)

// provisionKey holds the hash of the last file that was taken or passed over.
const provisionKey = "local/provision"

// takeFromSystem reads what the image has left for the daemon at boot. It needs the loop to run.
func takeFromSystem(dir string, a *console.Appliance) {
	if dir == "" {
		return
	}
	notices, _ := os.ReadFile(filepath.Join(dir, update.NoticesName)) // most boots have none
	for line := range strings.Lines(string(notices)) {
		a.Store.Warn(strings.TrimSpace(line))
	}
	if err := provision(filepath.Join(dir, update.FilesName, update.ConfigName), a); err != nil {
		a.Store.Warn(update.ConfigName + " was not taken: " + strings.ReplaceAll(err.Error(), "\n", "; "))
	}
}

// provision commits the file only on a blank appliance, so that a stick which was left
// in, or a card's old file, never changes a plant that has been commissioned.
func provision(path string, a *console.Appliance) error {
	data, err := config.ReadFile(path, config.MaxExportSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	sum := sha256.Sum256(data)
	if a.Store.Current().Number == 0 {
		if err := a.Store.Import(data, store.Beside(path, config.ReadFile)); err != nil {
			return err
		}
		if _, err := a.Store.Commit("", "provisioned from "+update.ConfigName, 0); err != nil {
			return err
		}
	} else if last, _, _ := a.Store.Get(provisionKey); bytes.Equal(last, sum[:]) {
		return nil
	} else {
		a.Log.Add(logbook.Config, "", update.ConfigName+" was passed over, as only a blank appliance takes it")
	}
	_ = a.Store.Put(storage.Value{Key: provisionKey, Data: sum[:]}) // it only saves a line in the logbook
	return nil
}
