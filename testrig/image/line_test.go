//go:build image

package image

import (
	"io"
	"net"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience bounds every wait. It is many times what the slowest step takes.
const patience = 6 * time.Minute

// line is a serial port of the guest.
type line struct {
	name string
	conn net.Conn

	mu     sync.Mutex
	heard  []byte
	taken  int
	closed bool
}

func newLine(name string, conn net.Conn) *line {
	l := &line{name: name, conn: conn}
	go func() {
		_, _ = io.Copy(l, conn) // it ends with the guest
		l.mu.Lock()
		defer l.mu.Unlock()
		l.closed = true
	}()
	return l
}

func (l *line) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard = append(l.heard, p...)
	return len(p), nil
}

func (l *line) all() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.heard)
}

func (l *line) tail() string {
	all := l.all()
	return strings.ReplaceAll(all[max(0, len(all)-6000):], "\r", "")
}

func (l *line) send(t *testing.T, text string) {
	t.Helper()
	if _, err := io.WriteString(l.conn, text); err != nil {
		t.Fatalf("sending %q to the %s: %v\n%s", text, l.name, err, l.tail())
	}
}

// look takes all up to the end of a match, if one comes in time.
func (l *line) look(pattern string, limit time.Duration) (before string, match []string) {
	re := regexp.MustCompile(pattern)
	for start, closed := time.Now(), false; !closed && time.Since(start) < limit; time.Sleep(20 * time.Millisecond) {
		l.mu.Lock()
		fresh := string(l.heard[l.taken:])
		at := re.FindStringIndex(fresh)
		if closed = l.closed; at != nil {
			l.taken += at[1]
		}
		l.mu.Unlock()
		if at != nil {
			return fresh[:at[0]], re.FindStringSubmatch(fresh)
		}
	}
	return "", nil
}

func (l *line) expect(t *testing.T, pattern string) (before string, match []string) {
	t.Helper()
	start := time.Now()
	if before, match = l.look(pattern, patience); match == nil {
		t.Fatalf("waited %v for %q on the %s, which ends with:\n%s", time.Since(start).Round(time.Second), pattern, l.name, l.tail())
	}
	return before, match
}

// await polls until check is content. What it returns besides is shown if it never is.
func await(t *testing.T, what string, every time.Duration, check func() (seen any, ok bool)) {
	t.Helper()
	for start := time.Now(); ; time.Sleep(every) {
		seen, ok := check()
		if ok {
			return
		}
		if time.Since(start) > patience {
			t.Fatalf("waited %v for %s; last seen: %+v", patience, what, seen)
		}
	}
}

// contains ignores how lines are wrapped.
func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	flat := strings.Join(strings.Fields(text), " ")
	for _, w := range wanted {
		if !strings.Contains(flat, w) {
			t.Fatalf("%q is missing from:\n%s", w, text)
		}
	}
}
