// Package haltest has private networks for tests, and fakes of hal's GPIO
// interfaces. The fakes' zero values are ready to use, and they are safe for
// concurrent use.
package haltest

import (
	"os"
	"slices"
	"sync"

	"github.com/buskeeper/buskeeper/hal"
)

var (
	_ hal.Output = (*Output)(nil)
	_ hal.Input  = (*Input)(nil)
)

// line is what both fakes have in common.
type line struct {
	mu     sync.Mutex
	level  bool
	closed bool
	fault  error
}

func (l *line) err() error {
	if l.closed {
		return os.ErrClosed
	}
	return l.fault
}

// Fail makes the line's use fail with err, until it is called with nil.
func (l *line) Fail(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fault = err
}

// Close makes the line's use fail with [os.ErrClosed].
func (l *line) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	return nil
}

// Closed reports whether Close has been called.
func (l *line) Closed() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.closed
}

// Output is a [hal.Output] that records what it is set to.
type Output struct {
	line
	levels []bool
}

// Set implements [hal.Output].
func (o *Output) Set(level bool) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if err := o.err(); err != nil {
		return err
	}
	o.level = level
	o.levels = append(o.levels, level)
	return nil
}

// Level returns the last level set, or false.
func (o *Output) Level() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.level
}

// Levels returns every level set, oldest first.
func (o *Output) Levels() []bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.levels)
}

// Input is a [hal.Input] whose level the test sets. It starts low.
type Input struct {
	line
	rises uint64
}

// Set changes the level, and counts a change from low to high.
func (in *Input) Set(level bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if level && !in.level && !in.closed {
		in.rises++
	}
	in.level = level
}

// Get implements [hal.Input].
func (in *Input) Get() (bool, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if err := in.err(); err != nil {
		return false, err
	}
	return in.level, nil
}

// Rises implements [hal.Input].
func (in *Input) Rises() uint64 {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.rises
}
