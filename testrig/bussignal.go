package testrig

import (
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// signal is a run of characters without a pause, from one driver.
type signal struct {
	from       *Tap
	baud       fdl.Baud
	start, end time.Duration
	sent       []byte
	heard      []byte // what receivers make of it
	damaged    []bool // with a parity or framing error
	first      int    // the characters before it are lost under an earlier signal
	flawed     bool   // heard differs from sent, or is damaged
	disturbed  bool   // by an injected fault, so the station is not to blame
}

func newSignal() *signal {
	return &signal{sent: make([]byte, 0, fdl.MaxFrame), heard: make([]byte, 0, fdl.MaxFrame), damaged: make([]bool, 0, fdl.MaxFrame)}
}

func (s *signal) load(from *Tap, start time.Duration, data []byte) {
	if cap(s.damaged) < len(data) {
		s.damaged = make([]bool, len(data))
	}
	*s = signal{
		from: from, baud: from.baud, start: start, end: start + from.baud.Chars(len(data)),
		sent: append(s.sent[:0], data...), heard: append(s.heard[:0], data...), damaged: s.damaged[:len(data)],
	}
	clear(s.damaged)
}

// endOf is when the first n characters are complete.
func (s *signal) endOf(n int) time.Duration {
	if n == len(s.sent) {
		return s.end
	}
	return s.start + s.baud.Chars(n)
}

// charsBy counts the characters that are complete at t.
func (s *signal) charsBy(t time.Duration) int {
	if t >= s.end {
		return len(s.sent)
	}
	return int(max(t-s.start, 0) * time.Duration(s.baud) / (fdl.CharBits * time.Second))
}

// garble damages the characters during which a second driver is on.
func (s *signal) garble(from, to time.Duration) {
	for i := s.charsBy(from); i < len(s.sent) && s.endOf(i) < to; i++ {
		s.damaged[i], s.flawed = true, true
	}
}

// isReply tells a reply from a request or a token. It goes by the header alone, as
// a station under test may send anything.
func isReply(frame []byte) bool {
	fc, ok := controlByte(frame)
	return ok && !fc.IsRequest() || fdl.Kind(frame[0]) == fdl.ShortAck
}

func controlByte(frame []byte) (fdl.FC, bool) {
	at := len(frame)
	switch fdl.Kind(frame[0]) {
	case fdl.SD1, fdl.SD3:
		at = 3
	case fdl.SD2:
		at = 6
	}
	if at >= len(frame) {
		return 0, false
	}
	return fdl.FC(frame[at]), true
}
