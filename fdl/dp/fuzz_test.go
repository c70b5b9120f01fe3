package dp

import (
	"bytes"
	"testing"

	"github.com/buskeeper/buskeeper/fdl"
)

// FuzzServices gives a run of data units, each after its length, to a slave in data exchange as DP-V1
// requests, and to the parsers of Set_Prm and I&M.
func FuzzServices(f *testing.F) {
	f.Add(unhex("04 5E 00 01 F0  00  06 5F 00 01 02 55 66  00  04 5C 00 02 01  00"))
	f.Add(unhex("0A B8 1E 01 00 0A 35 01 80 FC 00  04 08 00 FD E8"))
	f.Add(append([]byte{IMLen}, bytes.Repeat([]byte("A "), IMLen/2)...))
	f.Fuzz(func(t *testing.T, run []byte) {
		s := recordSlave(t)
		if err := s.RaiseAlarm(Alarm{Type: AlarmProcess, Specifier: 1}, nil); err != nil {
			t.Fatal(err)
		}
		for len(run) > 0 {
			data := bytes.Clone(run[1:][:min(int(run[0]), MaxData, len(run)-1)])
			run = run[1+len(data):]
			checkDataUnit(t, data)

			s.fcb = !s.fcb
			request := fdl.Telegram{DA: slaveB.Address, SA: 2, DSAP: sapRecords, SSAP: sapRecords, FC: fdl.RequestFC(fdl.SRDLow, s.fcb, true), Data: data}
			reply, err := fdl.Parse(s.ask(request.Append(nil)))
			if err != nil || reply.IsRequest() {
				t.Fatalf("[% X] gets %+v, %v", data, reply, err)
			}
			if d := reply.Data; len(d) > 0 && (len(d) < recordHeaderLen || d[0] == fnRead && int(d[3]) != len(d)-recordHeaderLen) {
				t.Fatalf("[% X] gets [% X]", data, d)
			}
			if r, ok := s.TakeRecord(); ok {
				if r.Write != (data[0] == fnWrite) || r.Slot != data[1] || r.Index != data[2] || !bytes.Equal(r.Data.Bytes(), data[recordHeaderLen:]) {
					t.Fatalf("[% X] is taken as %+v", data, r)
				}
				s.AnswerRecord(r.ID, make([]byte, r.Index), RecordError{})
			}
		}
	})
}

func checkDataUnit(t *testing.T, data []byte) {
	if p, ok := parsePrm(data); ok && !bytes.Equal(p.append(nil), data) {
		t.Errorf("[% X] is taken as %+v", data, p)
	}
	if n, record, ok := ParseIMCall(data); ok && !bytes.Equal(append(IMCall(n), record...), data) {
		t.Errorf("[% X] is taken as a call of I&M%d", data, n)
	}
	if plate, ok := ParseIM0(data); ok {
		if again, _ := ParseIM0(plate.Append(nil)); again != plate {
			t.Errorf("first %+v, then %+v", plate, again)
		}
	}
}
