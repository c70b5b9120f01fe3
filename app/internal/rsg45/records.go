package rsg45

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
)

// Record is one of the instrument's four services.
type Record uint8

// The records.
const (
	TextRecord Record = iota
	BatchRecord
	RelayRecord
	LimitRecord
)

// Index is where a record lies on a bus, in slot 0.
func (b Bus) Index(r Record) int { return int(r) + int(b) }

// Record finds the record at an index.
func (b Bus) Record(index int) (Record, bool) {
	r := index - b.Index(TextRecord)
	return Record(r), r >= 0 && r <= int(LimitRecord)
}

// Refusal fails a read or write itself. Its value is the error code, which the two buses share.
type Refusal byte

// The refusals.
const (
	ReadFailed  Refusal = 0xA0
	WriteFailed Refusal = 0xA1
	BadIndex    Refusal = 0xB0
	BadLength   Refusal = 0xB1
	BadSlot     Refusal = 0xB2
	Denied      Refusal = 0xB6
	BadRange    Refusal = 0xB7
	BadText     Refusal = 0xB8
)

func (r Refusal) Error() string {
	words := map[Refusal]string{
		ReadFailed: "it cannot be read now", WriteFailed: "it could not be carried out", BadIndex: "bad index", BadLength: "bad length",
		BadSlot: "bad slot", Denied: "access denied", BadRange: "out of range", BadText: "not printable ASCII",
	}
	return fmt.Sprintf("%s (record error %02X)", words[r], byte(r))
}

// Limits of the texts.
const (
	maxLogText  = 40
	maxText     = 30
	maxUserID   = 8
	maxUserName = 20
	maxPreset   = 8
)

// Functions of the batch record; those that set an entry follow batchField in the order of datamgr.Field.
const (
	batchStart = 1
	batchStop  = 2
	batchField = 3
)

// Functions of the limit record.
const (
	limitBegin  = 1
	limitAccept = 2
	limitChange = 3
	limitReason = 5
	padding     = 0x2A
)

// BatchStatus is the outcome of the last batch command.
type BatchStatus byte

const batchBadRequest BatchStatus = 9

var batchStatuses = map[BatchStatus]error{
	1: datamgr.ErrMissingEntry, 2: datamgr.ErrNoUser, 3: datamgr.ErrRunning, 4: datamgr.ErrNotConfigured,
	5: datamgr.ErrControlled, 7: datamgr.ErrAutoNumber,
	batchBadRequest: errors.New("a bad character, a text too long, a bad batch or function number, or it could not be stored"),
}

func (s BatchStatus) Error() string {
	return fmt.Sprintf("%v (batch status %d)", cmp.Or(batchStatuses[s], errors.New("an unknown status")), byte(s))
}

// LimitStatus is the outcome of the last limit function.
type LimitStatus byte

const (
	limitBadNumber LimitStatus = 1
	limitNoData    LimitStatus = 2
	limitInactive  LimitStatus = 3
	limitNeedsSpan LimitStatus = 4
	limitNotNow    LimitStatus = 5
	limitError     LimitStatus = 9
)

func (s LimitStatus) Error() string {
	words := map[LimitStatus]string{
		limitBadNumber: "bad function or limit number", limitNoData: "data is missing", limitInactive: "the limit is not active",
		limitNeedsSpan: "a gradient needs two values, as in 5.7;10", limitNotNow: "not possible now: the change was not begun",
		limitError: "an error: a value is unreadable or out of range, or could not be stored",
	}
	return fmt.Sprintf("%s (limit status %d)", cmp.Or(words[s], "an unknown status"), byte(s))
}

// Records serves the four records from a data manager, to one client: each has
// its own statuses and its own limit transaction.
type Records struct {
	Manager *datamgr.Manager
	Bus     Bus
	User    string // for the logbook
	// PLC says that the client's relays go to their safe state with Manager.ReleaseRelays(r).
	PLC bool

	batchStatus BatchStatus
	limitStatus LimitStatus
	pending     map[int]datamgr.Thresholds // nil outside a transaction
	reason      string
}

