package gsdml

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// ErrorText is a vendor's words for an error type of channel diagnosis.
type ErrorText struct {
	API        uint32 // of the profile that defines the type, or 0
	Type       uint16
	Text, Help string
	Extended   []ErrorText // by extended error type

	fields []valueField
}

// valueField is a part of the value that comes with an extended error. A text
// refers to it as in "{1:d}".
type valueField struct{ id, dataType string }

// ChannelError is the coded part of a channel diagnosis.
type ChannelError struct {
	API      uint32 // of the submodule
	Type     uint16
	ExtType  uint16 // 0 if there is none
	ExtValue uint32
}

var standardErrors = []ErrorText{
	{Type: 0x01, Text: "short circuit"},
	{Type: 0x02, Text: "undervoltage"},
	{Type: 0x03, Text: "overvoltage"},
	{Type: 0x04, Text: "overload"},
	{Type: 0x05, Text: "overtemperature"},
	{Type: 0x06, Text: "wire break"},
	{Type: 0x07, Text: "upper limit exceeded"},
	{Type: 0x08, Text: "lower limit exceeded"},
	{Type: 0x09, Text: "error"},
	{Type: 0x0F, Text: "parameter missing"},
	{Type: 0x10, Text: "parameter fault"},
	{Type: 0x11, Text: "power supply fault"},
	{Type: 0x1A, Text: "external fault"},
	{Type: 0x8000, Text: "data transmission impossible", Extended: []ErrorText{
		{Type: 0x8000, Text: "link down"},
		{Type: 0x8001, Text: "wrong speed or duplex"},
	}},
	{Type: 0x8001, Text: "neighbour not as configured", Extended: []ErrorText{
		{Type: 0x8000, Text: "wrong station"},
		{Type: 0x8001, Text: "wrong port"},
		{Type: 0x8004, Text: "wrong MRP domain"},
		{Type: 0x8005, Text: "no neighbour"},
	}},
}

// Describe puts a channel diagnosis into words, as in "Motor: too hot". What
// has no text it gives in hex. A nil file has the standard's texts alone.
func (f *File) Describe(e ChannelError) string {
	var vendor ErrorText
	if f != nil {
		vendor = lookUp(f.Errors, e.API, e.Type)
	}
	standard := lookUp(standardErrors, 0, e.Type)
	text := cmp.Or(vendor.Text, standard.Text, fmt.Sprintf("error 0x%04X", e.Type))
	ext := lookUp(slices.Concat(vendor.Extended, standard.Extended), e.API, e.ExtType)
	detail := ext.fill(e.ExtValue)
	switch {
	case detail != "":
		text += ": " + detail
	case e.ExtType != 0:
		text += fmt.Sprintf(": detail 0x%04X", e.ExtType)
	}
	if e.ExtValue != 0 && detail == ext.Text {
		text += fmt.Sprintf(" (value 0x%08X)", e.ExtValue)
	}
	return text
}

// lookUp prefers the text of the API's profile.
func lookUp(texts []ErrorText, api uint32, errorType uint16) ErrorText {
	for _, api := range []uint32{api, 0} {
		if i := slices.IndexFunc(texts, func(t ErrorText) bool { return t.API == api && t.Type == errorType }); i >= 0 {
			return texts[i]
		}
	}
	return ErrorText{}
}

var placeholder = regexp.MustCompile(`\{(\d+):(\d?)(\.\d)?([a-zA-Z])\}`)

// fill puts the fields of value, which start at its high end, into the text.
func (t ErrorText) fill(value uint32) string {
	return placeholder.ReplaceAllStringFunc(t.Text, func(whole string) string {
		m := placeholder.FindStringSubmatch(whole)
		id, width, precision, verb := m[1], m[2], m[3], m[4]
		rest := value
		for _, f := range t.fields {
			bits := 8 * itemSizes[f.dataType]
			if f.id != id {
				rest <<= bits
				continue
			}
			switch {
			case verb == "x" || verb == "X":
				return fmt.Sprintf("%0"+width+verb, rest>>(32-bits))
			case f.dataType == "Float32":
				if precision == "" {
					return fmt.Sprint(math.Float32frombits(rest))
				}
				return fmt.Sprintf("%"+precision+"f", math.Float32frombits(rest))
			case strings.HasPrefix(f.dataType, "Integer"):
				return strconv.Itoa(int(int32(rest) >> (32 - bits)))
			}
			return fmt.Sprint(rest >> (32 - bits))
		}
		return whole
	})
}

func (p *parser) errorText(e *element) (ErrorText, bool) {
	var fault error
	t := ErrorText{
		API:  uint32(number(e, "API", 0, math.MaxUint32, &fault)),
		Type: uint16(number(e, "ErrorType", required, math.MaxUint16, &fault)),
		Text: p.text(e.first("Name")),
		Help: p.text(e.first("Help")),
	}
	for ext := range e.all("ExtChannelDiagList", "*") {
		if x, ok := p.errorText(ext); ok {
			t.Extended = append(t.Extended, x)
		}
	}
	free := 4
	for item := range e.all("ExtChannelAddValue", "DataItem") {
		f := valueField{item.short("Id"), item.short("DataType")}
		if free -= cmp.Or(itemSizes[f.dataType], math.MaxInt8); free < 0 {
			p.warn(faultAt(item, "a %q does not fit the diagnosis value", f.dataType))
			break
		}
		t.fields = append(t.fields, f)
	}
	p.warn(fault)
	return t, fault == nil
}
