// Package blocks is the codec of what PROFINET carries in calls, records and
// alarms. Blocks are big-endian whatever the packet around them is.
//
// Parse checks structure only; whether the values make sense is for the receiver.
package blocks

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// Type is a block's type.
type Type uint16

// Answer is the type of the block that answers t.
func (t Type) Answer() Type { return t | 0x8000 }

// Block types.
const (
	TypeAlarmHigh          Type = 0x0001
	TypeAlarmLow           Type = 0x0002
	TypeWrite              Type = 0x0008
	TypeRead               Type = 0x0009
	TypeDiagnosis          Type = 0x0010
	TypeExpectedIdent      Type = 0x0012
	TypeRealIdent          Type = 0x0013
	TypeSubstitute         Type = 0x0014
	TypeInputData          Type = 0x0015
	TypeOutputData         Type = 0x0016
	TypeARData             Type = 0x0018
	TypeLogBook            Type = 0x0019
	TypeAPIData            Type = 0x001A
	TypeIM0                Type = 0x0020
	TypeIM1                Type = 0x0021
	TypeIM2                Type = 0x0022
	TypeIM3                Type = 0x0023
	TypeIM4                Type = 0x0024
	TypeFilterSubmodules   Type = 0x0030
	TypeFilterModules      Type = 0x0031
	TypeFilterDevice       Type = 0x0032
	TypeAR                 Type = 0x0101
	TypeIOCR               Type = 0x0102
	TypeAlarmCR            Type = 0x0103
	TypeExpected           Type = 0x0104
	TypeARFastStart        Type = 0x010B
	TypePrmEnd             Type = 0x0110
	TypePlugPrmEnd         Type = 0x0111
	TypeReady              Type = 0x0112
	TypePlugReady          Type = 0x0113
	TypeRelease            Type = 0x0114
	TypePrmBegin           Type = 0x0118
	TypePortCheck          Type = 0x0200
	TypePortAdjust         Type = 0x0202
	TypeAdjustSyncBoundary Type = 0x0209
	TypeCheckPeers         Type = 0x020A
	TypeCheckLineDelay     Type = 0x020B
	TypeCheckMAU           Type = 0x020C
	TypeAdjustMAU          Type = 0x020E
	TypePortReal           Type = 0x020F
	TypeAdjustMulticast    Type = 0x0210
	TypeMRPAdjust          Type = 0x0211
	TypeMRPReal            Type = 0x0212
	TypeMRPCheck           Type = 0x0213
	TypeMRPPortAdjust      Type = 0x0214
	TypeMRPPortReal        Type = 0x0215
	TypeMRPClient          Type = 0x0217
	TypeAdjustLink         Type = 0x021B
	TypeCheckLink          Type = 0x021C
	TypeCheckSyncDiff      Type = 0x021E
	TypeCheckMAUDiff       Type = 0x021F
	TypeAdjustPeerBoundary Type = 0x0224
	TypeAdjustDCPBoundary  Type = 0x0225
	TypeAdjustPreamble     Type = 0x0226
	TypeMRPInstanceAdjust  Type = 0x0231
	TypeMRPInstanceCheck   Type = 0x0233
	TypeInterfaceReal      Type = 0x0240
	TypeInterfaceAdjust    Type = 0x0250
	TypeStatistics         Type = 0x0251
	TypeMultiple           Type = 0x0400
	TypeFastStartParameter Type = 0x0601
	TypeFastStartAdjust    Type = 0x0609
	TypeMaintenance        Type = 0x0F00
	TypeModuleDiff         Type = 0x8104
	TypeARServer           Type = 0x8106
)

// Block is a pointer to one of this package's block structs.
type Block interface {
	// Header gives the type, and the low byte of the version; the high one is 1.
	Header() (t Type, minor uint8)
	walk(c *wire.Codec)
}

// TypeOf is b's type.
func TypeOf(b Block) Type {
	t, _ := b.Header()
	return t
}

