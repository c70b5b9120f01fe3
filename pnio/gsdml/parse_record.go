package gsdml

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
)

const (
	maxRecord      = 65535
	maxRecordBytes = 16 << 20 // of a file, and of a station
)

func (p *parser) valueTexts(item *element) (texts map[int64]string) {
	for e := range item.all("Assignments", "Assign") {
		// The others are for floating-point values, which are set by number.
		if v, ok := parseNumber(e.attr("Content")); ok {
			if texts == nil {
				texts = map[int64]string{}
			}
			texts[v] = p.text(e)
		}
	}
	return texts
}

func (p *parser) records(submodule *element, fault *error) []Record {
	type numbered struct {
		Record
		sequence int64
	}
	var list []numbered
	for e := range submodule.all("RecordDataList", "ParameterRecordDataItem") {
		// 0 means at any time.
		sequence := cmp.Or(number(e, "TransferSequence", 0, math.MaxUint32, fault), math.MaxInt64)
		list = append(list, numbered{p.record(e, fault), sequence})
	}
	slices.SortStableFunc(list, func(a, b numbered) int { return cmp.Compare(a.sequence, b.sequence) })
	var records []Record
	var params []*Param
	for _, r := range list {
		records = append(records, r.Record)
		for i := range r.Params {
			params = append(params, &r.Params[i])
		}
	}
	assignKeys(params, func(p **Param) (string, *string) { return (*p).Name, &(*p).Key })
	return records
}

func (p *parser) record(e *element, fault *error) Record {
	r := Record{Name: p.text(e.first("Name")), Index: uint16(number(e, "Index", required, math.MaxUint16, fault))}
	length := int(number(e, "Length", required, maxRecord, fault))
	if !p.afford(e, length, fault) {
		return r
	}
	r.Data = make([]byte, length)
	for c := range e.all("Const") {
		offset := int(number(c, "ByteOffset", 0, int64(length), fault))
		data, ok := parseBytes(c.attr("Data"))
		if !ok {
			note(fault, c, "Data is unreadable")
		}
		if copy(r.Data[offset:], data) < len(data) {
			p.warn(faultAt(c, "Data runs past the record's %d bytes, and is cut", length))
		}
	}
	for ref := range e.all("Ref") {
		if param, ok := p.param(ref, r.Data, fault); ok && ref.flag("Changeable", true) && ref.flag("Visible", true) {
			r.Params = append(r.Params, param)
		}
	}
	return r
}

// afford counts bytes to be allocated or written against the file's limit.
func (p *parser) afford(e *element, size int, fault *error) bool {
	if p.recordBytes += size; p.recordBytes > maxRecordBytes {
		note(fault, e, "the file has more than %d MiB of records", maxRecordBytes>>20)
		return false
	}
	return true
}

// param writes a Ref's default into record, and reports whether it can be set.
func (p *parser) param(e *element, record []byte, fault *error) (Param, bool) {
	var broken error
	param := layOut(e, &broken)
	param.Default = defaultOf(e, param.kind)
	switch {
	case broken != nil || !p.afford(e, param.size, &broken):
	case param.offset+param.size > len(record):
		note(&broken, e, "the parameter lies outside the record's %d bytes", len(record))
	case param.kind == kindOther:
		if strings.Trim(param.Default, "0.") != "" {
			note(&broken, e, "the default of this %q cannot be encoded", param.Type)
		}
	default:
		if param.writeLiteral(record, param.Default) != nil {
			note(&broken, e, "the default %q does not fit its type, %s", shorten(param.Default, 40), param.Type)
		}
	}
	if broken != nil || param.kind == kindOther {
		*fault = cmp.Or(*fault, broken)
		return Param{}, false
	}
	param.Name = p.text(e)
	p.readAllowed(&param, e)
	return param, true
}

func defaultOf(ref *element, kind paramKind) string {
	switch kind {
	case kindText: // blanks count
		return strings.Map(blankOut, ref.rawAttr("DefaultValue"))
	case kindBytes:
		return ref.attr("DefaultValue")
	}
	return ref.short("DefaultValue")
}

// layOut reads a Ref's type and position.
func layOut(e *element, fault *error) Param {
	param := Param{Type: e.short("DataType"), offset: int(number(e, "ByteOffset", 0, maxRecord, fault))}
	if param.size = itemSizes[param.Type]; param.size == 0 {
		param.size = int(number(e, "Length", 0, maxRecord, fault))
	}
	param.bits = 8 * param.size
	switch param.Type {
	case "Bit", "BitArea":
		param.kind, param.size, param.bits = kindUnsigned, 1, 1
		param.shift = int(number(e, "BitOffset", 0, 7, fault))
		if param.Type == "BitArea" {
			param.bits = int(max(number(e, "BitLength", 1, 16, fault), 1))
		}
		if param.shift+param.bits > 8 {
			param.kind = kindOther // the order of its bytes is not known
		}
	case "Boolean":
		param.kind = kindBoolean
	case "Unsigned8", "Unsigned16", "Unsigned32", "Unsigned64":
		param.kind = kindUnsigned
	case "Integer8", "Integer16", "Integer32", "Integer64":
		param.kind = kindSigned
	case "Float32", "Float64":
		param.kind = kindFloat
	case "VisibleString", "UnicodeString8":
		param.kind = kindText
	case "OctetString":
		param.kind = kindBytes
	}
	return param
}

func (p *parser) readAllowed(param *Param, e *element) {
	list, readable := e.attr("AllowedValues"), true
	switch {
	case param.kind == kindFloat:
		for _, span := range splitList(list) {
			first, last := splitSpan(span)
			lo, loErr := strconv.ParseFloat(first, 64)
			hi, hiErr := strconv.ParseFloat(last, 64)
			if readable = loErr == nil && hiErr == nil; !readable {
				param.spans = nil
				break
			}
			param.spans = append(param.spans, [2]float64{lo, hi})
		}
	case param.isInteger():
		param.Texts = p.values[e.short("ValueItemTarget")]
		var ranges []Range
		ranges, readable = parseRanges(list)
		whole := param.whole()
		for _, r := range ranges {
			if r = (Range{max(r.Min, whole.Min), min(r.Max, whole.Max)}); r.Min <= r.Max {
				param.Ranges = append(param.Ranges, r)
			}
		}
		if param.Ranges == nil {
			param.Ranges = []Range{whole}
		}
	}
	if !readable {
		p.warn(faultAt(e, "AllowedValues is unreadable, so any value of the type is taken"))
	}
}
