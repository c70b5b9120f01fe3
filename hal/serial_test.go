package hal

import (
	"errors"
	"io"
	"math"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"
)

func TestOpenChecksWhatThePortTook(t *testing.T) {
	uart16550 := func() *fakeUART {
		return &fakeUART{info: serialInfo{uartType: 4, baudBase: 115200}, maxBaud: 115200}
	}
	mini, usb := uart16550(), uart16550()
	mini.dropsParity = true
	usb.portKind = kindUSB
	for _, c := range []struct {
		name string
		uart *fakeUART
		baud int
		want []string
	}{
		{"Pi 4 at 45450", pl011(48e6), 45450, nil},
		{"Pi 4 at 3M", pl011(48e6), 3000000, nil},
		{"Pi 4 at 12M", pl011(48e6), 12000000, []string{"runs at 9600", "another rate"}},
		{"Pi 5 at 1.5M", pl011(50e6), 1500000, nil},
		{"Pi 5 at 3M", pl011(50e6), 3000000, []string{"-0.50 %"}},
		{"16550 at 19200", uart16550(), 19200, nil},
		{"16550 at 93750", uart16550(), 93750, []string{"runs at 115200"}},
		{"mini-UART", mini, 19200, []string{"parity", "mini-UART", "ttyAMA"}},
		{"USB adapter posing as a 16550", usb, 93750, nil},
		{"unknown divisor", &fakeUART{info: serialInfo{uartType: 74, baudBase: 115200}, maxBaud: 115200}, 93750, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := c.uart.hardware().openSerial(fakeConfig(c.baud, DirectionNone))
			wantError(t, err, c.want...)
			if c.want == nil {
				check(t, err)
			}
			if c.uart.closed != (err != nil) {
				t.Errorf("closed is %v after error %v", c.uart.closed, err)
			}
		})
	}
}

func TestOpenRefusesBadConfiguration(t *testing.T) {
	for want, c := range map[string]SerialConfig{
		"no serial port":    {Baud: 19200},
		"not a rate":        {Path: "fake"},
		"unknown direction": {Path: "fake", Baud: 19200, Direction: Direction{Mode: 7}},
		"has no name":       {Path: "fake", Baud: 19200, Direction: Direction{Mode: DirectionGPIO}},
	} {
		_, err := pl011(48e6).hardware().openSerial(c)
		wantError(t, err, want)
	}
}

func TestOnlyUSBIsAskedForLowLatency(t *testing.T) {
	for kind, want := range map[portKind]int32{kindUSB: 0x2040, kindUART: 0x40} {
		u := pl011(48e6)
		u.portKind, u.info.flags = kind, 0x40
		u.open(t, 19200, DirectionNone)
		if u.info.flags != want {
			t.Errorf("kind %d: flags %#x, want %#x", kind, u.info.flags, want)
		}
	}
}

func TestKernelStructureSizes(t *testing.T) {
	if a, b := unsafe.Sizeof(serialInfo{}), unsafe.Sizeof(rs485Config{}); a != 72 || b != 32 {
		t.Errorf("serial_struct has %d bytes and serial_rs485 %d, want 72 and 32", a, b)
	}
}

func TestRefusedRateLeavesThePreviousOne(t *testing.T) {
	u := pl011(50e6)
	s := u.open(t, 19200, DirectionNone)
	check(t, s.SetBaud(500000))
	wantError(t, s.SetBaud(3000000), "0.3 %")
	wantError(t, s.SetBaud(0), "not a rate")
	if u.tio.Ospeed != 500000 || u.tio.Iflag&unix.PARMRK == 0 {
		t.Errorf("the port is left with %+v", u.tio)
	}
}

func TestSetBaudForgetsInput(t *testing.T) {
	u := pl011(48e6)
	s := u.open(t, 19200, DirectionNone)
	u.input = [][]byte{{1, 0xFF, 0, 9, 2}, {3}}
	buf := make([]byte, 8)
	_, _, err := s.Receive(buf, 0)
	check(t, err)
	check(t, s.SetBaud(9600))
	u.input = append(u.input, []byte{0xFF, 0})
	if n, damaged, _ := s.Receive(buf, 0); n != 0 || damaged {
		t.Errorf("got % x, damaged %v, from before the change", buf[:n], damaged)
	}
	check(t, s.SetBaud(19200))
	u.input = [][]byte{{7}}
	if n, damaged, _ := s.Receive(buf, 0); n != 1 || damaged {
		t.Errorf("half a mark outlived the change: n %d, damaged %v", n, damaged)
	}
}

