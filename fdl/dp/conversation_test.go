package dp

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// Log A is a published capture of master 1 and an ET 200S at address 8.
const (
	logAPrm = "C0 00 00 11 21 00 00 00 00 00 00 01 00 00 00 00 00 00 00 00 20 01 00 18 18"
	logAExt = "49 00 00 00 00 00 00 00 00 14 82 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00"
)

// turn is a request and its reply.
type turn struct{ request, reply string }

var logA = []turn{
	{"68 05 05 68 88 81 6D 3C 3E F0 16", "68 0B 0B 68 81 88 08 3E 3C 02 05 00 FF 80 E0 F1 16"},
	{"68 05 05 68 88 81 5D 3B 3E DF 16", "68 08 08 68 81 88 08 3E 3B 00 10 10 AA 16"},
	{"68 25 25 68 88 81 7D 3D 3E B8 0D 0F 0B 80 E0 00" + logAPrm + "84 16", "E5"},
	{"68 08 08 68 88 81 5D 3E 3E 00 10 10 02 16", "E5"},
	{"68 05 05 68 88 81 7D 3C 3E 00 16", "68 28 28 68 81 88 08 3E 3C 00 0E 00 01 80 E0" + logAExt + "D9 16"},
}

// Log B has pyprofibus at 2 and a Festo terminal at 8. It gives the Set_Prm and the
// last diagnosis; the frames around them are laid out from the frame format.
var logB = []turn{
	{"68 05 05 68 88 82 6D 3C 3E F1 16", "68 0B 0B 68 82 88 08 3E 3C 02 05 00 FF 0A 35 D1 16"},
	{"68 13 13 68 88 82 5D 3D 3E B8 1E 01 00 0A 35 01 00 00 00 82 00 00 00 7B 16", "E5"},
	{"68 06 06 68 88 82 7D 3E 3E 31 34 16", "E5"},
	{"68 05 05 68 88 82 5D 3C 3E E1 16", "68 0B 0B 68 82 88 08 3E 3C 00 0C 00 02 0A 35 D9 16"},
}

var (
	exchangeWithDH = turn{"68 05 05 68 08 02 7D 42 24 ED 16", "68 05 05 68 02 08 0A BD DB AC 16"}
	operate        = turn{"68 07 07 68 FF 82 46 3A 3E 00 00 3F 16", ""}
)

const testBaud fdl.Baud = 500000

// recorder is an Application that keeps what it is told.
type recorder struct {
	in      []byte
	results []JobResult
}

func (*recorder) Outputs(_ time.Duration, _ *PeerStatus, out []byte) { copy(out, "\x42\x24") }
func (r *recorder) Exchanged(_ time.Duration, _ *PeerStatus, in []byte, _ bool) {
	r.in = bytes.Clone(in)
}
func (*recorder) Changed(time.Duration, *PeerStatus)        {}
func (*recorder) CycleStarted(_, _ time.Duration)           {}
func (r *recorder) JobDone(_ time.Duration, res *JobResult) { r.results = append(r.results, *res) }

// masterOnPty drives a master on a line that does not pace bytes: each reply comes
// long before the request would have ended.
type masterOnPty struct {
	*Master
	recorder
	t    *testing.T
	link *fdl.Master
	now  time.Duration
}

func newMasterOnPty(t *testing.T, address byte, peer PeerConfig) *masterOnPty {
	bus, _ := fdl.DefaultParams(testBaud, address)
	bus.SingleMaster = true
	m := &masterOnPty{t: t}
	var err error
	if m.Master, err = NewMaster(MasterConfig{Bus: bus, Peers: []PeerConfig{peer}}, &m.recorder); err != nil {
		t.Fatal(err)
	}
	if m.link, err = fdl.NewMaster(bus, m.Master); err != nil {
		t.Fatal(err)
	}
	m.SetMode(0, Operate)
	return m
}

