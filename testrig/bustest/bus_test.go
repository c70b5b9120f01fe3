package bustest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/testrig"
)

var (
	statusRequest = []byte{0x10, 0x08, 0x02, 0x49, 0x53, 0x16}
	statusReply   = []byte{0x10, 0x02, 0x08, 0x00, 0x0A, 0x16}
	globalControl = []byte{0x68, 0x07, 0x07, 0x68, 0xFF, 0x81, 0x46, 0x3A, 0x3E, 0x00, 0x00, 0x3E, 0x16}
	token         = []byte{0xDC, 0x02, 0x01}
)

// listener keeps what it hears, as text, with the times in bits.
type listener struct {
	baud    fdl.Baud
	calls   []string
	data    []byte
	damaged int
}

func (l *listener) Hear(now time.Duration, data []byte, damaged bool) {
	l.calls, l.data = append(l.calls, fmt.Sprintf("%d: %X", l.baud.InBits(now), data)), append(l.data, data...)
	if damaged {
		l.damaged++
	}
}

func (l *listener) Step(time.Duration) ([]byte, time.Duration) { return nil, fdl.Never }

func (p *plant) listen(opts ...testrig.TapOption) *listener {
	l := &listener{baud: p.params.Baud}
	p.Attach(l, opts...)
	return l
}

func TestRefereeHoldsEachPauseToTheBit(t *testing.T) {
	for name, c := range map[string]struct {
		first, second []byte
		release       int
		least         int
		err           error
	}{
		"min Tsdr":           {statusRequest, statusReply, 0, 30, testrig.ErrShortIdle},
		"Tid1 after a reply": {statusReply, statusRequest, 0, 46, testrig.ErrShortIdle},
		"Tid1 after a token": {token, token, 0, 46, testrig.ErrShortIdle},
		"Tid2":               {globalControl, token, 0, 250, testrig.ErrShortIdle},
		"direction switch":   {statusRequest, statusReply, 40, 40, testrig.ErrLateSwitch},
	} {
		for pause, want := range map[int]error{c.least: nil, c.least - 1: c.err, -1: testrig.ErrCollision} {
			p := newPlant(t, 3000000, func(p *fdl.Params) { p.MinTsdr = 30 })
			var first script
			first.send(0, c.first...)
			p.Attach(&first, testrig.ReleaseDelay(p.bits(c.release)))
			p.inject(p.params.Baud.Chars(len(c.first))+p.bits(pause), c.second...)
			l := p.listen()
			p.Run(ms)
			if err := p.Err(); !errors.Is(err, want) {
				t.Errorf("%s, after %d bits: got %v, want %v", name, pause, err, want)
			}
			destroyed := errors.Is(want, testrig.ErrCollision) || errors.Is(want, testrig.ErrLateSwitch)
			equal(t, name+": damaged characters", l.damaged > 0, destroyed)
			p.ClearErr()
		}
	}
}

type restless struct{ script }

func (*restless) Step(now time.Duration) ([]byte, time.Duration) { return nil, now }

func TestRestlessStationIsReportedAndCannotHangTheBus(t *testing.T) {
	p := newPlant(t, 500000)
	p.Attach(&restless{})
	p.Run(ms)
	equal(t, "reported", p.Err() != nil, true)
	p.ClearErr()
}

func TestPortsHandOverInTheirOwnWay(t *testing.T) {
	p := newPlant(t, 500000)
	p.inject(0, statusRequest...)
	ports := map[string]*listener{
		"66: 100802495316": p.listen(),
		"11: 10, 22: 08, 33: 02, 44: 49, 55: 53, 66: 16": p.listen(testrig.ReceiveFIFO(1, 0)),
		"44: 10080249, 98: 5316":                         p.listen(testrig.ReceiveFIFO(4, p.bits(32))),
		"50: 10080249, 100: 5316":                        p.listen(testrig.LatencyTimer(p.bits(50))),
	}
	unplugged := &listener{}
	p.Attach(unplugged).Unplug()
	p.Run(ms)
	for want, l := range ports {
		equal(t, "calls", strings.Join(l.calls, ", "), want)
	}
	equal(t, "calls when unplugged", len(unplugged.calls), 0)
}

func TestWrongRateIsGarbage(t *testing.T) {
	p := newPlant(t, 500000)
	p.inject(ms, globalControl...)
	l := p.listen(testrig.FollowRate(func() fdl.Baud { return 187500 }))
	p.Run(2 * ms)
	within(t, "damaged characters", l.damaged, 5, len(globalControl))
}

func TestInjectedFaults(t *testing.T) {
	run := func(f testrig.BusFaults) (*plant, *listener) {
		p := newPlant(t, 500000)
		p.SetFaults(f)
		p.record()
		p.inject(0, statusReply...)
		l := p.listen()
		p.Run(10 * ms)
		return p, l
	}
	passedParity := 0
	for seed := range uint64(200) {
		_, l := run(testrig.BusFaults{Seed: seed, Lost: 1})
		equalBytes(t, "lost", l.data)
		p, _ := run(testrig.BusFaults{Seed: seed, Late: 1})
		within(t, "late", p.frames[0].start, p.bits(200), p.bits(600))
		_, l = run(testrig.BusFaults{Seed: seed, Doubled: 1})
		equalBytes(t, "doubled", l.data, slices.Concat(statusReply, statusReply)...)
		p, l = run(testrig.BusFaults{Seed: seed, Split: 1})
		equalBytes(t, "split", l.data, statusReply...)
		within(t, "its pause", p.frames[1].start-p.frames[0].end, p.bits(1), p.bits(400))

		_, l = run(testrig.BusFaults{Seed: seed, Noise: 1})
		_, again := run(testrig.BusFaults{Seed: seed, Noise: 1})
		equal(t, "the same seed", slices.Equal(l.calls, again.calls), true)
		if l.damaged == 0 {
			passedParity++
			_, err := fdl.Parse(l.data)
			equal(t, "noise that passes parity fails the frame's checks", err != nil, true)
		}
	}
	within(t, "noisy frames that pass parity", passedParity, 10, 60)
}
