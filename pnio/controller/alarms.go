package controller

import (
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
)

// maxAcks allows for devices that are ahead of themselves; the rule is one open alarm.
const maxAcks = 8

// Alarm is a device's notice of an event.
type Alarm struct {
	Type pnio.AlarmType
	pnio.Address
	ModuleIdent, SubmoduleIdent uint32
	// USI says how Data is coded; those below 0x8000 are the vendor's.
	USI  uint16
	Data []byte
}

func (a Alarm) String() string { return fmt.Sprintf("%v in %v", a.Type, a.Address) }

// alarmLink is one priority, with the acknowledgements that it has yet to send.
type alarmLink struct {
	*alarm.Link
	acks [][]byte
}

func (l *alarmLink) idle() bool { return !l.Busy() && len(l.acks) == 0 }

func (k *connection) stepAlarms(now time.Duration) (wake time.Duration, failed bool) {
	wake = pnio.Never
	for _, l := range []*alarmLink{&k.high, &k.low} {
		if len(l.acks) > 0 && l.Send(now, l.acks[0]) {
			l.acks = slices.Delete(l.acks, 0, 1)
		}
		resendAt, gaveUp := l.Step(now)
		wake, failed = min(wake, resendAt), failed || gaveUp
	}
	return wake, failed
}

func (d *Device) hearAlarm(now time.Duration, src pnio.MAC, p alarm.PDU) {
	k := d.open()
	if k == nil || d.removed {
		return
	}
	l := &k.low
	if p.High {
		l = &k.high
	}
	if !l.Owns(src, p) {
		return
	}
	if p.Type == alarm.Err {
		// The end of the connection that this one replaced can arrive after its start.
		if code := pnio.Status(p.Status()); code != pnio.AbortNewConnect {
			d.fail(now, because(Aborted, "aborted by the device: %s", code.String()).with(code))
		}
		return
	}
	payload, fresh := l.Hear(p)
	if !fresh {
		return
	}
	list, _ := blocks.Parse(slices.Clone(payload)) // what follows the alarm does not matter
	n := blocks.Find[*blocks.Notification](list)
	switch {
	case n == nil:
		d.abort(now, pnio.AbortProtocol, because(ProtocolError, "the device sent an alarm that does not decode"))
	case len(l.acks) >= maxAcks:
		d.abort(now, pnio.AbortProtocol, because(ProtocolError, "the device sends alarms without waiting for their acknowledgement"))
	default:
		l.acks = append(l.acks, blocks.Append(nil, n.Ack(0)))
		d.takeAlarm(n)
	}
}

func (d *Device) takeAlarm(n *blocks.Notification) {
	a := Alarm{
		Type: pnio.AlarmType(n.AlarmType), Address: pnio.Address{API: n.API, Slot: n.Slot, Subslot: n.Subslot},
		ModuleIdent: n.ModuleIdent, SubmoduleIdent: n.SubmoduleIdent, USI: n.USI, Data: n.Data,
	}
	d.conn.updateSubmodules(a, n.Specifier)
	d.conn.updateDiagnoses(a, n)
	d.dirty = true
	d.c.later(func() { d.app.Alarm(a) })
}
