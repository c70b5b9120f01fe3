package testrig

import (
	"context"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
)

// servePoll bounds how long Serve takes to notice the end of its context, or a
// change made through [LockedStation.Do].
const servePoll = 20 * time.Millisecond

// Port is a serial line, such as a [hal.Serial] or a [hal.Pty]. Deadlines are on
// the clock of [hal.Now].
type Port interface {
	Send(frame []byte) error
	Receive(buf []byte, deadline time.Duration) (n int, damaged bool, err error)
	SetBaud(baud int) error
}

// Serve runs stations on port in real time, until ctx ends (it then returns nil)
// or the port fails. It leaves the port open. The stations hear each other, as on
// a bus. While no slave among them has found the bus rate, the port follows the
// search of the first.
func Serve(ctx context.Context, port Port, stations ...fdl.Station) error {
	s := server{port: port, stations: stations, wakes: make([]time.Duration, len(stations))}
	for ctx.Err() == nil {
		// A port closed together with the context is no failure.
		if err := s.turn(); err != nil && ctx.Err() == nil {
			return fmt.Errorf("testrig: %w", err)
		}
	}
	return nil
}

type server struct {
	port     Port
	stations []fdl.Station
	wakes    []time.Duration
	baud     fdl.Baud // as last set, or 0
	pollAt   time.Duration
	buf      [4 * fdl.MaxFrame]byte
}

// turn steps the stations that are due, then listens until the next one is.
func (s *server) turn() error {
	now := hal.Now()
	if now >= s.pollAt {
		s.pollAt = now + servePoll
		clear(s.wakes)
		if err := s.followSearch(); err != nil {
			return err
		}
	}
	deadline := s.pollAt
	for i, station := range s.stations {
		if s.wakes[i] <= now {
			var frame []byte
			if frame, s.wakes[i] = station.Step(now); frame != nil {
				if err := s.port.Send(frame); err != nil {
					return err
				}
				s.deliver(frame, false, i)
				deadline = now
				break
			}
		}
		deadline = min(deadline, s.wakes[i])
	}
	n, damaged, err := s.port.Receive(s.buf[:], deadline)
	if n > 0 || damaged {
		s.deliver(s.buf[:n], damaged, -1)
	}
	return err
}

// deliver lets all but the sender hear data, and makes every station due.
func (s *server) deliver(data []byte, damaged bool, sender int) {
	now := hal.Now()
	for i, station := range s.stations {
		if i != sender {
			station.Hear(now, data, damaged)
		}
	}
	clear(s.wakes)
}

func (s *server) followSearch() error {
	var want fdl.Baud
	for _, station := range s.stations {
		rate, found := searchedRate(station)
		if found {
			return nil
		}
		if want == 0 {
			want = rate
		}
	}
	if want == 0 || want == s.baud {
		return nil
	}
	s.baud = want
	return s.port.SetBaud(int(want))
}

// searchedRate is the rate at which a slave listens, or 0 for any other station.
func searchedRate(station fdl.Station) (rate fdl.Baud, found bool) {
	switch s := station.(type) {
	case *dp.Slave:
		return s.Status().Baud, s.Status().BaudFound
	case *Slave:
		if !s.off {
			return searchedRate(s.dp)
		}
	case *Feller:
		return searchedRate(s.slave)
	case *faultyStation:
		return searchedRate(s.Station)
	case *LockedStation:
		s.Do(func() { rate, found = searchedRate(s.station) })
	}
	return rate, found
}
