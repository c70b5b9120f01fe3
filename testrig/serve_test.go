package testrig_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

func serveInTest(t *testing.T, port interface {
	testrig.Port
	Close() error
}, stations ...fdl.Station) {
	done := make(chan error)
	go func() { done <- testrig.Serve(t.Context(), port, stations...) }()
	t.Cleanup(func() {
		if err := errors.Join(<-done, port.Close()); err != nil {
			t.Error(err)
		}
	})
}

// eventually relies on the test binary's timeout, so a slow machine cannot fail it.
func eventually(station *testrig.LockedStation, reached func() bool) {
	for ok := false; !ok; time.Sleep(5 * time.Millisecond) {
		station.Do(func() { ok = reached() })
	}
}

func patientParams() fdl.Params {
	params := must(fdl.DefaultParams(rate, 0))
	params.SlotTime, params.SingleMaster = rate.InBits(50*time.Millisecond), true
	return params
}

func TestServeAFullBus(t *testing.T) {
	var stations []fdl.Station
	var peers []dp.PeerConfig
	var last *testrig.Slave
	for address := byte(1); address <= fdl.MaxAddress; address++ {
		slave, peer := loopbackPair(address)
		stations, peers, last = append(stations, slave), append(peers, peer), slave
	}
	lockedLast := testrig.Locked(last)
	stations[len(stations)-1] = lockedLast
	p := newProgram(patientParams(), 0, peers...)
	p.out = unhex("42 24")
	master := testrig.Locked(p.link)

	pty := must(hal.OpenPty())
	serial := must(hal.OpenSerial(hal.SerialConfig{Path: pty.Path(), Baud: int(rate)}))
	serveInTest(t, pty, stations...)
	serveInTest(t, serial, master)
	eventually(master, func() bool {
		return !slices.ContainsFunc(peers, func(c dp.PeerConfig) bool { return !bytes.Equal(p.in[c.Address], p.out) })
	})

	status, _ := p.Peer(fdl.MaxAddress)
	lockedLast.Do(func() { last.Power(false) })
	eventually(master, func() bool { return status.Condition == dp.NoAnswer })
	lockedLast.Do(func() { last.Power(true) })
	eventually(master, func() bool { return status.Condition == dp.Exchanging })
}

func TestServedStationsHearEachOther(t *testing.T) {
	slave, peer := loopbackPair(8)
	p := newProgram(patientParams(), 0, peer)
	p.out = unhex("42 24")
	master := testrig.Locked(p.link)
	serveInTest(t, must(hal.OpenPty()), master, slave)
	eventually(master, func() bool { return bytes.Equal(p.in[8], p.out) })
}

// oneRatePort is a line on which a master asks station 8 for its status, and
// which gives garbage at any rate but the master's.
type oneRatePort struct {
	busRate int
	rates   []int
	reply   []byte
	replied func()
}

func (p *oneRatePort) SetBaud(baud int) error {
	p.rates = append(p.rates, baud)
	return nil
}

func (p *oneRatePort) Send(frame []byte) error {
	p.reply = bytes.Clone(frame)
	p.replied()
	return nil
}

func (p *oneRatePort) Receive(buf []byte, deadline time.Duration) (int, bool, error) {
	next := hal.Now() + 5*time.Millisecond
	hal.SleepUntil(min(next, deadline))
	switch {
	case deadline < next:
		return 0, false, nil
	case p.rates[len(p.rates)-1] != p.busRate:
		return 0, true, nil
	}
	return copy(buf, unhex("10 08 02 49 53 16")), false, nil
}

func TestServeFollowsTheRateSearch(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	port := &oneRatePort{busRate: 187500, replied: cancel}
	feller := must(testrig.NewFeller(testrig.FellerConfig{Address: 8, Rates: []fdl.Baud{500000, 187500, 19200}}))
	if err := testrig.Serve(ctx, port, testrig.Locked(testrig.WithFaults(feller, testrig.Faults{}))); err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(port.rates[:2], []int{500000, 187500}) || !bytes.Equal(port.reply, unhex("10 02 08 00 0A 16")) {
		t.Errorf("it tried %v and replied [% X]", port.rates, port.reply)
	}
}

func TestServeReportsAFailedPort(t *testing.T) {
	pty := must(hal.OpenPty())
	pty.Close()
	if err := testrig.Serve(t.Context(), pty); !errors.Is(err, os.ErrClosed) {
		t.Errorf("got %v", err)
	}
}
