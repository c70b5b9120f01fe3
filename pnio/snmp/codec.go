package snmp

import (
	"encoding/asn1"
	"slices"

	"github.com/gosnmp/gosnmp"
)

// decode gives nil for what is not a message. The library indexes by lengths that the
// sender chose, so a panic is one more way of saying that.
func decode(b []byte) (p *gosnmp.SnmpPacket) {
	defer func() { _ = recover() }()
	decoded, err := new(gosnmp.GoSNMP).SnmpDecodePacket(slices.Clip(b))
	if err != nil {
		return nil
	}
	return decoded
}

// encode gives nil for a message that repeats a name or a value that has no encoding.
func encode(p *gosnmp.SnmpPacket) (b []byte) {
	defer func() { _ = recover() }()
	encoded, err := p.MarshalMsg()
	if err != nil {
		return nil
	}
	if id := int32(p.RequestID); id < 0 {
		return withRequestID(encoded, id)
	}
	return encoded
}

// withRequestID restores a negative ID, which the library writes as a large positive one.
func withRequestID(b []byte, id int32) []byte {
	var message struct {
		Version   int
		Community []byte
		PDU       asn1.RawValue
	}
	if _, err := asn1.Unmarshal(b, &message); err != nil {
		return nil
	}
	rest, err := asn1.Unmarshal(message.PDU.Bytes, new(int64))
	if err != nil {
		return nil
	}
	signed, _ := asn1.Marshal(id) // numbers and bytes always encode
	message.PDU.FullBytes, message.PDU.Bytes = nil, append(signed, rest...)
	b, _ = asn1.Marshal(message)
	return b
}
