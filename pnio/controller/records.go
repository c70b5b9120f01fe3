package controller

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

const (
	maxRequests = 64
	defaultRead = 4096
)

// request is a read or write that the application asked for.
type request struct {
	Record
	most int // of a read; 0 for a write
	done func(data []byte, err error)
}

// ReadRecord queues a read of up to most bytes, or 4096 if most is 0. The device
// must be Exchanging. Unless there is an error at once, done is called exactly
// once. The device's refusal is a pnio.Status.
func (d *Device) ReadRecord(at pnio.Address, index uint16, most int, done func(data []byte, err error)) error {
	if most < 0 || most > MaxRecord {
		return fmt.Errorf("controller: a record cannot have %d bytes", most)
	}
	return d.enqueue(request{Record{at, index, nil}, cmp.Or(most, defaultRead), done})
}

// WriteRecord queues a write, as ReadRecord does a read. It takes effect once at
// most: after ErrNoAnswer or ErrNotConnected it may have or not, and it is not
// repeated on the next connection.
func (d *Device) WriteRecord(at pnio.Address, index uint16, data []byte, done func(err error)) error {
	if len(data) > MaxRecord {
		return fmt.Errorf("controller: a record cannot have %d bytes", len(data))
	}
	return d.enqueue(request{Record{at, index, slices.Clone(data)}, 0, func(_ []byte, err error) { done(err) }})
}

func (d *Device) enqueue(r request) error {
	k := d.open()
	switch {
	case k == nil || !k.exchanging || d.removed:
		return ErrNotConnected
	case len(k.requests) >= maxRequests:
		return ErrBusy
	}
	k.requests = append(k.requests, r)
	return nil
}

// runRequest lets a failure cost only the request: the cyclic frames, not one
// record, tell whether the connection is alive.
func (d *Device) runRequest(now time.Duration) {
	k := d.conn
	r := k.requests[0]
	finish := func(_ time.Duration, data []byte, err error) {
		k.requests = slices.Delete(k.requests, 0, 1)
		d.c.later(func() { r.done(data, err) })
	}
	if r.most == 0 {
		k.writing = true
		d.write(now, r.Record, func(now time.Duration, err error) {
			k.writing, d.quietAt = false, now+packetLife
			finish(now, nil, err)
		})
		return
	}
	header := k.header(r.Record)
	header.Length = uint32(r.most)
	d.read(now, rpc.Read, header, finish)
}

// header numbers a record as the next write; read makes a read of it.
func (k *connection) header(r Record) blocks.Record {
	k.recordSeq++
	return blocks.Record{
		Kind: blocks.TypeWrite, Seq: k.recordSeq - 1, AR: k.ar,
		API: r.API, Slot: r.Slot, Subslot: r.Subslot, Index: r.Index, Data: r.Data,
	}
}

func (d *Device) read(now time.Duration, op rpc.Op, header blocks.Record, then func(now time.Duration, data []byte, err error)) {
	header.Kind = blocks.TypeRead
	d.call(now, op, header.Append(nil), blocks.RecordHeader+int(header.Length), func(now time.Duration, response []byte, err error) {
		var answer blocks.Record
		if err == nil {
			answer, err = answerTo(header, response)
		}
		then(now, answer.Data[:min(len(answer.Data), int(header.Length))], err)
	})
}

func (d *Device) write(now time.Duration, r Record, then func(now time.Duration, err error)) {
	header := d.conn.header(r)
	request := header.Append(nil)
	d.call(now, rpc.Write, request, len(request), func(now time.Duration, response []byte, err error) {
		if err == nil {
			_, err = answerTo(header, response)
		}
		then(now, err)
	})
}

func answerTo(request blocks.Record, response []byte) (blocks.Record, error) {
	answer, _, err := blocks.ParseRecord(response)
	switch {
	case err != nil:
		return blocks.Record{}, err
	case answer.Kind != request.Kind.Answer() || answer.Index != request.Index:
		return blocks.Record{}, errors.New("controller: the device answered for another record")
	}
	return answer, pnio.Status(answer.Status).Err()
}