// Raw is a block of a type or version that has no struct here.
type Raw struct {
	Kind  Type
	Minor uint8
	Body  []byte
}

// Header implements Block.
func (b *Raw) Header() (Type, uint8) { return b.Kind, b.Minor }
func (b *Raw) walk(c *wire.Codec)    { c.Rest(&b.Body) }

// Numbers of the header's fields, as a PNIO status names them.
const (
	FieldType = iota
	FieldLength
	FieldVersionHigh
	FieldVersionLow
)

// Error is a block that does not decode.
type Error struct {
	Type  Type
	Field uint8
}

func (e *Error) Error() string {
	what := "length"
	switch e.Field {
	case FieldType:
		what = "type"
	case FieldVersionHigh, FieldVersionLow:
		what = "version"
	}
	return fmt.Sprintf("blocks: block %#04x has a wrong %s", uint16(e.Type), what)
}

const (
	headerSize = 6
	maxDepth   = 4
)

// Parse decodes a run of blocks. Byte slices in them alias b. Its error is an
// *Error, and comes with the blocks before the faulty one.
func Parse(b []byte) ([]Block, error) { return parse(b, 0) }

func parse(b []byte, depth int) ([]Block, error) {
	var list []Block
	for len(b) > 0 {
		if len(b) < headerSize {
			if isPadding(b) {
				break
			}
			return list, &Error{Field: FieldLength}
		}
		t, size := Type(binary.BigEndian.Uint16(b)), 4+int(binary.BigEndian.Uint16(b[2:]))
		if size < headerSize || size > len(b) || depth > maxDepth {
			return list, &Error{t, FieldLength}
		}
		if b[4] != 1 {
			return list, &Error{t, FieldVersionHigh}
		}
		block := blank(t, b[5])
		if block == nil || !hasMinor(block, b[5]) {
			block = &Raw{Kind: t, Minor: b[5]}
		}
		c := wire.Reader(b[:size])
		c.Depth = depth
		c.Pad(headerSize)
		block.walk(c)
		if inner, ok := errors.AsType[*Error](c.Err()); ok {
			return list, inner
		}
		if c.Err() != nil || !isPadding(b[c.Offset():size]) {
			return list, &Error{t, FieldLength}
		}
		list, b = append(list, block), b[size:]
	}
	return list, nil
}

func isPadding(b []byte) bool {
	return len(b) < 4 && string(b) == "\x00\x00\x00"[:len(b)]
}

func hasMinor(b Block, minor uint8) bool {
	_, m := b.Header()
	return m == minor
}

// Append appends the blocks.
func Append(dst []byte, list ...Block) []byte {
	for _, b := range list {
		t, minor := b.Header()
		c := wire.Writer(dst)
		c.Array([]byte{byte(t >> 8), byte(t), 0, 0, 1, minor})
		b.walk(c)
		binary.BigEndian.PutUint16(c.Bytes()[len(dst)+2:], uint16(c.Offset()-4))
		dst = c.Bytes()
	}
	return dst
}

// Find returns the first block of type T, or nil.
func Find[T Block](list []Block) (found T) {
	for _, b := range list {
		if t, ok := b.(T); ok {
			return t
		}
	}
	return found
}

// All returns the blocks of type T.
func All[T Block](list []Block) (found []T) {
	for _, b := range list {
		if t, ok := b.(T); ok {
			found = append(found, t)
		}
	}
	return found
}

// nested is inner blocks up to the end of the outer one.
func nested(c *wire.Codec, list *[]Block) {
	rest := Append(nil, *list...)
	if c.Rest(&rest); c.Reading() {
		var err error
		*list, err = parse(rest, c.Depth+1)
		c.Fail(err)
	}
}

