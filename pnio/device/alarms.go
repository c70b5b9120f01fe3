package device

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/alarm"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
)

const (
	maxQueuedAlarms = 64
	// alarmOverhead is a notification up to its data, with a maintenance item.
	alarmOverhead = 26 + 14 + 2

	alarmNotSupported pnio.Status = 0xDA813C00
)

// ErrNotConnected says that no controller exchanges data with a submodule.
var ErrNotConnected = errors.New("device: no controller is connected to the submodule")

// Alarm is an event to tell the controller.
type Alarm struct {
	pnio.Address
	// Type is process, status, update, return of submodule, or a vendor's.
	Type pnio.AlarmType
	USI  uint16 // sent only with Data
	Data []byte
}

// alarms is one connection's alarms (ALPMI). Diagnoses are never queued: each alarm
// is worked out, when its turn comes, from the difference between what is and what
// the controller has been told.
type alarms struct {
	low, high lane
	count     uint16

	told     map[pnio.Address][]Diagnosis
	returned map[pnio.Address]bool
	turns    []pnio.Address // submodules that may have news
	eventNow bool           // the low lane alternates between events and news
}

// lane is one priority.
type lane struct {
	link   *alarm.Link
	queue  []Alarm
	open   *blocks.Notification // awaits its AlarmAck
	openAt time.Duration
	owed   []byte // the answer to an alarm of the controller's
}

func (d *Device) openAlarms(r *relation) {
	cfg := alarm.Config{
		Local: d.cfg.MAC, Peer: r.ar.MAC, LocalRef: r.alarmRef(), PeerRef: r.alarm.Reference, Tag: r.alarm.TagLow,
		Timeout: time.Duration(r.alarm.Timeout) * 100 * time.Millisecond, Retries: int(r.alarm.Retries),
	}
	r.alarms.low.link = alarm.NewLink(cfg, d.net.SendFrame)
	cfg.High, cfg.Tag = true, r.alarm.TagHigh
	r.alarms.high.link = alarm.NewLink(cfg, d.net.SendFrame)
	r.alarms.returned = map[pnio.Address]bool{}
}

func (a *alarms) mark(at pnio.Address) {
	if !slices.Contains(a.turns, at) {
		a.turns = append(a.turns, at)
	}
}

// SendAlarm queues an alarm. Send pnio.AlarmReturn whenever a submodule's IOPS turns
// good after start-up: that one follows the submodule's pending diagnoses, is sent
// once however often it is asked for meanwhile, and never meets ErrFull.
func (d *Device) SendAlarm(a Alarm) error {
	r := d.io
	switch {
	case !slices.Contains([]pnio.AlarmType{pnio.AlarmProcess, pnio.AlarmStatus, pnio.AlarmUpdate, pnio.AlarmReturn}, a.Type) && a.Type < 0x1E,
		a.Type == pnio.AlarmPullModule:
		return fmt.Errorf("device: an application cannot send the alarm %q", a.Type)
	case r == nil || r.phase < announcing || !r.owns(a.Address):
		return ErrNotConnected
	case a.Type == pnio.AlarmReturn:
		r.alarms.returned[a.Address] = true
		r.alarms.mark(a.Address)
		return nil
	case len(a.Data) > r.alarmRoom():
		return fmt.Errorf("device: the controller takes alarms of up to %d bytes, not %d", r.alarmRoom(), len(a.Data))
	}
	l := &r.alarms.low
	if a.Type == pnio.AlarmProcess && r.alarm.Properties&blocks.AlarmLowOnly == 0 {
		l = &r.alarms.high
	}
	if len(l.queue) == maxQueuedAlarms {
		return ErrFull
	}
	a.Data = slices.Clone(a.Data)
	l.queue = append(l.queue, a)
	return nil
}

func (r *relation) alarmRoom() int { return int(r.alarm.MaxLength) - alarmOverhead }

func (d *Device) hearAlarm(f ethernet.Frame) {
	p, err := alarm.Parse(f.Payload)
	r := d.io
	if err != nil || r == nil {
		return
	}
	l := &r.alarms.low
	if p.High {
		l = &r.alarms.high
	}
	if !l.link.Owns(f.Src, p) {
		return
	}
	if p.Type == alarm.Err {
		reason := pnio.Status(p.Status())
		if reason == 0 {
			reason = pnio.AbortErrReceived
		}
		d.end(r, reason)
		return
	}
	payload, _ := l.link.Hear(p)
	list, _ := blocks.Parse(payload) // what cannot be read answers no alarm
	if ack := blocks.Find[*blocks.AlarmAck](list); ack != nil && l.open != nil &&
		ack.Specifier&blocks.SpecifierCount == l.open.Specifier&blocks.SpecifierCount {
		l.open = nil
	}
	if n := blocks.Find[*blocks.Notification](list); n != nil {
		l.owed = blocks.Append(nil, n.Ack(uint32(alarmNotSupported)))
	}
}

