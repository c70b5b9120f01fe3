package controller

import (
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

// maxBatch is the size of record that every device must be able to take.
const maxBatch = 4068

func (d *Device) recordsFor(wanted func(pnio.Address) bool) (list []Record) {
	for _, r := range d.cfg.Records {
		if wanted(r.Address) {
			list = append(list, r)
		}
	}
	return list
}

// writeParameters writes the records in order, up to the first that fails.
func (d *Device) writeParameters(now time.Duration, records []Record, then func(now time.Duration, f fault)) {
	if len(records) == 0 {
		then(now, fault{})
		return
	}
	if n := batchSize(records); d.conn.multipleWrite && n > 1 {
		d.writeBatch(now, records, n, then)
		return
	}
	d.write(now, records[0], func(now time.Duration, err error) {
		if err != nil {
			then(now, d.recordFault(records[0], err))
			return
		}
		d.writeParameters(now, records[1:], then)
	})
}

// batchSize is how many of the records fit in one MultipleWrite.
func batchSize(records []Record) int {
	size := 0
	for n, r := range records {
		if size += blocks.RecordHeader + (len(r.Data)+3)&^3; size > maxBatch {
			return n
		}
	}
	return len(records)
}

// writeBatch is writeParameters with the first n records in one call.
func (d *Device) writeBatch(now time.Duration, records []Record, n int, then func(now time.Duration, f fault)) {
	k := d.conn
	outer := k.header(Record{Address: pnio.Address{API: 0xFFFFFFFF, Slot: 0xFFFF, Subslot: 0xFFFF}, Index: blocks.IndexMultipleWrite})
	var inner []blocks.Record
	for _, r := range records[:n] {
		inner = append(inner, k.header(r))
	}
	outer.Data = blocks.AppendRecords(nil, inner)
	request := outer.Append(nil)
	d.call(now, rpc.Write, request, len(request), func(now time.Duration, response []byte, err error) {
		// The outer header reads as one more answer.
		answers, _ := blocks.ParseRecords(response)
		for _, a := range answers {
			r := Record{Address: pnio.Address{API: a.API, Slot: a.Slot, Subslot: a.Subslot}, Index: a.Index}
			// A device that refuses the call as a whole may answer with a header that names nothing.
			if a.Status != 0 && a.Index != blocks.IndexMultipleWrite && (r.Index != 0 || r.Address != pnio.Address{}) {
				then(now, d.recordFault(r, pnio.Status(a.Status)))
				return
			}
		}
		if err == nil && len(answers) > 0 {
			err = pnio.Status(answers[0].Status).Err()
		}
		switch {
		case err == nil:
			d.writeParameters(now, records[n:], then)
		case len(answers) <= 1 && unknownRecord(err):
			// The device never looked inside, so nothing gets written twice.
			k.multipleWrite = false
			d.writeParameters(now, records, then)
		default:
			then(now, d.callFault("start-up records", RecordRefused, err))
		}
	})
}

func unknownRecord(err error) bool {
	return errors.Is(err, pnio.RecordBadIndex) || errors.Is(err, pnio.RecordUnsupported) ||
		errors.Is(err, pnio.RecordBadSlot) || errors.Is(err, pnio.RecordBadAPI)
}

func (d *Device) recordFault(r Record, err error) fault {
	return d.callFault(fmt.Sprintf("start-up record %d (%#04x) of %v", r.Index, r.Index, r.Address), RecordRefused, err)
}
