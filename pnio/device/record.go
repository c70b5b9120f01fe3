package device

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// maxCalls bounds the records being served for each connection, and for none.
const maxCalls = 4

func addressOf(r blocks.Record) pnio.Address {
	return pnio.Address{API: r.API, Slot: r.Slot, Subslot: r.Subslot}
}

// isApplications reports whether an index is a vendor's or a profile's.
func isApplications(index uint16) bool {
	return index < blocks.FirstStandardIndex || within(index, 0xB000, 0xBFFF) || within(index, 0xD000, 0xDFFF) ||
		within(index, 0xEC00, 0xEFFF) || within(index, 0xF400, 0xF7FF) || index >= 0xFC00
}

// accessOf takes nil for an implicit read.
func accessOf(r *relation) Access {
	switch {
	case r == nil:
		return Implicit
	case r.recordsOnly():
		return DeviceAccess
	case r.phase == parameters:
		return StartUp
	}
	return Running
}

// recordCall decodes a Read or Write and finds its connection. Otherwise it replies.
func (d *Device) recordCall(q request, kind blocks.Type) (header blocks.Record, r *relation, ok bool) {
	header, _, err := blocks.ParseRecord(q.Blocks)
	var status pnio.Status
	if q.Op != rpc.ReadImplicit {
		r = d.find(header.AR)
	}
	switch {
	case err != nil:
		status = malformed(err)
	case header.Kind != kind:
		status = faulty(kind, blocks.FieldType)
	case q.room() < blocks.RecordHeader:
		status = pnio.CallBadLength
	case r == nil && q.Op != rpc.ReadImplicit:
		status = pnio.CallUnknownAR
	case r != nil:
		r.heardAt = d.now
	}
	if status != 0 {
		d.reply(q, status, nil)
	}
	return header, r, status == 0
}

// hold keeps a connection from timing out while its controller waits for us.
func (d *Device) hold(r *relation) (release func()) {
	if r == nil {
		return func() {}
	}
	r.calls++
	return func() { r.calls, r.heardAt = r.calls-1, d.now }
}

// admit says why a record cannot go to the application.
func (d *Device) admit(r *relation, at pnio.Address) pnio.Status {
	if len(d.waitsOf(r)) >= maxCalls {
		return pnio.RecordResourceBusy
	}
	return d.locate(at)
}

// locate says why there is no submodule at an address.
func (d *Device) locate(at pnio.Address) pnio.Status {
	switch {
	case d.exists(at):
		return 0
	case !slices.Contains(d.apis(), at.API):
		return pnio.RecordBadAPI
	}
	return pnio.RecordBadSlot
}

type readResult struct {
	data   []byte
	status pnio.Status
}

func (d *Device) read(q request) {
	header, r, ok := d.recordCall(q, blocks.TypeRead)
	if !ok {
		return
	}
	maxLen := int(min(header.Length, uint32(q.room()-blocks.RecordHeader)))
	release := d.hold(r)
	finish := func(result readResult) {
		release()
		answer := header.Answer()
		if result.status == 0 {
			answer.Data = result.data[:min(len(result.data), maxLen)]
		}
		d.reply(q, result.status, answer.Append(nil))
	}
	at := addressOf(header)
	if !isApplications(header.Index) {
		subject := r
		if header.TargetAR != (wire.UUID{}) {
			subject = d.find(header.TargetAR)
		}
		list, status := d.readStandard(subject, at, header.Index)
		finish(readResult{blocks.Append(nil, list...), status})
		return
	}
	if status := d.admit(r, at); status != 0 {
		finish(readResult{status: status})
		return
	}
	done := await(d, r, readResult{status: pnio.RecordUnavailable}, finish)
	d.app.ReadRecord(Record{at, header.Index, accessOf(r)}, maxLen, func(data []byte, status pnio.Status) {
		done(readResult{bytes.Clone(data[:min(len(data), maxLen)]), status})
	})
}

// write serves a Write or a MultipleWrite. Each record waits for the one before it,
// and none is skipped because another failed.
func (d *Device) write(q request) {
	outer, r, ok := d.recordCall(q, blocks.TypeWrite)
	if !ok {
		return
	}
	list, multiple := []blocks.Record{outer}, outer.Index == blocks.IndexMultipleWrite
	if multiple {
		var err error
		if list, err = blocks.ParseRecords(outer.Data); err != nil {
			d.reply(q, malformed(err), nil)
			return
		}
		if (len(list)+1)*blocks.RecordHeader > q.room() {
			d.reply(q, pnio.CallBadLength, nil)
			return
		}
	}
	release := d.hold(r)
	var answers []blocks.Record
	var first pnio.Status
	var next func()
	next = func() {
		if len(answers) == len(list) {
			release()
			body := blocks.AppendRecords(nil, answers)
			if multiple {
				all := outer.Answer()
				all.Status, all.Data = uint32(first), body
				body = all.Append(nil)
			}
			d.reply(q, first, body)
			return
		}
		w := list[len(answers)]
		d.writeOne(r, w, func(status pnio.Status) {
			answer := w.Answer()
			if status = status.In(pnio.ServiceWrite); status == 0 {
				answer.Length = w.Length
			}
			answer.Status, first = uint32(status), cmp.Or(first, status)
			answers = append(answers, answer)
			d.later(next)
		})
	}
	next()
}

func (d *Device) writeOne(r *relation, w blocks.Record, then func(pnio.Status)) {
	at := addressOf(w)
	switch {
	case r.ended || w.Kind != blocks.TypeWrite:
		then(pnio.RecordStateConflict)
	case w.Index == blocks.IndexFastStart:
		// It only names parameters that a device might keep for a faster start.
		then(0)
	case d.admit(r, at) != 0:
		then(d.admit(r, at))
	case isApplications(w.Index):
		d.app.WriteRecord(Record{at, w.Index, accessOf(r)}, w.Data, await(d, r, pnio.RecordUnavailable, then))
	case within(w.Index, blocks.IndexIM0, blocks.IndexIM0+4):
		d.writeIM(r, at, int(w.Index-blocks.IndexIM0), w.Data, then)
	default:
		then(d.writePhysical(r, at, w.Index, w.Data))
	}
}
