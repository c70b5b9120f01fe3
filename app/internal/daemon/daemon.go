// Package daemon is the supervisor process: it opens the data folder, runs the
// plant and the engine, and serves commands.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"

	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/storage"
)

// The first arguments with which the daemon starts its own binary again.
const (
	EngineCommand = "engine"
	VerifyCommand = "verify-storage"
)

// Options say what to run.
type Options struct {
	DataDir    string
	ConfigFile string // optional
	Version    string
	Events     io.Writer // gets the logbook's entries as they are made
}

// Run runs the appliance until ctx ends.
func Run(ctx context.Context, opts Options) error {
	lock, err := lockFolder(opts.DataDir)
	if err != nil {
		return err
	}
	defer lock.Close()

	files := storage.Options{Verify: storage.VerifyCommand("/proc/self/exe", VerifyCommand)}
	store, err := openStore(opts, files)
	if err != nil {
		return err
	}
	defer store.close()
	listener, err := listen(opts.DataDir)
	if err != nil {
		store.warn("no command can reach the daemon: " + err.Error())
	} else {
		defer listener.Close()
	}

	echo := newEcho(opts.Events)
	defer echo.close()
	log := logbook.Open(opts.DataDir, files, echo.entry)
	defer log.Close()
	log.Add(logbook.System, "", fmt.Sprintf("Buskeeper %s started with configuration revision %d", opts.Version, store.revision.Number))
	log.Keep(storage.Change{Entries: store.news})
	defer log.Add(logbook.System, "", "Buskeeper stopped")

	eng, err := engine.New(engine.Options{
		Args: []string{EngineCommand}, Stderr: os.Stderr,
		Log: func(text string) { log.Add(logbook.System, "", text) },
	})
	if err != nil {
		return err
	}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer eng.Close()
	loop, err := plant.NewLoop(plant.Env{Engine: eng, Log: log, Settings: store, Hardware: datamgr.Board, Version: opts.Version, Background: tasks.Go}, store.plant)
	if err != nil {
		return err
	}
	store.loop, store.log = loop, log
	if listener != nil {
		appliance := &console.Appliance{Loop: loop, Log: log, Revision: store.current, Warnings: store.currentWarnings}
		tasks.Go(func() { serve(ctx, listener, appliance) })
	}
	loop.Run(ctx)
	return nil
}

// lockFolder makes the data folder, and keeps a second daemon out of it.
func lockFolder(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the data folder: %w; give --data a folder that this user may write", err)
	}
	f, err := os.Open(dir)
	if err != nil {
		return nil, fmt.Errorf("cannot open the data folder: %w", err)
	}
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		f.Close()
		return nil, fmt.Errorf("another daemon is already running on %s; stop it, or give --data another folder", dir)
	}
	return f, nil
}
