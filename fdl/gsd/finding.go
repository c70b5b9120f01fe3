package gsd

import (
	"maps"
	"slices"
)

// Finding is one statement of an extended diagnosis, for programs that pass it on.
type Finding struct {
	Line string // as Describe gives it
	Slot int    // as DP-V1 counts: 0 is the device, 1 its first module
	// Text is the statement without its place. It is one of Station.Texts if the file has words for it.
	Text string

	// Channel, its direction and its error code come from a channel block. Otherwise Channel is -1.
	Channel int
	In, Out bool
	Code    int

	// Passing marks what is no standing fault: a revision, a fault that has gone, a process alarm.
	Passing bool
}

// Describe puts an extended diagnosis into words, one line for each finding.
// What it cannot decode it gives in hex; a block of zeros gives no line.
//
// With a nil station it uses the standard's texts alone. dpv1 says that device
// blocks are DP-V1 alarms and status; without it, only those status blocks are
// read so whose type the station's file has texts for.
func Describe(ext []byte, st *Station, dpv1 bool) []string {
	var lines []string
	for _, f := range Findings(ext, st, dpv1) {
		lines = append(lines, f.Line)
	}
	return lines
}

// Texts lists, in order and once each, the file's diagnosis texts that this station can give.
func (st *Station) Texts() []string {
	var texts []string
	if st.file != nil {
		texts = st.file.diag.appendTo(texts)
	}
	for _, slot := range st.Slots {
		if slot.Module != nil {
			texts = slot.Module.diag.appendTo(texts)
		}
	}
	slices.Sort(texts)
	return slices.DeleteFunc(slices.Compact(texts), func(s string) bool { return s == "" })
}

func (t *diagTexts) appendTo(texts []string) []string {
	if t == nil {
		return texts
	}
	texts = slices.AppendSeq(texts, maps.Values(t.channels))
	for _, bits := range slices.AppendSeq([]*bitTexts{&t.plain}, maps.Values(t.byType)) {
		texts = slices.AppendSeq(slices.AppendSeq(texts, maps.Values(bits.set)), maps.Values(bits.clear))
		for _, area := range bits.areas {
			texts = slices.AppendSeq(texts, maps.Values(area.values))
		}
	}
	return texts
}