// next runs to the next frame other than a token.
func (m *masterOnPty) next() []byte {
	for limit := m.now + time.Second; m.now < limit; {
		frame, wake := m.link.Step(m.now)
		if len(frame) > 3 {
			frame = bytes.Clone(frame)
			m.link.Step(m.now)
			return frame
		}
		m.now = wake
	}
	return nil
}

func (m *masterOnPty) answer(reply []byte) {
	m.now += time.Microsecond
	m.link.Hear(m.now, reply, false)
}

func (m *masterOnPty) expect(turns ...turn) {
	m.t.Helper()
	for _, c := range turns {
		if got := m.next(); !bytes.Equal(got, unhex(c.request)) {
			m.t.Fatalf("sent [% X], want [%s]", got, c.request)
		}
		m.answer(unhex(c.reply))
	}
}

func TestMasterSendsLogA(t *testing.T) {
	m := newMasterOnPty(t, 1, PeerConfig{
		Address: 8, Ident: 0x80E0, InLen: 2, UserPrm: unhex(logAPrm), Watchdog: 1950 * time.Millisecond, MinTsdr: 11, Sync: true, Freeze: true,
	})
	turns := slices.Clone(logA)
	// The logged master writes the same time as 13 x 15; we write 195 x 1.
	turns[2].request = strings.NewReplacer("0D 0F", "C3 01", "84 16", "2C 16").Replace(turns[2].request)
	m.expect(turn{"68 07 07 68 FF 81 46 3A 3E 00 00 3E 16", ""})
	m.expect(turns...)
	m.expect(turn{"68 05 05 68 88 81 5D 3C 3E E0 16", ""}) // Stat_Diag: it asks again
}

var peerB = PeerConfig{
	Address: 8, Ident: 0x0A35, Cfg: []byte{0x31}, UserPrm: unhex("00 00 00 82 00 00 00"),
	Watchdog: 300 * time.Millisecond, Sync: true, Freeze: true, Groups: 1,
}

func TestMasterSendsLogB(t *testing.T) {
	m := newMasterOnPty(t, 2, peerB)
	m.expect(operate)
	m.expect(logB...)
	m.expect(operate, exchangeWithDH)
	if !bytes.Equal(m.in, unhex("BD DB")) {
		t.Errorf("the inputs are [% X]", m.in)
	}
	if err := m.Control(Sync|Freeze, 1); err != nil {
		t.Fatal(err)
	}
	m.expect(logB[3], turn{"68 07 07 68 FF 82 46 3A 3E 28 01 68 16", ""}, turn{exchangeWithDH.request, "10 02 08 03 0D 16"})
	if s, _ := m.Peer(8); s.Condition != Restarted {
		t.Errorf("after RS the condition is %d", s.Condition)
	}
	m.SetMode(m.now, Clear)
	m.expect(turn{"68 07 07 68 FF 82 46 3A 3E 02 00 41 16", ""})
}

// One open slave leaves the always-one bit clear and inverts the mode bits.
func TestMasterBearsWithAnOddDiagnosis(t *testing.T) {
	m := newMasterOnPty(t, 2, peerB)
	m.expect(operate, turn{logB[0].request, "68 0B 0B 68 82 88 08 3E 3C 02 09 00 FF 0A 35 D5 16"}, logB[1], logB[2],
		turn{logB[3].request, "68 0B 0B 68 82 88 08 3E 3C 00 38 00 02 0A 35 05 16"}, operate, exchangeWithDH)
}

// The RSG45 manual traces this write from master 2 to slave 5, with a dozen polls.
var (
	traceWrite    = "5F 00 00 0A 30 31 32 33 34 35 36 37 38 39"
	traceResponse = "5F 00 00 0A"
)

