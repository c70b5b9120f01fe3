package fdl

import "fmt"

// FC is the frame control byte.
type FC byte

const (
	fcRequest FC = 0x40
	fcFCB     FC = 0x20
	fcFCV     FC = 0x10
)

// Function is what a request asks for.
type Function byte

// The functions that DP uses.
const (
	SDNLow    Function = 0x4 // send data, no reply
	SDNHigh   Function = 0x6
	AskStatus Function = 0x9
	SRDLow    Function = 0xC // send and request data
	SRDHigh   Function = 0xD
)

// Status is the verdict in a reply.
type Status byte

// The reply codes, named as in the standard.
const (
	OK  Status = 0x0
	UE  Status = 0x1 // user error
	RR  Status = 0x2 // no resource for the data
	RS  Status = 0x3 // service not active
	DL  Status = 0x8 // data
	NR  Status = 0x9 // no data to return
	DH  Status = 0xA // data, and a diagnosis waits
	RDL Status = 0xC // as DL, but the request's data was not taken
	RDH Status = 0xD // as DH, but the request's data was not taken
)

var statusTexts = map[Status]string{
	OK: "OK", UE: "UE (user error)", RR: "RR (no resource)", RS: "RS (service not active)",
	DL: "DL (data)", NR: "NR (no data)", DH: "DH (data, diagnosis waits)",
	RDL: "RDL (outputs not taken)", RDH: "RDH (outputs not taken, diagnosis waits)",
}

func (s Status) String() string {
	if text, ok := statusTexts[s]; ok {
		return text
	}
	return fmt.Sprintf("reserved status %X", byte(s))
}

// Positive reports whether the station took the request.
func (s Status) Positive() bool { return s == OK || s == DL || s == NR || s == DH }

// StationType is what a station says of itself in a reply.
type StationType byte

// The station types.
const (
	TypeSlave StationType = iota
	TypeMasterNotReady
	TypeMasterReady
	TypeMasterInRing
)

// RequestFC builds the control byte of a request.
func RequestFC(f Function, fcb, fcv bool) FC {
	fc := fcRequest | FC(f)
	if fcb {
		fc |= fcFCB
	}
	if fcv {
		fc |= fcFCV
	}
	return fc
}

// ReplyFC builds the control byte of a reply.
func ReplyFC(t StationType, s Status) FC { return FC(t)<<4 | FC(s) }

// IsRequest tells a request from a reply.
func (fc FC) IsRequest() bool { return fc&fcRequest != 0 }

// Function applies to a request.
func (fc FC) Function() Function { return Function(fc & 0x0F) }

// FCB is a request's frame count bit.
func (fc FC) FCB() bool { return fc&fcFCB != 0 }

// FCV says that a request's frame count bit is valid.
func (fc FC) FCV() bool { return fc&fcFCV != 0 }

// Status applies to a reply.
func (fc FC) Status() Status { return Status(fc & 0x0F) }

// StationType applies to a reply.
func (fc FC) StationType() StationType { return StationType(fc >> 4 & 3) }

func (f Function) unanswered() bool { return f == SDNLow || f == SDNHigh }

func (f Function) exchangesData() bool { return f == SRDLow || f == SRDHigh }
