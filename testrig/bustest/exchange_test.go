package bustest

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

func TestExchangeAtEveryRate(t *testing.T) {
	for _, baud := range fdl.Bauds() {
		t.Run(fmt.Sprint(baud), func(t *testing.T) {
			p := newPlant(t, baud)
			m, s := p.running(config(0, peer(8, 2, 3)))
			m.out[8] = []byte{1, 2, 3}
			copy(s[0].Inputs(), []byte{4, 5})
			m.runCycles(20)
			equalBytes(t, "inputs", m.in[8], 4, 5)
			equalBytes(t, "outputs", s[0].Outputs(), 1, 2, 3)
			equal(t, "retries", m.counters(8).Retries, 0)
			equal(t, "losses", m.counters(8).Losses, 0)
		})
	}
}

func TestStartUpOrder(t *testing.T) {
	p := newPlant(t, 1500000, singleMaster)
	p.record()
	m, _ := p.running(config(0, peer(8, 2, 2)))
	var saps []fdl.SAP
	for _, f := range p.frames {
		if f.IsRequest() {
			saps = append(saps, f.DSAP)
		}
	}
	if want := []fdl.SAP{sapControl, sapDiag, sapSetPrm, sapCheckCfg, sapDiag, sapControl, fdl.NoSAP}; !slices.Equal(saps, want) {
		t.Errorf("requests went to SAPs %v, want %v", saps, want)
	}
	wantConditions(t, m, 8, dp.Starting, dp.Exchanging)
}

func wantConditions(t *testing.T, m *master, address byte, want ...dp.Condition) {
	t.Helper()
	if got := m.conditions[address]; !slices.Equal(got, want) {
		t.Fatalf("slave %d went through conditions %v, want %v", address, got, want)
	}
}

func TestSlavesWithoutInputsOrOutputs(t *testing.T) {
	p := newPlant(t, 500000)
	neither := peer(10, 0, 0)
	neither.Cfg = []byte{0}
	m, s := p.running(config(0, peer(8, 0, 2), peer(9, 2, 0), neither))
	p.record()
	m.out[8] = []byte{1, 2}
	copy(s[1].Inputs(), []byte{3, 4})
	s[0].SetDiagnosis(dp.DiagExtDiag, []byte{0x02, 0x55})
	m.runCycles(6)
	equalBytes(t, "outputs", s[0].Outputs(), 1, 2)
	equalBytes(t, "inputs", m.in[9], 3, 4)
	equalBytes(t, "the dummy byte that carries DH", m.in[8])
	equalBytes(t, "diagnosis", m.reported[8].Diagnosis.Bytes(), 0x08, 0x0C, 0, 2, 0x0A, 0x35, 0x02, 0x55)
	equal(t, "a request without outputs", p.requests(9, fdl.NoSAP)[0].Kind, fdl.SD1)
	for a := byte(8); a <= 10; a++ {
		wantConditions(t, m, a, dp.Starting, dp.Exchanging)
	}
}

func TestSD3IsTakenButNeverSent(t *testing.T) {
	p := newPlant(t, 187500)
	p.record()
	c := peer(8, 8, 8)
	s := p.slaveFor(c)
	s.rewrite(func(t *fdl.Telegram) {
		if t.Kind == fdl.SD2 {
			t.Kind = fdl.SD3
		}
	})
	copy(s.Inputs(), "12345678")
	m := p.master(config(0, c))
	m.awaitAll(time.Second)
	equal(t, "inputs", string(m.in[8]), "12345678")
	equal(t, "the reply's kind", p.frames[len(p.frames)-1].Kind, fdl.SD3)
	equal(t, "the request's kind", p.requests(8, fdl.NoSAP)[0].Kind, fdl.SD2)
}

