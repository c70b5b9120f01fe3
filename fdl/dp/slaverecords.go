package dp

import (
	"errors"
	"slices"

	"github.com/buskeeper/buskeeper/fdl"
)

// RecordRequest is a master's DP-V1 read or write, as the slave's program gets it.
// It holds no pointer.
type RecordRequest struct {
	ID          uint32 // for AnswerRecord
	Write       bool
	Slot, Index byte
	Data        Buffer
}

type serverState uint8

const (
	serverIdle serverState = iota
	serverNew              // the program has yet to take the request
	serverWorking
	serverDone // the result waits for a poll
)

const (
	maxAlarmData = 63 - 4
	// Three alarms of full length fit a diagnosis.
	maxRaisedAlarms = 3
)

// recordServer is the slave's end of the class 1 connection.
type recordServer struct {
	state   serverState
	request RecordRequest
	length  byte // as asked
	result  []byte
	buf     [MaxData]byte
	refusal [recordHeaderLen]byte

	alarmsEnabled byte
	alarms        [maxRaisedAlarms]raisedAlarm
	nAlarms       int
	overflowed    bool // not all of them fitted the last diagnosis
}

type raisedAlarm struct {
	Alarm
	data Buffer
}

func (r *recordServer) close() { r.state, r.nAlarms = serverIdle, 0 }

func (s *Slave) serveRecords(data []byte, alarmsOnly bool) fdl.Reply {
	r := &s.records
	before := r.nAlarms
	reply := r.serve(data, alarmsOnly)
	if r.overflowed && r.nAlarms < before {
		s.diagNew = true // there is room for an alarm that the master has not seen
	}
	return reply
}

func (r *recordServer) serve(data []byte, alarmsOnly bool) fdl.Reply {
	switch {
	case len(data) == 0 && r.state == serverDone:
		r.state = serverIdle
		return dataReply(r.result)
	case len(data) == 0:
	case r.state == serverNew || r.state == serverWorking:
		return dataReply(ErrBusy.append(r.refusal[:0], data[0]))
	default:
		r.state = serverDone
		if err := r.begin(data, alarmsOnly); err != (RecordError{}) {
			r.result = err.append(r.buf[:0], data[0])
		}
	}
	return acknowledged
}

func (r *recordServer) begin(data []byte, alarmsOnly bool) RecordError {
	function := data[0]
	switch {
	case function != fnAlarmAck && (alarmsOnly || function != fnRead && function != fnWrite):
		return ErrNotSupported
	case function == fnWrite && (len(data) < recordHeaderLen || int(data[3]) != len(data)-recordHeaderLen || data[3] > MaxRecord):
		return ErrWriteLength
	case function != fnWrite && len(data) != recordHeaderLen:
		return ErrParameter
	case function == fnAlarmAck:
		return r.acknowledge(Alarm{Slot: data[1], Type: AlarmType(data[2]), Specifier: data[3]})
	}
	r.state, r.length = serverNew, data[3]
	r.request = RecordRequest{ID: r.request.ID + 1, Write: function == fnWrite, Slot: data[1], Index: data[2]}
	r.request.Data.Set(data[recordHeaderLen:])
	return RecordError{}
}

func (r *recordServer) acknowledge(a Alarm) RecordError {
	raised := r.alarms[:r.nAlarms]
	i := slices.IndexFunc(raised, func(x raisedAlarm) bool { return x.Alarm == a })
	if i < 0 {
		return ErrState
	}
	r.nAlarms = len(slices.Delete(raised, i, i+1))
	r.result = a.appendAck(r.buf[:0])
	return RecordError{}
}

// appendAlarms adds the unacknowledged alarms to a diagnosis, as far as they fit.
func (r *recordServer) appendAlarms(diagnosis []byte) []byte {
	r.overflowed = false
	for i := range r.nAlarms {
		a := &r.alarms[i]
		size := 4 + len(a.data.Bytes())
		if len(diagnosis)+size > MaxData {
			diagnosis[2] |= byte(DiagOverflow >> 16)
			r.overflowed = true
			break
		}
		diagnosis = append(append(diagnosis, byte(size), byte(a.Type), a.Slot, a.Specifier), a.data.Bytes()...)
	}
	return diagnosis
}

// TakeRecord hands over a new read or write, once. The master is kept polling until
// AnswerRecord. The request stays the slave's.
func (s *Slave) TakeRecord() (*RecordRequest, bool) {
	r := &s.records
	if r.state != serverNew {
		return nil, false
	}
	r.state = serverWorking
	return &r.request, true
}

// AnswerRecord ends a request with the data read, or with an error. An answer that
// comes after the master has gone is dropped.
func (s *Slave) AnswerRecord(id uint32, data []byte, err RecordError) {
	r := &s.records
	if r.state != serverWorking || id != r.request.ID {
		return
	}
	function, length := byte(fnWrite), r.length
	if r.request.Write {
		data = nil
	} else {
		data = data[:min(len(data), int(length), MaxRecord)]
		function, length = fnRead, byte(len(data))
	}
	r.state = serverDone
	if err != (RecordError{}) {
		r.result = err.append(r.buf[:0], function)
		return
	}
	r.result = append(append(r.buf[:0], function, r.request.Slot, r.request.Index, length), data...)
}

// ErrAlarmDisabled says that no master has enabled this type of alarm.
var ErrAlarmDisabled = errors.New("dp: the master has not enabled this alarm")

// RaiseAlarm reports an alarm, with up to 59 bytes of data, until the master
// acknowledges it. While one of its type is outstanding it gives ErrPending.
func (s *Slave) RaiseAlarm(a Alarm, data []byte) error {
	r := &s.records
	switch {
	case len(data) > maxAlarmData:
		return ErrBadJob
	case s.status.State != DataExchange || !s.status.RecordsOpen || r.alarmsEnabled&a.Type.enableBit() == 0:
		return ErrAlarmDisabled
	case r.nAlarms == maxRaisedAlarms,
		slices.ContainsFunc(r.alarms[:r.nAlarms], func(x raisedAlarm) bool { return x.Type == a.Type }):
		return ErrPending
	}
	r.alarms[r.nAlarms].Alarm = a
	r.alarms[r.nAlarms].data.Set(data)
	r.nAlarms++
	s.diagNew = true
	return nil
}
