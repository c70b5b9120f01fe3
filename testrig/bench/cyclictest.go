package main

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"time"
)

// stall is a time in which cyclictest was due and did not run, on hal.Now's clock.
type stall struct{ from, to time.Duration }

// wakeUps is what cyclictest has seen.
type wakeUps struct {
	spread
	stalls []stall // of more than a millisecond
}

const histogramSize = 20_000 // in microseconds

// cyclictest runs for d. Its period is a little off 1 ms, so that it meets the engine in every phase and not in one.
func (b *bench) cyclictest(d time.Duration, more ...string) (wakeUps, error) {
	// Without --default-system it would keep the processors out of their idle states, which the appliance does not.
	cmd := exec.CommandContext(b.ctx, b.Cyclictest, append([]string{
		"--quiet", "--mlockall", "--default-system", "--interval=1009", "--distance=0", "--spike=1000", "--spike-nodes=100000",
		fmt.Sprint("--histogram=", histogramSize), fmt.Sprint("--duration=", int(d.Seconds())),
	}, more...)...)
	output, err := cmd.CombinedOutput()
	if errors.Is(err, exec.ErrNotFound) {
		return wakeUps{}, fmt.Errorf("%w: install rt-tests, or give --cyclictest", err)
	} else if err != nil {
		return wakeUps{}, fmt.Errorf("cyclictest: %w: %.500s", err, output)
	}
	return parseCyclictest(string(output))
}

// parseCyclictest takes all threads together.
func parseCyclictest(output string) (w wakeUps, err error) {
	var samples []time.Duration
	for line := range strings.Lines(output) {
		var thread, late, at int
		if n, _ := fmt.Sscanf(line, "T:%d Spike:%d: TS:%d", &thread, &late, &at); n == 3 {
			w.stalls = append(w.stalls, stall{fromMicros(at - late), fromMicros(at)})
			if late >= histogramSize {
				samples = append(samples, fromMicros(late))
			}
			continue
		}
		for i, field := range strings.Fields(line) {
			var n int
			if _, err := fmt.Sscanf(field, "%d", &n); err != nil {
				break
			}
			if i == 0 {
				late, n = n, 0
			}
			for range n {
				samples = append(samples, fromMicros(late))
			}
		}
	}
	if len(samples) == 0 {
		return w, fmt.Errorf("cyclictest gave no histogram: %.500s", output)
	}
	w.spread = spreadOf(samples)
	return w, nil
}
