// Package fdl is the PROFIBUS link layer: telegrams, bus timing, retries and the
// token ring.
//
// Master and Responder are state machines. They own no goroutine, clock or port;
// whoever drives them passes in the time and the bytes heard (see Station). No
// input makes them panic, and once built they allocate nothing.
package fdl

import (
	"math"
	"time"
)

// Never is a wake-up time that does not come.
const Never = time.Duration(math.MaxInt64)

// Station is a state machine on the bus. Times are on any monotonic clock.
type Station interface {
	// Hear takes the bytes that have arrived by now, in pieces of any size.
	// Damaged says that a character with a parity or framing error followed them.
	Hear(now time.Duration, data []byte, damaged bool)

	// Step returns a frame to send at once, valid until the next call, or else
	// the time at which to call it again. Call it after every Hear, and right
	// after sending.
	Step(now time.Duration) (send []byte, wake time.Duration)
}
