package gsd

import (
	"fmt"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

const (
	dpv1Header   = 3 // type, slot and specifier
	statusFlag   = 0x80
	moduleStatus = 0x82
)

var dpv1Types = map[byte]string{
	1: "diagnosis alarm", 2: "process alarm", 3: "pull alarm", 4: "plug alarm",
	5: "status alarm", 6: "update alarm", 0x81: "status", moduleStatus: "module status",
}

var (
	specifiers   = [4]string{"", " appears", " gone", " gone, others remain"}
	moduleStates = [4]string{"", "module faulty", "wrong module", "module missing"}
)

func dpv1TypeName(kind byte) string {
	switch name, ok := dpv1Types[kind]; {
	case ok:
		return name
	case kind&statusFlag != 0:
		return fmt.Sprintf("status 0x%02X", kind)
	}
	return fmt.Sprintf("alarm 0x%02X", kind)
}

// dpv1Block describes an alarm or a status.
func (d *describer) dpv1Block(data []byte) {
	kind, specifier, content := data[0], data[2]&3, data[dpv1Header:]
	// Many slaves send their status block always, and empty when all is well.
	if kind&statusFlag != 0 && allZero(content) && (len(content) > 0 || specifier == 0) {
		return
	}
	place, module := d.dpv1Slot(int(data[1]))
	texts := module.byType[kind]
	if texts == nil {
		texts = d.device.byType[kind]
	}
	switch {
	case texts != nil:
	case kind == moduleStatus:
		d.moduleStatus(content)
		return
	case d.device.byType == nil: // the file is older than UnitDiagType
		texts = &d.device.plain
	default:
		texts = &bitTexts{}
	}
	const gone = 2
	what := dpv1TypeName(kind) + specifiers[specifier]
	f := Finding{Slot: int(data[1]), Text: what, Passing: specifier >= gone || dp.AlarmType(kind) == dp.AlarmProcess ||
		dp.AlarmType(kind) == dp.AlarmPlug || dp.AlarmType(kind) == dp.AlarmUpdate}
	findings := texts.findings(data, dpv1Header)
	if len(findings) == 0 {
		d.add(f, place)
	}
	for _, f.Text = range findings {
		d.add(f, place+": "+what)
	}
}

func (d *describer) moduleStatus(content []byte) {
	for i := range 4 * len(content) {
		if state := bitField(content, 2*i, 2*i+1); state != 0 {
			place, _ := d.dpv1Slot(i + 1)
			d.add(Finding{Slot: i + 1, Text: moduleStates[state]}, place)
		}
	}
}

// dpv1Slot names slot n as DP-V1 counts: 0 is the device, 1 its first module.
func (d *describer) dpv1Slot(n int) (string, *diagTexts) {
	switch {
	case n == 0:
		return "device", &diagTexts{}
	case n <= len(d.slots):
		return d.slots[n-1].describe()
	case len(d.slots) > 0:
		n += d.slots[0].Number - 1
	}
	return Slot{Number: n}.describe()
}
