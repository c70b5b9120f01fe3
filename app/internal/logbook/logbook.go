// Package logbook writes the history file without ever making its caller wait for
// the disk.
package logbook

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/buskeeper/buskeeper/app/internal/wall"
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
	// maxBacklog bounds the bytes that wait for the disk, or for a disk that works.
	maxBacklog = 2 << 20
	// entrySize is what an entry takes beside its text.
	entrySize  = 160
	maxWaiting = 10_000

	cannotWrite = "the logbook cannot be written: "
)

// Logbook is safe for concurrent use.
type Logbook struct {
	dir     string
	options storage.Options
	echo    func(storage.Entry)
	wake    chan struct{}
	peeked  chan struct{} // closed if the retained values could be read ahead of the check
	opened  chan struct{} // closed once the first attempt to open the file has ended
	closed  chan struct{}

	mu          sync.Mutex
	history     *storage.History
	retained    storage.Change // the values that are on disk, as far as they have been seen
	backlog     storage.Change
	backlogSize int
	writing     []storage.Entry // taken from the backlog for the write under way
	waiting     []pending
	dropped     int
	trouble     error
	recovery    string // what was last done about a damaged file
	clock       clockWatch
	closing     bool
}

// pending is a change that is dropped, not retried, if the disk refuses it: its
// caller is told so, and must be able to rely on that.
type pending struct {
	change storage.Change
	after  int // entries of the backlog that come before it
	done   func(error)
}

// Open starts to open the history in the background, as checking a full one takes
// a while. Echo gets every entry as it is made, and must not wait.
func Open(dir string, opts storage.Options, echo func(storage.Entry)) *Logbook {
	l := &Logbook{
		dir: dir, options: opts, echo: echo,
		wake: make(chan struct{}, 1), peeked: make(chan struct{}), opened: make(chan struct{}), closed: make(chan struct{}),
	}
	go l.run()
	return l
}

// Entry stamps a line with the time.
func Entry(kind, device, text string) storage.Entry {
	return storage.Entry{Time: wall.Now(), Unsynced: !clockSynced(), Uptime: hal.Now(), Kind: kind, Device: device, Text: text}
}

// Add logs a line.
func (l *Logbook) Add(kind, device, text string) {
	l.Keep(storage.Change{Entries: []storage.Entry{Entry(kind, device, text)}})
}

// Keep stores a change as soon as the disk allows.
func (l *Logbook) Keep(c storage.Change) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.keep(c)
}

func (l *Logbook) keep(c storage.Change) {
	size := 0
	for _, e := range c.Entries {
		l.echo(e)
		size += entrySize + len(e.Text)
	}
	for _, r := range c.Reports {
		size += len(r)
	}
	if l.backlogSize >= maxBacklog {
		l.dropped += len(c.Entries) + len(c.Reports)
		c.Entries, c.Reports, size = nil, nil, 0
	}
	merge(&l.backlog, c)
	// A disk that fails is tried on a timer, not with the whole backlog for each new entry.
	if l.backlogSize += size; l.trouble == nil {
		l.signal()
	}
}

// Commit stores a change whole and calls done, on another goroutine, when it is on
// disk. After an error none of it is, or will be.
func (l *Logbook) Commit(c storage.Change, done func(error)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closing || len(l.waiting) >= maxWaiting {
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

// Trouble says why the history cannot be written, or is nil.
func (l *Logbook) Trouble() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.trouble
}

// Warnings are what status has to say about the history and its times.
func (l *Logbook) Warnings() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	warnings := []string{l.recovery, l.clock.recent(hal.Now())}
	if l.trouble != nil {
		warnings = append(warnings, cannotWrite+l.trouble.Error())
	}
	return slices.DeleteFunc(warnings, func(w string) bool { return w == "" })
}

// Value gives a retained value, or nil. It waits for the check of the whole file
// only if the values themselves are in doubt.
func (l *Logbook) Value(ctx context.Context, key string) ([]byte, error) {
	select {
	case <-l.peeked:
	case <-l.opened:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	select {
	case <-l.peeked:
		l.mu.Lock()
		defer l.mu.Unlock()
		if i := slices.IndexFunc(l.retained.Values, func(v storage.Value) bool { return v.Key == key }); i >= 0 {
			return l.retained.Values[i].Data, nil
		}
		return nil, nil
	default:
	}
	history, err := l.History(ctx)
	if err != nil {
		return nil, err
	}
	data, _, err := history.Get(key)
	return data, err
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
