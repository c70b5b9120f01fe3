package gsdml

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"strings"
)

// tag makes an element from its name and pairs of attribute name and value. An
// attribute whose value is nil is left out.
func tag(name string, pairs ...any) *element {
	e := &element{name: name}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != nil {
			e.attrs = append(e.attrs, attribute{fmt.Sprint(pairs[i]), fmt.Sprint(pairs[i+1])})
		}
	}
	return e
}

// when is a value for tag that may be left out.
func when(present bool, value any) any {
	if !present {
		return nil
	}
	return value
}

// list wraps children, or is nil if there are none: the schema has no empty lists.
func list(name string, children []*element) *element {
	if len(children) == 0 {
		return nil
	}
	return tag(name).add(children...)
}

func leaf(name, text string) *element { return &element{name: name, text: text} }

func rangeList(ranges []Range) any {
	return when(len(ranges) > 0, formatRanges(union(ranges), "..", " "))
}

func hex32(v uint32) string { return fmt.Sprintf("0x%08X", v) }

// print writes nothing for nil.
func (e *element) print(b *bytes.Buffer, depth int) {
	if e == nil {
		return
	}
	indent := strings.Repeat("  ", depth)
	b.WriteString(indent + "<" + e.name)
	for _, a := range e.attrs {
		b.WriteString(" " + a.name + `="`)
		_ = xml.EscapeText(b, []byte(tidy(a.value))) // a Buffer takes everything
		b.WriteString(`"`)
	}
	switch {
	case e.text != "":
		b.WriteString(">" + e.text + "</" + e.name + ">\n")
	case len(e.children) == 0:
		b.WriteString("/>\n")
	default:
		b.WriteString(">\n")
		for _, c := range e.children {
			c.print(b, depth+1)
		}
		b.WriteString(indent + "</" + e.name + ">\n")
	}
}
