package hal

import (
	"errors"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// holdThreads keeps n more threads alive until the test ends.
func holdThreads(t *testing.T, n int) {
	var started sync.WaitGroup
	started.Add(n)
	for range n {
		go func() {
			runtime.LockOSThread()
			started.Done()
			<-t.Context().Done()
		}()
	}
	started.Wait()
}

func TestRealtimeProcessCoversEveryThread(t *testing.T) {
	if childArg() == "" {
		run(t, child(t, "realtime"))
		return
	}
	holdThreads(t, 4)
	err := RealtimeProcess(2)
	if errors.Is(err, os.ErrPermission) {
		lacks(t, err.Error())
	}
	check(t, err)
	holdThreads(t, 8)
	tasks, err := os.ReadDir("/proc/self/task")
	check(t, err)
	for _, task := range tasks {
		tid, err := strconv.Atoi(task.Name())
		check(t, err)
		attr, err := unix.SchedGetAttr(tid, 0)
		check(t, err)
		if attr.Policy != unix.SCHED_FIFO || attr.Priority != 2 {
			t.Errorf("thread %d has policy %d, priority %d", tid, attr.Policy, attr.Priority)
		}
	}
}

func TestWithoutPrivilegeTheProcessLivesOn(t *testing.T) {
	if childArg() == "" {
		run(t, unprivileged(child(t, "limited")))
		return
	}
	check(t, unix.Setrlimit(unix.RLIMIT_RTPRIO, &unix.Rlimit{}))
	check(t, unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: 4096, Max: 65536}))
	wantError(t, RealtimeProcess(50), "CAP_SYS_NICE", "LimitRTPRIO=50")
	wantError(t, RealtimeProcess(0), "1 to 99")
	wantError(t, LockMemory(), "64 KiB", "LimitMEMLOCK")
	if newMemoryIsLocked(t) {
		t.Error("new memory counts against the limit")
	}
}

func TestLockMemoryCoversLaterMappings(t *testing.T) {
	if childArg() == "" {
		run(t, child(t, "lock"))
		return
	}
	if err := LockMemory(); err != nil {
		lacks(t, err.Error())
	}
	if !newMemoryIsLocked(t) {
		t.Error("new memory is not locked")
	}
}

func newMemoryIsLocked(t *testing.T) bool {
	const size = 64 << 20
	before := lockedKiB(t)
	data, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	check(t, err)
	defer func() { check(t, unix.Munmap(data)) }()
	return lockedKiB(t)-before >= size/1024
}

func lockedKiB(t *testing.T) int {
	status, err := os.ReadFile("/proc/self/status")
	check(t, err)
	_, rest, _ := strings.Cut(string(status), "VmLck:")
	n, err := strconv.Atoi(strings.Fields(rest)[0])
	check(t, err)
	return n
}

func TestPinThreadRemovesTimerSlack(t *testing.T) {
	PinThread() // the thread ends with the test's goroutine
	slack, err := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	if slack > 1 || err != nil {
		t.Errorf("got %d ns, %v", slack, err)
	}
}

// The runtime cannot take a kept processor, so it must still be able to interrupt the wait.
func TestKeptProcessorsDoNotHoldUpTheCollector(t *testing.T) {
	if childArg() == "" {
		run(t, child(t, "kept"))
		return
	}
	runtime.GOMAXPROCS(4)
	KeepProcessors()
	pty, err := OpenPty()
	check(t, err)
	ended := make(chan error)
	go SleepUntil(Now() + time.Hour)
	go func() {
		_, _, err := pty.Receive(make([]byte, 1), Now()+time.Hour)
		ended <- err
	}()
	for range 5 {
		time.Sleep(10 * time.Millisecond)
		runtime.GC()
	}
	check(t, pty.Close())
	if err := <-ended; !errors.Is(err, os.ErrClosed) {
		t.Errorf("the wait ended with %v, not by Close", err)
	}
}
