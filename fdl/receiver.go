package fdl

import "time"

const (
	// maxBurst is the most characters that a UART or USB adapter holds back.
	maxBurst = 64
	// sd2Head is the length of an SD2 frame up to and with its addresses.
	sd2Head = 6
)

// Receiver cuts the bytes heard into frames. It goes by their length, because an
// operating system hands bytes over in bursts. Silence serves only to find the
// next frame after a fault, and to give up on a frame that stops early.
type Receiver struct {
	baud  Baud
	stall time.Duration

	buf     [MaxFrame]byte
	n, need int
	pause   int  // where in buf the bytes paused, until it is known whether a new frame began there
	lost    bool // after a fault, until the line has been idle
	started time.Duration
	last    time.Duration
}

// NewReceiver returns a receiver that waits for the rest of a frame for its wire
// time plus stall.
func NewReceiver(baud Baud, stall time.Duration) *Receiver {
	return &Receiver{baud: baud, stall: stall}
}

// Feed takes bytes as Station.Hear does. It calls heard for each frame, with
// fault 0, and once for each run of bad bytes. Data is valid during the call.
func (r *Receiver) Feed(now time.Duration, data []byte, damaged bool, heard func(Telegram, Fault)) {
	if len(data) == 0 && !damaged {
		return
	}
	if (r.lost || r.midFrame()) && now-r.last >= r.baud.Bits(SyncBits) {
		r.lost = false
		if r.pause == 0 && r.n >= sd2Head {
			r.pause = r.n
		}
	}
	r.last = now
	for len(data) > 0 && !r.lost {
		if r.n == 0 {
			r.need, r.started, r.pause = 1, now, 0
		}
		end := r.need
		if r.pause > 0 {
			end = min(end, r.pause+sd2Head)
		}
		taken := copy(r.buf[r.n:end], data)
		r.n, data = r.n+taken, data[taken:]
		if r.pause > 0 && r.n == r.pause+sd2Head && r.startOver(now) {
			heard(Telegram{}, ErrTruncated)
		}
		if r.n < r.need {
			continue
		}
		var t Telegram
		var fault Fault
		if r.need, fault = frameSize(r.buf[:r.n]); fault == 0 {
			if r.n < r.need {
				continue
			}
			t, fault = decode(r.buf[:r.n])
		}
		r.n, r.lost = 0, fault != 0
		heard(t, fault)
	}
	if damaged && !r.lost {
		r.n, r.lost = 0, true
		heard(Telegram{}, ErrParity)
	}
}

// startOver drops an SD2 frame if, after a pause, one of its two stations has begun
// another. Left to go by length, the cut frame would swallow that retry, and the two
// together might pass the checksum. Data is most unlikely to look like such a header.
func (r *Receiver) startOver(now time.Duration) bool {
	old, head := r.buf[:sd2Head], r.buf[r.pause:r.n]
	r.pause = 0
	size, fault := frameSize(head)
	sender := head[5] &^ extended
	if fault != 0 || Kind(old[0]) != SD2 || Kind(head[0]) != SD2 || sender != old[4]&^extended && sender != old[5]&^extended {
		return false
	}
	r.n, r.need, r.started = copy(r.buf[:], head), size, now
	return true
}

// Deadline is when Expire will give up on the frame under way, or Never.
func (r *Receiver) Deadline() time.Duration {
	if !r.midFrame() {
		return Never
	}
	return r.last + r.stall + r.baud.Chars(min(r.need-r.n, maxBurst))
}

// Expire drops a frame whose rest is overdue, and reports whether it did. It is
// apart from Feed so that bytes which were only read late still count.
func (r *Receiver) Expire(now time.Duration) bool {
	if now < r.Deadline() {
		return false
	}
	r.n = 0
	return true
}

func (r *Receiver) midFrame() bool { return r.n > 0 }
