package dp

import "fmt"

// MaxData is the most a DP telegram carries: inputs, outputs, identifiers,
// parameters or diagnosis.
const MaxData = 244

// Identifier is one entry of a Chk_Cfg telegram. "In" is slave to master.
type Identifier struct {
	Raw     []byte // its bytes, a slice of the parsed data
	In, Out int    // data lengths in bytes
}

// ParseIdentifiers splits Chk_Cfg data into its identifiers.
func ParseIdentifiers(cfg []byte) ([]Identifier, error) {
	var ids []Identifier
	for rest := cfg; len(rest) > 0; {
		id, ok := cutIdentifier(rest)
		if !ok {
			return nil, fmt.Errorf("dp: identifier %02X at byte %d announces more bytes than follow it", rest[0], len(cfg)-len(rest))
		}
		ids = append(ids, id)
		rest = rest[len(id.Raw):]
	}
	return ids, nil
}

// DataLengths adds up the input and output bytes that cfg describes. It reports
// false if the last identifier is cut short.
func DataLengths(cfg []byte) (in, out int, ok bool) {
	for len(cfg) > 0 {
		id, whole := cutIdentifier(cfg)
		if !whole {
			return 0, 0, false
		}
		in, out, cfg = in+id.In, out+id.Out, cfg[len(id.Raw):]
	}
	return in, out, true
}

func cutIdentifier(b []byte) (id Identifier, ok bool) {
	head := b[0]
	if head&0x30 != 0 { // general format
		n := unitBytes(head, 0x0F)
		if head&0x10 != 0 {
			id.In = n
		}
		if head&0x20 != 0 {
			id.Out = n
		}
		id.Raw = b[:1]
		return id, true
	}
	hasOut, hasIn, vendor := int(head>>7), int(head>>6&1), int(head&0x0F)
	if vendor == 15 {
		vendor = 0
	}
	size := 1 + hasOut + hasIn + vendor
	if len(b) < size {
		return id, false
	}
	if hasOut == 1 {
		id.Out = unitBytes(b[1], 0x3F)
	}
	if hasIn == 1 {
		id.In = unitBytes(b[1+hasOut], 0x3F)
	}
	id.Raw = b[:size]
	return id, true
}

// unitBytes reads a count of bytes or, with bit 6 set, of words.
func unitBytes(b, mask byte) int {
	return (int(b&mask) + 1) << (b >> 6 & 1)
}