func TestMasterFollowsTheRSG45Trace(t *testing.T) {
	m := newMasterOnPty(t, 2, PeerConfig{Address: 5, Cfg: []byte{0x20}, DPV1: true})
	reply := func(to fdl.Telegram, data string) []byte {
		return fdl.Telegram{DA: 2, SA: 5, DSAP: to.SSAP, SSAP: to.DSAP, FC: 0x08, Data: unhex(data)}.Append(nil)
	}
	job := Job{Kind: WriteRecord, Address: 5}
	job.Data.Set([]byte("0123456789"))
	var sent []string
	for i := 0; i < 100 && len(m.results) == 0; i++ {
		req, _ := fdl.Parse(m.next())
		if req.DSAP == 51 && req.SSAP == 51 {
			sent = append(sent, fmt.Sprintf("% X", req.Data))
		}
		switch {
		case req.DSAP == sapDiag:
			m.answer(reply(req, "00 04 00 02 00 00"))
		case req.DSAP == 51 && len(sent) == 14:
			m.answer(reply(req, traceResponse))
		case req.DA == 5:
			m.answer(unhex("E5"))
		}
		if len(m.results) == 0 {
			_ = m.Submit(m.now, &job) // taken once, when the slave exchanges
		}
	}
	if want := append([]string{traceWrite}, make([]string, 13)...); !slices.Equal(sent, want) || m.results[0].Outcome != JobOK {
		t.Errorf("sent %q with the results %v", sent, m.results)
	}
}

// slaveOnLine gives a slave one request each millisecond.
type slaveOnLine struct {
	*Slave
	t   *testing.T
	now time.Duration
	fcb bool
}