func TestDamageSurvivesAnySplit(t *testing.T) {
	const bad = -1
	rapid.Check(t, func(rt *rapid.T) {
		awkward := rapid.SampledFrom([]byte{0x00, 0xFF, 0x68})
		var want []int
		var wire []byte
		for range rapid.IntRange(0, 40).Draw(rt, "characters") {
			switch b := awkward.Draw(rt, "byte"); {
			case rapid.Bool().Draw(rt, "damaged"):
				want, wire = append(want, bad), append(wire, 0xFF, 0, b)
			case b == 0xFF:
				want, wire = append(want, 0xFF), append(wire, 0xFF, 0xFF)
			default:
				want, wire = append(want, int(b)), append(wire, b)
			}
		}
		u := pl011(48e6)
		s := u.open(t, 19200, DirectionNone)
		for len(wire) > 0 {
			n := rapid.IntRange(1, len(wire)).Draw(rt, "read")
			u.input, wire = append(u.input, wire[:n]), wire[n:]
			if rapid.Bool().Draw(rt, "signal") {
				u.input = append(u.input, nil)
			}
		}
		var got []int
		for {
			buf := make([]byte, rapid.IntRange(1, 8).Draw(rt, "room"))
			n, damaged, err := s.Receive(buf, u.clock+time.Second)
			if err != nil {
				rt.Fatal(err)
			}
			for _, b := range buf[:n] {
				got = append(got, int(b))
			}
			if damaged {
				got = append(got, bad)
			} else if n == 0 {
				break
			}
		}
		if !slices.Equal(got, want) {
			rt.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestSystemCallsOfReceive(t *testing.T) {
	for _, c := range []struct {
		name     string
		input    [][]byte
		deadline time.Duration
		n        int
		want     []string
	}{
		{"reply", [][]byte{{0xE5}}, time.Second, 1, []string{"write", "wait", "read"}},
		{"no deadline", [][]byte{{0xE5}}, math.MaxInt64, 1, []string{"write", "wait", "read"}},
		{"timeout", nil, time.Second, 0, []string{"write", "wait"}},
		{"poll", [][]byte{{0xE5}}, 0, 1, []string{"write", "read"}},
		{"empty poll", nil, math.MinInt64, 0, []string{"write", "read"}},
		{"interrupted poll", [][]byte{nil, {0xE5}}, 0, 1, []string{"write", "read", "read"}},
	} {
		u := pl011(48e6)
		s := u.open(t, 19200, DirectionKernel)
		u.input = c.input
		check(t, s.Send([]byte{0xDC, 2, 2}))
		n, _, err := s.Receive(make([]byte, 8), c.deadline)
		check(t, err)
		if diff := cmp.Diff(c.want, u.calls); diff != "" || n != c.n {
			t.Errorf("%s: got %d bytes, want %d; calls:\n%s", c.name, n, c.n, diff)
		}
	}
}

func TestReceiveNeedsRoom(t *testing.T) {
	_, _, err := pl011(48e6).open(t, 19200, DirectionNone).Receive(nil, 0)
	if !errors.Is(err, io.ErrShortBuffer) {
		t.Errorf("got %v", err)
	}
}

func TestSendRetriesAfterSignalAndFullQueue(t *testing.T) {
	u := pl011(48e6)
	s := u.open(t, 19200, DirectionNone)
	results := []error{unix.EINTR, unix.EINTR, unix.EAGAIN, nil}
	u.onWrite = func() (err error) {
		err, results = results[0], results[1:]
		return err
	}
	check(t, s.Send([]byte{0xE5}))
	wantEvents(t, u, "write", "write", "write", "flush", "write")
	if len(u.sent) != 1 {
		t.Errorf("sent % x", u.sent)
	}
}
