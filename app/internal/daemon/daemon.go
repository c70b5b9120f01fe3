// Package daemon is the supervisor process: it opens the data folder, runs the
// plant and the engine, and serves commands on a socket and the serial console.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/store"
	"github.com/buskeeper/buskeeper/app/internal/users"
	"github.com/buskeeper/buskeeper/app/internal/wall"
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
	Console    string // optional
	Version    string
	Events     io.Writer             // gets the logbook's entries as they are made
	SetClock   func(time.Time) error // optional
	Now        func() time.Time      // optional
	SystemDir  string                // optional
}

// daemon is what outlasts a factory reset, so that whoever asked for one gets an answer.
type daemon struct {
	opts Options
	echo *echo
	boot sync.Once // a factory reset must leave a blank appliance

	resetting sync.Mutex

	mu        sync.Mutex
	appliance *console.Appliance // nil between two
	changed   chan struct{}      // closed when that is replaced
	troubles  map[string]string  // with the socket and the console
}

// Run runs the appliance until ctx ends.
func Run(ctx context.Context, opts Options) error {
	lock, err := lockFolder(opts.DataDir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if opts.Now != nil {
		wall.Use(opts.Now)
	}
	d := &daemon{opts: opts, echo: newEcho(opts.Events), changed: make(chan struct{}), troubles: map[string]string{}}
	defer d.echo.close()

	var servers sync.WaitGroup
	defer servers.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if listener, err := listen(opts.DataDir); err != nil {
		servers.Go(func() { d.report(ctx, "socket", "no command can reach the daemon: "+err.Error()) })
	} else {
		servers.Go(func() { d.serve(ctx, listener) })
	}
	if opts.Console != "" {
		servers.Go(func() { d.serveConsole(ctx) })
	}
	servers.Go(func() { superviseService(ctx, d.turning) })
	for ctx.Err() == nil {
		if err := d.run(ctx); err != nil {
			return err
		}
		d.opts.ConfigFile = "" // or a factory reset would leave no blank appliance
	}
	return nil
}

// run runs the data folder's appliance until ctx ends, or until a factory reset.
func (d *daemon) run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	dir, files := d.opts.DataDir, storage.Options{Verify: storage.VerifyCommand("/proc/self/exe", VerifyCommand)}
	erased, err := eraseIfAsked(dir)
	if err != nil {
		return err
	}
	settings, first, err := store.Open(dir, d.opts.ConfigFile, files)
	if err != nil {
		return err
	}
	log := logbook.Open(dir, files, d.echo.entry)
	defer log.Close()
	defer settings.Close()
	log.Add(logbook.System, "", fmt.Sprintf("Buskeeper %s started with configuration revision %d", d.opts.Version, settings.Current().Number))
	log.Keep(storage.Change{Entries: append(erased, settings.News()...)})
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
	hardware := datamgr.Board
	hardware.Relay = eng.OpenRelay
	loop, err := plant.NewLoop(plant.Env{Engine: eng, Log: log, Settings: settings, Hardware: hardware, Version: d.opts.Version, Background: tasks.Go}, first)
	if err != nil {
		return err
	}
	settings.Start(loop, log.Keep)
	appliance := &console.Appliance{
		Version: d.opts.Version, Console: d.opts.Console, SetClock: d.opts.SetClock,
		Loop: loop, Log: log, Store: settings, Users: users.New(settings), Warnings: d.warnings,
		Reset: func(call context.Context, user string) error { return d.reset(call, ctx, stop, user) },
	}
	appliance.Updater.Dir = d.opts.SystemDir
	resetPasswordsIfAsked(dir, appliance)
	d.boot.Do(func() { tasks.Go(func() { takeFromSystem(d.opts.SystemDir, appliance) }) })
	d.publish(appliance)
	defer d.publish(nil)
	loop.Run(ctx)
	return nil
}

func (d *daemon) publish(a *console.Appliance) {
	d.mu.Lock()
	defer d.mu.Unlock()
	close(d.changed)
	d.appliance, d.changed = a, make(chan struct{})
}

var errStopping = errors.New("the appliance is stopping")

// current waits until there is an appliance.
func (d *daemon) current(ctx context.Context) (*console.Appliance, error) {
	for {
		d.mu.Lock()
		a, changed := d.appliance, d.changed
		d.mu.Unlock()
		if a != nil {
			return a, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, errStopping
		}
	}
}

// report notes what is wrong with a way in, or with "" that nothing is, and logs a change.
func (d *daemon) report(ctx context.Context, way, trouble string) {
	d.mu.Lock()
	before := d.troubles[way]
	d.troubles[way] = trouble
	d.mu.Unlock()
	if trouble == before {
		return
	}
	if trouble == "" {
		trouble = "the " + way + " works again"
	}
	if a, err := d.current(ctx); err == nil {
		a.Log.Add(logbook.System, "", trouble)
	}
}

func (d *daemon) warnings() (warnings []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, trouble := range d.troubles {
		if trouble != "" {
			warnings = append(warnings, trouble)
		}
	}
	return warnings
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
