package testrig

import (
	"sync"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// LockedStation is a station that other goroutines may touch while it is served.
type LockedStation struct {
	mu      sync.Mutex
	station fdl.Station

	frame []byte // a copy, as the port sends it after the lock is released
}

// Locked wraps station. Serve the result, and touch station only inside Do.
func Locked(station fdl.Station) *LockedStation { return &LockedStation{station: station} }

// Do runs f between two steps of the station. The whole port waits for it.
func (l *LockedStation) Do(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
}

// Hear implements [fdl.Station].
func (l *LockedStation) Hear(now time.Duration, data []byte, damaged bool) {
	l.Do(func() { l.station.Hear(now, data, damaged) })
}

// Step implements [fdl.Station].
func (l *LockedStation) Step(now time.Duration) (send []byte, wake time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if send, wake = l.station.Step(now); send == nil {
		return nil, wake
	}
	l.frame = append(l.frame[:0], send...)
	return l.frame, wake
}
