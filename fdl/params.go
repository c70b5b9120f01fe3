package fdl

import (
	"fmt"
	"time"
)

// Times on the wire, in bits.
const (
	CharBits = 11 // start, eight data bits, parity, stop
	SyncBits = 33 // Tsyn: the idle time before a request or token
	MinTsdr  = 11 // the soonest a station may reply
)

// Baud is a bus rate in bit/s.
type Baud int

// Bits is the time that n bits take, rounded up.
func (b Baud) Bits(n int) time.Duration {
	return (time.Duration(n)*time.Second + time.Duration(b) - 1) / time.Duration(b)
}

// Chars is the time that n characters take.
func (b Baud) Chars(n int) time.Duration { return b.Bits(n * CharBits) }

// InBits is d in bit times, rounded up.
func (b Baud) InBits(d time.Duration) int {
	return int((d*time.Duration(b) + time.Second - 1) / time.Second)
}

// Params are the bus parameters of one master. Times are in bits.
type Params struct {
	Baud    Baud
	Address byte

	SlotTime int // Tsl: how long to wait for a reply's first character
	MinTsdr  int
	MaxTsdr  int
	Quiet    int // Tqui
	Setup    int // Tset
	Retries  int

	HSA           byte // the highest address that a master may have, inclusive
	TokenRotation int  // Ttr
	GapFactor     int  // G: the pause between searches for new masters, in Ttr
	SingleMaster  bool // never search for other masters
}

var standardParams = [...]Params{
	{Baud: 9600, SlotTime: 100, MaxTsdr: 60, Setup: 1, Retries: 1},
	{Baud: 19200, SlotTime: 100, MaxTsdr: 60, Setup: 1, Retries: 1},
	{Baud: 45450, SlotTime: 640, MaxTsdr: 400, Setup: 95, Retries: 1},
	{Baud: 93750, SlotTime: 100, MaxTsdr: 60, Setup: 1, Retries: 1},
	{Baud: 187500, SlotTime: 100, MaxTsdr: 60, Setup: 1, Retries: 1},
	{Baud: 500000, SlotTime: 200, MaxTsdr: 100, Setup: 1, Retries: 1},
	{Baud: 1500000, SlotTime: 300, MaxTsdr: 150, Setup: 1, Retries: 1},
	{Baud: 3000000, SlotTime: 400, MaxTsdr: 250, Quiet: 3, Setup: 4, Retries: 2},
	{Baud: 6000000, SlotTime: 600, MaxTsdr: 450, Quiet: 6, Setup: 8, Retries: 3},
	{Baud: 12000000, SlotTime: 1000, MaxTsdr: 800, Quiet: 9, Setup: 16, Retries: 4},
}

// Bauds lists the ten PROFIBUS rates, slowest first.
func Bauds() []Baud {
	rates := make([]Baud, len(standardParams))
	for i, p := range standardParams {
		rates[i] = p.Baud
	}
	return rates
}

// DefaultParams gives the customary DP parameters for a rate. They suit an ASIC:
// behind an operating system, lengthen SlotTime.
func DefaultParams(baud Baud, address byte) (Params, error) {
	for _, p := range standardParams {
		if p.Baud == baud {
			p.Address, p.MinTsdr, p.HSA = address, MinTsdr, DefaultAddress
			p.TokenRotation, p.GapFactor = 32768, 10
			return p, p.Validate()
		}
	}
	return Params{}, fmt.Errorf("fdl: %d bit/s is no PROFIBUS rate; use one of %v", baud, Bauds())
}

// Validate reports parameters that cannot work together.
func (p Params) Validate() error {
	switch {
	case p.Baud <= 0:
		return fmt.Errorf("fdl: the rate %d is not positive", p.Baud)
	case p.Address > MaxAddress:
		return fmt.Errorf("fdl: address %d is above %d", p.Address, MaxAddress)
	case p.HSA < p.Address || p.HSA >= Broadcast:
		return fmt.Errorf("fdl: the highest master address must be between %d and %d", p.Address, DefaultAddress)
	case p.MinTsdr < MinTsdr || p.MinTsdr > 255:
		return fmt.Errorf("fdl: min Tsdr must be between %d and 255 bits", MinTsdr)
	case p.SlotTime < p.MinSlotTime():
		return fmt.Errorf("fdl: the slot time must be at least %d bits", p.MinSlotTime())
	case p.Retries < 0 || p.TokenRotation <= 0 || p.GapFactor <= 0:
		return fmt.Errorf("fdl: retries must not be negative, and Ttr and G must be positive")
	}
	return nil
}

func (p Params) margin() int { return 2 + 2*p.Setup + p.Quiet }

// MinSlotTime is the shortest slot time in which the slowest station can answer.
func (p Params) MinSlotTime() int { return max(p.MaxTsdr, p.MinTsdr) + CharBits + p.margin() }

// Idle1 is Tid1, the idle time after a reply or a token.
func (p Params) Idle1() int { return max(SyncBits+p.margin(), p.MinTsdr) }

// Idle2 is Tid2, the idle time after a request that gets no reply.
func (p Params) Idle2() int { return max(p.Idle1(), p.MaxTsdr) }

// claimTime is Tto, the silence after which this master makes a new token. It
// grows with the address, so the lowest master wins.
func (p Params) claimTime() int { return (6 + 2*int(p.Address)) * p.SlotTime }
