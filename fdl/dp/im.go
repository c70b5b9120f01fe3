package dp

import (
	"encoding/binary"
	"fmt"
	"strings"
)

// Identification and maintenance (I&M) records go through one index: a write of a
// call header selects a record, and a read then gives that header and the record.
const (
	IMIndex   = 255
	IMCallLen = 4
	IMLen     = 64

	imFunction = 0x08
	imFirst    = 65000
)

// IMCall is the header that selects I&M record n.
func IMCall(n int) []byte {
	return binary.BigEndian.AppendUint16([]byte{imFunction, 0}, uint16(imFirst+n))
}

// ParseIMCall splits data into the number in its call header, and what follows.
func ParseIMCall(data []byte) (n int, record []byte, ok bool) {
	if len(data) < IMCallLen || data[0] != imFunction || data[1] != 0 {
		return 0, nil, false
	}
	n = int(binary.BigEndian.Uint16(data[2:])) - imFirst
	return n, data[IMCallLen:], n >= 0
}

// IM0 is a device's name plate.
type IM0 struct {
	Manufacturer     uint16
	OrderID, Serial  string // up to 20 and 16 characters
	HardwareRevision uint16
	SoftwareRevision [4]byte // a letter and three numbers
	RevisionCounter  uint16
	Profile          uint16
	ProfileType      uint16
	Supported        uint16 // bit n: I&M n
}

// Append appends the record's IMLen bytes.
func (r IM0) Append(b []byte) []byte {
	word := binary.BigEndian.AppendUint16
	b = word(append(b, make([]byte, 10)...), r.Manufacturer)
	b = append(append(b, fmt.Sprintf("%-20s", r.OrderID)[:20]...), fmt.Sprintf("%-16s", r.Serial)[:16]...)
	b = append(word(b, r.HardwareRevision), r.SoftwareRevision[:]...)
	b = word(word(word(b, r.RevisionCounter), r.Profile), r.ProfileType)
	return word(append(b, 1, 1), r.Supported)
}

// ParseIM0 reports false if the record is too short.
func ParseIM0(b []byte) (IM0, bool) {
	if len(b) < IMLen {
		return IM0{}, false
	}
	word := func(at int) uint16 { return binary.BigEndian.Uint16(b[at:]) }
	return IM0{
		Manufacturer: word(10), OrderID: strings.TrimRight(string(b[12:32]), " \x00"), Serial: strings.TrimRight(string(b[32:48]), " \x00"),
		HardwareRevision: word(48), SoftwareRevision: [4]byte(b[50:]), RevisionCounter: word(54),
		Profile: word(56), ProfileType: word(58), Supported: word(62),
	}, true
}
