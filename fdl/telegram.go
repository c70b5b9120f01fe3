package fdl

// Addresses with a meaning.
const (
	MaxAddress     = 125
	DefaultAddress = 126 // a slave as delivered
	Broadcast      = 127
)

const (
	// MaxFrame is the length of the longest frame.
	MaxFrame = 255

	minLE, maxLE = 3, 249 // the standard starts at 4; some stacks send 3
	sd3Unit      = 8
	endDelimiter = 0x16
	extended     = 0x80 // in an address: a SAP byte follows
)

// Kind is a frame's start delimiter.
type Kind byte

// The five kinds of frame.
const (
	SD1      Kind = 0x10 // no data
	SD2      Kind = 0x68 // data of any length
	SD3      Kind = 0xA2 // eight bytes, SAPs included
	Token    Kind = 0xDC
	ShortAck Kind = 0xE5
)

// SAP is a service access point, 0-63.
type SAP byte

// NoSAP stands for a frame without that address extension.
const NoSAP SAP = 0xFF

// Telegram is the content of a frame. A token has only addresses, and a short
// acknowledge only its kind.
type Telegram struct {
	Kind       Kind
	DA, SA     byte
	DSAP, SSAP SAP
	FC         FC
	Data       []byte
}

// Parse decodes exactly one frame. Its error is a Fault. Data is a slice of frame.
func Parse(frame []byte) (Telegram, error) {
	size, fault := frameSize(frame)
	switch {
	case fault != 0:
		return Telegram{}, fault
	case len(frame) < size:
		return Telegram{}, ErrTruncated
	case len(frame) > size:
		return Telegram{}, ErrTrailing
	}
	t, fault := decode(frame)
	if fault != 0 {
		return Telegram{}, fault
	}
	return t, nil
}

// frameSize gives the length of the frame that head begins or, while the header
// is incomplete, a lower bound beyond len(head).
func frameSize(head []byte) (int, Fault) {
	if len(head) == 0 {
		return 1, 0
	}
	switch Kind(head[0]) {
	case ShortAck:
		return 1, 0
	case Token:
		return 3, 0
	case SD1:
		return 6, 0
	case SD3:
		return 6 + sd3Unit, 0
	case SD2:
	default:
		return 0, ErrStartDelimiter
	}
	switch {
	case len(head) < 4:
		return 4, 0
	case head[1] != head[2]:
		return 0, ErrLengthRepeat
	case head[1] < minLE || head[1] > maxLE:
		return 0, ErrLength
	case Kind(head[3]) != SD2:
		return 0, ErrSecondDelimiter
	}
	return int(head[1]) + 6, 0
}

// decode takes a frame whose length frameSize has confirmed.
func decode(frame []byte) (Telegram, Fault) {
	t := Telegram{Kind: Kind(frame[0]), DSAP: NoSAP, SSAP: NoSAP}
	header := 1
	switch t.Kind {
	case ShortAck:
		return t, 0
	case Token:
		t.DA, t.SA = frame[1], frame[2]
		if t.DA >= Broadcast || t.SA >= Broadcast {
			return t, ErrAddress
		}
		return t, 0
	case SD2:
		header = 4
	}
	body := frame[header : len(frame)-2]
	if frame[len(frame)-1] != endDelimiter {
		return t, ErrEndDelimiter
	}
	if frame[len(frame)-2] != checksum(body) {
		return t, ErrChecksum
	}
	t.DA, t.SA, t.FC, t.Data = body[0]&^extended, body[1]&^extended, FC(body[2]), body[3:]
	if t.SA == Broadcast {
		return t, ErrAddress
	}
	if body[0]&extended != 0 && !cutSAP(&t.Data, &t.DSAP) || body[1]&extended != 0 && !cutSAP(&t.Data, &t.SSAP) {
		return t, ErrSAP
	}
	return t, 0
}

func cutSAP(unit *[]byte, sap *SAP) bool {
	if len(*unit) == 0 || (*unit)[0] > 63 {
		return false
	}
	*sap, *unit = SAP((*unit)[0]), (*unit)[1:]
	return true
}

func checksum(body []byte) (sum byte) {
	for _, b := range body {
		sum += b
	}
	return sum
}

// Append appends the frame. Unless it is a token or a short acknowledge, the
// content chooses between SD1 and SD2. SD3 is sent only when Kind asks for it and
// the content fits, as some slaves misread it. Data and SAPs together must not
// exceed 246 bytes.
func (t Telegram) Append(b []byte) []byte {
	switch t.Kind {
	case ShortAck:
		return append(b, byte(ShortAck))
	case Token:
		return append(b, byte(Token), t.DA, t.SA)
	}
	da, sa, unit := t.DA, t.SA, len(t.Data)
	if t.DSAP != NoSAP {
		da, unit = da|extended, unit+1
	}
	if t.SSAP != NoSAP {
		sa, unit = sa|extended, unit+1
	}
	switch {
	case unit == 0:
		b = append(b, byte(SD1))
	case unit == sd3Unit && t.Kind == SD3:
		b = append(b, byte(SD3))
	default:
		b = append(b, byte(SD2), byte(unit+3), byte(unit+3), byte(SD2))
	}
	body := len(b)
	b = append(b, da, sa, byte(t.FC))
	if t.DSAP != NoSAP {
		b = append(b, byte(t.DSAP))
	}
	if t.SSAP != NoSAP {
		b = append(b, byte(t.SSAP))
	}
	b = append(b, t.Data...)
	return append(b, checksum(b[body:]), endDelimiter)
}

// IsRequest reports whether t is a request other than the token.
func (t Telegram) IsRequest() bool { return t.checked() && t.FC.IsRequest() }

// checked reports whether t had a checksum. Noise can pass for the other kinds.
func (t Telegram) checked() bool { return t.Kind != Token && t.Kind != ShortAck }
