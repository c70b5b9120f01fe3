package mrp

import "time"

const (
	// oneSided is how many tests in a row from one side show a break on the other.
	oneSided = 4
	// maxPause is well below the 60 ms without tests after which a manager opens its ring.
	maxPause = 40 * time.Millisecond
	// roundTrip is longer than a test needs to go round the ring, and shorter than the time between two.
	roundTrip = 15 * time.Millisecond
	// listenTime is long enough to hear a manager, however short the link timers are.
	listenTime = 100 * time.Millisecond
)

// joining decides when a second link may forward. The standard's client does so on any
// topology change, or after its last message. That makes a loop if the change was an
// older one, or if the manager or the client was held up. This one wants proof too.
type joining struct {
	began, stepped time.Duration

	announced bool // the last link message has had its time
	changed   bool // the manager has announced a topology change

	closed bool // the newest test says that the manager blocks a port
	side   int  // where that test came in
	run    int  // and how many in a row did

	closedAt  time.Duration
	confirmed bool // it still says so after our relaying has reached it

	circlesUntil time.Duration // our own link message has come round the ring
}

func newJoining(now time.Duration) *joining { return &joining{began: now, stepped: now} }

func (j *joining) hearTest(now time.Duration, port int, closed bool) {
	if port != j.side {
		j.side, j.run = port, 0
	}
	j.run++
	if closed && !j.closed {
		j.closedAt = now
	}
	j.closed, j.confirmed = closed, closed && now >= j.closedAt+roundTrip
}

func (j *joining) circles(now time.Duration) bool { return now < j.circlesUntil }

// step returns the time since the last one. After a stall the manager may have opened
// the ring for want of relayed tests, and our own message has had no chance to circle.
func (j *joining) step(now time.Duration) (pause time.Duration) {
	pause, j.stepped = now-j.stepped, now
	if pause > maxPause {
		j.changed, j.closed, j.confirmed = false, false, false
		if j.circlesUntil > 0 {
			j.circlesUntil += pause
		}
	}
	return pause
}

func (j *joining) safe(now time.Duration, managed bool) bool {
	switch {
	case !managed:
		return j.announced && now >= j.began+listenTime && !j.circles(now)
	case j.closed:
		return j.changed || j.confirmed
	}
	return j.announced && j.run >= oneSided
}
