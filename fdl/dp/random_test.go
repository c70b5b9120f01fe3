package dp

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// dice turns any bytes into choices, so that one generator serves both the seeded
// tests and the fuzzer.
type dice []byte

func seededDice(seed uint64, rolls int) dice {
	r, d := rand.New(rand.NewPCG(seed, 0)), make(dice, rolls)
	for i := range d {
		d[i] = byte(r.Uint32())
	}
	return d
}

func (d *dice) roll(n int) int {
	if len(*d) == 0 {
		return 0
	}
	b := (*d)[0]
	*d = (*d)[1:]
	return int(b) % n
}

func pick[T any](d *dice, from ...T) T { return from[d.roll(len(from))] }

func (d *dice) bytes(n int) []byte {
	b := make([]byte, n)
	for i := range min(n, 10) {
		b[i] = byte(d.roll(256))
	}
	return b
}

// spoil mostly leaves data alone, so that a run gets past the start-up.
func (d *dice) spoil(data []byte) []byte {
	switch d.roll(16) {
	case 1:
		return d.bytes(pick(d, 0, 1, 2, 4, 6, 7, 244))
	case 2:
		return data[:d.roll(len(data)+1)]
	case 3, 4:
		if len(data) > 0 {
			data[d.roll(len(data))] = byte(d.roll(256))
		}
	}
	return data
}

// seededRuns demands that most runs reach data exchange, or they would prove little.
func seededRuns(t *testing.T, run func(*testing.T, dice) (exchanges uint64)) {
	const runs = 300
	deep := 0
	for seed := range runs {
		if run(t, seededDice(uint64(seed), 3000)) > 0 {
			deep++
		}
	}
	if deep < runs/2 {
		t.Errorf("only %d of %d runs reached data exchange", deep, runs)
	}
}

func fuzzRuns(f *testing.F, run func(*testing.T, dice) uint64) {
	f.Add([]byte(seededDice(0, 500)))
	f.Fuzz(func(t *testing.T, d []byte) { run(t, d) })
}

func TestSlaveUnderRandomRequests(t *testing.T) { seededRuns(t, randomRequests) }
func FuzzSlave(f *testing.F)                    { fuzzRuns(f, randomRequests) }
func TestMasterUnderRandomReplies(t *testing.T) { seededRuns(t, randomReplies) }
func FuzzMaster(f *testing.F)                   { fuzzRuns(f, randomReplies) }

func randomRequests(t *testing.T, d dice) uint64 {
	s := newSlaveOnLine(t, slaveB)
	s.expect(logB[:pick(&d, 0, 2, 4, 4)]...)
	type service struct {
		sap  fdl.SAP
		data string
	}
	for len(d) > 0 {
		c := pick(&d, service{sapSetPrm, "B8 1E 01 00 0A 35 01 80 FC 00"}, service{sapCheckCfg, "31"}, service{fdl.NoSAP, "42 24"},
			service{sapDiag, ""}, service{sapControl, "28 01"}, service{sapControl, "02 00"}, service{sapSetAddress, "08 0A 35 00"},
			service{sapRecords, "5E 00 01 F0"}, service{sapRecords, "5F 00 01 01 55"}, service{sapRecords, ""},
			service{sapAlarm, "5C 00 02 00"}, service{fdl.SAP(d.roll(64)), ""})
		if d.roll(4) == 1 {
			c = service{fdl.NoSAP, "42 24"}
		}
		req := fdl.Telegram{
			DA: pick(&d, s.status.Address, s.status.Address, s.status.Address, fdl.Broadcast), SA: pick[byte](&d, 2, 2, 2, 1), DSAP: c.sap, SSAP: c.sap,
			FC: pick(&d, 0x6D, 0x6D, 0x5D, 0x7D, 0x46, fdl.FC(d.roll(256))), Data: d.spoil(unhex(c.data)),
		}
		frame := req.Append(nil)
		switch d.roll(32) {
		case 1:
			s.Hear(s.now, d.bytes(10), d.roll(2) == 0)
			s.now += time.Second
			s.Step(s.now)
		case 2, 3:
			_ = s.RaiseAlarm(Alarm{Type: AlarmType(d.roll(8))}, d.bytes(d.roll(64))) // most are refused
		case 4:
			s.SetDiagnosis(DiagFlags(d.roll(256)), d.bytes(d.roll(256)))
		case 5, 6, 7, 8:
			s.TakeRecord()
			s.AnswerRecord(s.records.request.ID, d.bytes(d.roll(256)), RecordError{})
		}
		if sent := s.ask(frame); sent != nil {
			reply, err := fdl.Parse(sent)
			if err != nil || req.DA == fdl.Broadcast || reply.IsRequest() || reply.Kind != fdl.ShortAck && (reply.DA != req.SA || reply.SA != req.DA) {
				t.Fatalf("[% X] got the reply [% X], error %v", frame, sent, err)
			}
		}
		st := s.Status()
		if again, wake := s.Step(s.now); again != nil || wake <= s.now {
			t.Fatalf("after [% X] it does not come to rest", frame)
		}
		if st.OutputsValid && (st.State != DataExchange || st.Cleared) || !st.OutputsValid && !bytes.Equal(s.Outputs(), []byte{0, 0}) ||
			(st.State == WaitPrm) != (st.Owner == NoMaster) {
			t.Fatalf("after [% X] it has the outputs [% X] and the status %+v", frame, s.Outputs(), *st)
		}
	}
	return s.Exchanges()
}

