package daemon

import (
	"fmt"
	"io"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

// echo copies logbook entries to a writer that may stall, such as a pipe that
// nobody reads. It drops lines rather than hold up the loop.
type echo struct {
	lines chan string
	done  chan struct{}
}

func newEcho(w io.Writer) *echo {
	e := &echo{lines: make(chan string, 1024), done: make(chan struct{})}
	go func() {
		defer close(e.done)
		for line := range e.lines {
			if w != nil {
				fmt.Fprintln(w, line)
			}
		}
	}()
	return e
}

func (e *echo) entry(entry storage.Entry) {
	select {
	case e.lines <- text.Printable(entry.Text):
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
