package hal

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// SetClock sets the machine's wall clock, and its battery clock if it has one.
// [Now] is not affected.
func SetClock(t time.Time) error {
	return setClock(t, unix.Settimeofday, setBatteryClock)
}

func setClock(t time.Time, system func(*unix.Timeval) error, battery func(*unix.RTCTime) error) error {
	switch err := system(new(unix.NsecToTimeval(t.UnixNano()))); {
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("cannot set the clock (%w): give the service CAP_SYS_TIME", err)
	case err != nil:
		return fmt.Errorf("cannot set the clock: %w", err)
	}
	t = t.UTC()
	err := battery(&unix.RTCTime{
		Year: int32(t.Year() - 1900), Mon: int32(t.Month() - 1), Mday: int32(t.Day()),
		Hour: int32(t.Hour()), Min: int32(t.Minute()), Sec: int32(t.Second()),
	})
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the clock is set, but only until the next boot (%w): give the service access to %s", err, batteryClock)
	}
	return nil
}

const batteryClock = "/dev/rtc0"

func setBatteryClock(t *unix.RTCTime) error {
	f, err := os.Open(batteryClock)
	if err != nil {
		return err
	}
	defer f.Close()
	return unix.IoctlSetRTCTime(int(f.Fd()), t)
}