func newSlaveOnLine(t *testing.T, cfg SlaveConfig) *slaveOnLine {
	cfg.Rates = []fdl.Baud{testBaud}
	s, err := NewSlave(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return &slaveOnLine{Slave: s, t: t}
}

func (s *slaveOnLine) ask(request []byte) []byte {
	s.Hear(s.now, request, false)
	s.now += time.Millisecond
	reply, _ := s.Step(s.now)
	return reply
}

func (s *slaveOnLine) expect(turns ...turn) {
	s.t.Helper()
	for _, c := range turns {
		if got := s.ask(unhex(c.request)); !bytes.Equal(got, unhex(c.reply)) {
			s.t.Fatalf("[%s] got the reply [% X], want [%s]", c.request, got, c.reply)
		}
	}
}

// serve checks the data of a reply, or "SC" or "RS".
func (s *slaveOnLine) serve(master byte, sap fdl.SAP, data, want string) {
	s.t.Helper()
	s.fcb = !s.fcb
	req := fdl.Telegram{DA: s.status.Address, SA: master, DSAP: sap, SSAP: sap, FC: fdl.RequestFC(fdl.SRDLow, s.fcb, true), Data: unhex(data)}
	reply, err := fdl.Parse(s.ask(req.Append(nil)))
	got := fmt.Sprintf("% X", reply.Data)
	if reply.Kind == fdl.ShortAck {
		got = "SC"
	} else if reply.FC.Status() == fdl.RS {
		got = "RS"
	}
	if err != nil || got != want {
		s.t.Fatalf("[%s] to SAP %d got [%s], error %v; want [%s]", data, sap, got, err, want)
	}
}

func TestSlaveGivesLogA(t *testing.T) {
	s := newSlaveOnLine(t, SlaveConfig{Address: 8, Ident: 0x80E0, Cfg: unhex("00 10 10"), Sync: true, Freeze: true, DPV1: true, FailSafeRequired: true})
	s.expect(logA[:4]...)
	s.SetDiagnosis(DiagStatDiag, unhex(logAExt))
	s.expect(logA[4])
	if st := s.Status(); st.Watchdog != 1950*time.Millisecond || !st.RecordsOpen {
		t.Errorf("the watchdog is %v, and records open is %v", st.Watchdog, st.RecordsOpen)
	}
}

var slaveB = SlaveConfig{Address: 8, Ident: 0x0A35, Cfg: []byte{0x31}, Sync: true, Freeze: true, DPV1: true, SetAddress: true}

func TestSlaveGivesLogB(t *testing.T) {
	s := newSlaveOnLine(t, slaveB)
	s.expect(turn{"10 08 02 49 53 16", "10 02 08 00 0A 16"}, turn{exchangeWithDH.request, "10 02 08 03 0D 16"})
	s.expect(logB...)
	copy(s.Inputs(), unhex("BD DB"))
	s.SetDiagnosis(DiagExtDiag, nil)
	s.expect(exchangeWithDH)
	if !bytes.Equal(s.Outputs(), unhex("42 24")) {
		t.Errorf("the outputs are [% X]", s.Outputs())
	}
	s.expect(turn{"68 07 07 68 FF 82 46 3A 3E 28 01 68 16", ""}, turn{"68 07 07 68 FF 81 46 3A 3E 02 00 40 16", ""})
	if st := s.Status(); !st.Synced || !st.Frozen || st.Cleared {
		t.Errorf("it must obey its owner alone, but has synced %v, frozen %v, cleared %v", st.Synced, st.Frozen, st.Cleared)
	}
}

func recordSlave(t *testing.T) *slaveOnLine {
	s := newSlaveOnLine(t, slaveB)
	s.serve(2, sapSetPrm, "80 01 01 00 0A 35 00 80 FC 00", "SC")
	s.serve(2, sapCheckCfg, "31", "SC")
	return s
}

func TestSlaveFollowsTheRSG45Trace(t *testing.T) {
	s := recordSlave(t)
	s.serve(2, 51, traceWrite, "SC")
	req, _ := s.TakeRecord()
	if !req.Write || string(req.Data.Bytes()) != "0123456789" {
		t.Fatalf("the program got %+v", req)
	}
	for range 12 {
		s.serve(2, 51, "", "SC")
	}
	s.serve(2, 51, "5E 00 00 01", "DE 80 C2 00")
	s.AnswerRecord(req.ID, nil, RecordError{})
	s.serve(2, 51, "", traceResponse)
	s.serve(2, 51, "", "SC")
}

func TestSlaveRefusesARecord(t *testing.T) {
	s := recordSlave(t)
	s.serve(2, fdl.NoSAP, "00 00", "00 00") // so that the next FCB is clear
	s.expect(turn{"68 09 09 68 88 82 5C 33 33 5E 00 01 04 2F 16", "E5"})
	req, _ := s.TakeRecord()
	s.AnswerRecord(req.ID, nil, ErrIndex)
	s.expect(turn{"68 05 05 68 88 82 7C 33 33 EC 16", "68 09 09 68 82 88 08 33 33 DE 80 B0 00 86 16"})

	for request, want := range map[string]string{
		"5F 00 00 02 01": "DF 80 B1 00", "5F 00": "DF 80 B1 00", "5E 00 00": "DE 80 B8 00",
		"51 00 00 00": "D1 80 A9 00", "5C 00 02 00": "DC 80 B5 00",
	} {
		s.serve(2, 51, request, "SC")
		s.serve(2, 51, "", want)
	}
}

func TestSlaveServesOtherMastersReadOnly(t *testing.T) {
	s := recordSlave(t)
	copy(s.Inputs(), unhex("01 02"))
	s.serve(2, fdl.NoSAP, "03 04", "01 02")
	s.serve(1, fdl.NoSAP, "05 06", "RS")
	s.serve(1, sapRecords, "5E 00 00 01", "RS")
	s.serve(1, sapSetPrm, "40 01 01 00 0A 35 00", "SC")
	s.serve(1, sapCheckCfg, "10", "SC")
	s.serve(1, sapDiag, "", "00 04 00 02 0A 35")
	s.serve(1, sapGetCfg, "", "31")
	s.serve(1, sapReadIn, "", "01 02")
	s.serve(1, sapReadOut, "", "03 04")

	s.serve(2, fdl.NoSAP, "03", "RS") // the wrong length
	s.serve(1, sapDiag, "", "06 05 00 FF 0A 35")
	s.serve(1, sapReadOut, "", "RS")
}
