package hal

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// OpenConsole opens and locks a terminal for a person: raw, 115200 8N1, with no
// flow control and no modem lines, so that three wires do. Close ends a Read or
// Write that waits.
func OpenConsole(path string) (io.ReadWriteCloser, error) {
	// Opening some other kind of device can be enough to set it off.
	if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeCharDevice == 0 {
		return nil, portError(path, explainOpen(unix.ENOTTY))
	}
	fd, err := openTerminal(path)
	if err != nil {
		return nil, portError(path, explainOpen(err))
	}
	raw := unix.Termios{Iflag: unix.IGNBRK | unix.IGNPAR, Cflag: unix.B115200 | unix.CS8 | unix.CREAD | unix.CLOCAL}
	raw.Cc[unix.VMIN] = 1
	if err = unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err == nil {
		err = unix.IoctlSetTermios(fd, unix.TCSETS, &raw)
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, portError(path, explainOpen(err))
	}
	return console{os.NewFile(uintptr(fd), path)}, nil
}

type console struct{ *os.File }

func (c console) Close() error {
	conn, err := c.SyscallConn()
	if err == nil {
		// The kernel would wait for unsent output, and a child about to exec shares
		// the lock. Both calls fail only if the port is gone.
		err = conn.Control(func(fd uintptr) {
			_ = unix.IoctlSetInt(int(fd), unix.TCFLSH, unix.TCOFLUSH)
			_ = unix.Flock(int(fd), unix.LOCK_UN)
		})
	}
	return errors.Join(err, c.File.Close())
}
