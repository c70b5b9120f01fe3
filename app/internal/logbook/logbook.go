// Package logbook writes the history file without ever making its caller wait for
// the disk.
package logbook

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/storage"
)

// Kinds of entry.
const (
	System    = "system"
	Config    = "config"
	Login     = "login"
	Device    = "device"
	Diagnosis = "diagnosis"
	Command   = "command"
	Note      = "note"
	Event     = "event"
	Limit     = "limit"
	Relay     = "relay"
	Batch     = "batch"
	PLC       = "plc"
)

const (
	// maxBacklog bounds the entries that wait for the disk, or for a disk that works.
	maxBacklog = 10_000
	retryPause = 5 * time.Second
)

// Logbook is safe for concurrent use.
type Logbook struct {
	echo   func(storage.Entry)
	wake   chan struct{}
	opened chan struct{} // closed once the first attempt to open the file has ended
	closed chan struct{}

	mu      sync.Mutex
	history *storage.History
	backlog storage.Change
	writing []storage.Entry // taken from the backlog for the write under way
	waiting []pending
	dropped int
	trouble error
	closing bool
}

// pending is a change that is dropped, not retried, if the disk refuses it: its
// caller is told so, and must be able to rely on that.
type pending struct {
	change storage.Change
	after  int // entries of the backlog that come before it
	done   func(error)
}

// Open starts to open the history in the background, as checking a full one takes
// a while. Echo gets every entry as it is made.
func Open(dir string, opts storage.Options, echo func(storage.Entry)) *Logbook {
	l := &Logbook{echo: echo, wake: make(chan struct{}, 1), opened: make(chan struct{}), closed: make(chan struct{})}
	go l.run(func() (*storage.History, *storage.Recovery, error) { return storage.OpenHistory(dir, opts) })
	return l
}

// Entry stamps a line with the time.
func Entry(kind, device, text string) storage.Entry {
	return storage.Entry{Time: time.Now(), Unsynced: !clockSynced(), Uptime: hal.Now(), Kind: kind, Device: device, Text: text}
}

// Add logs a line.
func (l *Logbook) Add(kind, device, text string) {
	l.Keep(storage.Change{Entries: []storage.Entry{Entry(kind, device, text)}})
}

// Keep stores a change as soon as the disk allows.
func (l *Logbook) Keep(c storage.Change) {
	for _, e := range c.Entries {
		l.echo(e)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.backlog.Entries)+len(l.backlog.Reports) >= maxBacklog {
		l.dropped += len(c.Entries)
		c.Entries, c.Reports = nil, nil
	}
	merge(&l.backlog, c)
	l.signal()
}

// Commit stores a change whole and calls done, on another goroutine, when it is on
// disk. After an error none of it is, or will be.
func (l *Logbook) Commit(c storage.Change, done func(error)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closing || len(l.waiting) >= maxBacklog {
		go done(errors.New("the logbook takes no more now; try again"))
		return
	}
	l.waiting = append(l.waiting, pending{c, len(l.backlog.Entries), done})
	l.signal()
}

// Sync returns once all that was added before it is on disk.
func (l *Logbook) Sync(ctx context.Context) error { return l.Store(ctx, storage.Change{}) }

// Store is Commit for a caller that can wait.
func (l *Logbook) Store(ctx context.Context, c storage.Change) error {
	done := make(chan error, 1)
	l.Commit(c, func(err error) { done <- err })
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *Logbook) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// merge adds c to a change, in which only a key's last value matters.
func merge(into *storage.Change, c storage.Change) {
	into.Entries, into.Reports = append(into.Entries, c.Entries...), append(into.Reports, c.Reports...)
	for _, v := range c.Values {
		into.Values = append(slices.DeleteFunc(into.Values, func(old storage.Value) bool { return old.Key == v.Key }), v)
	}
}

func (l *Logbook) run(open func() (*storage.History, *storage.Recovery, error)) {
	defer close(l.closed)
	l.open(open)
	close(l.opened)
	var retry <-chan time.Time
	for closing := false; !closing; {
		select {
		case <-l.wake:
		case <-retry:
			retry = nil
			l.open(open)
		}
		var failed bool
		if closing, failed = l.write(); failed && retry == nil {
			retry = time.After(retryPause)
		}
	}
	if l.history != nil {
		_ = l.history.Close() // every change is on disk already
	}
}

func (l *Logbook) open(open func() (*storage.History, *storage.Recovery, error)) {
	if l.history != nil {
		return
	}
	history, recovery, err := open()
	l.mu.Lock()
	l.history, l.trouble = history, err
	l.mu.Unlock()
	if recovery != nil {
		l.Add(System, "", recovery.String())
	}
	l.signal()
}

// write stores all that waits in one transaction.
func (l *Logbook) write() (closing, failed bool) {
	l.mu.Lock()
	backlog, waiting, dropped, closing, err := l.backlog, l.waiting, l.dropped, l.closing, l.trouble
	l.backlog, l.writing, l.waiting, l.dropped = storage.Change{}, backlog.Entries, nil, 0
	l.mu.Unlock()

	all, at := storage.Change{Values: slices.Clone(backlog.Values), Reports: slices.Clone(backlog.Reports)}, 0
	for _, p := range waiting {
		all.Entries, at = append(all.Entries, backlog.Entries[at:p.after]...), p.after
		merge(&all, p.change)
	}
	all.Entries = append(all.Entries, backlog.Entries[at:]...)
	if dropped > 0 {
		all.Entries = append(all.Entries, Entry(System, "", fmt.Sprintf("%d entries were lost while the logbook could not be written", dropped)))
	}
	if l.history != nil && len(all.Entries)+len(all.Values)+len(all.Reports) > 0 {
		_, err = l.history.Apply(all)
	}

	l.mu.Lock()
	if l.trouble, l.writing = err, nil; err != nil {
		for i := range l.waiting {
			l.waiting[i].after += len(backlog.Entries)
		}
		merge(&backlog, l.backlog)
		l.backlog, l.dropped = backlog, l.dropped+dropped
	}
	l.mu.Unlock()
	for _, p := range waiting {
		for _, e := range p.change.Entries {
			if err == nil {
				l.echo(e)
			}
		}
		p.done(err)
	}
	return closing, err != nil
}

// Trouble says why the history cannot be written, or is nil.
func (l *Logbook) Trouble() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.trouble
}

// History gives the file for reading, once it has been opened.
func (l *Logbook) History(ctx context.Context) (*storage.History, error) {
	select {
	case <-l.opened:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.history == nil {
		return nil, l.trouble
	}
	return l.history, nil
}

// Unwritten gives the entries that the disk has refused so far. They have no number.
func (l *Logbook) Unwritten() []storage.Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.trouble == nil {
		return nil
	}
	return slices.Concat(l.writing, l.backlog.Entries)
}

// Close writes what waits, and closes the file.
func (l *Logbook) Close() {
	l.mu.Lock()
	l.closing = true
	l.signal()
	l.mu.Unlock()
	<-l.closed
}
