package mrp

import (
	"crypto/md5"
	"encoding/binary"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
)

// EtherType is that of all MRP frames.
const EtherType = ethernet.TypeMRP

// Domain identifies a ring.
type Domain [16]byte

// DomainNamed derives the identifier that engineering tools give a ring of that name.
func DomainNamed(name string) Domain {
	if name == "default-mrpdomain" {
		return Domain{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}
	}
	return md5.Sum([]byte(name))
}

var controlGroup = pnio.MAC{0x01, 0x15, 0x4E, 0, 0, 2}

// The types of TLVs.
const (
	tlvCommon = iota + 1
	tlvTest
	tlvTopologyChange
	tlvLinkDown
	tlvLinkUp
)

const (
	version      = 1
	commonLength = 18
)

var bodyLength = [...]int{tlvTest: 18, tlvTopologyChange: 10, tlvLinkDown: 12, tlvLinkUp: 12}

// message is as much of a frame as a client needs.
type message struct {
	kind     byte
	domain   Domain
	closed   bool          // of a test
	interval time.Duration // of a topology change
}

// parse takes the payload of a test, a topology change or a link message.
func parse(b []byte) (m message, ok bool) {
	if len(b) < 4 || binary.BigEndian.Uint16(b) != version {
		return message{}, false
	}
	m.kind = b[2]
	length := int(b[3])
	if m.kind < tlvTest || m.kind > tlvLinkUp || length < bodyLength[m.kind] || len(b) < 4+length {
		return message{}, false
	}
	body, rest := b[4:4+length], b[4+length:]
	if pad := -(2 + length) & 3; len(rest) > pad && rest[0] == 0 {
		rest = rest[pad:]
	}
	if len(rest) < 2+commonLength || rest[0] != tlvCommon || rest[1] != commonLength {
		return message{}, false
	}
	m.domain = Domain(rest[4:])
	switch m.kind {
	case tlvTest:
		m.closed = binary.BigEndian.Uint16(body[10:]) == 1
	case tlvTopologyChange:
		m.interval = time.Duration(binary.BigEndian.Uint16(body[8:])) * time.Millisecond
	}
	return m, true
}

// linkFrame tells the manager of a link, and how long the client will go on saying so.
func linkFrame(kind byte, port, station pnio.MAC, left time.Duration, sequence uint16, domain Domain) []byte {
	const primaryRole, canBlock = 0, 1
	b := append([]byte{0, version, kind, byte(bodyLength[kind])}, station[:]...)
	b = append(b, 0, primaryRole)
	b = binary.BigEndian.AppendUint16(b, uint16(left.Milliseconds()))
	b = append(b, 0, canBlock, 0, 0, tlvCommon, commonLength)
	b = append(binary.BigEndian.AppendUint16(b, sequence), domain[:]...)
	b = append(b, 0, 0)
	return ethernet.Frame{Dst: controlGroup, Src: port, Type: EtherType, Payload: b}.Append(nil)
}
