package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

// A pty does not pace bytes, so at the highest rate all that is measured is software.
const lineRate = fdl.Baud(12_000_000)

// line is a pty with simulated slaves on it, at addresses from 1, each with two bytes either way.
type line struct {
	*process
	port    string
	slaves  int
	queries io.Writer
	answers *bufio.Reader
}

func (b *bench) newLine(slaves int) (*line, error) {
	cmd := child("slaves", strconv.Itoa(slaves))
	queries, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	answers, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	l := &line{slaves: slaves, queries: queries, answers: bufio.NewReader(answers)}
	if l.process, err = b.launch(nil, cmd); err != nil {
		return nil, err
	}
	_, err = fmt.Fscanln(l.answers, &l.port)
	return l, l.blame(err)
}

// exchanges counts those that the slaves have served, and says when the first was.
func (l *line) exchanges() (n int64, first time.Duration, err error) {
	if _, err = fmt.Fprintln(l.queries); err == nil {
		_, err = fmt.Fscanln(l.answers, &n, &first)
	}
	return n, first, l.blame(err)
}

// config makes the appliance the line's master. Slave n is "sn", and has the point "sn.value".
func (l *line) config(cycle time.Duration) string {
	var c strings.Builder
	fmt.Fprintf(&c, `[profibus.field]
role = "master"
port = %q
baud = %d
address = 0
cycle = %q
single_master = true
`, l.port, lineRate, cycle)
	for n := 1; n <= l.slaves; n++ {
		fmt.Fprintf(&c, `[device.s%d]
driver = "generic"
bus = "field"
address = %[1]d
watchdog = "10s"
ident = 0x4224
cfg = "00 20 20 10 10"
points.value = { direction = "in", offset = 0, type = "uint16" }
points.pulse = { direction = "in", offset = 1, bit = 3, type = "bool" }
points.drive = { direction = "out", offset = 0, type = "uint16" }
`, n)
	}
	return c.String()
}

// serveSlaves is the process behind a line. It prints the pty's name, and the counts for each line that it reads.
func serveSlaves(count string) error {
	n, err := strconv.Atoi(count)
	if err != nil {
		return err
	}
	// Real slaves do not wait for a processor. Without the privilege, the engine's lack of it is reported.
	_ = hal.RealtimeProcess(48)
	runtime.GOMAXPROCS(4)
	hal.KeepProcessors()
	var exchanges, first atomic.Int64
	var stations []fdl.Station
	for address := 1; address <= n; address++ {
		var seen uint64
		// The ident and identifiers are those of a GSD file that pyprofibus comes with.
		cfg := dp.SlaveConfig{Address: byte(address), Rates: []fdl.Baud{lineRate}, Ident: 0x4224, Cfg: []byte{0x00, 0x20, 0x20, 0x10, 0x10}}
		slave, err := testrig.NewSlave(cfg, func(now time.Duration, s *dp.Slave) {
			if s.Exchanges() != seen {
				seen = s.Exchanges()
				s.Inputs()[1] = byte(seen)
				first.CompareAndSwap(0, int64(now))
				exchanges.Add(1)
			}
		})
		if err != nil {
			return err
		}
		stations = append(stations, slave)
	}
	pty, err := hal.OpenPty()
	if err != nil {
		return err
	}
	fmt.Println(pty.Path())
	go func() {
		for queries := bufio.NewScanner(os.Stdin); queries.Scan(); {
			fmt.Println(exchanges.Load(), first.Load())
		}
	}()
	hal.PinThread()
	return testrig.Serve(context.Background(), pty, stations...)
}