func blank(t Type, minor uint8) Block {
	switch t {
	case TypeAR:
		return new(ARRequest)
	case TypeAR.Answer():
		return new(ARResponse)
	case TypeIOCR:
		return new(IOCRRequest)
	case TypeIOCR.Answer():
		return new(IOCRResponse)
	case TypeAlarmCR:
		return new(AlarmCRRequest)
	case TypeAlarmCR.Answer():
		return new(AlarmCRResponse)
	case TypeExpected:
		return new(Expected)
	case TypeModuleDiff:
		return new(ModuleDiff)
	case TypeARServer:
		return new(ARServer)
	case TypeARFastStart, TypeFastStartAdjust:
		return &Container{Kind: t}
	case TypeFastStartParameter:
		return new(FastStartParameter)
	case TypeAlarmHigh, TypeAlarmLow:
		return &Notification{High: t == TypeAlarmHigh}
	case TypeAlarmHigh.Answer(), TypeAlarmLow.Answer():
		return &AlarmAck{High: t == TypeAlarmHigh.Answer()}
	case TypeMaintenance:
		return new(Maintenance)
	case TypeDiagnosis:
		return &Diagnosis{NoAPI: minor == 0}
	case TypeExpectedIdent, TypeRealIdent:
		return &Identification{Kind: t, NoAPI: minor == 0}
	case TypeFilterSubmodules, TypeFilterModules, TypeFilterDevice:
		return &Identification{Kind: t}
	case TypeAPIData:
		return new(APIData)
	case TypeIM0:
		return new(IM0)
	case TypeIM1, TypeIM2, TypeIM3, TypeIM4:
		return &IMText{Kind: t}
	case TypeInputData:
		return new(InputData)
	case TypeOutputData:
		return new(OutputData)
	case TypeSubstitute:
		return new(Substitute)
	case TypeARData:
		return new(ARData)
	case TypeLogBook:
		return new(LogBook)
	}
	switch t &^ 0x8000 {
	case TypePrmEnd, TypePlugPrmEnd, TypeReady, TypePlugReady, TypeRelease, TypePrmBegin:
		return &Control{Kind: t}
	}
	return blankPhysical(t, minor)
}

func blankPhysical(t Type, minor uint8) Block {
	switch t {
	case TypeInterfaceReal:
		return new(InterfaceReal)
	case TypeInterfaceAdjust:
		return new(InterfaceAdjust)
	case TypePortReal:
		return new(PortReal)
	case TypeStatistics:
		return &Statistics{Minor: min(minor, 1)}
	case TypeMultiple:
		return new(Multiple)
	case TypePortCheck, TypePortAdjust:
		return &PortData{Kind: t}
	case TypeCheckPeers:
		return new(CheckPeers)
	case TypeCheckLineDelay, TypeCheckMAU, TypeCheckLink, TypeCheckSyncDiff, TypeCheckMAUDiff:
		return &Check{Kind: t}
	case TypeAdjustMAU, TypeAdjustLink, TypeAdjustPreamble, TypeAdjustPeerBoundary, TypeAdjustDCPBoundary, TypeAdjustMulticast:
		return &Adjust{Kind: t}
	case TypeAdjustSyncBoundary:
		return &Adjust{Kind: t, Minor: min(minor, 1)}
	case TypeMRPAdjust, TypeMRPCheck:
		if minor == 1 {
			return &MRPInstances{Kind: t}
		}
		if t == TypeMRPCheck {
			return &MRPCheck{Kind: t}
		}
		return &MRPAdjust{Kind: t}
	case TypeMRPInstanceAdjust:
		return &MRPAdjust{Kind: t}
	case TypeMRPInstanceCheck:
		return &MRPCheck{Kind: t}
	case TypeMRPReal:
		return &MRPReal{Minor: min(minor, 1)}
	case TypeMRPPortAdjust, TypeMRPPortReal:
		return &MRPPort{Kind: t, Minor: min(minor, 1)}
	case TypeMRPClient:
		return new(MRPClient)
	}
	return nil
}
