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
func (b *Bus) Err() error {
	var errs []error
	for _, v := range b.referee.violations {
		errs = append(errs, v.err())
	}
	return errors.Join(errs...)
}

// ClearErr forgets the violations so far, after a scene that had to cause some.
func (b *Bus) ClearErr() { b.referee.violations = b.referee.violations[:0] }

// violation is put into words only when asked for, so that a run allocates nothing.
type violation struct {
	kind   error
	at     time.Duration
	head   [12]byte // of the frame
	size   int
	early  float64 // in bits
	before string
}

func (v violation) err() error {
	if v.size == 0 {
		return fmt.Errorf("%w at %v", v.kind, v.at)
	}
	return fmt.Errorf("%w at %v: [% X] starts %.1f bits before %s", v.kind, v.at, v.head[:v.size], v.early, v.before)
}

// referee checks each frame's start against the frame that ended last.
type referee struct {
	minTsdr, idle1, idle2 time.Duration
	violations            []violation

	last       *Tap // nil before the first frame
	lastEnd    time.Duration
	releasedAt time.Duration
	unanswered bool // it was a request that takes no reply
	excused    bool // it was disturbed, or collided with a frame that was
}

func newReferee(p fdl.Params) referee {
	// Tid1 and Tid2 both include Tsyn.
	return referee{
		minTsdr: p.Baud.Bits(p.MinTsdr), idle1: p.Baud.Bits(p.Idle1()), idle2: p.Baud.Bits(p.Idle2()),
		violations: make([]violation, 0, maxViolations),
	}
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
		r.blame(ErrCollision, s, "the end of the last frame", -idle)
	case s.start < r.drivenTo(s.from):
		r.blame(ErrLateSwitch, s, "the last sender lets go of the line", r.releasedAt-s.start)
	case idle < need:
		r.blame(ErrShortIdle, s, name, need-idle)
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
		return "the end of min Tsdr", r.minTsdr
	case r.unanswered:
		return "the end of Tid2", r.idle2
	}
	return "the end of Tid1", r.idle1
}

func (r *referee) blame(kind error, s *signal, before string, by time.Duration) {
	v := violation{kind: kind, at: s.start, early: by.Seconds() * float64(s.baud), before: before}
	v.size = copy(v.head[:], s.sent)
	r.record(v)
}

func (r *referee) record(v violation) {
	if len(r.violations) < maxViolations {
		r.violations = append(r.violations, v)
	}
}
