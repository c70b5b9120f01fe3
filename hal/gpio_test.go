package hal

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
	"periph.io/x/conn/v3/gpio"
)

func TestDirectionText(t *testing.T) {
	for text, want := range map[string]Direction{
		"none":                    {},
		"kernel":                  {Mode: DirectionKernel},
		"gpio:GPIO11":             {DirectionGPIO, "GPIO11"},
		"gpio:pinctrl-bcm2711:11": {DirectionGPIO, "pinctrl-bcm2711:11"},
		"gpio:INT3450:00:7":       {DirectionGPIO, "INT3450:00:7"},
	} {
		var got Direction
		check(t, got.UnmarshalText([]byte(text)))
		back, err := got.MarshalText()
		if got != want || string(back) != text || err != nil {
			t.Errorf("%s: got %#v, and back %q, %v", text, got, back, err)
		}
	}
	for _, text := range []string{"", "rts", "GPIO11", "gpio", "gpio:", "gpio:11", "gpio:GPIO 11", "gpio::3",
		"gpio:chip:", "gpio:chip:-1", "gpio:chip:x", "gpio:chip:99999999999", "gpio:" + strings.Repeat("x", 32)} {
		wantError(t, new(Direction).UnmarshalText([]byte(text)), "GPIO11")
	}
	_, err := Direction{Mode: 9}.MarshalText()
	wantError(t, err, "unknown direction")
}

func TestFindLine(t *testing.T) {
	chips := []gpioChip{
		{path: "a", label: "pinctrl-rp1", names: []string{"", "GPIO1"}},
		{path: "b", label: "INT3450:00", names: []string{"GPIO1", "", "LED"}},
	}
	for _, c := range []struct {
		line, path string
		offset     int
		want       []string
	}{
		{"GPIO1", "a", 1, nil},
		{"LED", "b", 2, nil},
		{"INT3450:00:1", "b", 1, nil},
		{"pinctrl-rp1:2", "", 0, []string{"only 2 lines"}},
		{"gpiochip0:1", "", 0, []string{"not found", "pinctrl-rp1, INT3450:00"}},
		{"GPIO2", "", 0, []string{"not found", "gpioinfo"}},
	} {
		name, err := parseLine(c.line)
		check(t, err)
		chip, offset, err := name.find(chips)
		wantError(t, err, c.want...)
		if chip.path != c.path || offset != c.offset {
			t.Errorf("%s: got chip %q, offset %d, error %v", c.line, chip.path, offset, err)
		}
	}
}

func TestChipAccess(t *testing.T) {
	dir := t.TempDir()
	wantError(t, checkChipAccess(dir), "no GPIO chip")
	check(t, os.WriteFile(filepath.Join(dir, "gpiochip0"), nil, 0o600))
	check(t, checkChipAccess(dir))
}

func TestKeepDescriptor(t *testing.T) {
	fd, err := unix.Open(t.TempDir(), unix.O_RDONLY, 0)
	check(t, err)
	defer unix.Close(fd)
	before := strings.Join(openDescriptors(t), " ")
	keepDescriptor(fd)()
	restore := keepDescriptor(fd)
	check(t, unix.Close(fd))
	restore()
	if after := strings.Join(openDescriptors(t), " "); after != before {
		t.Errorf("descriptors were %s, and are %s", before, after)
	}
}

type periphPin struct {
	level  gpio.Level
	fault  error
	closes int
}

func (p *periphPin) Out(l gpio.Level) error { p.level = l; return p.fault }
func (p *periphPin) Close()                 { p.closes++ }

func TestOutputHasOneOwner(t *testing.T) {
	pin := &periphPin{}
	first, err := claimOutput("GPIO5", pin, true)
	check(t, err)
	_, err = claimOutput("chip:5", pin, false)
	wantError(t, err, "chip:5 is in use")
	if pin.level != gpio.High || pin.closes != 0 {
		t.Errorf("the second claim disturbed the pin: %+v", pin)
	}
	check(t, first.Close())
	second, err := claimOutput("GPIO5", pin, false)
	check(t, err)
	defer second.Close()
	check(t, first.Close())
	wantError(t, first.Set(true), "closed")
	if pin.level != gpio.Low || pin.closes != 1 {
		t.Errorf("the former owner disturbed the pin: %+v", pin)
	}
}

func TestFailedOutputIsClosedForTheNextTry(t *testing.T) {
	pin := &periphPin{fault: errors.New("line_request ioctl: device or resource busy")}
	_, err := claimOutput("GPIO5", pin, false)
	wantError(t, err, "in use", "gpioinfo")
	if pin.closes != 1 {
		t.Errorf("closed %d times", pin.closes)
	}
	pin.fault = nil
	out, err := claimOutput("GPIO5", pin, false)
	check(t, err)
	check(t, out.Close())
}

func TestRisesCountsDroppedEventsToo(t *testing.T) {
	var pipe [2]int
	check(t, unix.Pipe2(pipe[:], unix.O_NONBLOCK|unix.O_CLOEXEC))
	defer unix.Close(pipe[1])
	in := &input{line: "GPIO5", fd: pipe[0]}
	for _, step := range []struct {
		sequence []uint32
		want     uint64
	}{
		{nil, 0},
		{[]uint32{1, 2}, 2},
		{nil, 2},
		{[]uint32{99, 100}, 100},
		{[]uint32{math.MaxUint32}, math.MaxUint32},
		{[]uint32{0, 1}, math.MaxUint32 + 2},
	} {
		for _, n := range step.sequence {
			event := unix.GPIOV2LineEvent{Line_seqno: n}
			_, err := unix.Write(pipe[1], unsafe.Slice((*byte)(unsafe.Pointer(&event)), unsafe.Sizeof(event)))
			check(t, err)
		}
		if got := in.Rises(); got != step.want {
			t.Errorf("after %v: got %d, want %d", step.sequence, got, step.want)
		}
	}
	_, err := in.Get() // a pipe has no level
	wantError(t, err, "GPIO5")
	check(t, in.Close())
	check(t, in.Close())
	_, err = in.Get()
	wantError(t, err, "closed")
}
