package storage

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
)

var (
	errMissing  = errors.New("the file is missing")
	errOutdated = damaged("it lacks the latest changes")
)

// finding is the verdict on a file.
type finding struct {
	fault error // nil, errMissing or an ErrDamaged
	state state // if there is no fault
}

// examine checks a file. An error means that nothing is known against it, so
// it must be left alone.
func examine(path string, k kind, o Options) (finding, error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return finding{fault: errMissing}, nil
	}
	var c *contents
	err := o.verify(path)
	if err == nil {
		c, err = openContents(path)
	}
	if errors.Is(err, ErrDamaged) {
		return finding{fault: err}, nil
	}
	if err != nil {
		return finding{}, explain(path, err)
	}
	defer c.close()
	if c.kind != k {
		return finding{}, explain(path, fmt.Errorf("this is a %s file, not a %s file", c.kind, k))
	}
	return finding{state: c.state}, nil
}

// mendHeader replaces a garbled header page by the other one, and reports
// whether it did. A power cut in the middle of a commit can leave a file so,
// and that must not cost the whole file. Whatever else is wrong is left for
// examine to find.
func mendHeader(path string) bool {
	c, err := openContents(path)
	if err != nil {
		return false
	}
	defer c.close()
	if c.badHeader < 0 {
		return false
	}
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return false
	}
	defer f.Close()
	page := make([]byte, c.pageSize)
	copy(page, c.header)
	native.PutUint64(page, uint64(c.badHeader))
	_, err = f.WriteAt(page, int64(c.badHeader)*int64(c.pageSize))
	return err == nil && f.Sync() == nil
}

// openClaimed holds the lock on path from before open until the file is closed.
func openClaimed(path string, o Options, open func(string, Options) (*database, *Recovery, error)) (*database, *Recovery, error) {
	lock, err := claim(path)
	if err != nil {
		return nil, nil, explain(path, err)
	}
	d, r, err := open(path, o)
	if err != nil {
		_ = unlock(lock)
		return nil, nil, explain(path, err)
	}
	d.claim = lock
	return d, r, nil
}

// openSettings opens the newer sound one of the file and its last-good copy,
// and makes the other from it.
func openSettings(path string, o Options) (*database, *Recovery, error) {
	copyPath := path + copySuffix
	mended := mendHeader(path)
	var good finding
	var copyErr error
	var beside sync.WaitGroup // the buses wait for both
	beside.Go(func() { good, copyErr = examine(copyPath, settingsKind, o) })
	file, err := examine(path, settingsKind, o)
	beside.Wait()
	if err := cmp.Or(err, copyErr); err != nil {
		return nil, nil, err
	}
	if file.fault == nil && good.fault == nil && file.state.Changes < good.state.Changes {
		file.fault = errOutdated
	}

	var r *Recovery
	switch {
	case file.fault != nil && good.fault == nil:
		return restoreSettings(path, file.fault)
	case file.fault != nil:
		aside, err := replace(path, fresh(settingsKind, nil))
		if err != nil {
			return nil, nil, cannotReplace(path, file.fault, err)
		}
		if errors.Is(file.fault, ErrDamaged) || errors.Is(good.fault, ErrDamaged) {
			r = &Recovery{File: path, Cause: reason(file.fault), SetAsideAs: aside,
				Outcome: "the last-good copy is of no use (" + reason(good.fault) + "), so the settings start empty: import the configuration again"}
		}
	case mended && good.fault == nil:
		r = &Recovery{File: path, Cause: reason(errHeader), Restored: true, Outcome: "mended, and nothing was lost"}
	case mended:
		r = &Recovery{File: path, Cause: reason(errHeader), Outcome: mendedOutcome}
	}
	d, err := openDatabase(path)
	if err != nil || good.fault == nil && good.state == file.state {
		return d, r, err
	}

	// A full disk must not keep the settings from opening. No change is
	// accepted until a copy can be written.
	write := func(temp string) error { return d.view(func(t *txn) error { return t.copyTo(temp) }) }
	if !errors.Is(good.fault, ErrDamaged) {
		if prepare(copyPath, write) == nil {
			_ = install(copyPath)
		}
		return d, r, nil
	}
	aside, err := replace(copyPath, write)
	if r == nil {
		r = &Recovery{File: copyPath, Cause: reason(good.fault), SetAsideAs: aside, Restored: true,
			Outcome: "the settings themselves are sound, and a new copy was made"}
		if err != nil {
			r.Outcome = "the settings themselves are sound, but no new copy could be made: " + explain(copyPath, err).Error()
		}
	}
	return d, r, nil
}

const mendedOutcome = "mended; the last change before the stop may be lost"

func restoreSettings(path string, fault error) (*database, *Recovery, error) {
	copyPath := path + copySuffix
	r := &Recovery{File: path, Cause: reason(fault), Restored: true,
		Outcome: "the settings were restored from the last-good copy"}
	var err error
	r.SetAsideAs, err = replace(path, func(temp string) error { return copyFile(copyPath, temp) })
	if err != nil {
		// The buses can still start from the copy.
		why := explain(path, err)
		r.Outcome = fmt.Sprintf("the settings are read from the last-good copy, and cannot be changed until this is put right and the daemon restarted: %v", why)
		d, err := openReadOnly(copyPath, why)
		if err == nil {
			d.spare = true
		}
		return d, r, err
	}
	d, err := openDatabase(path)
	return d, r, err
}

// openHistory opens the file, or starts it anew with what can be salvaged.
func openHistory(path string, o Options) (*database, *Recovery, error) {
	mended := mendHeader(path)
	file, err := examine(path, historyKind, o)
	if err != nil {
		return nil, nil, err
	}
	var r *Recovery
	switch {
	case errors.Is(file.fault, errMissing):
		_, err = replace(path, fresh(historyKind, nil))
	case file.fault != nil:
		values, ok := salvage(path)
		r = &Recovery{File: path, Cause: reason(file.fault), Restored: ok,
			Outcome: "the logbook and reports start anew; totals and other retained values are lost"}
		if ok {
			r.Outcome = "the logbook and reports start anew; totals and other retained values were kept"
		}
		r.SetAsideAs, err = replace(path, fresh(historyKind, values))
	case mended:
		r = &Recovery{File: path, Cause: reason(errHeader), Outcome: mendedOutcome}
	}
	if err != nil {
		return nil, nil, cannotReplace(path, file.fault, err)
	}
	d, err := openDatabase(path)
	return d, r, err
}

func cannotReplace(path string, fault, err error) error {
	if errors.Is(fault, errMissing) {
		return err
	}
	return fmt.Errorf("%w, so it cannot be replaced although %s", explain(path, err), reason(fault))
}

// salvage reads the values of a damaged history. It is all or nothing, since
// values that were stored together may make no sense apart.
func salvage(path string) (values []Value, ok bool) {
	c, err := openContents(path)
	if err != nil {
		return nil, false
	}
	defer c.close()
	var found tallies
	err = c.records(valuesBucket, c.entries[valuesBucket], &found, func(key, data []byte) {
		values = append(values, Value{Key: string(key), Data: bytes.Clone(data)})
	})
	if err != nil || c.kind != historyKind || found.Values != c.state.Tallies.Values {
		return nil, false
	}
	return values, true
}
