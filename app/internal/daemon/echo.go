package daemon

import (
	"io"
	"time"

	"github.com/buskeeper/buskeeper/storage"
)

// echo copies logbook entries to a writer that may stall, such as a pipe that
// nobody reads. It drops lines rather than hold up the loop.
type echo struct {
	lines chan storage.Entry
	done  chan struct{}
}

func newEcho(w io.Writer) *echo {
	e := &echo{lines: make(chan storage.Entry, 1024), done: make(chan struct{})}
	go func() {
		defer close(e.done)
		write := eventWriter(w)
		for entry := range e.lines {
			write(entry)
		}
	}()
	return e
}

func (e *echo) entry(entry storage.Entry) {
	select {
	case e.lines <- entry:
	default:
	}
}

func (e *echo) close() {
	close(e.lines)
	select {
	case <-e.done:
	case <-time.After(time.Second):
	}
}
