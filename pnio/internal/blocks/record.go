package blocks

import "github.com/buskeeper/buskeeper/pnio/internal/wire"

// RecordHeader is the size of what precedes a record's data.
const RecordHeader = 64

// Record indices. Those below FirstStandardIndex are the vendor's.
const (
	FirstStandardIndex = 0x8000

	// Several records exist for each scope, at the scope's base plus an offset.
	// The exception is an API's real identification, which is at ScopeAPI itself.
	ScopeSubslot = 0x8000
	ScopeSlot    = 0xC000
	ScopeAR      = 0xE000
	ScopeAPI     = 0xF000

	OffsetExpected        = 0x00
	OffsetReal            = 0x01
	OffsetChannelFaults   = 0x0A
	OffsetFaults          = 0x0B
	OffsetDiagnosis       = 0x0C
	OffsetChannelRequired = 0x10
	OffsetChannelDemanded = 0x11
	OffsetRequired        = 0x12
	OffsetDemanded        = 0x13

	IndexInputs          = 0x8028
	IndexOutputs         = 0x8029
	IndexPortReal        = 0x802A
	IndexPortCheck       = 0x802B
	IndexPortAdjust      = 0x802F
	IndexMRPReal         = 0x8050
	IndexMRPCheck        = 0x8051
	IndexMRPAdjust       = 0x8052
	IndexMRPPortAdjust   = 0x8053
	IndexMRPPortReal     = 0x8054
	IndexInterfaceAdjust = 0x8071
	IndexStatistics      = 0x8072
	IndexInterfaceReal   = 0x8080
	IndexIM0             = 0xAFF0
	IndexModuleDiff      = 0xE002
	IndexMultipleWrite   = 0xE040
	IndexFastStart       = 0xE050
	IndexDeviceDiagnosis = 0xF80C
	IndexAPIARData       = 0xF020
	IndexARData          = 0xF820
	IndexAPIData         = 0xF821
	IndexLogBook         = 0xF830
	IndexIM0Filter       = 0xF840
	IndexRealData        = 0xF841
	IndexExpectedData    = 0xF842
	IndexKeepAlive       = 0xFBFF
)

// Record is a read or write, or the response to one: a header and then data.
type Record struct {
	Kind          Type // TypeRead, TypeWrite, or the Answer of one
	Seq           uint16
	AR            wire.UUID
	API           uint32
	Slot, Subslot uint16
	Index         uint16
	// Length is the most wanted in a read request, and the length written in a write
	// response. Where there is Data, Append sends that length instead.
	Length     uint32
	TargetAR   wire.UUID // in a read request
	Additional [2]uint16 // in a response
	Status     uint32    // in a write response
	Data       []byte
}

func (r *Record) walk(c *wire.Codec) (size int, major, minor uint8) {
	c.U16((*uint16)(&r.Kind))
	size, major, minor = c.Count(RecordHeader-4, 2), uint8(c.Count(1, 1)), uint8(c.Count(0, 1))
	c.U16(&r.Seq)
	c.UUID(&r.AR)
	c.U32(&r.API)
	c.U16(&r.Slot, &r.Subslot)
	c.Pad(2)
	c.U16(&r.Index)
	c.U32(&r.Length)
	switch r.Kind {
	case TypeRead:
		c.UUID(&r.TargetAR)
	case TypeRead.Answer():
		c.U16(&r.Additional[0], &r.Additional[1])
	case TypeWrite.Answer():
		c.U16(&r.Additional[0], &r.Additional[1])
		c.U32(&r.Status)
	}
	c.Pad(RecordHeader - c.Offset())
	return size, major, minor
}

// fieldRecordLength numbers the header's data length in a PNIO status.
const fieldRecordLength = 11

// ParseRecord decodes the record at the start of b and returns what follows it,
// which in the response to a MultipleWrite is the inner responses. Data aliases b.
// The error is an *Error.
func ParseRecord(b []byte) (r Record, rest []byte, err error) {
	size, major, minor := r.walk(wire.Reader(b))
	switch kind := r.Kind &^ 0x8000; {
	case kind != TypeRead && kind != TypeWrite:
		return r, nil, &Error{r.Kind, FieldType}
	case size != RecordHeader-4 || len(b) < RecordHeader:
		return r, nil, &Error{r.Kind, FieldLength}
	case major != 1:
		return r, nil, &Error{r.Kind, FieldVersionHigh}
	case minor != 0:
		return r, nil, &Error{r.Kind, FieldVersionLow}
	}
	rest = b[RecordHeader:]
	if (r.Kind == TypeWrite || r.Kind == TypeRead.Answer()) && r.Length > 0 {
		if uint64(r.Length) > uint64(len(rest)) {
			return r, nil, &Error{r.Kind, fieldRecordLength}
		}
		r.Data, rest = rest[:r.Length:r.Length], rest[r.Length:]
	}
	return r, rest, nil
}

// Append appends the header and the data.
func (r Record) Append(dst []byte) []byte {
	if len(r.Data) > 0 || r.Kind == TypeWrite || r.Kind == TypeRead.Answer() {
		r.Length = uint32(len(r.Data))
	}
	c := wire.Writer(dst)
	r.walk(c)
	return append(c.Bytes(), r.Data...)
}

// Answer is an empty response to r.
func (r Record) Answer() Record {
	return Record{Kind: r.Kind.Answer(), Seq: r.Seq, AR: r.AR, API: r.API, Slot: r.Slot, Subslot: r.Subslot, Index: r.Index}
}

// ParseRecords decodes the inside of a MultipleWrite or of its response.
func ParseRecords(b []byte) ([]Record, error) {
	var list []Record
	for len(b) > 0 {
		r, rest, err := ParseRecord(b)
		if err != nil {
			return list, err
		}
		list, b = append(list, r), rest[min(len(rest), -len(r.Data)&3):]
	}
	return list, nil
}

// AppendRecords appends the inside of a MultipleWrite or of its response: each
// record but the last is padded to a multiple of four.
func AppendRecords(dst []byte, list []Record) []byte {
	start := len(dst)
	for _, r := range list {
		dst = r.Append(append(dst, make([]byte, (start-len(dst))&3)...))
	}
	return dst
}
