package gsd

import (
	"fmt"
	"slices"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

// Describe puts an extended diagnosis into words, one line for each finding.
// What it cannot decode it gives in hex; a block of zeros gives no line.
//
// With a nil station it uses the standard's texts alone. dpv1 says that device
// blocks are DP-V1 alarms and status; without it, only those status blocks are
// read so whose type the station's file has texts for.
func Describe(ext []byte, st *Station, dpv1 bool) []string {
	d := describer{device: &diagTexts{}}
	if st != nil {
		d.slots = st.Slots
		if st.file != nil && st.file.diag != nil {
			d.device = st.file.diag
		}
	}
	for {
		block, rest, ok := dp.CutBlock(ext)
		if !ok {
			break
		}
		ext = rest
		switch data := block.Data(); block.Kind() {
		case dp.DeviceBlock:
			d.deviceBlock(data, dpv1)
		case dp.IdentifierBlock:
			for bit := range 8 * len(data) {
				if bitAt(data, bit) {
					place, _ := d.identifier(bit)
					d.add("%s: reports a fault", place)
				}
			}
		case dp.ChannelBlock:
			d.channel(block.Channel())
		case dp.RevisionBlock:
			d.add("revision %d", block[0]&0x3F)
		}
	}
	if !allZero(ext) {
		d.add("undecoded: % X", ext)
	}
	return d.lines
}

type describer struct {
	device *diagTexts
	slots  []Slot
	lines  []string
}

func (d *describer) add(format string, args ...any) {
	d.lines = append(d.lines, fmt.Sprintf(format, args...))
}

// identifier names the slot that holds identifier n of Chk_Cfg. A module may
// have several identifiers.
func (d *describer) identifier(n int) (string, *diagTexts) {
	rest := n
	for _, slot := range d.slots {
		if slot.Module == nil {
			break
		}
		ids, _ := dp.ParseIdentifiers(slot.Module.Cfg) // Configure plugs no module that fails here
		if rest < len(ids) {
			return slot.describe()
		}
		rest -= len(ids)
	}
	return fmt.Sprintf("identifier %d", n), &diagTexts{}
}

func (s Slot) describe() (string, *diagTexts) {
	if s.Module == nil || s.Module.diag == nil { // not made by Configure
		return fmt.Sprintf("slot %d", s.Number), &diagTexts{}
	}
	return fmt.Sprintf("slot %d (%s)", s.Number, s.Module.Key), s.Module.diag
}

func (d *describer) channel(c dp.ChannelFault) {
	place, module := d.identifier(c.Identifier)
	direction := ""
	switch {
	case c.In && c.Out:
		direction = "input/output "
	case c.In:
		direction = "input "
	case c.Out:
		direction = "output "
	}
	text := module.channels[c.Code]
	if text == "" {
		text = d.device.channels[c.Code]
	}
	if text == "" {
		text = c.Text()
	}
	d.add("%s, %schannel %d: %s", place, direction, c.Channel, text)
}

func (d *describer) deviceBlock(data []byte, dpv1 bool) {
	switch {
	case allZero(data):
	case len(data) >= dpv1Header && (dpv1 || data[0]&statusFlag != 0 && d.device.byType[data[0]] != nil):
		d.dpv1Block(data)
	default:
		for _, finding := range d.device.plain.findings(data, 0) {
			d.add("device: %s", finding)
		}
	}
}

// findings explains a device block's data. If a bit from byte start on is set
// and has no text, the last finding is those bytes in hex.
func (t *bitTexts) findings(data []byte, start int) []string {
	var found []string
	unexplained := slices.Clone(data)
	explain := func(text string, first, last int) {
		if text == "" {
			return
		}
		found = append(found, text)
		for bit := first; bit <= last; bit++ {
			unexplained[bit/8] &^= 1 << (bit % 8)
		}
	}
	for bit := range 8 * len(data) {
		if bitAt(data, bit) {
			explain(t.set[bit], bit, bit)
		} else {
			explain(t.clear[bit], bit, bit)
		}
	}
	for _, area := range t.areas {
		if area.last < 8*len(data) {
			explain(area.values[bitField(data, area.first, area.last)], area.first, area.last)
		}
	}
	if !allZero(unexplained[start:]) {
		found = append(found, fmt.Sprintf("data % X", data[start:]))
	}
	return found
}

func bitAt(data []byte, bit int) bool { return data[bit/8]>>(bit%8)&1 != 0 }

// bitField reads bits as a number whose lowest bit is first, also across bytes.
func bitField(data []byte, first, last int) int64 {
	var v int64
	for bit := first; bit <= last; bit++ {
		if bitAt(data, bit) {
			v |= 1 << (bit - first)
		}
	}
	return v
}

func allZero(data []byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b != 0 })
}
