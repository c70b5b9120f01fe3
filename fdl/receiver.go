package fdl

import "time"

// maxBurst is the most characters that a UART or USB adapter holds back.
const maxBurst = 64

// Receiver cuts the bytes heard into frames. It goes by their length, because an
// operating system hands bytes over in bursts. Silence serves only to find the
// next frame after a fault, and to give up on a frame that stops early.
type Receiver struct {
	baud  Baud
	stall time.Duration

	buf     [MaxFrame]byte
	n, need int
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
	if r.lost && now-r.last >= r.baud.Bits(SyncBits) {
		r.lost = false
	}
	r.last = now
	for len(data) > 0 && !r.lost {
		if r.n == 0 {
			r.need, r.started = 1, now
		}
		taken := copy(r.buf[r.n:r.need], data)
		r.n, data = r.n+taken, data[taken:]
		if r.n < r.need {
			break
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
