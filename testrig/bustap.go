package testrig

import (
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// maxStepsAtOnce is how often a station may ask to be stepped with no time passing.
const maxStepsAtOnce = 100

// Tap is a station's port on a Bus.
//
// An ideal port hands over each character as it ends. To save time the bus skips
// the calls that change nothing: a flawless frame arrives at its end, and before
// any Step as far as it has come. ReceiveFIFO(1, 0) makes every call.
type Tap struct {
	bus       *Bus
	station   fdl.Station
	unplugged bool
	muted     bool

	release, replyDelay time.Duration
	echo                bool
	rate                func() fdl.Baud
	fifoSize            int // 0: an ideal port
	fifoIdle, fifoTick  time.Duration

	baud                 fdl.Baud
	wake                 time.Duration
	sendsTo              time.Duration // the end of what the station has sent
	drivesFrom, drivesTo time.Duration
	at, offset           int // the next character to hear: its signal, and its place there

	fifo        []byte
	fifoDamaged []bool
	flushAt     time.Duration
}

// TapOption makes a port less than ideal.
type TapOption func(*Tap)

// ReleaseDelay keeps the driver on for d after each frame.
func ReleaseDelay(d time.Duration) TapOption { return func(t *Tap) { t.release = d } }

// ReplyDelay holds each reply back for d.
func ReplyDelay(d time.Duration) TapOption { return func(t *Tap) { t.replyDelay = d } }

// Echo lets the station hear its own frames.
func Echo() TapOption { return func(t *Tap) { t.echo = true } }

// ReceiveFIFO hands characters over like a UART: when size have gathered, or the
// line has been idle for a time.
func ReceiveFIFO(size int, idle time.Duration) TapOption {
	return func(t *Tap) { t.fifoSize, t.fifoIdle, t.fifoTick = max(size, 1), idle, 0 }
}

// LatencyTimer hands characters over like a USB adapter: once a period, or when
// they fill a packet.
func LatencyTimer(period time.Duration) TapOption {
	const packet = 62
	return func(t *Tap) { t.fifoSize, t.fifoIdle, t.fifoTick = packet, 0, period }
}

// FollowRate sets the port's rate after each Step. Frames at another rate are
// heard as garbage.
func FollowRate(rate func() fdl.Baud) TapOption { return func(t *Tap) { t.rate = rate } }

// Unplug pulls the cable. The station runs on, deaf and unheard.
func (t *Tap) Unplug() { t.unplugged = true }

// Mute breaks the station's driver. It still hears, but is not heard.
func (t *Tap) Mute() { t.muted = true }

// Plug undoes Unplug and Mute.
func (t *Tap) Plug() { t.unplugged, t.muted = false, false }

func (t *Tap) unheard() bool { return t.unplugged || t.muted }

func (t *Tap) due() time.Duration {
	due := min(t.wake, t.flushAt)
	if t.at == len(t.bus.line) {
		return due
	}
	s := t.bus.line[t.at]
	if t.hearsWhole(s) {
		return min(due, s.end)
	}
	return min(due, s.endOf(max(t.offset, s.first)+1))
}

func (t *Tap) hearsWhole(s *signal) bool { return !s.flawed && t.fifoSize == 0 && s.baud == t.baud }

func (t *Tap) run() {
	b := t.bus
	for t.at < len(b.line) {
		s := b.line[t.at]
		from, to := max(t.offset, s.first), s.charsBy(b.now)
		if from >= to {
			break
		}
		if t.offset = to; to == len(s.sent) {
			t.at, t.offset = t.at+1, 0
		}
		if !t.unplugged && (s.from != t || t.echo) {
			t.receive(s, from, to)
		}
	}
	if t.flushAt <= b.now {
		t.flush(b.now)
	}
	if t.wake <= b.now {
		t.step()
	}
}

func (t *Tap) receive(s *signal, from, to int) {
	if t.hearsWhole(s) {
		t.hear(s.endOf(to), s.heard[from:to], false)
		return
	}
	for i := from; i < to; i++ {
		at, char, damaged := s.endOf(i+1), s.heard[i], s.damaged[i]
		if !t.echo && t.drivesFrom < at && at <= t.drivesTo {
			continue // the receiver is off while the driver is on
		}
		if s.baud != t.baud {
			char, damaged = t.bus.faults.garbage()
		}
		t.fifo, t.fifoDamaged = append(t.fifo, char), append(t.fifoDamaged, damaged)
		switch {
		case len(t.fifo) >= t.fifoSize:
			t.flush(at)
		case t.fifoTick > 0:
			t.flushAt = at - at%t.fifoTick + t.fifoTick
		default:
			t.flushAt = at + t.fifoIdle
		}
	}
}

func (t *Tap) flush(at time.Duration) {
	for data, damaged := t.fifo, t.fifoDamaged; len(data) > 0; {
		i := slices.Index(damaged, true)
		if i < 0 {
			t.hear(at, data, false)
			break
		}
		t.hear(at, data[:i], true)
		data, damaged = data[i+1:], damaged[i+1:]
	}
	t.fifo, t.fifoDamaged, t.flushAt = t.fifo[:0], t.fifoDamaged[:0], fdl.Never
}

func (t *Tap) hear(at time.Duration, data []byte, damaged bool) {
	t.station.Hear(at, data, damaged)
	t.wake = at
}

func (t *Tap) step() {
	b := t.bus
	for range maxStepsAtOnce {
		var frame []byte
		frame, t.wake = t.station.Step(b.now)
		if t.rate != nil {
			t.baud = t.rate()
		}
		if len(frame) > 0 {
			t.send(frame)
		} else if t.wake > b.now {
			return
		}
	}
	t.wake = fdl.Never
	b.referee.record(violation{kind: errRestless, at: b.now})
}

func (t *Tap) send(frame []byte) {
	b := t.bus
	start := b.now
	if isReply(frame) {
		start += t.replyDelay
	}
	start = max(start, t.sendsTo) // a UART queues what it is given
	t.sendsTo = start + t.baud.Chars(len(frame))
	if !t.unheard() {
		b.scheduleWithFaults(t, start, frame)
	}
}
