package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/buskeeper/buskeeper/hal"
)

const starts = 5

func (b *bench) start() error {
	b.heading("From start to data exchange with %d logbook entries, none of them cached; the worst of %d", b.Entries, starts)
	var exchange, good, logbook time.Duration
	for range starts {
		t, err := b.timeStart(b.Entries)
		if err != nil {
			return err
		}
		exchange, good, logbook = max(exchange, t.exchange), max(good, t.good), max(logbook, t.logbook)
	}
	b.figure("until the slave's first exchange", "%.3f s", exchange.Seconds())
	b.atMost("until the console shows its value as good, s", good.Seconds(), 1)
	b.figure("until the logbook can be read", "%.3f s", logbook.Seconds())
	return nil
}

type startTimes struct{ exchange, good, logbook time.Duration }

func (b *bench) timeStart(entries int) (t startTimes, err error) {
	err = b.scoped(func() error {
		l, err := b.newLine(1)
		if err != nil {
			return err
		}
		data, err := b.dataFolder(entries)
		if err != nil {
			return err
		}
		if err := uncache(data); err != nil {
			return err
		}
		began := hal.Now()
		d, err := b.startDaemon(nil, entries, l.config(10*time.Millisecond))
		if err != nil {
			return err
		}
		if err := b.await(func() error { return d.allGood("s1.value", 1) }); err != nil {
			return d.blame(err)
		}
		t.good = hal.Now() - began
		err = d.settle()
		t.logbook = hal.Now() - began
		first, lineErr := b.firstExchange(l)
		t.exchange = first - began
		return errors.Join(err, lineErr)
	})
	return t, err
}

// uncache leaves a folder's files as a boot finds them.
func uncache(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if !entry.Type().IsRegular() {
			continue
		}
		f, err := os.Open(filepath.Join(dir, entry.Name()))
		if err != nil {
			return err
		}
		if err := errors.Join(f.Sync(), unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close()); err != nil {
			return fmt.Errorf("dropping %s from the cache: %w", f.Name(), err)
		}
	}
	return err
}
