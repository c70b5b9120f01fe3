package testrig

import (
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// What the referee of a Bus records.
var (
	ErrCollision  = errors.New("testrig: collision")
	ErrShortIdle  = errors.New("testrig: short idle time")
	ErrLateSwitch = errors.New("testrig: late direction switch")

	errRestless = errors.New("testrig: a station lets no time pass")
)

// maxViolations keeps the report of a long run readable.
const maxViolations = 10

// Err returns the first few violations since the start or ClearErr, joined, or nil.
func (b *Bus) Err() error { return errors.Join(b.referee.violations...) }

// ClearErr forgets the violations so far, after a scene that had to cause some.
func (b *Bus) ClearErr() { b.referee.violations = nil }

// referee checks each frame's start against the frame that ended last.
type referee struct {
	minTsdr, idle1, idle2 time.Duration
	violations            []error

	last       *Tap // nil before the first frame
	lastEnd    time.Duration
	releasedAt time.Duration
	unanswered bool // it was a request that takes no reply
	excused    bool // it was disturbed, or collided with a frame that was
}

func newReferee(p fdl.Params) referee {
	// Tid1 and Tid2 both include Tsyn.
	return referee{minTsdr: p.Baud.Bits(p.MinTsdr), idle1: p.Baud.Bits(p.Idle1()), idle2: p.Baud.Bits(p.Idle2())}
}

// drivenTo is until when a driver other than t's is on.
func (r *referee) drivenTo(t *Tap) time.Duration {
	if r.last == t {
		return 0
	}
	return r.releasedAt
}

func (r *referee) judge(s *signal) {
	idle := s.start - r.lastEnd
	name, need := r.pauseBefore(s)
	switch {
	case r.last == nil || r.excused || s.disturbed:
	case idle < 0:
		r.blame(ErrCollision, s, "before the end of the last frame", -idle)
	case s.start < r.drivenTo(s.from):
		r.blame(ErrLateSwitch, s, "before the last sender lets go of the line", r.releasedAt-s.start)
	case idle < need:
		r.blame(ErrShortIdle, s, "before the end of "+name, need-idle)
	}
	r.excused = s.disturbed || r.excused && idle < need
	if s.end > r.lastEnd {
		fc, _ := controlByte(s.sent)
		r.last, r.lastEnd, r.releasedAt = s.from, s.end, s.end+s.from.release
		r.unanswered = fc.IsRequest() && (fc.Function() == fdl.SDNLow || fc.Function() == fdl.SDNHigh)
	}
}

func (r *referee) pauseBefore(s *signal) (name string, pause time.Duration) {
	switch {
	case isReply(s.sent):
		return "min Tsdr", r.minTsdr
	case r.unanswered:
		return "Tid2", r.idle2
	}
	return "Tid1", r.idle1
}

func (r *referee) blame(kind error, s *signal, when string, by time.Duration) {
	if len(r.violations) < maxViolations {
		r.record(kind, s.start, "[% X] starts %.1f bits %s", s.sent[:min(len(s.sent), 12)], by.Seconds()*float64(s.baud), when)
	}
}

func (r *referee) record(kind error, at time.Duration, format string, args ...any) {
	if len(r.violations) < maxViolations {
		r.violations = append(r.violations, fmt.Errorf("%w at %v: %s", kind, at, fmt.Sprintf(format, args...)))
	}
}
