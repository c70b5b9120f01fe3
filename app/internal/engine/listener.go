package engine

import (
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// ListenPlan is a unit that only listens, so that its trace shows someone else's bus.
type ListenPlan struct {
	Auto bool // search for the rate
}

// listenerRole borrows a passive station's search for the rate. It is the unit's
// fdl.Station, and never gives it a frame to send.
type listenerRole struct {
	plan     ListenPlan
	baud     fdl.Baud // that the port opens at
	edition  edition
	port     tunable
	rate     fdl.Baud
	searcher *fdl.Responder // nil without a port
}

func (r *listenerRole) adopt(e edition)                      { r.edition = e }
func (r *listenerRole) detach(time.Duration)                 { r.searcher = nil }
func (r *listenerRole) tend(_ time.Duration, stop bool) bool { return stop }

func (r *listenerRole) attach(p port) fdl.Station {
	rates := []fdl.Baud{r.baud}
	if r.port, _ = p.(tunable); r.plan.Auto {
		rates = searchRates(r.port, r.baud)
	}
	r.rate, r.searcher = rates[0], fdl.NewResponder(fdl.Broadcast, rates, r)
	return r
}

// Serve implements fdl.Service.
func (r *listenerRole) Serve(time.Duration, fdl.Telegram) fdl.Reply { return fdl.Reply{} }

// Hear implements fdl.Station.
func (r *listenerRole) Hear(now time.Duration, data []byte, damaged bool) {
	r.searcher.Hear(now, data, damaged)
}

// Step implements fdl.Station.
func (r *listenerRole) Step(now time.Duration) ([]byte, time.Duration) {
	_, wake := r.searcher.Step(now)
	if rate, _ := r.searcher.Baud(); rate != r.rate && r.port.SetBaud(int(rate)) == nil {
		r.rate = rate
	}
	return nil, wake
}

func (r *listenerRole) report(s *unitStatus) {
	if s.Edition = r.edition; r.searcher != nil {
		s.Slave.Baud, s.Slave.BaudFound = r.searcher.Baud()
		s.Link.Faults = r.searcher.Faults()
	}
}
