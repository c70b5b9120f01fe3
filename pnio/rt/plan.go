// Package rt is the cyclic part of a PROFINET connection, for either role: when to
// send, the frames themselves, and the watchdog.
//
// It is meant for a real-time thread, perhaps in another process than the one that
// set the connection up. A Plan is plain data that can cross that boundary, and a
// Channel allocates nothing.
package rt

import (
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
)

// Tick is the unit of the send clock and of the cycle counter.
const Tick = 31250 * time.Nanosecond

// DefaultTag is priority 6 in no VLAN.
const DefaultTag = 0xC000

// Stream is the frames of one direction.
type Stream struct {
	FrameID   uint16
	Length    uint16 // of the data, status bytes included
	SendClock uint16 // in Ticks
	Reduction uint16 // send clocks per frame
	Phase     uint16 // which of them, from 1
}

// Period is the time from one frame to the next.
func (s Stream) Period() time.Duration {
	return time.Duration(s.SendClock) * time.Duration(s.Reduction) * Tick
}

// counterStep is what each frame adds to the cycle counter.
func (s Stream) counterStep() uint16 { return s.SendClock * s.Reduction }

func (s Stream) check() error {
	switch {
	case !ethernet.IsCyclic(s.FrameID):
		return fmt.Errorf("rt: %#04x is not a cyclic frame ID", s.FrameID)
	case s.Length < pnio.MinCyclicData || s.Length > pnio.MaxCyclicData:
		return fmt.Errorf("rt: a frame cannot carry %d bytes", s.Length)
	case s.Period() == 0 || int(s.SendClock)*int(s.Reduction) > maxAdvance:
		return fmt.Errorf("rt: send clock %d with reduction %d is no period", s.SendClock, s.Reduction)
	case s.Phase < 1 || s.Phase > s.Reduction:
		return fmt.Errorf("rt: phase %d is not in 1-%d", s.Phase, s.Reduction)
	}
	return nil
}

// Plan is all that one end needs to exchange cyclic frames. It holds no pointers.
type Plan struct {
	Local   pnio.MAC
	Peer    pnio.MAC
	Send    Stream
	Receive Stream
	Tag     uint16 // the VLAN tag of the frames sent
	// Watchdog is the longest time allowed without an accepted frame.
	Watchdog time.Duration
	// AnyPort accepts frames from any address of Peer's vendor, until one has come from
	// Peer itself: some devices send from a port's address. It is for a controller, which
	// can give each device its own frame ID.
	AnyPort bool
}

// Check says why p cannot run.
func (p Plan) Check() error {
	if p.Watchdog <= 0 {
		return errors.New("rt: the plan has no watchdog time")
	}
	return errors.Join(p.Send.check(), p.Receive.check())
}