func randomReplies(t *testing.T, d dice) uint64 {
	peer := peerB
	peer.DPV1, peer.RecordTimeout, peer.MinTsdr = true, 5*time.Millisecond, 60
	m := newMasterOnPty(t, 2, peer)
	submitted := 0
	for len(d) > 0 {
		switch d.roll(32) {
		case 1:
			m.SetMode(m.now, pick(&d, Stop, Clear, Operate))
		case 2, 3:
			m.SetMode(m.now, Operate)
		case 4, 5, 6, 7:
			if m.Submit(m.now, &Job{ID: uint32(submitted), Kind: JobKind(d.roll(6)), Address: 8}) == nil {
				submitted++
			}
		case 8:
			m.answer(pick(&d, d.bytes(10), unhex("DC 02 01"), unhex("DC 01 01"), unhex("10 02 01 49 4C 16"), unhex("68 F9 F9 68")))
		}
		if m.wanted == Stop && !m.anyPresent() && !m.errand.waiting {
			continue // only tokens would come
		}
		frame := m.next()
		req, err := fdl.Parse(frame)
		if frame != nil && (err != nil || req.SA != 2) {
			t.Fatalf("it sent [% X], error %v", frame, err)
		}
		data := map[fdl.SAP]string{
			sapDiag: pick(&d, "00 0C 00 02 0A 35", "00 0C 00 02 0A 35 04 02 00 00"), sapGetCfg: "31", fdl.NoSAP: "BD DB",
			sapRecords: pick(&d, "", "5E 00 00 01 55", "5F 00 00 00", "5C 00 02 00", "DE 80 B0 00"),
		}[req.DSAP]
		reply := fdl.Telegram{DA: 2, SA: 8, DSAP: req.SSAP, SSAP: req.DSAP, FC: 0x08, Data: d.spoil(unhex(data))}
		if d.roll(8) == 1 {
			reply.FC = fdl.FC(d.roll(256))
		} else if len(reply.Data) == 0 {
			reply.Kind = fdl.ShortAck
		}
		m.in = nil
		if d.roll(16) != 1 {
			m.answer(reply.Append(nil))
		}
		if m.in != nil && (req.DSAP != fdl.NoSAP || len(m.in) != 2 || !bytes.Equal(m.in, reply.Data)) {
			t.Fatalf("[% X] answered with %+v delivered [% X]", frame, reply, m.in)
		}
	}
	for end := m.now + 4*time.Second; m.now < end && len(m.results) < submitted; {
		m.next()
	}
	ended := map[uint32]bool{}
	for _, r := range m.results {
		ended[r.ID] = true
	}
	if len(m.results) != submitted || len(ended) != submitted {
		t.Fatalf("%d jobs were submitted, and %d results came for %d of them", submitted, len(m.results), len(ended))
	}
	_, counters := m.Peer(8)
	return counters.Exchanges
}
