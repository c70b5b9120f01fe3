package testrig

import (
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// Babbler is a broken station that sends Chars over and over, whoever else is sending.
type Babbler struct {
	Baud  fdl.Baud
	Chars []byte
	Pause time.Duration // after each time

	next time.Duration
}

// Hear implements [fdl.Station].
func (b *Babbler) Hear(time.Duration, []byte, bool) {}

// Step implements [fdl.Station].
func (b *Babbler) Step(now time.Duration) (send []byte, wake time.Duration) {
	if now < b.next {
		return nil, b.next
	}
	b.next = now + b.Baud.Chars(len(b.Chars)) + b.Pause
	return b.Chars, now
}
