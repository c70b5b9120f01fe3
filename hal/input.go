package hal

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Input is a GPIO input.
type Input interface {
	// Get reports whether the line is high.
	Get() (bool, error)
	// Rises returns the number of rising edges since the line was opened,
	// including those of pulses that fell between two calls of Get.
	Rises() uint64
	// Close gives the line up.
	Close() error
}

// input holds its own line request. periph would report a failed read as a low
// level, and hides the sequence numbers that keep the count right when the
// kernel's event queue overflows.
type input struct {
	line string

	mu       sync.Mutex
	fd       int // non-blocking; -1 once closed
	sequence uint32
	rises    uint64
}

// OpenInput claims a line, named as for [CheckLine], as an input. Its pull-up
// or pull-down stays as the board set it.
func OpenInput(line string) (Input, error) {
	chip, offset, err := findLine(line)
	if err != nil {
		return nil, err
	}
	fd, err := requestLine(chip.path, offset, unix.GPIOV2LineConfig{Flags: lineFlagInput | lineFlagEdgeRising})
	if errors.Is(err, unix.ENXIO) {
		err = fmt.Errorf("cannot report edges (%w): choose a line that has an interrupt", err)
	}
	if err != nil {
		return nil, lineError(line, err)
	}
	return &input{line: line, fd: fd}, nil
}

func (in *input) Get() (bool, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.fd < 0 {
		return false, lineError(in.line, os.ErrClosed)
	}
	values := unix.GPIOV2LineValues{Mask: 1}
	err := ioctl(in.fd, unix.GPIO_V2_LINE_GET_VALUES_IOCTL, unsafe.Pointer(&values))
	return values.Bits&1 != 0, lineError(in.line, err)
}

func (in *input) Rises() uint64 {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.fd < 0 {
		return in.rises
	}
	// One read empties the kernel's queue of 16, which drops its oldest events first.
	var events [16]unix.GPIOV2LineEvent
	const size = int(unsafe.Sizeof(events[0]))
	n, _ := unix.Read(in.fd, unsafe.Slice((*byte)(unsafe.Pointer(&events)), len(events)*size)) // Get reports a lost line
	if n >= size {
		newest := events[n/size-1].Line_seqno
		in.rises += uint64(newest - in.sequence)
		in.sequence = newest
	}
	return in.rises
}

func (in *input) Close() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.fd < 0 {
		return nil
	}
	fd := in.fd
	in.fd = -1
	return lineError(in.line, unix.Close(fd))
}