// Read calls done, now or later, with the record or a Refusal.
func (r *Records) Read(record Record, done func([]byte, error)) {
	switch record {
	case BatchRecord:
		r.Manager.WhenSettled(func(err error) {
			if err != nil {
				done(nil, ReadFailed)
				return
			}
			data := []byte{0, byte(r.batchStatus), 0, 0, 0, 0}
			for i := range datamgr.Batches {
				if state, _ := r.Manager.Batch(i + 1); state.Running {
					data[2+i] = 1
				}
			}
			done(data, nil)
		})
	case RelayRecord:
		states := r.Manager.RelayStates()
		done([]byte{byte(states >> 8), byte(states)}, nil)
	case LimitRecord:
		done([]byte{byte(r.limitStatus)}, nil)
	default:
		done(nil, Denied)
	}
}

// Write calls done, with nil or a Refusal, once what it changes is on disk.
func (r *Records) Write(record Record, data []byte, done func(error)) {
	switch record {
	case TextRecord:
		r.writeText(data, done)
	case BatchRecord:
		r.writeBatch(data, done)
	case RelayRecord:
		done(r.writeRelay(data))
	case LimitRecord:
		r.writeLimit(data, done)
	}
}

// cutText drops the padding of a PLC's fixed-size array.
func cutText(data []byte) (s string, printable bool) {
	data = bytes.TrimRight(data, "\x00")
	return string(data), !slices.ContainsFunc(data, func(b byte) bool { return b < ' ' || b > '~' })
}

// tooLong is what the write itself gives for a text that is.
func (r *Records) tooLong() error {
	if r.Bus == Profinet {
		return BadLength
	}
	return nil
}

func (r *Records) writeText(data []byte, done func(error)) {
	switch s, printable := cutText(data); {
	case s == "" || len(s) > maxLogText:
		done(BadLength)
	case !printable:
		done(BadText)
	default:
		r.Manager.LogText(s+": Fieldbus (Remote)", r.User, func(err error) {
			if err != nil {
				err = WriteFailed
			}
			done(err)
		})
	}
}

func (r *Records) writeRelay(data []byte) error {
	switch {
	case len(data) != 2:
		return BadLength
	case data[0] < 1 || data[0] > datamgr.Relays || data[1] > 1:
		return BadRange
	}
	if cfg := r.Manager.Config().Relay[data[0]-1]; cfg == nil || !cfg.Remote || r.Manager.Linked(int(data[0])) {
		return Denied
	}
	var owner any
	if r.PLC {
		owner = r
	}
	if r.Manager.SetRelay(int(data[0]), data[1] == 1, owner) != nil {
		return WriteFailed
	}
	return nil
}

func (r *Records) writeBatch(data []byte, done func(error)) {
	r.batchStatus = batchBadRequest
	if len(data) < 2 || data[0] < batchStart || data[0] > batchField+byte(datamgr.Preset) || data[1] < 1 || data[1] > datamgr.Batches {
		done(nil)
		return
	}
	finish := func(err error) {
		for status, cause := range batchStatuses {
			if errors.Is(err, cause) {
				r.batchStatus = status
			}
		}
		if err == nil {
			r.batchStatus = 0
		}
		done(nil)
	}
	function, number, field := data[0], int(data[1]), datamgr.Field(data[0]-batchField)
	s, printable := cutText(data[2:])
	id, name, paired := strings.Cut(s, ";")
	runs := function < batchField
	preset, isNumber := parseNumber(s)
	switch {
	case len(s) > maxText, runs && (len(id) > maxUserID || len(name) > maxUserName), !runs && field == datamgr.Preset && len(s) > maxPreset:
		done(r.tooLong())
	case !printable, runs && s != "" && (!paired || id == ""), !runs && field == datamgr.Preset && (!isNumber || preset < 0 || preset > 99_999_999):
		done(nil)
	case runs:
		r.Manager.RunBatch(number, function == batchStart, datamgr.User{ID: id, Name: name}, finish)
	default:
		if field == datamgr.Preset {
			s = strings.TrimSpace(s)
		}
		r.Manager.SetBatchField(number, field, s, finish)
	}
}

