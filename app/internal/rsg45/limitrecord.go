package rsg45

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
)

// Functions of the limit record.
const (
	limitBegin  = 1
	limitAccept = 2
	limitChange = 3
	limitReason = 5
	padding     = 0x2A
)

// limitStatus is the outcome of the last limit function.
type limitStatus byte

const (
	limitBadNumber limitStatus = 1
	limitNoData    limitStatus = 2
	limitInactive  limitStatus = 3
	limitNeedsSpan limitStatus = 4
	limitNotNow    limitStatus = 5
	limitError     limitStatus = 9
)

func (s limitStatus) Error() string {
	words := map[limitStatus]string{
		limitBadNumber: "bad function or limit number", limitNoData: "data is missing", limitInactive: "the limit is not active",
		limitNeedsSpan: "a gradient needs two values, as in 5.7;10", limitNotNow: "not possible now: the change was not begun",
		limitError: "an error: a value is unreadable or out of range, or could not be stored",
	}
	return fmt.Sprintf("%s (limit status %d)", cmp.Or(words[s], "an unknown status"), byte(s))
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
func (r *Records) changeLimit(number int, s string) limitStatus {
	cfg := r.Manager.Config().Limit[number-1]
	fields := strings.Split(s, ";")
	for i := range fields {
		fields[i] = strings.TrimSpace(fields[i])
	}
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
	if cfg.Check(t) != nil {
		return limitError
	}
	r.pending[number] = t
	return 0
}
