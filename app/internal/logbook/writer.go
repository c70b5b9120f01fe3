package logbook

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/storage"
)

// This file is the one goroutine that waits for the disk.

const retryPause = 5 * time.Second

func (l *Logbook) run() {
	defer close(l.closed)
	// Totals must not wait for the check of a logbook that may be long.
	if values, ok := storage.PeekHistory(l.dir); ok {
		l.mu.Lock()
		l.retained.Values = values
		l.mu.Unlock()
		close(l.peeked)
	}
	l.open()
	close(l.opened)
	var retry <-chan time.Time
	for closing := false; !closing; {
		select {
		case <-l.wake:
		case <-retry:
			retry = nil
			l.open()
		}
		var err error
		if closing, err = l.write(); errors.Is(err, storage.ErrDamaged) && retry == nil && l.history != nil {
			l.reopen()
			closing, err = l.write()
			retry = time.After(retryPause) // so that no file is checked over and over
		}
		if err != nil && retry == nil {
			retry = time.After(retryPause)
		}
	}
	if l.history != nil {
		_ = l.history.Close() // every change is on disk already
	}
}

func (l *Logbook) open() {
	if l.history != nil {
		return
	}
	history, recovery, err := storage.OpenHistory(l.dir, l.options)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.history = history; err != nil {
		l.setTrouble(err)
	}
	if recovery != nil {
		if !recovery.Restored && len(l.retained.Values) > 0 {
			recovery.Outcome += " from the file, but are stored again from memory"
		}
		// A new file may lack them.
		again := storage.Change{Values: slices.Clone(l.retained.Values)}
		merge(&again, l.backlog)
		l.backlog, l.recovery = again, recovery.String()
		l.note(l.recovery)
	}
	l.signal()
}

// reopen has a file checked, and replaced, that was damaged while it was open.
func (l *Logbook) reopen() {
	l.mu.Lock()
	history := l.history
	l.history = nil
	l.mu.Unlock()
	_ = history.Close() // it has failed already
	l.open()
}

// write stores all that waits in one transaction.
func (l *Logbook) write() (closing bool, err error) {
	l.mu.Lock()
	backlog, waiting, dropped, closing, err := l.backlog, l.waiting, l.dropped, l.closing, l.trouble
	size := l.backlogSize
	l.backlog, l.backlogSize, l.writing, l.waiting, l.dropped = storage.Change{}, 0, backlog.Entries, nil, 0
	l.mu.Unlock()

	all, at := storage.Change{Values: slices.Clone(backlog.Values), Reports: slices.Clone(backlog.Reports)}, 0
	for _, p := range waiting {
		all.Entries, at = append(all.Entries, backlog.Entries[at:p.after]...), p.after
		merge(&all, p.change)
	}
	all.Entries = append(all.Entries, backlog.Entries[at:]...)
	if dropped > 0 {
		all.Entries = append(all.Entries, Entry(System, "", fmt.Sprintf("%d entries or reports were lost while the logbook could not be written", dropped)))
	}
	if l.history != nil && len(all.Entries)+len(all.Values)+len(all.Reports) > 0 {
		_, err = l.history.Apply(all)
	}

	l.mu.Lock()
	if l.writing = nil; err == nil {
		merge(&l.retained, storage.Change{Values: all.Values})
	} else {
		for i := range l.waiting {
			l.waiting[i].after += len(backlog.Entries)
		}
		merge(&backlog, l.backlog)
		l.backlog, l.backlogSize, l.dropped = backlog, l.backlogSize+size, l.dropped+dropped
	}
	l.setTrouble(err)
	l.mu.Unlock()
	for _, p := range waiting {
		for _, e := range p.change.Entries {
			if err == nil {
				l.echo(e)
			}
		}
		p.done(err)
	}
	return closing, err
}

// setTrouble logs where a spell of trouble begins and ends. That first entry also gives
// the retries something to write. The caller holds the lock.
func (l *Logbook) setTrouble(err error) {
	before := l.trouble
	switch l.trouble = err; {
	case before == nil && err != nil:
		l.note(cannotWrite + err.Error())
	case before != nil && err == nil:
		l.note("the logbook can be written again")
	}
}

// note is Add for a holder of the lock.
func (l *Logbook) note(text string) {
	l.keep(storage.Change{Entries: []storage.Entry{Entry(System, "", text)}})
}
