package rsg45

import (
	"bytes"
	"errors"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

// DPV1 serves a slave's class 1 connection: the four records, and I&M.
type DPV1 struct {
	Records *Records
	Plate   dp.IM0
	// Tags is I&M1, the function and location tags. SaveTags stores new ones.
	Tags     []byte
	SaveTags func(record []byte, done func(error))

	selected int // the I&M record of the last call
}

// Serve calls answer once, now or later.
func (s *DPV1) Serve(req *dp.RecordRequest, answer func([]byte, dp.RecordError)) {
	reply := func(data []byte, err error) {
		var failure dp.RecordError
		if refusal, ok := errors.AsType[Refusal](err); ok {
			failure = dp.RecordError{Decode: 0x80, Code: byte(refusal)}
		} else if err != nil {
			failure = dp.ErrWrite
		}
		answer(data, failure)
	}
	written := func(err error) { reply(nil, err) }
	data := bytes.Clone(req.Data.Bytes())
	switch record, known := Profibus.Record(int(req.Index)); {
	case req.Slot != 0:
		written(badSlot)
	case req.Index == dp.IMIndex && req.Write:
		s.writeIM(data, written)
	case req.Index == dp.IMIndex:
		reply(s.readIM(), nil)
	case !known:
		written(badIndex)
	case req.Write:
		s.Records.Write(record, data, written)
	default:
		s.Records.Read(record, reply)
	}
}

func (s *DPV1) readIM() []byte {
	call := dp.IMCall(s.selected)
	switch {
	case s.selected == 0:
		plate := s.Plate
		plate.Supported = 1 << 1
		return plate.Append(call)
	case len(s.Tags) == dp.IMLen:
		return append(call, s.Tags...)
	}
	const header = 10
	return append(append(call, make([]byte, header)...), bytes.Repeat([]byte{' '}, dp.IMLen-header)...)
}

func (s *DPV1) writeIM(data []byte, done func(error)) {
	switch n, record, ok := dp.ParseIMCall(data); {
	case len(data) != dp.IMCallLen && len(data) != dp.IMCallLen+dp.IMLen:
		done(badLength)
	case !ok || n > 1:
		done(badIndex)
	case len(record) == 0:
		s.selected = n
		done(nil)
	case n == 0:
		done(denied)
	default:
		s.SaveTags(record, func(err error) {
			if err == nil {
				s.selected, s.Tags = n, record
			}
			done(err)
		})
	}
}
