package rt

import (
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/ethernet"
)

// trailerSize is the cycle counter, the data status and the transfer status.
const trailerSize = 4

// MaxFrame is the size of the largest cyclic frame.
const MaxFrame = 18 + 2 + pnio.MaxCyclicData + trailerSize

// DataStatus is the sender's state, in every frame.
type DataStatus uint8

// Bits of a DataStatus, and its usual values.
const (
	Primary   DataStatus = 0x01
	Valid     DataStatus = 0x04
	Run       DataStatus = 0x10
	NoProblem DataStatus = 0x20 // cleared by a device that has a fault diagnosis
	Ignore    DataStatus = 0x80

	Running = Primary | Valid | Run | NoProblem
	Stopped = Primary | Valid | NoProblem
)

// Usable reports whether data with a good IOPS may be acted on. It is false for a
// controller in STOP, which keeps its connection all the same.
func (s DataStatus) Usable() bool { return s&(Primary|Valid|Run|Ignore) == Primary|Valid|Run }

// Key is what tells the cyclic frames on a network apart.
type Key struct {
	Dst, Src pnio.MAC
	FrameID  uint16
}

// Peek returns a frame's Key, or false if it is not cyclic. Use it to find the channel
// that Owns a frame.
func Peek(frame []byte) (Key, bool) {
	key, _, ok := split(frame)
	return key, ok
}

func split(frame []byte) (key Key, body []byte, ok bool) {
	f, _ := ethernet.Parse(frame) // a short frame has no ID
	id, ok := f.FrameID()
	if !ok || !ethernet.IsCyclic(id) {
		return Key{}, nil, false
	}
	return Key{f.Dst, f.Src, id}, f.Payload[2:], true
}
