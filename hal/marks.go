package hal

// markDecoder undoes PARMRK, with which the kernel turns a damaged character x
// into FF 00 x, a break into FF 00 00 and a good FF into FF FF. Its value is
// how far into such a sequence the input has come, as a read can end anywhere.
type markDecoder int

const (
	markOutside markDecoder = iota
	markAfterFF
	markAfterFF00
)

// decode moves good bytes from src to dst until either runs out or it has
// consumed a damaged character.
func (m *markDecoder) decode(dst, src []byte) (written, used int, damaged bool) {
	for i, b := range src {
		switch {
		case *m == markOutside && b == 0xFF:
			*m = markAfterFF
		case *m == markAfterFF && b == 0x00:
			*m = markAfterFF00
		case *m == markAfterFF00, *m == markAfterFF && b != 0xFF:
			*m = markOutside
			return written, i + 1, true
		case written == len(dst):
			return written, i, false
		default:
			*m = markOutside
			dst[written] = b
			written++
		}
	}
	return written, len(src), false
}
