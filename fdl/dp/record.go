package dp

import "fmt"

// MaxRecord is the most data that a DP-V1 read or write carries.
const MaxRecord = 240

// DP-V1 function numbers.
const (
	fnAlarmAck = 0x5C
	fnRead     = 0x5E
	fnWrite    = 0x5F
	fnFailed   = 0x80 // added to the function in a negative reply

	recordHeaderLen = 4
	decodeDPV1      = 0x80
)

// RecordError is a slave's negative reply to a DP-V1 service. The zero value is none.
type RecordError struct {
	Decode byte // 80 for DP-V1's own codes
	Code   byte
	Vendor byte
}

// The errors that a slave most often gives.
var (
	ErrRead         = RecordError{Decode: decodeDPV1, Code: 0xA0}
	ErrWrite        = RecordError{Decode: decodeDPV1, Code: 0xA1}
	ErrNotSupported = RecordError{Decode: decodeDPV1, Code: 0xA9}
	ErrIndex        = RecordError{Decode: decodeDPV1, Code: 0xB0}
	ErrWriteLength  = RecordError{Decode: decodeDPV1, Code: 0xB1}
	ErrSlot         = RecordError{Decode: decodeDPV1, Code: 0xB2}
	ErrState        = RecordError{Decode: decodeDPV1, Code: 0xB5}
	ErrDenied       = RecordError{Decode: decodeDPV1, Code: 0xB6}
	ErrRange        = RecordError{Decode: decodeDPV1, Code: 0xB7}
	ErrParameter    = RecordError{Decode: decodeDPV1, Code: 0xB8}
	ErrBusy         = RecordError{Decode: decodeDPV1, Code: 0xC2}
	ErrUnavailable  = RecordError{Decode: decodeDPV1, Code: 0xC3}
)

var recordErrorTexts = map[byte]string{
	0xA0: "read error", 0xA1: "write error", 0xA2: "module failure", 0xA8: "version conflict", 0xA9: "not supported",
	0xB0: "bad index", 0xB1: "bad write length", 0xB2: "bad slot", 0xB3: "type conflict", 0xB4: "bad area",
	0xB5: "state conflict", 0xB6: "access denied", 0xB7: "bad range", 0xB8: "bad parameter", 0xB9: "bad type",
	0xC0: "read constraint", 0xC1: "write constraint", 0xC2: "busy", 0xC3: "unavailable",
}

func (e RecordError) Error() string {
	text, known := recordErrorTexts[e.Code]
	if e.Decode != decodeDPV1 {
		text = "profile-specific error"
	} else if !known {
		text = "vendor-specific error"
	}
	return fmt.Sprintf("%s (DP-V1 error %02X %02X %02X)", text, e.Decode, e.Code, e.Vendor)
}

func (e RecordError) append(b []byte, function byte) []byte {
	return append(b, function|fnFailed, e.Decode, e.Code, e.Vendor)
}

// AlarmType is the kind of a DP-V1 alarm; 32-126 are the vendor's.
type AlarmType byte

// The standard alarm types.
const (
	AlarmDiagnosis AlarmType = iota + 1
	AlarmProcess
	AlarmPull
	AlarmPlug
	AlarmStatus
	AlarmUpdate
)

// enableBit is the type's bit in the second DP-V1 status byte, or 0.
func (t AlarmType) enableBit() byte {
	switch {
	case t >= 32 && t <= 126:
		return 0x10
	case t >= AlarmDiagnosis && t <= AlarmUpdate:
		return [...]byte{0x20, 0x40, 0x80, 0x80, 0x08, 0x04}[t-1]
	}
	return 0
}

// Alarm identifies a DP-V1 alarm, as its acknowledge does.
type Alarm struct {
	Type      AlarmType
	Slot      byte
	Specifier byte // bits 1-0 appears or gone, bits 7-3 the sequence number
}

// alarm reads a block of a DP-V1 slave's diagnosis.
func (b Block) alarm() (Alarm, bool) {
	if b.Kind() != DeviceBlock || len(b) < 4 {
		return Alarm{}, false
	}
	a := Alarm{Type: AlarmType(b[1]), Slot: b[2], Specifier: b[3]}
	return a, a.Type.enableBit() != 0
}

// appendAck puts the slot before the type, the reverse of the block.
func (a Alarm) appendAck(b []byte) []byte {
	return append(b, fnAlarmAck, a.Slot, byte(a.Type), a.Specifier)
}
