package rsg45

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
)

// Functions of the batch record; those that set an entry follow batchField in the order of datamgr.Field.
const (
	batchStart = 1
	batchStop  = 2
	batchField = 3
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

func (r *Records) readBatches(done func([]byte, error)) {
	r.Manager.WhenSettled(func(err error) {
		if err != nil {
			done(nil, readFailed)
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
