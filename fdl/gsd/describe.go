package gsd

import (
	"fmt"
	"slices"

	"github.com/buskeeper/buskeeper/fdl/dp"
)

// Findings is Describe with the parts of each line.
func Findings(ext []byte, st *Station, dpv1 bool) []Finding {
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
					slot, place, _ := d.identifier(bit)
					d.add(Finding{Slot: slot, Text: "reports a fault"}, place)
				}
			}
		case dp.ChannelBlock:
			d.channel(block.Channel())
		case dp.RevisionBlock:
			d.add(Finding{Text: fmt.Sprintf("revision %d", block[0]&0x3F), Passing: true}, "")
		}
	}
	if !allZero(ext) {
		d.add(Finding{Text: fmt.Sprintf("% X", ext)}, "undecoded")
	}
	return d.found
}

type describer struct {
	device *diagTexts
	slots  []Slot
	found  []Finding
}

func (d *describer) add(f Finding, place string) {
	if f.Line, f.Channel = f.Text, -1; place != "" {
		f.Line = place + ": " + f.Text
	}
	d.found = append(d.found, f)
}

// identifier names the slot that holds identifier n of Chk_Cfg. A module may
// have several identifiers.
func (d *describer) identifier(n int) (slot int, place string, texts *diagTexts) {
	rest := n
	for i, slot := range d.slots {
		if slot.Module == nil {
			break
		}
		ids, _ := dp.ParseIdentifiers(slot.Module.Cfg) // Configure plugs no module that fails here
		if rest < len(ids) {
			place, texts = slot.describe()
			return i + 1, place, texts
		}
		rest -= len(ids)
	}
	return n + 1, fmt.Sprintf("identifier %d", n), &diagTexts{}
}

func (s Slot) describe() (string, *diagTexts) {
	if s.Module == nil || s.Module.diag == nil { // not made by Configure
		return fmt.Sprintf("slot %d", s.Number), &diagTexts{}
	}
	return fmt.Sprintf("slot %d (%s)", s.Number, s.Module.Key), s.Module.diag
}

func (d *describer) channel(c dp.ChannelFault) {
	slot, place, module := d.identifier(c.Identifier)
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
	d.found = append(d.found, Finding{
		Line: fmt.Sprintf("%s, %schannel %d: %s", place, direction, c.Channel, text),
		Slot: slot, Text: text, Channel: c.Channel, In: c.In, Out: c.Out, Code: c.Code,
	})
}

func (d *describer) deviceBlock(data []byte, dpv1 bool) {
	switch {
	case allZero(data):
	case len(data) >= dpv1Header && (dpv1 || data[0]&statusFlag != 0 && d.device.byType[data[0]] != nil):
		d.dpv1Block(data)
	default:
		for _, finding := range d.device.plain.findings(data, 0) {
			d.add(Finding{Text: finding}, "device")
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
