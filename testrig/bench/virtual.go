package main

import (
	"errors"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
)

// virtual runs the benchmarks on virtual time, whose results are the same on any machine.
func (b *bench) virtual() error {
	b.heading("On the bit-timed bus")
	cmd := exec.CommandContext(b.ctx, "go", "test", "-run=^$", "-cpu=1", "-bench=^Benchmark(Cycle|Refresh)$", module+"/testrig/bustest", module+"/app/internal/feller")
	output, err := cmd.CombinedOutput()
	if errors.Is(err, exec.ErrNotFound) {
		b.absent("cycle and handshakes", "they need Go and the source tree")
		return nil
	} else if err != nil {
		return fmt.Errorf("%w: run this in the source tree\n%s", err, output)
	}
	var cycles, refreshes int
	for line := range strings.Lines(string(output)) {
		name, metrics := parseBenchmark(line)
		if over, ok := metrics["%-over-formula"]; ok {
			b.atMost(name+", % off the formula", max(over, -over), 2)
			cycles++
		}
		if handshakes, ok := metrics["handshakes"]; ok {
			b.figure(name+", all Feller zones", "%g handshakes; the fewest is %g", handshakes, metrics["fewest"])
			b.atMost("ours to the fewest", handshakes/metrics["fewest"], 1.5)
			refreshes++
		}
	}
	if cycles == 0 || refreshes == 0 {
		return fmt.Errorf("a benchmark has given no figure:\n%s", output)
	}
	return nil
}

// parseBenchmark takes a line such as "BenchmarkCycle/slaves=32  100  0.9 %-over-formula".
func parseBenchmark(line string) (name string, metrics map[string]float64) {
	fields := strings.Fields(line)
	if len(fields) == 0 || !strings.HasPrefix(fields[0], "Benchmark") {
		return "", nil
	}
	metrics = map[string]float64{}
	for i := 2; i+1 < len(fields); i += 2 {
		if value, err := strconv.ParseFloat(fields[i], 64); err == nil {
			metrics[fields[i+1]] = value
		}
	}
	return strings.TrimPrefix(fields[0], "Benchmark"), metrics
}
