package testrig

import (
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// Bus is an RS-485 line on virtual time, timed in bits, and its referee. It runs
// any fdl.Station, repeatably and on the caller's goroutine. Once its buffers have
// grown it allocates nothing.
type Bus struct {
	params  fdl.Params
	now     time.Duration
	taps    []*Tap
	referee referee
	faults  faultSource
	struck  FaultCounts
	watch   []func(BusFrame)

	waiting []*signal // sent by a station, but not yet on the line
	line    []*signal // in order; some tap has yet to hear each
	spare   []*signal
}

// BusFrame is a frame as its station sent it.
type BusFrame struct {
	From       *Tap
	Start, End time.Duration
	Data       []byte // valid during the observer's call
	Disturbed  bool   // by BusFaults; a split frame shows as its two parts
}

// NewBus returns an empty line at time 0. The parameters give its rate and the
// pauses that the referee demands.
func NewBus(params fdl.Params) *Bus {
	return &Bus{params: params, referee: newReferee(params), faults: newFaultSource(BusFaults{})}
}

// Attach plugs a station in, at any time. Without options its port is ideal.
func (b *Bus) Attach(station fdl.Station, opts ...TapOption) *Tap {
	t := &Tap{bus: b, station: station, baud: b.params.Baud, wake: b.now, flushAt: fdl.Never, at: len(b.line)}
	for _, opt := range opts {
		opt(t)
	}
	b.taps = append(b.taps, t)
	return t
}

// Detach takes a station off the bus for good.
func (b *Bus) Detach(t *Tap) {
	t.Unplug()
	b.taps = slices.DeleteFunc(b.taps, func(other *Tap) bool { return other == t })
}

// Now is the virtual time.
func (b *Bus) Now() time.Duration { return b.now }

// Observe adds a function that sees each frame as it starts.
func (b *Bus) Observe(observer func(BusFrame)) { b.watch = append(b.watch, observer) }

// Run lets d pass. It steps every station first, so stations may be changed
// between calls.
func (b *Bus) Run(d time.Duration) { b.RunUntil(d, func() bool { return false }) }

// RunUntil runs until done, which it asks after every event, but for no longer
// than limit. It reports whether done was reached.
func (b *Bus) RunUntil(limit time.Duration, done func() bool) bool {
	end := b.now + min(limit, fdl.Never-1-b.now)
	for _, t := range b.taps {
		t.wake = b.now
	}
	for {
		b.startWaiting()
		for _, t := range b.taps {
			if t.due() <= b.now {
				t.run()
			}
		}
		next := b.nextEvent()
		if done() {
			return true
		}
		if next > end {
			b.now = end
			return false
		}
		b.now = max(b.now, next)
	}
}

// nextEvent also recycles the signals that every tap has heard.
func (b *Bus) nextEvent() time.Duration {
	next, heard := fdl.Never, len(b.line)
	for _, s := range b.waiting {
		next = min(next, s.start)
	}
	for _, t := range b.taps {
		next, heard = min(next, t.due()), min(heard, t.at)
	}
	if heard > 0 && b.line[heard-1].end <= b.now {
		b.spare = append(b.spare, b.line[:heard]...)
		b.line = slices.Delete(b.line, 0, heard)
		for _, t := range b.taps {
			t.at -= heard
		}
	}
	return next
}

// schedule books a frame for the line.
func (b *Bus) schedule(from *Tap, start time.Duration, data []byte) *signal {
	if len(b.spare) == 0 {
		b.spare = append(b.spare, newSignal())
	}
	s := b.spare[len(b.spare)-1]
	b.spare = b.spare[:len(b.spare)-1]
	s.load(from, start, data)
	b.waiting = append(b.waiting, s)
	return s
}

func (b *Bus) startWaiting() {
	for i := 0; i < len(b.waiting); {
		s := b.waiting[i]
		if s.start > b.now {
			i++
			continue
		}
		b.waiting = slices.Delete(b.waiting, i, i+1)
		if s.from.unheard() || !b.drive(s) {
			b.spare = append(b.spare, s)
		}
	}
}

// drive puts a signal on the line. It reports false if another drowns all of it.
func (b *Bus) drive(s *signal) bool {
	from := s.from
	from.drivesFrom, from.drivesTo = s.start, s.end+from.release
	s.garble(s.start, b.referee.drivenTo(from))
	for _, other := range b.line {
		if other.end > s.start {
			other.garble(s.start, from.drivesTo)
			s.garble(s.start, other.end)
			s.first = max(s.first, s.charsBy(other.end))
		}
	}
	b.referee.judge(s)
	for _, observer := range b.watch {
		observer(BusFrame{From: from, Start: s.start, End: s.end, Data: s.sent, Disturbed: s.disturbed})
	}
	if s.first == len(s.sent) {
		return false
	}
	b.line = append(b.line, s)
	return true
}
