package hal

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
	"periph.io/x/conn/v3/driver/driverreg"
	"periph.io/x/host/v3/gpioioctl"
)

// lineName is a line's own name, or else its chip's label and its offset.
// Chip numbers are not offered, because they change between kernels.
type lineName struct {
	name   string
	label  string
	offset int
}

// CheckLine checks the syntax of a GPIO line: a name such as "GPIO11", or a
// chip's label and an offset such as "pinctrl-bcm2711:11". It touches no hardware.
func CheckLine(name string) error {
	_, err := parseLine(name)
	return err
}

func parseLine(s string) (lineName, error) {
	bad := func(why string) (lineName, error) {
		return lineName{}, fmt.Errorf("GPIO line %q %s: give a name such as GPIO11, or CHIPLABEL:OFFSET such as pinctrl-bcm2711:11", s, why)
	}
	parsed, word := lineName{name: s}, s
	// The last colon, since a label may contain one.
	if i := strings.LastIndexByte(s, ':'); i >= 0 {
		offset, err := strconv.ParseUint(s[i+1:], 10, 16)
		if err != nil {
			return bad("has no offset after the colon")
		}
		parsed, word = lineName{label: s[:i], offset: int(offset)}, s[:i]
	}
	switch {
	case word == "":
		return bad("has no name")
	case len(word) > 31:
		return bad("is longer than the kernel's 31 characters")
	case strings.ContainsFunc(word, func(r rune) bool { return r <= ' ' || r > '~' }):
		return bad("contains a space or a special character")
	case parsed.name != "" && strings.Trim(word, "0123456789") == "":
		return bad("is a bare number")
	}
	return parsed, nil
}

// gpioChip is a GPIO controller as periph found it.
type gpioChip struct {
	path  string
	label string
	names []string // by offset
	pins  []outputPin
}

// find returns the first match; periph sorts a Pi's own chips to the front.
func (n lineName) find(chips []gpioChip) (chip gpioChip, offset int, err error) {
	var labels []string
	for _, c := range chips {
		labels = append(labels, c.label)
		switch {
		case n.name != "":
			if i := slices.Index(c.names, n.name); i >= 0 {
				return c, i, nil
			}
		case c.label == n.label && n.offset < len(c.names):
			return c, n.offset, nil
		case c.label == n.label:
			return gpioChip{}, 0, fmt.Errorf("the chip has only %d lines: give an offset below that", len(c.names))
		}
	}
	return gpioChip{}, 0, fmt.Errorf("not found on the chips that this user may open (%s): gpioinfo lists their lines", strings.Join(labels, ", "))
}

func findLine(line string) (chip gpioChip, offset int, err error) {
	name, err := parseLine(line)
	if err != nil {
		return gpioChip{}, 0, err
	}
	// periph looks only once, so it must not look before udev has granted access.
	if err := checkChipAccess("/dev"); err != nil {
		return gpioChip{}, 0, lineError(line, err)
	}
	chips, err := loadChips()
	if err == nil {
		chip, offset, err = name.find(chips)
	}
	return chip, offset, lineError(line, err)
}

func checkChipAccess(dir string) error {
	paths, _ := filepath.Glob(filepath.Join(dir, "gpiochip*")) // the pattern is well-formed
	err := errors.New("this machine has no GPIO chip (/dev/gpiochip*): use one that has, or configure no GPIO line")
	for _, path := range paths {
		denied := unix.Faccessat(unix.AT_FDCWD, path, unix.R_OK, unix.AT_EACCESS)
		if denied == nil {
			return nil
		}
		err = fmt.Errorf("%s: %w: add this user to the chip's group, usually gpio", path, denied)
	}
	return err
}

// loadChips starts periph's character-device driver and no other: the
// register-level ones assume the addresses of a Pi 4.
var loadChips = sync.OnceValues(func() ([]gpioChip, error) {
	// periph closes descriptor 0 when it meets a chip under two names, as on a Pi.
	defer keepDescriptor(0)()
	state, err := driverreg.Init()
	if err == nil && len(state.Failed) > 0 {
		err = state.Failed[0].Err
	}
	if len(gpioioctl.Chips) == 0 {
		if err == nil {
			err = errors.ErrUnsupported
		}
		return nil, fmt.Errorf("no GPIO chip could be read (%w): Linux 5.10 or later is needed", err)
	}
	var chips []gpioChip
	for _, c := range gpioioctl.Chips {
		chip := gpioChip{path: c.Path(), label: c.Label()}
		for _, l := range c.Lines() {
			chip.names = append(chip.names, l.Name())
			chip.pins = append(chip.pins, l)
		}
		chips = append(chips, chip)
	}
	return chips, nil
})

// keepDescriptor returns a function that reopens fd if it has been closed since.
func keepDescriptor(fd int) (restore func()) {
	saved, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, fd+1)
	if err != nil {
		return func() {}
	}
	return func() {
		// Unlike dup2, this cannot replace a file that has taken the number meanwhile.
		if got, err := unix.FcntlInt(uintptr(saved), unix.F_DUPFD, fd); err == nil && got != fd {
			_ = unix.Close(got)
		}
		_ = unix.Close(saved)
	}
}

// Values from linux/gpio.h.
const (
	lineFlagInput      = 1 << 2
	lineFlagOutput     = 1 << 3
	lineFlagEdgeRising = 1 << 4
)

// requestLine gives a descriptor that does not block.
func requestLine(chipPath string, offset int, config unix.GPIOV2LineConfig) (int, error) {
	chip, err := unix.Open(chipPath, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	defer unix.Close(chip)
	request := unix.GPIOV2LineRequest{Num_lines: 1, Config: config}
	request.Offsets[0] = uint32(offset)
	copy(request.Consumer[:], "buskeeper")
	if err := ioctl(chip, unix.GPIO_V2_GET_LINE_IOCTL, unsafe.Pointer(&request)); err != nil {
		return 0, err
	}
	fd := int(request.Fd)
	if err := unix.SetNonblock(fd, true); err != nil {
		_ = unix.Close(fd)
		return 0, err
	}
	return fd, nil
}

func lineError(line string, err error) error {
	switch {
	case err == nil:
		return nil
	case strings.Contains(err.Error(), unix.EBUSY.Error()): // periph keeps only an errno's text
		return fmt.Errorf("GPIO line %s is in use (%w): give each line one job, and see with gpioinfo which program or overlay holds it", line, unix.EBUSY)
	}
	return fmt.Errorf("GPIO line %s: %w", line, err)
}
