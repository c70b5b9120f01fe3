package hal

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestConsoleIsRawLockedAndNeverHoldsUpItsClose(t *testing.T) {
	far := newPty(t)
	c, err := OpenConsole(far.Path())
	check(t, err)
	tio, err := unix.IoctlGetTermios(far.slave, unix.TCGETS)
	check(t, err)
	if tio.Cflag&(unix.CBAUD|unix.CSIZE|unix.PARENB|unix.CSTOPB|unix.CRTSCTS) != unix.B115200|unix.CS8 || tio.Lflag|tio.Oflag|tio.Iflag&unix.IXON != 0 {
		t.Errorf("the settings are %+v", tio)
	}
	_, err = OpenSerial(SerialConfig{Path: far.Path(), Baud: 19200})
	wantError(t, err, "in use")

	stalled := make(chan error)
	go func() {
		_, err := c.Write(make([]byte, 1<<20))
		stalled <- err
	}()
	_, _, err = far.Receive(make([]byte, 1), Now()+time.Minute)
	check(t, errors.Join(err, c.Close()))
	if err := <-stalled; !errors.Is(err, os.ErrClosed) {
		t.Errorf("the write ended with %v", err)
	}
	_, err = OpenConsole(t.TempDir())
	wantError(t, err, "not a serial port")
}

func TestSerialPortsAreReadFromSysfs(t *testing.T) {
	root := t.TempDir()
	for _, dir := range []string{"class/tty1", "class/ttyS1", "class/ttyAMA4", "class/ttyUSB0", "uart/0/0.0", "usb"} {
		check(t, os.MkdirAll(filepath.Join(root, dir), 0o700))
	}
	for link, target := range map[string]string{
		"class/ttyS1/device": "usb", "class/ttyUSB0/device": "usb", "usb/driver": "ftdi_sio",
		"class/ttyAMA4/device": "uart/0/0.0", "uart/0/0.0/driver": "port", "uart/0/driver": "ctrl", "uart/driver": "uart-pl011",
	} {
		check(t, os.Symlink(filepath.Join(root, target), filepath.Join(root, link)))
	}
	check(t, os.WriteFile(filepath.Join(root, "class/ttyS1/type"), []byte("0\n"), 0o600))
	if got := serialPortsIn(filepath.Join(root, "class")); !slices.Equal(got, []SerialPort{{"/dev/ttyAMA4", "uart-pl011"}, {"/dev/ttyUSB0", "ftdi_sio"}}) {
		t.Errorf("the ports are %v", got)
	}
}

func TestSetClock(t *testing.T) {
	var system unix.Timeval
	var battery unix.RTCTime
	set := func(systemErr, batteryErr error) error {
		return setClock(time.Date(2027, 3, 12, 14, 30, 5, 0, time.FixedZone("", 3600)),
			func(v *unix.Timeval) error { system = *v; return systemErr }, func(v *unix.RTCTime) error { battery = *v; return batteryErr })
	}
	check(t, set(nil, fs.ErrNotExist))
	if system.Sec != 1804858205 || battery != (unix.RTCTime{Year: 127, Mon: 2, Mday: 12, Hour: 13, Min: 30, Sec: 5}) {
		t.Errorf("the clocks got %v and %+v", system, battery)
	}
	wantError(t, set(unix.EPERM, nil), "CAP_SYS_TIME")
	wantError(t, set(nil, unix.EACCES), "until the next boot")
}
