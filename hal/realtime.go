package hal

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"
)

// RealtimeProcess puts every thread of this process under SCHED_FIFO at
// priority, from 1 to 99; later threads and children inherit that. One thread
// would not do: the runtime's other threads hand it its processor back after a
// system call, so they must not be starved.
func RealtimeProcess(priority int) error {
	if priority < 1 || priority > 99 {
		return fmt.Errorf("real-time priority %d is out of range: use 1 to 99", priority)
	}
	attr := unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: uint32(priority)}
	done := map[int]bool{}
	// A thread not yet changed may start another, so go round until none is new.
	for {
		tasks, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return fmt.Errorf("no real-time scheduling, as the threads cannot be listed (%w): mount /proc", err)
		}
		before := len(done)
		for _, task := range tasks {
			tid, err := strconv.Atoi(task.Name())
			if err != nil || done[tid] {
				continue
			}
			done[tid] = true
			if err := unix.SchedSetAttr(tid, &attr, 0); err != nil && !errors.Is(err, unix.ESRCH) {
				return fmt.Errorf("no real-time scheduling (%w): grant CAP_SYS_NICE or a real-time priority limit of %d "+
					"(LimitRTPRIO=%[2]d in the unit); a container also needs a real-time CPU budget", err, priority)
			}
		}
		if len(done) == before {
			return nil
		}
	}
}

// PinThread binds the calling goroutine to its thread, and has the kernel wake
// that thread on time instead of up to 50 µs later.
func PinThread() {
	runtime.LockOSThread()
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0) // needs no privilege
}

// LockMemory keeps every page that the process touches, now or later, in RAM.
// Under a limit on locked memory it locks nothing and says so: the runtime
// would crash on the allocation that passed the limit.
func LockMemory() error {
	const remedy = "grant CAP_IPC_LOCK or lift the limit (LimitMEMLOCK=infinity in the unit)"
	var limit unix.Rlimit
	err := unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit)
	if err == nil && limit.Cur != limit.Max {
		limit.Cur = limit.Max
		err = unix.Setrlimit(unix.RLIMIT_MEMLOCK, &limit)
	}
	if err == nil && limit.Cur != unix.RLIM_INFINITY && !mayLockBeyond(limit.Cur) {
		return fmt.Errorf("memory is not locked, as only %d KiB may be: %s", limit.Cur/1024, remedy)
	}
	if err == nil {
		err = unix.Mlockall(unix.MCL_CURRENT | unix.MCL_FUTURE | unix.MCL_ONFAULT)
	}
	if err != nil {
		return fmt.Errorf("memory is not locked (%w): %s", err, remedy)
	}
	return nil
}

// mayLockBeyond tries it on address space with no memory behind it. Asking for
// the capability would mislead: inside a user namespace it shows but does not count.
func mayLockBeyond(limit uint64) bool {
	probe, err := unix.Mmap(-1, 0, int(limit)+os.Getpagesize(), unix.PROT_NONE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE|unix.MAP_LOCKED)
	return err == nil && unix.Munmap(probe) == nil
}
