package device_test

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
)

var wireBreak = device.Diagnosis{Channel: 2, Direction: device.Input, Error: 6}

func (r *rig) diagnose(s pnio.Submodule, list ...device.Diagnosis) {
	r.t.Helper()
	equal(r.t, "SetDiagnoses", r.SetDiagnoses(s.Address(), list...), nil)
	r.step()
}

func summarize(list []*blocks.Notification) (s string) {
	for _, n := range list {
		s += fmt.Sprintf("%v in %d/%#x %x; ", pnio.AlarmType(n.AlarmType), n.Slot, n.Subslot, n.Data)
	}
	return s
}

func TestFaultsBeforeStartUpGoIntoTheModuleDiff(t *testing.T) {
	p := newRig(t).plc(1)
	p.diagnose(sensor, wireBreak)
	p.connect()
	p.diagnose(valve, device.Diagnosis{Severity: device.MaintenanceDemanded, Error: 9})
	wantBytes(t, "ModuleDiff", blocks.Append(nil, p.finish()[1]), `8104 002e 0100 0001 00000000 0002
		0001 00000030 0002 0001 0001 00000130 8040 0002 00000031 0002 0001 0001 00000131 8020`)
	equal(t, "alarms", summarize(p.alarms()), "")
	p.diagnose(sensor)
	equal(t, "alarms", summarize(p.alarms()), "diagnosis gone in 1/0x1 000230000006; ")
	equal(t, "data status with only maintenance", p.DataStatus(), 0x35)
}

func TestDiagnosisRecords(t *testing.T) {
	p := newRig(t).plc(1).start()
	p.diagnose(sensor, wireBreak, device.Diagnosis{Coding: device.VendorCoded, Channel: 0x8000, USI: 0x10, Data: make([]byte, 244)},
		device.Diagnosis{Coding: device.ExtendedCoded, Severity: device.MaintenanceRequired, Error: 0x100, Extended: 2, Value: 3})
	wantBytes(t, "channel faults", p.read(sensor, 0x800A), "0010 0016 0101 00000000 0001 0001 8000 0800 8000 0002 2800 0006")
	wantBytes(t, "maintenance", p.read(head, 0xE012), "0010 001c 0101 00000000 0001 0001 8000 0800 8002 0000 0a00 0100 0002 00000003")
	equal(t, "size of all faults", len(p.read(sensor, 0xC00B)), 26+20+244)
	equal(t, "blocks in the device", len(p.parse(p.read(head, 0xF80C))), 3)
	equal(t, "size for another slot", len(p.read(valve, 0xC00C)), 0)
	for _, n := range p.alarms() {
		if size := len(blocks.Append(nil, n)); size > 256 {
			t.Errorf("an alarm of %d bytes for a controller that takes 256", size)
		}
	}
}

func TestALostSlaveThatReturns(t *testing.T) {
	p := newRig(t).plc(1).start()
	p.diagnose(sensor, wireBreak)
	for range 1000 {
		p.diagnose(sensor)
		equal(t, "error", p.SendAlarm(device.Alarm{Address: sensor.Address(), Type: pnio.AlarmReturn}), nil)
		p.diagnose(sensor, wireBreak)
	}
	p.diagnose(sensor)
	equal(t, "alarms", summarize(p.alarms()),
		"diagnosis in 1/0x1 000228000006; diagnosis gone in 1/0x1 000230000006; return of submodule in 1/0x1 ; ")
}

func TestProcessAlarms(t *testing.T) {
	p := newRig(t).plc(1)
	a := device.Alarm{Address: sensor.Address(), Type: pnio.AlarmProcess, USI: 1, Data: []byte{7}}
	equal(t, "before a connection", p.SendAlarm(a), device.ErrNotConnected)
	p.start()
	queued := 0
	for p.SendAlarm(a) == nil {
		queued++
	}
	equal(t, "at the limit", p.SendAlarm(a), device.ErrFull)
	list := p.alarms()
	equal(t, "alarms", len(list), queued)
	wantBytes(t, "the second", blocks.Append(nil, list[1]), "0001 0019 0100 0002 00000000 0001 0001 00000030 00000130 0001 0001 07")
}

func TestAnUnacknowledgedAlarmEndsTheConnection(t *testing.T) {
	p := newRig(t).plc(1).start()
	p.diagnose(sensor, wireBreak)
	p.run(399 * time.Millisecond)
	equal(t, "transmissions", len(p.takeAlarms()), 4)
	p.run(time.Millisecond)
	equal(t, "abort", p.abortSent(), 0xCF81FD08)
}

// However changes and acknowledgements interleave, a controller that only listens
// to alarms ends up knowing exactly what is wrong.
func TestTheControllerEndsWithTheRightPicture(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := newRig(t).plc(1).start()
		type key struct{ slot, channel, code uint16 }
		truth, picture := map[key]uint32{}, map[key]uint32{}
		listen := func(n *blocks.Notification) {
			items, _ := blocks.ParseChannels(n.USI, n.Data)
			ch := one(t, "items", items)
			k := key{n.Slot, ch.Number, ch.Error}
			if picture[k] = ch.Value; ch.Properties&0x1800 != 0x0800 {
				delete(picture, k)
			}
			equal(t, "fault in the connection", n.Specifier&0x8000 != 0, len(picture) > 0)
		}
		for range rapid.IntRange(1, 60).Draw(t, "steps") {
			if rapid.Bool().Draw(t, "acknowledge") {
				if n := p.nextAlarm(); n != nil {
					listen(n)
				}
				continue
			}
			s := rapid.SampledFrom([]pnio.Submodule{sensor, valve}).Draw(t, "submodule")
			maps.DeleteFunc(truth, func(k key, _ uint32) bool { return k.slot == s.Slot })
			var list []device.Diagnosis
			for _, n := range rapid.SliceOfNDistinct(rapid.Uint16Range(0, 5), 0, 4, rapid.ID).Draw(t, "faults") {
				g := device.Diagnosis{Coding: device.ExtendedCoded, Channel: n / 2, Error: n % 2, Value: rapid.Uint32Range(0, 1).Draw(t, "value")}
				list, truth[key{s.Slot, g.Channel, g.Error}] = append(list, g), g.Value
			}
			p.diagnose(s, list...)
		}
		for _, n := range p.alarms() {
			listen(n)
		}
		if !maps.Equal(picture, truth) {
			t.Errorf("the controller believes %v, not %v", picture, truth)
		}
	})
}
