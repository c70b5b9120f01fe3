package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/hal"
)

// process is a program that runs until its measurement ends.
type process struct {
	cmd   *exec.Cmd
	log   string // the file with its output
	ended chan struct{}
}

// launch starts cmd, in host unless that is nil.
func (b *bench) launch(host *hal.Namespace, cmd *exec.Cmd) (*process, error) {
	log, err := os.CreateTemp(b.scratch, "output")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	if cmd.Stderr = log; cmd.Stdout == nil {
		cmd.Stdout = log
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if host != nil {
		err = host.Start(cmd)
	} else {
		err = cmd.Start()
	}
	if err != nil {
		return nil, err
	}
	p := &process{cmd: cmd, log: log.Name(), ended: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // what it said tells more
		close(p.ended)
	}()
	b.afterwards(p.stop)
	return p, nil
}

func (p *process) stop() {
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // it may have ended
	select {
	case <-p.ended:
	case <-time.After(20 * time.Second):
		_ = p.cmd.Process.Kill()
		<-p.ended
	}
}

func (p *process) said() string {
	text, _ := os.ReadFile(p.log) // launch has made it
	return string(text)
}

// blame adds the end of what the process said to an error.
func (p *process) blame(err error) error {
	if err == nil {
		return nil
	}
	said := p.said()
	return fmt.Errorf("%w; %s said:\n%s", err, filepath.Base(p.cmd.Path), said[max(len(said)-2000, 0):])
}

// cpuTime is what all threads of the processes have used, in the kernel too.
func cpuTime(pids ...int) (total time.Duration, err error) {
	for _, pid := range pids {
		const schedulerClock = 2 // as clock_getcpuclockid makes it
		var ts unix.Timespec
		if err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &ts); err != nil {
			return 0, fmt.Errorf("process %d has ended: %w", pid, err)
		}
		total += time.Duration(ts.Nano())
	}
	return total, nil
}

// cpuDuring gives what the processes use while f runs.
func cpuDuring(f func() error, pids ...int) (time.Duration, error) {
	before, err := cpuTime(pids...)
	if err != nil {
		return 0, err
	}
	if err := f(); err != nil {
		return 0, err
	}
	after, err := cpuTime(pids...)
	return after - before, err
}

// memoryOf gives the MiB that are not file cache. Pages that the processes share count once.
func memoryOf(pids ...int) (mib float64, err error) {
	for _, pid := range pids {
		rollup, err := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", pid))
		if err != nil {
			return 0, err
		}
		if !bytes.Contains(rollup, []byte("Pss_Anon:")) {
			return 0, fmt.Errorf("the kernel does not say what memory process %d has: use Linux 5.3 or later", pid)
		}
		for line := range strings.Lines(string(rollup)) {
			if f := strings.Fields(line); f[0] == "Pss_Anon:" || f[0] == "Pss_Shmem:" {
				kib, _ := strconv.ParseFloat(f[1], 64) // it is the kernel's
				mib += kib / 1024
			}
		}
	}
	return mib, nil
}

// childRole makes this program one of its own helpers, which need a scheduling of their own.
const childRole = "BUSKEEPER_BENCH_CHILD"

func child(role string, args ...string) *exec.Cmd {
	cmd := exec.Command("/proc/self/exe", args...)
	cmd.Env = append(os.Environ(), childRole+"="+role)
	return cmd
}

// runChild returns unless this process is such a helper.
func runChild() {
	var err error
	switch os.Getenv(childRole) {
	case "slaves":
		err = serveSlaves(os.Args[1])
	case "load":
		err = makeLoad(os.Args[1])
	default:
		return
	}
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}
