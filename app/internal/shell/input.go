package shell

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"time"
)

const (
	ctrlC = 0x03
	// maxTypeahead is what a paste may run ahead of the commands. A serial line has
	// no flow control, so bytes must be taken while a command runs.
	maxTypeahead = 1 << 20
	forever      = time.Duration(1<<63 - 1)
)

// input is what has been typed and not yet used. One goroutine reads from it.
type input struct {
	arrived, taken chan struct{}

	mu   sync.Mutex
	buf  []byte
	err  error
	last time.Time     // when something last arrived
	gap  time.Duration // the longest silence that has ended
	// interrupt, if set, is called for Ctrl-C, and with quit also for a lone q.
	interrupt func()
	quit      bool

	afterCR bool // so that the LF of a CRLF is dropped
}

// newInput reads r until it fails. Closing r is what ends that for good.
func newInput(ctx context.Context, r io.Reader) *input {
	in := &input{arrived: make(chan struct{}, 1), taken: make(chan struct{}, 1), last: time.Now()}
	go func() {
		chunk := make([]byte, 4096)
		for {
			n, err := r.Read(chunk)
			full := in.add(chunk[:n], err)
			if signal(in.arrived); err != nil {
				return
			}
			for ; full; full = in.add(nil, nil) {
				select {
				case <-in.taken:
				case <-ctx.Done():
					return
				}
			}
		}
	}()
	return in
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (in *input) add(chunk []byte, err error) (full bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(chunk) > 0 {
		in.gap, in.last = max(in.gap, time.Since(in.last)), time.Now()
	}
	if in.quit && string(chunk) == "q" && len(bytes.Trim(in.buf, "\r\n")) == 0 {
		chunk = []byte{ctrlC}
	}
	in.buf, in.err = append(in.buf, chunk...), err
	in.noticeInterrupt(len(in.buf) - len(chunk))
	return len(in.buf) >= maxTypeahead
}

// noticeInterrupt drops what was typed before a Ctrl-C, as a terminal driver does.
func (in *input) noticeInterrupt(from int) {
	if in.interrupt == nil {
		return
	}
	if at := bytes.IndexByte(in.buf[from:], ctrlC); at >= 0 {
		in.buf = in.buf[from+at+1:]
		in.interrupt()
		in.interrupt, in.quit = nil, false
	}
}

// onInterrupt sets what Ctrl-C does, and gives what it did. With nil it is a byte like any other.
func (in *input) onInterrupt(f func()) (before func()) {
	in.mu.Lock()
	defer in.mu.Unlock()
	before, in.interrupt, in.quit = in.interrupt, f, false
	in.noticeInterrupt(0)
	return before
}

// quitOnQ is for a live display, which people try to leave as they would a pager.
func (in *input) quitOnQ() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.quit = in.interrupt != nil
}

func (in *input) resetSilence() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.gap, in.last = 0, time.Now()
}

// silence gives the longest time without input since resetSilence, or since it was last asked.
func (in *input) silence() time.Duration {
	in.mu.Lock()
	defer in.mu.Unlock()
	longest := max(in.gap, time.Since(in.last))
	in.gap = 0
	return longest
}

// peek waits for a byte and leaves it. It gives os.ErrDeadlineExceeded if none comes in time.
func (in *input) peek(ctx context.Context, within time.Duration) (byte, error) {
	var timeout <-chan time.Time
	for {
		in.mu.Lock()
		if in.afterCR && len(in.buf) > 0 {
			in.afterCR = false
			if in.buf[0] == '\n' || in.buf[0] == 0 {
				in.buf = in.buf[1:]
			}
		}
		buf, err := in.buf, in.err
		in.mu.Unlock()
		switch {
		case ctx.Err() != nil:
			return 0, ctx.Err()
		case len(buf) > 0:
			return buf[0], nil
		case err != nil:
			return 0, err
		case within == 0:
			return 0, os.ErrDeadlineExceeded
		case timeout == nil:
			timeout = time.After(within)
		}
		select {
		case <-in.arrived:
		case <-ctx.Done():
		case <-timeout:
			within = 0
		}
	}
}

// next takes a byte as it came.
func (in *input) next(ctx context.Context, within time.Duration) (byte, error) {
	for {
		if _, err := in.peek(ctx, within); err != nil {
			return 0, err
		}
		in.mu.Lock()
		buf := in.buf
		in.buf = buf[min(1, len(buf)):]
		in.mu.Unlock()
		if len(buf) > 0 { // else a Ctrl-C has just emptied it
			signal(in.taken)
			return buf[0], nil
		}
	}
}

// nextText is next with CR, LF and CRLF each given as one LF.
func (in *input) nextText(ctx context.Context, within time.Duration) (byte, error) {
	b, err := in.next(ctx, within)
	if in.afterCR = in.afterCR || b == '\r'; b == '\r' {
		b = '\n'
	}
	return b, err
}

// pending reports whether more input is there, or comes in time.
func (in *input) pending(ctx context.Context, within time.Duration) bool {
	_, err := in.peek(ctx, within)
	return err == nil
}

func timedOut(err error) bool { return errors.Is(err, os.ErrDeadlineExceeded) }
