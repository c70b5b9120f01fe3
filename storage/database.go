package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"sync"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"golang.org/x/sys/unix"
)

// database is an open bbolt file whose faults come back as errors.
type database struct {
	path  string
	claim *os.File // released on close; may be nil
	spare bool     // it stands in for another file, and is never written

	// mu admits one transaction at a time, so that none can be waiting on a
	// lock inside bbolt when a panic leaves it held.
	mu       sync.Mutex
	bolt     *bolt.DB // nil once closed
	file     *os.File
	latest   int   // the newest transaction known to be committed
	readOnly error // why it could not be opened for writing, or nil
	wedged   error // set by such a panic; bbolt is then not called again
}

// guard turns a panic or a memory fault in fn into an error.
func guard(fn func() error) (panicked bool, err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch p := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			panicked, err = true, damaged("a page cannot be read, or lies beyond its end")
		default:
			panicked, err = true, damaged("a page cannot be read (%.200s)", fmt.Sprint(p))
		}
	}()
	return false, fn()
}

// openBolt opens a file that exists.
func openBolt(path string, readOnly bool) (*database, error) {
	d := &database{path: path}
	panicked, err := guard(func() (err error) {
		d.bolt, err = bolt.Open(path, fileMode, &bolt.Options{
			ReadOnly:     readOnly,
			Timeout:      lockTimeout,
			PageSize:     pageSize,
			NoStatistics: true,
			OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
				d.file, err = os.OpenFile(name, flag&^os.O_CREATE, mode)
				return d.file, err
			},
		})
		if err != nil {
			return err
		}
		return d.bolt.View(func(tx *bolt.Tx) error { d.latest = tx.ID(); return nil })
	})
	if panicked {
		_ = unlock(d.file)
	}
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrInUse
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

// openDatabase opens a checked file, for reading only if that is all it can.
func openDatabase(path string) (*database, error) {
	d, err := openBolt(path, false)
	if unwritable(err) {
		return openReadOnly(path, err)
	}
	return d, err
}

// openReadOnly opens a checked file whose every change will fail with why.
func openReadOnly(path string, why error) (*database, error) {
	d, err := openBolt(path, true)
	if err == nil {
		d.readOnly = why
	}
	return d, err
}

// reopen opens the file afresh, for writing if the disk allows that now.
func (d *database) reopen() {
	_ = d.bolt.Close() // its lock would keep the new one out
	again, err := openDatabase(d.path)
	if err != nil {
		d.wedged, d.file = damaged("it cannot be opened again (%v)", err), nil
		return
	}
	d.bolt, d.file, d.readOnly = again.bolt, again.file, again.readOnly
}

// unmapped reports whether bbolt has lost its memory map, as it does for good when the
// file must grow on a disk that has turned read-only.
func (d *database) unmapped() bool {
	return errors.Is(d.bolt.View(func(*bolt.Tx) error { return nil }), bolterrors.ErrInvalidMapping)
}

// newDatabase makes a temporary file with empty buckets. It is not synced:
// prepare does that once, when it is complete.
func newDatabase(temp string, k kind) (*database, error) {
	f, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return nil, err
	}
	f.Close()
	d, err := openBolt(temp, false)
	if err != nil {
		return nil, err
	}
	d.bolt.NoSync, d.bolt.NoGrowSync = true, true
	err = d.transact(true, func(tx *bolt.Tx) error {
		for _, b := range k.buckets() {
			if _, err := tx.CreateBucket([]byte(b)); err != nil {
				return err
			}
		}
		t := &txn{tx: tx}
		if err := t.put(metaBucket, []byte(formatKey), encodeFormat(k)); err != nil {
			return err
		}
		return t.saveState()
	})
	if err != nil {
		_ = d.close()
		return nil, err
	}
	return d, nil
}

// fresh returns a function for replace that writes a file holding only values.
func fresh(k kind, values []Value) func(temp string) error {
	return func(temp string) error {
		d, err := newDatabase(temp, k)
		if err != nil {
			return err
		}
		if len(values) > 0 {
			err = d.update(func(t *txn) error { return t.putValues(values) })
		}
		return errors.Join(err, d.close())
	}
}

// transact runs fn in a transaction, and commits it if it is writable and fn
// returns nil.
func (d *database) transact(writable bool, fn func(*bolt.Tx) error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.bolt == nil {
		return fs.ErrClosed
	}
	if writable && d.readOnly != nil && d.wedged == nil && !d.spare && unix.Access(d.path, unix.W_OK) == nil {
		d.reopen()
	}
	switch {
	case d.wedged != nil:
		return d.wedged
	case writable && d.readOnly != nil:
		return d.readOnly
	}
	panicked, err := guard(func() error {
		tx, err := d.bolt.Begin(writable)
		if err != nil {
			return err
		}
		// If the newest header page goes bad, bbolt silently shows the state before.
		id := tx.ID()
		if id < d.latest || writable && id == d.latest {
			_ = tx.Rollback()
			return errOutdated
		}
		// A panic in here holds no lock, so the rest of the file stays usable.
		if _, err := guard(func() error { return fn(tx) }); err != nil || !writable {
			_ = tx.Rollback() // fails only on a closed transaction
			return err
		}
		if err := tx.Commit(); err != nil {
			if d.unmapped() {
				d.reopen()
			}
			return err
		}
		d.latest = id
		return nil
	})
	if panicked {
		d.wedged = err
	}
	return err
}

// view reads the file.
func (d *database) view(fn func(*txn) error) error {
	return explain(d.path, d.transact(false, func(tx *bolt.Tx) error {
		t, err := newTxn(tx)
		if err != nil {
			return err
		}
		return fn(t)
	}))
}

// update changes the file with fn and stores the new state. Each of the
// functions in last then sees the finished transaction and may still fail it.
func (d *database) update(fn func(*txn) error, last ...func(*txn) error) error {
	return explain(d.path, d.transact(true, func(tx *bolt.Tx) error {
		t, err := newTxn(tx)
		if err != nil {
			return err
		}
		t.state.Changes++
		for _, step := range append([]func(*txn) error{fn, (*txn).saveState}, last...) {
			if err := step(t); err != nil {
				return err
			}
		}
		return nil
	}))
}

func (d *database) close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.bolt == nil {
		return nil
	}
	var err error
	if d.wedged != nil {
		err = unlock(d.file) // bbolt's Close would hang; its memory map is given up
	} else {
		err = d.bolt.Close()
	}
	d.bolt = nil
	return explain(d.path, errors.Join(err, unlock(d.claim)))
}
