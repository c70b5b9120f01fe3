package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"time"
)

// underLoad runs f while d exports its logbook again and again, the disk syncs and every core is busy.
func (b *bench) underLoad(d *daemon, f func() error) error {
	return b.scoped(func() error {
		load, err := b.launch(nil, child("load", b.scratch))
		if err != nil {
			return err
		}
		ctx, cancel := context.WithCancel(b.ctx)
		var exporting sync.WaitGroup
		var exportErr error
		exporting.Go(func() {
			for exportErr == nil && ctx.Err() == nil {
				if err := d.ctl(ctx, "log", "export"); ctx.Err() == nil {
					exportErr = err
				}
			}
		})
		err = f()
		cancel()
		exporting.Wait()
		select {
		case <-load.ended:
			return load.blame(errors.New("the load has ended early"))
		default:
			return errors.Join(err, exportErr)
		}
	})
}

// makeLoad is the process that keeps the cores and the disk busy.
func makeLoad(dir string) error {
	cores := runtime.NumCPU()
	runtime.GOMAXPROCS(cores + 1)
	for range cores {
		go func() {
			for n := 0; ; n++ {
			}
		}()
	}
	file, err := os.CreateTemp(dir, "load")
	if err != nil {
		return err
	}
	// Without a pause the host of a virtual machine runs short, and all that is measured is its stalls.
	block := make([]byte, 64<<10)
	for n := int64(0); ; n++ {
		_, err := file.WriteAt(block, n%64*int64(len(block)))
		if err := errors.Join(err, file.Sync()); err != nil {
			return fmt.Errorf("loading the disk: %w", err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
