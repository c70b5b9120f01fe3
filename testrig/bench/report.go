package main

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// report prints each figure as it comes, since a whole run takes most of an hour.
type report struct{ out io.Writer }

func (r report) machine() {
	var u unix.Utsname
	_ = unix.Uname(&u) // it cannot fail
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo")
	model := "unknown processor"
	if m := regexp.MustCompile(`(?m)^(?:model name|Model)\s*: (.*)`).FindSubmatch(cpuinfo); m != nil {
		model = string(m[1])
	}
	load, _ := os.ReadFile("/proc/loadavg")
	fmt.Fprintf(r.out, "%s, %d cores, Linux %s %s, load before the run %s\n", model, runtime.NumCPU(),
		unix.ByteSliceToString(u.Release[:]), unix.ByteSliceToString(u.Version[:]), strings.SplitN(string(load), " ", 2)[0])
}

func (r report) heading(format string, args ...any) { fmt.Fprintf(r.out, "\n"+format+"\n", args...) }

func (r report) figure(name, format string, args ...any) {
	fmt.Fprintf(r.out, "  %-48s %s\n", name, fmt.Sprintf(format, args...))
}

// atMost gives a figure that has a target.
func (r report) atMost(name string, got, limit float64) {
	verdict := "met"
	if !(got <= limit) { // also if it is not a number
		verdict = "MISSED"
	}
	r.figure(name, "%.3g; target at most %g: %s", got, limit, verdict)
}

func (r report) absent(name, remedy string) { r.figure(name, "not measured: %s", remedy) }

// spread sums up a distribution of times.
type spread struct{ p50, p99, max time.Duration }

func (s spread) String() string {
	return fmt.Sprintf("p50 %.0f, p99 %.0f, max %.0f us", micros(s.p50), micros(s.p99), micros(s.max))
}

// spreadOf sorts samples, of which there must be one.
func spreadOf(samples []time.Duration) spread {
	slices.Sort(samples)
	rank := func(percent int) time.Duration { return samples[(len(samples)*percent+99)/100-1] }
	return spread{rank(50), rank(99), rank(100)}
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func fromMicros(n int) time.Duration { return time.Duration(n) * time.Microsecond }

func ratio(a, b time.Duration) float64 { return float64(a) / float64(b) }
