package testrig

import (
	"math/rand/v2"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// Faults says how badly a station behaves. The zero value is a sound one.
type Faults struct {
	Noise        float64       // the share of its frames, 0-1, in which one bit is flipped
	LostReplies  float64       // the share that is never sent, though the request has acted
	RestartEvery time.Duration // 0: never
	Seed         uint64        // the same seed spoils the same frames
}

// WithFaults returns station with faults added. It restarts a station by
// switching it off and on, so RestartEvery needs one with a method Power(on bool).
func WithFaults(station fdl.Station, faults Faults) fdl.Station {
	return &faultyStation{Station: station, faults: faults, dice: rand.New(rand.NewPCG(faults.Seed, 0))}
}

type faultyStation struct {
	fdl.Station
	faults    Faults
	dice      *rand.Rand
	restartAt time.Duration // 0 until the first step
	spoilt    []byte
}

func (f *faultyStation) Step(now time.Duration) (send []byte, wake time.Duration) {
	restartAt := f.restartIfDue(now)
	send, wake = f.Station.Step(now)
	for send != nil && f.dice.Float64() < f.faults.LostReplies {
		send, wake = f.Station.Step(now)
	}
	if len(send) > 0 && f.dice.Float64() < f.faults.Noise {
		// The station keeps its own frame, to repeat it on a retry.
		f.spoilt = append(f.spoilt[:0], send...)
		f.spoilt[f.dice.IntN(len(send))] ^= 1 << f.dice.IntN(8)
		send = f.spoilt
	}
	return send, min(wake, restartAt)
}

func (f *faultyStation) restartIfDue(now time.Duration) (next time.Duration) {
	if f.faults.RestartEvery <= 0 {
		return fdl.Never
	}
	if now >= f.restartAt {
		if f.restartAt != 0 {
			powerCycle(f.Station)
		}
		f.restartAt = now + f.faults.RestartEvery
	}
	return f.restartAt
}

func powerCycle(station fdl.Station) {
	switch s := station.(type) {
	case interface{ Power(on bool) }:
		s.Power(false)
		s.Power(true)
	case *faultyStation:
		powerCycle(s.Station)
	case *LockedStation:
		s.Do(func() { powerCycle(s.station) })
	}
}
