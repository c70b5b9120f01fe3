package fdl

// Fault is one way in which a frame is bad. It is an error.
type Fault uint8

// The faults. The zero Fault is none.
const (
	ErrParity          Fault = iota + 1 // a character with a parity or framing error
	ErrStartDelimiter                   // the first byte starts no frame
	ErrLength                           // LE is outside 3-249
	ErrLengthRepeat                     // the two LE bytes differ
	ErrSecondDelimiter                  // the fourth byte of an SD2 frame is not 68
	ErrChecksum
	ErrEndDelimiter
	ErrTruncated // the frame stops early
	ErrTrailing  // bytes follow the frame
	ErrSAP       // an address announces a SAP that is missing, or is not one of DP's
	ErrAddress   // the sender is the broadcast address, or a token's addresses are no masters'
)

var faultTexts = [...]string{
	"no fault", "parity or framing error", "bad start delimiter", "length out of range",
	"length bytes differ", "bad second delimiter", "bad checksum", "bad end delimiter",
	"frame cut short", "bytes after the frame", "bad address extension", "impossible address",
}

// Text names the fault for an engineer.
func (f Fault) Text() string {
	if int(f) >= len(faultTexts) {
		return "unknown fault"
	}
	return faultTexts[f]
}

func (f Fault) Error() string { return "fdl: " + f.Text() }