var numberForm = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)

func parseNumber(s string) (float64, bool) {
	s = strings.TrimSpace(s)
	v, err := strconv.ParseFloat(s, 64)
	return v, err == nil && numberForm.MatchString(s)
}

func (r *Records) writeLimit(data []byte, done func(error)) {
	if len(data) == 0 {
		r.limitStatus = limitNoData
		done(nil)
		return
	}
	function := data[0]
	s, printable := cutText(data[min(2, len(data)):])
	var err error
	switch r.limitStatus = 0; {
	case function != limitBegin && function != limitAccept && function != limitChange && function != limitReason:
		r.limitStatus = limitBadNumber
	case len(data) < 2:
		r.limitStatus = limitNoData
	case function == limitChange && (data[1] < 1 || data[1] > datamgr.Limits):
		r.limitStatus = limitBadNumber
	case function != limitBegin && r.pending == nil:
		r.limitStatus = limitNotNow
	case function == limitReason && len(s) > maxText:
		r.limitStatus, err = limitError, r.tooLong()
	case !printable, s != "" && (function == limitBegin || function == limitAccept):
		r.limitStatus = limitError
	case function == limitBegin:
		r.pending, r.reason = map[int]datamgr.Thresholds{}, ""
	case function == limitReason:
		r.reason = s
	case function == limitChange:
		r.limitStatus = r.changeLimit(int(data[1]), s)
	default:
		r.accept(done)
		return
	}
	done(err)
}

func (r *Records) accept(done func(error)) {
	changed := r.pending
	r.pending = nil
	r.Manager.AcceptLimits(changed, cmp.Or(r.reason, "Limit values have been changed"), r.User, func(err error) {
		if r.limitStatus = 0; err != nil {
			r.limitStatus = limitError
		}
		done(nil)
	})
}

// changeLimit takes "value;span;delay;value2". An empty field stays as it is.
func (r *Records) changeLimit(number int, s string) LimitStatus {
	cfg := r.Manager.Config().Limit[number-1]
	fields := strings.Split(strings.ReplaceAll(s, " ", ""), ";")
	switch {
	case cfg == nil:
		return limitInactive
	case strings.Trim(s, "; ") == "":
		return limitNoData
	case len(fields) > 4:
		return limitError
	}
	fields = append(fields, "", "", "")
	if cfg.Kind == datamgr.Gradient && fields[0] != "" && fields[1] == "" {
		if fields[2] == "" {
			return limitNeedsSpan
		}
		fields[1], fields[2] = fields[2], "" // as the PROFINET manual writes a gradient
	}
	t, changed := r.pending[number]
	if !changed {
		t = cfg.Thresholds
	}
	values := [4]float64{t.Value, t.Span.Seconds(), t.Delay.Seconds(), t.Value2}
	for i := range values {
		if v, ok := parseNumber(fields[i]); ok {
			values[i] = v
		} else if fields[i] != "" {
			return limitError
		}
	}
	if min(values[1], values[2]) < 0 || max(values[1], values[2]) > datamgr.MaxDelay.Seconds() {
		return limitError
	}
	seconds := func(v float64) time.Duration { return time.Duration(math.Round(v*1000)) * time.Millisecond }
	t.Value, t.Delay = values[0], seconds(values[2])
	switch cfg.Kind {
	case datamgr.Gradient:
		t.Span = seconds(values[1])
	case datamgr.InBand, datamgr.OutOfBand:
		t.Value2 = values[3]
	}
	if t.Check(cfg.Kind) != nil {
		return limitError
	}
	r.pending[number] = t
	return 0
}
