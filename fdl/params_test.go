package fdl

import (
	"slices"
	"testing"
	"time"
)

func TestDefaultParams(t *testing.T) {
	// Tsl, max Tsdr, Tqui, Tset, Tid1, Tid2, retries
	table := map[Baud][7]int{
		9600:     {100, 60, 0, 1, 37, 60, 1},
		19200:    {100, 60, 0, 1, 37, 60, 1},
		45450:    {640, 400, 0, 95, 225, 400, 1},
		93750:    {100, 60, 0, 1, 37, 60, 1},
		187500:   {100, 60, 0, 1, 37, 60, 1},
		500000:   {200, 100, 0, 1, 37, 100, 1},
		1500000:  {300, 150, 0, 1, 37, 150, 1},
		3000000:  {400, 250, 3, 4, 46, 250, 2},
		6000000:  {600, 450, 6, 8, 57, 450, 3},
		12000000: {1000, 800, 9, 16, 76, 800, 4},
	}
	if len(Bauds()) != len(table) || !slices.IsSorted(Bauds()) {
		t.Errorf("the rates are %v", Bauds())
	}
	for baud, want := range table {
		p, err := DefaultParams(baud, 2)
		got := [7]int{p.SlotTime, p.MaxTsdr, p.Quiet, p.Setup, p.Idle1(), p.Idle2(), p.Retries}
		if err != nil || got != want || p.MinTsdr != 11 || p.claimTime() != 10*want[0] {
			t.Errorf("%d bit/s: got %v from %+v, error %v, want %v", baud, got, p, err, want)
		}
	}
	if _, err := DefaultParams(115200, 2); err == nil {
		t.Error("115200 bit/s was accepted")
	}
}

func TestBadParamsAreRefused(t *testing.T) {
	for name, spoil := range map[string]func(*Params){
		"rate":      func(p *Params) { p.Baud = 0 },
		"address":   func(p *Params) { p.Address = 126 },
		"HSA":       func(p *Params) { p.HSA = 1 },
		"min Tsdr":  func(p *Params) { p.MinTsdr = 10 },
		"slot time": func(p *Params) { p.SlotTime = p.MaxTsdr + 14 },
		"retries":   func(p *Params) { p.Retries = -1 },
		"Ttr":       func(p *Params) { p.TokenRotation = 0 },
	} {
		p, _ := DefaultParams(19200, 2)
		spoil(&p)
		if _, err := NewMaster(p, nil); err == nil {
			t.Errorf("a bad %s was accepted", name)
		}
	}
}

func TestBitTimes(t *testing.T) {
	if got := Baud(19200).Bits(360); got != 18750*time.Microsecond {
		t.Errorf("360 bits at 19200 take %v", got)
	}
	if got := Baud(12000000).Chars(1); got != 917 {
		t.Errorf("a character at 12 Mbit/s takes %v, want 916.7 ns rounded up", got)
	}
	if got := Baud(187500).InBits(time.Millisecond); got != 188 {
		t.Errorf("1 ms at 187500 is %d bits, want 187.5 rounded up", got)
	}
}
