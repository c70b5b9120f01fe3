package rsg45

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
)

// Record is one of the instrument's four services.
type Record uint8

// The records.
const (
	textRecord Record = iota
	batchRecord
	relayRecord
	limitRecord
)

// Index is where a record lies on a bus, in slot 0.
func (b Bus) Index(r Record) int { return int(r) + int(b) }

// Record finds the record at an index.
func (b Bus) Record(index int) (Record, bool) {
	r := index - b.Index(textRecord)
	return Record(r), r >= 0 && r <= int(limitRecord)
}

// Refusal fails a read or write itself. Its value is the error code, which the two buses share.
type Refusal byte

// The refusals.
const (
	readFailed  Refusal = 0xA0
	writeFailed Refusal = 0xA1
	badIndex    Refusal = 0xB0
	badLength   Refusal = 0xB1
	badSlot     Refusal = 0xB2
	denied      Refusal = 0xB6
	badRange    Refusal = 0xB7
	badText     Refusal = 0xB8
)

func (r Refusal) Error() string {
	words := map[Refusal]string{
		readFailed: "it cannot be read now", writeFailed: "it could not be carried out", badIndex: "bad index", badLength: "bad length",
		badSlot: "bad slot", denied: "access denied", badRange: "out of range", badText: "not printable ASCII",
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

// Records serves the four records from a data manager, to one client: each has
// its own statuses and its own limit transaction.
type Records struct {
	Manager *datamgr.Manager
	Bus     Bus
	User    string // for the logbook
	// PLC says that the client's relays go to their safe state with Manager.ReleaseRelays(r).
	PLC bool

	batchStatus BatchStatus
	limitStatus limitStatus
	pending     map[int]datamgr.Thresholds // nil outside a transaction
	reason      string
}

// Read calls done, now or later, with the record or a Refusal.
func (r *Records) Read(record Record, done func([]byte, error)) {
	switch record {
	case batchRecord:
		r.readBatches(done)
	case relayRecord:
		states := r.Manager.RelayStates()
		done([]byte{byte(states >> 8), byte(states)}, nil)
	case limitRecord:
		done([]byte{byte(r.limitStatus)}, nil)
	default:
		done(nil, denied)
	}
}

// Write calls done, with nil or a Refusal, once what it changes is on disk.
func (r *Records) Write(record Record, data []byte, done func(error)) {
	switch record {
	case textRecord:
		r.writeText(data, done)
	case batchRecord:
		r.writeBatch(data, done)
	case relayRecord:
		done(r.writeRelay(data))
	case limitRecord:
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
		return badLength
	}
	return nil
}

func (r *Records) writeText(data []byte, done func(error)) {
	switch s, printable := cutText(data); {
	case s == "" || len(s) > maxLogText:
		done(badLength)
	case !printable:
		done(badText)
	default:
		r.Manager.LogText(s+": Fieldbus (Remote)", r.User, func(err error) {
			if err != nil {
				err = writeFailed
			}
			done(err)
		})
	}
}

func (r *Records) writeRelay(data []byte) error {
	switch {
	case len(data) != 2:
		return badLength
	case data[0] < 1 || data[0] > datamgr.Relays || data[1] > 1:
		return badRange
	}
	if cfg := r.Manager.Config().Relay[data[0]-1]; cfg == nil || !cfg.Remote || r.Manager.Linked(int(data[0])) {
		return denied
	}
	var owner any
	if r.PLC {
		owner = r
	}
	if r.Manager.SetRelay(int(data[0]), data[1] == 1, owner) != nil {
		return writeFailed
	}
	return nil
}

var numberForm = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)

func parseNumber(s string) (float64, bool) {
	s = strings.TrimSpace(s)
	v, err := strconv.ParseFloat(s, 64)
	return v, err == nil && numberForm.MatchString(s)
}
