package testrig

import (
	"math/bits"
	"math/rand/v2"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// BusFaults are the chances, from 0 to 1, that a frame meets a fault. It meets at
// most one. The referee blames no station for a frame that did.
type BusFaults struct {
	Seed uint64
	// Noise flips one to three bits, which is what PROFIBUS promises to detect. Two
	// flips in one character pass its parity check.
	Noise   float64
	Lost    float64 // a reply never reaches the line
	Late    float64 // a reply starts one to three slot times late
	Split   float64 // a frame pauses for up to two slot times
	Doubled float64 // a frame is followed at once by a copy
}

// SetFaults replaces the faults. The zero value ends them.
func (b *Bus) SetFaults(f BusFaults) { b.faults = newFaultSource(f) }

// FaultCounts says how many frames have met each of the BusFaults.
type FaultCounts struct{ Noise, Lost, Late, Split, Doubled int }

// Struck counts the faults since the bus was made.
func (b *Bus) Struck() FaultCounts { return b.struck }

type faultSource struct {
	BusFaults
	rand *rand.Rand
}

func newFaultSource(f BusFaults) faultSource {
	return faultSource{BusFaults: f, rand: rand.New(rand.NewPCG(f.Seed, 0))}
}

func (f *faultSource) strikes(chance float64) bool { return chance > 0 && f.rand.Float64() < chance }

// garbage is a character sampled at the wrong rate. Its parity and stop bits are
// each right by chance.
func (f *faultSource) garbage() (char byte, damaged bool) {
	n := f.rand.Uint32()
	return byte(n), n>>8&3 != 0
}

func (b *Bus) scheduleWithFaults(from *Tap, start time.Duration, frame []byte) {
	f, slot := &b.faults, b.params.SlotTime
	disturbed := func(start time.Duration, data []byte) *signal {
		s := b.schedule(from, start, data)
		s.disturbed = true
		return s
	}
	pause := func(least, most int) time.Duration { return from.baud.Bits(least + f.rand.IntN(most-least+1)) }
	switch reply := isReply(frame); {
	case reply && f.strikes(f.Lost):
		b.struck.Lost++
	case reply && f.strikes(f.Late):
		b.struck.Late++
		disturbed(start+pause(slot, 3*slot), frame)
	case f.strikes(f.Noise):
		b.struck.Noise++
		f.flipBits(disturbed(start, frame))
	case len(frame) > 1 && f.strikes(f.Split):
		b.struck.Split++
		cut := 1 + f.rand.IntN(len(frame)-1)
		disturbed(disturbed(start, frame[:cut]).end+pause(1, 2*slot), frame[cut:])
	case f.strikes(f.Doubled):
		b.struck.Doubled++
		disturbed(disturbed(start, frame).end+pause(0, 2*fdl.CharBits), frame)
	default:
		b.schedule(from, start, frame)
	}
}

// flipBits spreads its flips over neighbouring characters, as a spike does.
func (f *faultSource) flipBits(s *signal) {
	const startAndStop = 1 | 1<<(fdl.CharBits-1)
	at := f.rand.IntN(len(s.heard))
	for flips := 1 + f.rand.IntN(3); flips > 0 && at < len(s.heard); at++ {
		n := 1 + f.rand.IntN(flips)
		var mask uint16
		for bits.OnesCount16(mask) < n {
			mask |= 1 << f.rand.IntN(fdl.CharBits)
		}
		s.heard[at] ^= byte(mask >> 1)
		s.damaged[at], s.flawed = mask&startAndStop != 0 || n%2 == 1, true
		flips -= n
	}
}