func TestPorts(t *testing.T) {
	const baud fdl.Baud = 187500
	type options = []testrig.TapOption
	uart, usb := testrig.ReceiveFIFO(16, baud.Bits(32)), testrig.LatencyTimer(16*ms)
	for name, c := range map[string]struct {
		slot          int
		master, slave options
	}{
		"single characters": {100, options{testrig.ReceiveFIFO(1, 0)}, options{testrig.ReceiveFIFO(1, 0)}},
		"echo":              {100, options{testrig.Echo()}, options{testrig.Echo()}},
		"slowest slave":     {100, nil, options{testrig.ReplyDelay(baud.Bits(49))}},
		"UART":              {400, options{uart}, options{uart}},
		"UART with echo":    {400, options{uart, testrig.Echo()}, options{uart, testrig.Echo()}},
		"USB":               {baud.InBits(20 * ms), options{usb}, nil},
		"USB with echo":     {baud.InBits(40 * ms), options{usb, testrig.Echo()}, options{usb, testrig.Echo()}},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPlant(t, baud, slotTime(c.slot))
			cfg := config(0, peer(8, 244, 244), peer(9, 0, 1), peer(10, 1, 0))
			var slaves []*slave
			for i := range cfg.Peers {
				cfg.Peers[i].Watchdog = time.Second
				slaves = append(slaves, p.slaveFor(cfg.Peers[i], c.slave...))
			}
			m := p.master(cfg, c.master...)
			m.awaitAll(5 * time.Second)
			// Data that looks like frames must stay data.
			m.out[8] = bytes.Repeat([]byte{0xE5, 0xDC, 0x02, 0x02}, 61)
			copy(slaves[0].Inputs(), m.out[8])
			m.runCycles(30)
			equalBytes(t, "inputs", m.in[8], m.out[8]...)
			equalBytes(t, "outputs", slaves[0].Outputs(), m.out[8]...)
			for _, c := range cfg.Peers {
				equal(t, "retries and losses", m.counters(c.Address).Retries+m.counters(c.Address).Losses, 0)
			}
			equal(t, "bad frames", m.link.Status().Faults, 0)
		})
	}
}

func TestManyLateEchoesAreNoSecondMaster(t *testing.T) {
	p := newPlant(t, 1500000, slotTime(30000), singleMaster)
	m := p.master(config(ms), testrig.Echo(), testrig.LatencyTimer(16*ms))
	offline := p.RunUntil(2*time.Second, func() bool { return m.link.Status().State == fdl.DuplicateAddress })
	equal(t, "took its own tokens for another master's", offline, false)
}

func TestFullBus(t *testing.T) {
	p := newPlant(t, 12000000)
	m, slaves := p.running(config(0, peers(125, 244, 244)...))
	for i, s := range slaves {
		a := m.cfg.Peers[i].Address
		m.out[a] = bytes.Repeat([]byte{a}, 244)
		copy(s.Inputs(), bytes.Repeat([]byte{^a}, 244))
	}
	m.runCycles(2)
	for i, s := range slaves {
		a := m.cfg.Peers[i].Address
		equalBytes(t, "outputs", s.Outputs(), m.out[a]...)
		equalBytes(t, "inputs", m.in[a], s.Inputs()...)
		wantConditions(t, m, a, dp.Starting, dp.Exchanging)
	}
}

// peers takes the lowest n addresses beside the master's.
func peers(n, in, out int) (all []dp.PeerConfig) {
	for a := byte(0); len(all) < n; a++ {
		if a != 2 {
			all = append(all, peer(a, in, out))
		}
	}
	return all
}

func TestBaudSearch(t *testing.T) {
	rates := fdl.Bauds()
	slices.Reverse(rates)
	for _, baud := range []fdl.Baud{9600, 45450, 187500, 1500000} {
		t.Run(fmt.Sprint(baud), func(t *testing.T) {
			p := newPlant(t, baud)
			c := peer(8, 2, 2)
			cfg := p.slaveConfig(c)
			cfg.Rates = rates
			s := must(dp.NewSlave(cfg))
			p.Attach(s, testrig.FollowRate(func() fdl.Baud { return s.Status().Baud }))
			m := p.master(config(50*ms, c))
			m.awaitAll(4 * time.Second)
			equal(t, "rate", s.Status().Baud, baud)
			equal(t, "found", s.Status().BaudFound, true)

			// A new master comes with another rate.
			m.tap.Unplug()
			other := config(50*ms, c)
			other.Bus = must(fdl.DefaultParams(19200, 1))
			m = p.master(other, testrig.FollowRate(func() fdl.Baud { return 19200 }))
			m.awaitAll(6 * time.Second)
			equal(t, "new rate", s.Status().Baud, 19200)
			p.ClearErr() // the referee keeps to the first rate
		})
	}
}
