package testrig_test

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

const rate fdl.Baud = 1500000

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// program is a master that sends every slave the same outputs and keeps its inputs.
type program struct {
	*dp.Master
	link *fdl.Master
	out  []byte
	in   map[byte][]byte
}

func newProgram(params fdl.Params, cycle time.Duration, peers ...dp.PeerConfig) *program {
	p := &program{in: map[byte][]byte{}}
	p.Master = must(dp.NewMaster(dp.MasterConfig{Bus: params, Cycle: cycle, Peers: peers}, p))
	p.link = must(fdl.NewMaster(params, p.Master))
	p.SetMode(0, dp.Operate)
	return p
}

func (p *program) Outputs(_ time.Duration, _ *dp.PeerStatus, out []byte) { copy(out, p.out) }
func (p *program) Exchanged(_ time.Duration, peer *dp.PeerStatus, in []byte, _ bool) {
	p.in[peer.Address] = bytes.Clone(in)
}
func (*program) Changed(time.Duration, *dp.PeerStatus) {}
func (*program) CycleStarted(_, _ time.Duration)       {}
func (*program) JobDone(time.Duration, *dp.JobResult)  {}

// bench is a master and one slave on a virtual bus, with a cycle of 2 ms.
type bench struct {
	*testrig.Bus
	*program
	t        *testing.T
	peer     *dp.PeerStatus
	counters *dp.PeerCounters
}

func newBench(t *testing.T, station fdl.Station, peer dp.PeerConfig, opts ...testrig.TapOption) *bench {
	params := must(fdl.DefaultParams(rate, 0))
	b := &bench{Bus: testrig.NewBus(params), program: newProgram(params, 2*time.Millisecond, peer), t: t}
	b.peer, b.counters = b.Peer(peer.Address)
	b.Attach(b.link)
	b.Attach(station, opts...)
	b.awaitCondition(dp.Exchanging)
	return b
}

func (b *bench) await(what string, reached func() bool) {
	b.t.Helper()
	if !b.RunUntil(20*time.Second, reached) {
		b.t.Fatalf("gave up waiting for %s; the inputs are [% X]", what, b.inputs())
	}
}

func (b *bench) awaitCondition(c dp.Condition) {
	b.t.Helper()
	b.await("a condition", func() bool { return b.peer.Condition == c })
}

func (b *bench) inputs() []byte { return b.in[b.peer.Address] }

func loopbackPair(address byte) (*testrig.Slave, dp.PeerConfig) {
	cfg := []byte{0x31}
	slave := must(testrig.NewSlave(dp.SlaveConfig{
		Address: address, Rates: []fdl.Baud{rate}, Ident: 0x80E0, Cfg: cfg, SetAddress: true,
	}, testrig.Loopback))
	return slave, dp.PeerConfig{Address: address, Ident: 0x80E0, Cfg: cfg}
}

// ask gives a station one frame and returns its reply.
func ask(station fdl.Station, now time.Duration, frame string) []byte {
	station.Hear(now, unhex(frame), false)
	reply, _ := station.Step(now + time.Millisecond)
	return reply
}

func TestSlaveLoopsBackAndStartsAfresh(t *testing.T) {
	slave, peer := loopbackPair(8)
	b := newBench(t, slave, peer)
	b.out = unhex("42 24")
	b.await("the outputs to come back", func() bool { return bytes.Equal(b.inputs(), b.out) })

	slave.Power(true)
	if slave.DP().Status().State != dp.DataExchange {
		t.Error("switching on a running slave restarted it")
	}
	slave.Power(false)
	if slave.DP().Status().OutputsValid {
		t.Error("a slave without power has valid outputs")
	}
	b.awaitCondition(dp.NoAnswer)
	slave.Power(true)
	if s := slave.DP(); s.Exchanges() != 0 || !bytes.Equal(s.Inputs(), []byte{0, 0}) {
		t.Errorf("%d exchanges and inputs [% X] outlived the power", s.Exchanges(), s.Inputs())
	}
	b.awaitCondition(dp.Exchanging)
	if err := b.Err(); err != nil {
		t.Error(err)
	}
}

func TestSlaveBehavesBeforeItAnswers(t *testing.T) {
	slave := must(testrig.NewSlave(dp.SlaveConfig{Address: 8, Rates: []fdl.Baud{rate}, Ident: 0x80E0, Cfg: []byte{0x10}},
		func(_ time.Duration, s *dp.Slave) { s.SetDiagnosis(dp.DiagExtDiag, []byte{0x02, 0x01}) }))
	got := ask(slave, 0, "68 05 05 68 88 81 6D 3C 3E F0 16")
	if want := unhex("68 0D 0D 68 81 88 08 3E 3C 0A 05 00 FF 80 E0 02 01 FC 16"); !bytes.Equal(got, want) {
		t.Errorf("the first diagnosis is [% X], want [% X]", got, want)
	}
}

func TestSlaveKeepsItsAddressWithoutPower(t *testing.T) {
	slave, _ := loopbackPair(126)
	ask(slave, 0, "68 09 09 68 FE 82 6D 37 3E 08 80 E0 00 CA 16") // Set_Slave_Add: 8
	slave.Power(false)
	slave.Power(true)
	if got := ask(slave, time.Second, "10 08 02 49 53 16"); !bytes.Equal(got, unhex("10 02 08 00 0A 16")) {
		t.Errorf("address 8 answers [% X]", got)
	}
}
