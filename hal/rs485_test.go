package hal

import (
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func wantEvents(t *testing.T, u *fakeUART, want ...string) {
	t.Helper()
	if !slices.Equal(u.events, want) {
		t.Errorf("got events %q, want %q", u.events, want)
	}
}

func TestPinCoversTheFrameAndNoMore(t *testing.T) {
	for _, baud := range profibusRates[:7] {
		for _, size := range []int{1, 6, 255} {
			u := pl011(48e6)
			u.oversleep = 100 * time.Microsecond
			s := u.open(t, baud, DirectionGPIO)
			check(t, s.Send(make([]byte, size)))
			wantEvents(t, u, "high", "write", "low")
			if after := u.pinFellAt - u.frameEnd; after < 0 || after > 2*fakeCallTime || s.LateReleases() != 0 {
				t.Errorf("%d bytes at %d: released %v after the end, %d late", size, baud, after, s.LateReleases())
			}
			if spun := time.Duration(len(u.calls)) * fakeCallTime; spun > 2*spinWindow {
				t.Errorf("%d bytes at %d: spun for %v", size, baud, spun)
			}
		}
	}
}

func TestLateReleases(t *testing.T) {
	const bit = time.Second / 187500
	for _, c := range []struct {
		name                  string
		oversleep, startDelay time.Duration
		want                  uint64
	}{
		{"woken 10 bits after the end", spinWindow + 10*bit, 0, 0},
		{"woken 12 bits after the end", spinWindow + 12*bit, 0, 1},
		{"stalled beyond the limit for a stuck UART", time.Second, 0, 1},
		{"the frame started late", 0, 5 * time.Millisecond, 0},
	} {
		u := pl011(48e6)
		u.oversleep, u.startDelay = c.oversleep, c.startDelay
		s := u.open(t, 187500, DirectionGPIO)
		check(t, s.Send(make([]byte, 20)))
		if s.LateReleases() != c.want || u.pinFellAt < u.frameEnd {
			t.Errorf("%s: %d late, want %d; released %v after the end", c.name, s.LateReleases(), c.want, u.pinFellAt-u.frameEnd)
		}
	}
}

func TestPinIsReleasedWhenSendFails(t *testing.T) {
	t.Run("write", func(t *testing.T) {
		u := pl011(48e6)
		u.onWrite = func() error { return unix.EIO }
		wantError(t, u.open(t, 19200, DirectionGPIO).Send([]byte{1}), "gone")
		wantEvents(t, u, "high", "write", "low")
	})
	t.Run("stuck transmitter", func(t *testing.T) {
		u := pl011(48e6)
		u.startDelay = time.Hour
		wantError(t, u.open(t, 19200, DirectionGPIO).Send([]byte{1}), "does not finish")
		wantEvents(t, u, "high", "write", "flush", "low")
	})
	for name, failing := range map[string]bool{"raising the pin": true, "lowering the pin": false} {
		t.Run(name, func(t *testing.T) {
			u := pl011(48e6)
			s := u.open(t, 19200, DirectionGPIO)
			u.onPin = func(level bool) error {
				if level == failing {
					u.onPin = nil
					return unix.ENODEV
				}
				return nil
			}
			wantError(t, s.Send([]byte{1}), "no such device")
			check(t, s.Close())
			if u.pinHigh || failing && len(u.sent) > 0 {
				t.Errorf("events: %q", u.events)
			}
		})
	}
	t.Run("panic", func(t *testing.T) {
		u := pl011(48e6)
		u.onWrite = func() error { panic("bug") }
		s := u.open(t, 19200, DirectionGPIO)
		defer func() {
			if recover() == nil {
				t.Error("the panic was swallowed")
			}
			wantEvents(t, u, "high", "write", "low")
			check(t, s.Close())
		}()
		_ = s.Send([]byte{1})
	})
}

func TestCloseReleasesThePinOnce(t *testing.T) {
	u := pl011(48e6)
	s := u.open(t, 19200, DirectionGPIO)
	check(t, s.Close())
	check(t, s.Close())
	wantError(t, s.Send([]byte{1}), "closed")
	wantError(t, s.SetBaud(9600), "closed")
	wantEvents(t, u, "low", "close pin", "close port")
}

func TestFailedOpenKeepsNeitherPinNorPort(t *testing.T) {
	for want, spoil := range map[string]func(*fakeUART){
		"parity": func(u *fakeUART) { u.dropsParity = true },
		"busy":   func(u *fakeUART) { u.onPin = func(bool) error { return unix.EBUSY } },
		`"none"`: func(u *fakeUART) { u.portKind = kindUSB },
	} {
		u := pl011(48e6)
		spoil(u)
		_, err := u.hardware().openSerial(fakeConfig(19200, DirectionGPIO))
		wantError(t, err, want)
		if u.pinOpen || u.pinHigh || !u.closed {
			t.Errorf("%s: events %q", want, u.events)
		}
	}
}

func TestKernelModeFlags(t *testing.T) {
	for _, c := range []struct {
		name         string
		mode         DirectionMode
		before, want rs485Config
	}{
		{"fresh port", DirectionKernel, rs485Config{}, rs485Config{flags: 0x03}},
		{"echo and delays go", DirectionKernel, rs485Config{flags: 0x13, delayAfter: 2}, rs485Config{flags: 0x03}},
		{"the board's polarity and termination stay", DirectionKernel, rs485Config{flags: 0x25}, rs485Config{flags: 0x25}},
		{"gpio turns it off", DirectionGPIO, rs485Config{flags: 0x03}, rs485Config{}},
		{"none leaves it", DirectionNone, rs485Config{flags: 0x03}, rs485Config{flags: 0x03}},
	} {
		u := pl011(48e6)
		u.mode = c.before
		check(t, u.open(t, 19200, c.mode).Close())
		if u.mode != c.want {
			t.Errorf("%s: got %+v, want %+v", c.name, u.mode, c.want)
		}
	}
}

func TestKernelModeIsReadBack(t *testing.T) {
	u := pl011(48e6)
	u.noRS485 = true
	_, err := u.hardware().openSerial(fakeConfig(19200, DirectionKernel))
	wantError(t, err, "no RS-485 mode", "gpio:")
}

func TestReleaseDriver(t *testing.T) {
	for mode, want := range map[DirectionMode][]string{
		DirectionNone:   nil,
		DirectionGPIO:   {"low", "close pin"},
		DirectionKernel: {"flush", "rs485", "close port"},
	} {
		u := pl011(48e6)
		check(t, u.hardware().releaseDriver(fakeConfig(19200, mode)))
		wantEvents(t, u, want...)
	}
}
