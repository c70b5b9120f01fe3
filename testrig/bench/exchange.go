package main

import (
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

//go:embed programs
var programs embed.FS

// exchange has each master run free against the same simulated slave.
func (b *bench) exchange() error {
	b.heading("DP master's CPU time for an exchange of 2 bytes each way on a pty, %v each", b.Time)
	dir := filepath.Join(b.scratch, "programs")
	if err := os.CopyFS(b.scratch, programs); err != nil {
		return err
	}
	ours, err := b.costOfOurs("ours, both processes", 1, 0)
	if err != nil {
		return err
	}
	// With one slave, every exchange also pays for a token and its idle time.
	if _, err := b.costOfOurs("the same with 12 slaves to a token", 12, 0); err != nil {
		return err
	}
	bare := filepath.Join(dir, "bare")
	if output, err := exec.Command("cc", "-O2", "-o", bare, bare+".c").CombinedOutput(); errors.Is(err, exec.ErrNotFound) {
		b.absent("a bare loop in C", "install a C compiler")
	} else if err != nil {
		return fmt.Errorf("compiling the bare loop: %w\n%s", err, output)
	} else if err := errors.Join(
		b.compareCost("a bare loop in C", ours, 1.5, bare),
		b.compareCost("that loop with a token and idle times", ours, 0, bare, "token"),
	); err != nil {
		return err
	}
	if b.Pyprofibus == "" {
		b.absent("pyprofibus", "give --pyprofibus")
		return nil
	}
	return b.compareCost("pyprofibus", ours, 0.25, b.Python, "-B", filepath.Join(dir, "poll.py"), b.Pyprofibus)
}

func (b *bench) costOfOurs(name string, slaves int, cycle time.Duration) (cost time.Duration, err error) {
	err = b.scoped(func() error {
		l, err := b.newLine(slaves)
		if err != nil {
			return err
		}
		d, err := b.startDaemon(nil, 0, l.config(cycle))
		if err != nil {
			return err
		}
		pids, err := d.ready()
		if err == nil {
			cost, err = b.cost(name, l, pids...)
		}
		return err
	})
	return cost, err
}

// compareCost adds the port to the peer's arguments. A limit of 0 is no target.
func (b *bench) compareCost(name string, ours time.Duration, limit float64, program string, args ...string) error {
	return b.scoped(func() error {
		l, err := b.newLine(1)
		if err != nil {
			return err
		}
		peer, err := b.launch(nil, exec.Command(program, append(args, l.port)...))
		if err != nil {
			return err
		}
		theirs, err := b.cost(name, l, peer.cmd.Process.Pid)
		if err == nil && limit > 0 {
			b.atMost("ours to that", ratio(ours, theirs), limit)
		} else if err == nil {
			b.figure("ours to that", "%.3g", ratio(ours, theirs))
		}
		return peer.blame(err)
	})
}

// cost goes by the slaves' count, so only exchanges that they accept count.
func (b *bench) cost(name string, l *line, pids ...int) (time.Duration, error) {
	if _, err := b.firstExchange(l); err != nil {
		return 0, err
	}
	var before, after int64
	cpu, err := cpuDuring(func() (err error) {
		if before, _, err = l.exchanges(); err == nil {
			err = b.sleep(b.Time)
		}
		if err == nil {
			after, _, err = l.exchanges()
		}
		return err
	}, pids...)
	if err != nil {
		return 0, err
	}
	if after == before {
		return 0, errors.New("the exchanges have stopped")
	}
	cost := cpu / time.Duration(after-before)
	b.figure(name, "%.1f us; %.0f exchanges a second", micros(cost), float64(after-before)/b.Time.Seconds())
	return cost, nil
}

func (b *bench) firstExchange(l *line) (first time.Duration, err error) {
	err = b.await(func() (err error) {
		if _, first, err = l.exchanges(); err == nil && first == 0 {
			err = errors.New("the slave sees no data exchange")
		}
		return err
	})
	return first, err
}
