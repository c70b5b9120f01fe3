package storage

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
)

const (
	keptEntries = 1_000_000
	keptReports = 10_000
	maxReport   = 256 << 10
)

// History holds the logbook, the reports, and retained values that change
// often, such as totals.
type History struct {
	db          *database
	boot        uint32
	keptEntries uint64
}

// Change is what [History.Apply] stores in one transaction.
type Change struct {
	Entries []Entry
	Values  []Value
	Reports [][]byte // up to 256 KiB each
}

// Report is a stored report. Reports are numbered from 1, apart from entries.
type Report struct {
	Seq  uint64
	Data []byte
}

// OpenHistory checks and opens history.db in dir, making both if need be. A
// damaged file is set aside and the history starts anew, with the old values if
// all of them can be read; the Recovery tells of that, and is nil if all was
// well. The check reads the whole file, so nothing urgent should wait for it;
// see [PeekHistory].
//
// On a read-only disk a sound history opens, and changes fail until the disk is
// writable.
func OpenHistory(dir string, o Options) (*History, *Recovery, error) {
	if o.LogEntries < 0 {
		return nil, nil, fmt.Errorf("storage: the logbook cannot keep %d entries", o.LogEntries)
	}
	d, r, err := openClaimed(filepath.Join(dir, historyName), o, openHistory)
	if err != nil {
		return nil, nil, err
	}
	h := &History{db: d, keptEntries: uint64(cmp.Or(o.LogEntries, keptEntries))}
	if err := d.view(func(t *txn) error { h.boot = t.state.Boot + 1; return nil }); err != nil {
		return nil, nil, errors.Join(err, d.close())
	}
	// On a full disk the first change that succeeds stores the boot count.
	_, _ = h.Apply(Change{})
	return h, r, nil
}

// PeekHistory reads the retained values of the history in dir, in a time that does
// not grow with the logbook. They are checked, and are those that [OpenHistory]
// will keep even if it finds damage elsewhere. It reports false if the file is
// missing or open, or if any value is unsound.
func PeekHistory(dir string) ([]Value, bool) { return salvage(filepath.Join(dir, historyName)) }

// Apply stores all of c or none of it, and returns the number of the logbook's
// newest entry. On success it sets Seq and Boot in c.Entries. After a failure
// for lack of room it can simply be called again.
func (h *History) Apply(c Change) (lastSeq uint64, err error) {
	err = h.db.update(func(t *txn) error {
		t.state.Boot = h.boot
		if err := t.putValues(c.Values); err != nil {
			return err
		}
		if err := t.appendReports(c.Reports); err != nil {
			return err
		}
		err := t.appendEntries(c.Entries, h.keptEntries)
		lastSeq = t.state.LogLast
		return err
	})
	if err != nil {
		return 0, err
	}
	for i := range c.Entries {
		c.Entries[i].Seq, c.Entries[i].Boot = lastSeq-uint64(len(c.Entries)-1-i), h.boot
	}
	return lastSeq, nil
}

func (t *txn) appendReports(reports [][]byte) error {
	for _, data := range reports {
		if len(data) > maxReport {
			return tooLarge("a report", len(data), maxReport)
		}
		if data == nil {
			data = []byte{} // nil would delete
		}
		t.state.LastReport++
		if err := t.put(reportsBucket, numberKey(t.state.LastReport), data); err != nil {
			return err
		}
		if t.state.LastReport > keptReports {
			if err := t.put(reportsBucket, numberKey(t.state.LastReport-keptReports), nil); err != nil {
				return err
			}
		}
	}
	return nil
}

// Get returns the value stored under key, and whether there is one.
func (h *History) Get(key string) ([]byte, bool, error) { return h.db.value(key) }

// Last returns the newest n entries, oldest first.
func (h *History) Last(n int) ([]Entry, error) {
	return newest(h.db, logBucket, n, func(s state) uint64 { return s.LogLast }, decodeEntry)
}

// Entries returns up to max entries in order, starting at fromSeq or, if that
// has left the ring, at the oldest.
func (h *History) Entries(fromSeq uint64, max int) ([]Entry, error) {
	return scan(h.db, logBucket, fromSeq, max, decodeEntry)
}

// Reports returns the newest reports, oldest first. The last 10,000 are kept.
func (h *History) Reports(last int) ([]Report, error) {
	return newest(h.db, reportsBucket, last, func(s state) uint64 { return s.LastReport }, decodeReport)
}

// ReportsFrom is to reports what [History.Entries] is to the logbook.
func (h *History) ReportsFrom(fromSeq uint64, max int) ([]Report, error) {
	return scan(h.db, reportsBucket, fromSeq, max, decodeReport)
}

func decodeReport(n uint64, data []byte) (Report, error) {
	return Report{Seq: n, Data: bytes.Clone(data)}, nil
}

func newest[T any](d *database, b bucket, n int, last func(state) uint64, decode func(uint64, []byte) (T, error)) ([]T, error) {
	var end uint64
	if err := d.view(func(t *txn) error { end = last(t.state); return nil }); err != nil || n <= 0 {
		return nil, err
	}
	count := min(uint64(n), end)
	return scan(d, b, end-count+1, int(count), decode)
}

// Close releases the file. Later calls fail, except for Close.
func (h *History) Close() error { return h.db.close() }