func (d *Device) stepAlarms() time.Duration {
	r, wake := d.io, pnio.Never
	if r == nil {
		return wake
	}
	for _, l := range []*lane{&r.alarms.high, &r.alarms.low} {
		if l.owed != nil && l.link.Send(d.now, l.owed) {
			l.owed = nil
		}
		if r.phase == established && l.open == nil && !l.link.Busy() {
			if l.open = d.nextAlarm(r, l); l.open != nil {
				l.open.High, l.openAt = l == &r.alarms.high, d.now
				l.link.Send(d.now, blocks.Append(nil, l.open))
			}
		}
		resend, failed := l.link.Step(d.now)
		// Without its AlarmAck no later news could be told; a new connection tells all.
		if failed || l.open != nil && d.now >= l.openAt+patience {
			d.abort(r, pnio.AbortAlarmUnanswered)
			return d.now
		}
		if wake = min(wake, resend); l.open != nil {
			wake = min(wake, l.openAt+patience)
		}
	}
	return wake
}

func (d *Device) nextAlarm(r *relation, l *lane) *blocks.Notification {
	a := &r.alarms
	if l == &a.low {
		if a.eventNow = !a.eventNow; !a.eventNow || len(l.queue) == 0 {
			if n := d.nextNews(r); n != nil {
				return n
			}
		}
	}
	if len(l.queue) == 0 {
		return nil
	}
	event := l.queue[0]
	l.queue = slices.Delete(l.queue, 0, 1)
	n := r.notification(event.Address, event.Type)
	n.HasItem, n.USI, n.Data = len(event.Data) > 0, event.USI, event.Data
	return n
}

// nextNews takes submodules in turn, so that one that flaps cannot starve the rest.
func (d *Device) nextNews(r *relation) *blocks.Notification {
	a := &r.alarms
	for len(a.turns) > 0 {
		at := a.turns[0]
		a.turns = slices.Delete(a.turns, 0, 1)
		if n := r.diagnosisAlarm(at, d.diagnoses.at[at]); n != nil {
			a.turns = append(a.turns, at)
			return n
		}
		if a.returned[at] {
			delete(a.returned, at)
			return r.notification(at, pnio.AlarmReturn)
		}
	}
	return nil
}

// diagnosisAlarm tells one difference. What has appeared goes first, so that a
// submodule never looks healthy between two faults, unless that lets what the
// controller holds outgrow the limit.
func (r *relation) diagnosisAlarm(at pnio.Address, current []Diagnosis) *blocks.Notification {
	told := slices.Clone(r.alarms.told[at])
	fresh := slices.IndexFunc(current, func(g Diagnosis) bool { return !slices.ContainsFunc(told, g.equals) })
	gone := slices.IndexFunc(told, func(g Diagnosis) bool { return !slices.ContainsFunc(current, g.is) })
	var g Diagnosis
	kind, change := pnio.AlarmDiagnosis, uint16(blocks.ChangeAppears)
	switch {
	case fresh >= 0 && (gone < 0 || len(told) <= len(current)):
		g = current[fresh]
		told = append(slices.DeleteFunc(told, g.is), g)
	case gone >= 0:
		g, kind, change = told[gone], pnio.AlarmDiagnosisGone, blocks.ChangeGone
		told = slices.Delete(told, gone, gone+1)
		if slices.ContainsFunc(told, func(o Diagnosis) bool { return o.Channel == g.Channel && o.Direction == g.Direction }) {
			change = blocks.ChangeGoneOthersRemain
		}
	default:
		return nil
	}
	if isPhysical(at) && g.Error >= errorTransmission {
		kind = pnio.AlarmPortChange
	}
	r.alarms.told[at] = told
	n := r.notification(at, kind)
	item := g.item(change)
	n.HasItem, n.USI, n.Data = true, g.usi(), item[:min(len(item), r.alarmRoom())]
	if s := summarize(told); s.maintenance != 0 || g.Severity != Fault {
		n.Maintenance = &blocks.Maintenance{Status: s.maintenance}
	}
	return n
}

func (r *relation) notification(at pnio.Address, kind pnio.AlarmType) *blocks.Notification {
	a, s := &r.alarms, r.verdicts[r.owned[at]].Real
	n := &blocks.Notification{
		AlarmType: uint16(kind), API: at.API, Slot: at.Slot, Subslot: at.Subslot,
		ModuleIdent: s.ModuleIdent, SubmoduleIdent: s.SubmoduleIdent, Specifier: a.count & blocks.SpecifierCount,
	}
	a.count++
	if kind == pnio.AlarmDiagnosis || kind == pnio.AlarmDiagnosisGone || kind == pnio.AlarmPortChange {
		if n.Specifier |= summarize(a.told[at]).specifier; r.anyFault(a.told) {
			n.Specifier |= blocks.SpecifierAR
		}
	}
	return n
}
