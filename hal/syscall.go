package hal

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The system calls of a bus loop, made without telling the runtime where that is safe.
//
// The runtime takes the processor from a goroutine that it finds in a system call, and
// its monitor thread then wakes every 20 µs for a millisecond to look for more. For a
// loop that is in a call nearly all the time, that costs more than the loop's own work.

var keepProcessors atomic.Bool

// KeepProcessors makes every wait in this package keep its goroutine's processor, for the
// rest of the process. It is for a process that has raised GOMAXPROCS above the number of
// goroutines that wait here: any other would find none for up to 10 ms.
func KeepProcessors() { keepProcessors.Store(true) }

// poll waits for one of two descriptors. A signal ends it early, which is no error.
func poll(fds *[2]unix.PollFd, timeout time.Duration) error {
	ts := unix.NsecToTimespec(int64(timeout))
	var errno unix.Errno
	if keepProcessors.Load() {
		_, _, errno = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(fds)), uintptr(len(fds)), uintptr(unsafe.Pointer(&ts)), 0, 0, 0)
	} else {
		_, _, errno = unix.Syscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(fds)), uintptr(len(fds)), uintptr(unsafe.Pointer(&ts)), 0, 0, 0)
	}
	if errno != 0 && errno != unix.EINTR {
		return errno
	}
	return nil
}

// sleep waits until t on CLOCK_MONOTONIC, or a signal.
func sleep(t time.Duration) {
	ts := unix.NsecToTimespec(int64(t))
	if keepProcessors.Load() {
		_, _, _ = unix.RawSyscall6(unix.SYS_CLOCK_NANOSLEEP, unix.CLOCK_MONOTONIC, unix.TIMER_ABSTIME, uintptr(unsafe.Pointer(&ts)), 0, 0, 0)
	} else {
		_ = unix.ClockNanosleep(unix.CLOCK_MONOTONIC, unix.TIMER_ABSTIME, &ts, nil)
	}
}

// transfer is a read or a write on a terminal that does not block. A read may still wait for the kernel's worker.
func transfer(call uintptr, fd int, p []byte) (int, error) {
	var n uintptr
	var errno unix.Errno
	if keepProcessors.Load() {
		n, _, errno = unix.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	} else {
		n, _, errno = unix.Syscall(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	}
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
