package controller

import (
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

// plug is the small start-up of a submodule that arrived during data exchange. A
// connection has at most one for each expected submodule.
type plug struct {
	Difference
	alarmSeq uint16
	begun    bool
}

// updateSubmodules applies an alarm to the expected submodules that it is about.
func (k *connection) updateSubmodules(a Alarm, specifier uint16) {
	for _, p := range k.Placements {
		at := p.Address()
		if !a.covers(at) {
			continue
		}
		diff := Difference{Expected: p.Submodule, ModuleIdent: a.ModuleIdent, SubmoduleIdent: a.SubmoduleIdent}
		switch a.Type {
		case pnio.AlarmPull, pnio.AlarmPullModule:
			diff = Difference{Kind: Pulled, Expected: p.Submodule}
		case pnio.AlarmPlugWrong:
			diff.Kind = Wrong
		case pnio.AlarmControlled:
			diff.Kind = Locked
		case pnio.AlarmPlug, pnio.AlarmReleased:
			diff.Kind = NotReady
		case pnio.AlarmReturn:
			if !slices.ContainsFunc(k.plugs, func(p *plug) bool { return p.Expected.Address() == at }) {
				k.settle(diff)
			}
			continue
		default:
			continue
		}
		k.differences[at] = diff
		k.plugs = slices.DeleteFunc(k.plugs, func(p *plug) bool { return p.Expected.Address() == at })
		if diff.Kind == NotReady {
			k.plugs = append(k.plugs, &plug{Difference: diff, alarmSeq: specifier & blocks.SpecifierCount})
		}
	}
}

func (a Alarm) pulls() bool { return a.Type == pnio.AlarmPull || a.Type == pnio.AlarmPullModule }

// covers reports whether the alarm is about the submodule or the whole of its module.
func (a Alarm) covers(at pnio.Address) bool {
	return at == a.Address || at.Slot == a.Slot && (a.Type == pnio.AlarmPullModule || a.pulls() && a.Subslot == 0)
}

// settle records that a submodule works, with the idents that it really has.
func (k *connection) settle(diff Difference) {
	at := diff.Expected.Address()
	delete(k.differences, at)
	if diff.ModuleIdent != diff.Expected.ModuleIdent || diff.SubmoduleIdent != diff.Expected.SubmoduleIdent {
		diff.Kind = Substitute
		k.differences[at] = diff
	}
}

// nextPlug waits until the device is known to have the alarm's acknowledgement,
// since it refuses parameters that overtake it.
func (k *connection) nextPlug() *plug {
	i := slices.IndexFunc(k.plugs, func(p *plug) bool { return !p.begun })
	if i < 0 || !k.low.idle() {
		return nil
	}
	return k.plugs[i]
}

// parameterize lets a refusal cost only the one submodule.
func (d *Device) parameterize(now time.Duration, p *plug) {
	k, at := d.conn, p.Expected.Address()
	p.begun = true
	goOn := func(now time.Duration, f fault) bool {
		switch {
		case f.reason == NoAnswer:
			d.abort(now, pnio.AbortControlFailed, f)
			return false
		case !slices.Contains(k.plugs, p):
			return false // pulled again
		case f.reason != NoReason && p.Kind != Refused:
			p.Kind, p.Code = Refused, f.code
			k.differences[at], d.dirty = p.Difference, true
		}
		return true
	}
	d.writeParameters(now, d.recordsFor(func(a pnio.Address) bool { return a == at }), func(now time.Duration, f fault) {
		if !goOn(now, f) {
			return
		}
		// Even after a refusal, or the device would hold back its next plug alarm.
		request := k.control(blocks.TypePlugPrmEnd, blocks.CommandPrmEnd, p.alarmSeq)
		d.call(now, rpc.Control, request, len(request), func(now time.Duration, _ []byte, err error) {
			if err != nil {
				goOn(now, d.callFault("PrmEnd for "+at.String(), ConnectRefused, err))
			}
		})
	})
}

func (k *connection) plugReady(alarmSeq uint16, diff *blocks.ModuleDiff) {
	i := slices.IndexFunc(k.plugs, func(p *plug) bool { return p.begun && p.alarmSeq == alarmSeq&blocks.SpecifierCount })
	if i < 0 {
		return
	}
	p := k.plugs[i]
	k.plugs = slices.Delete(k.plugs, i, i+1)
	if p.Kind != Refused {
		k.settle(p.Difference)
		k.takeDiff(diff)
	}
}
