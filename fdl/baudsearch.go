package fdl

import "time"

const (
	searchDwell  = 1500 * time.Millisecond // at a silent rate: longer than a master's cycle
	searchGiveUp = 10 * time.Second        // at a rate that was right
	// Nothing but garbage for this long, and this much of it, rules a rate out sooner.
	searchHaste  = 200 * time.Millisecond
	searchFaults = 8
)

// baudSearch finds the bus rate by listening. Only a frame with a checksum
// proves a rate: garbage can pass for a token or a short acknowledge.
type baudSearch struct {
	rates   []Baud
	at      int
	found   bool
	held    bool
	started bool
	since   time.Duration // the last flawless frame, or change of rate
	faults  int           // since then
}

func (s *baudSearch) flawless(now time.Duration) {
	s.found, s.started, s.since, s.faults = true, true, now, 0
}

func (s *baudSearch) step(now time.Duration) (rate Baud, wake time.Duration) {
	if !s.started {
		s.started, s.since = true, now
	}
	if s.held {
		return s.rates[s.at], Never
	}
	if now >= s.deadline() {
		s.at = (s.at + 1) % len(s.rates)
		s.found, s.since, s.faults = false, now, 0
	}
	return s.rates[s.at], s.deadline()
}

func (s *baudSearch) deadline() time.Duration {
	switch {
	case s.found && s.faults >= searchFaults:
		return s.since + searchDwell
	case s.found:
		return s.since + searchGiveUp
	case s.faults >= searchFaults:
		return s.since + searchHaste
	}
	return s.since + searchDwell
}
