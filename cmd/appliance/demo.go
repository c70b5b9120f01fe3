package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/buskeeper/buskeeper/app"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

//go:embed demo.toml
var demoConfig string

const demoHints = `
Try:  get oven.zone3.*     set oven.zone3.setpoint 215     status     log
      batch     batch reports     limit     relay set 6 on --device recorder
"help" lists the commands, and "exit" ends the demo.
`

type demoCmd struct{}

// Run runs the real daemon and engine, with the plant at the other end of a pty.
func (demoCmd) Run(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "buskeeper-demo-")
	if err != nil {
		return fmt.Errorf("%w; set TMPDIR to a folder that this user may write", err)
	}
	defer os.RemoveAll(dir)
	pty, err := hal.OpenPty()
	if err != nil {
		return err
	}
	defer pty.Close()
	file := filepath.Join(dir, "demo.toml")
	if err := os.WriteFile(file, []byte(strings.ReplaceAll(demoConfig, "{field}", pty.Path())), 0o600); err != nil {
		return err
	}
	stations, err := demoPlant(file)
	if err != nil {
		return err
	}

	// The plant outlives the daemon, which releases its slaves as it stops.
	var plant, daemon sync.WaitGroup
	plantCtx, stopPlant := context.WithCancel(context.Background())
	ctx, stop := context.WithCancelCause(ctx)
	defer func() {
		stop(nil)
		daemon.Wait()
		stopPlant()
		plant.Wait()
	}()
	plant.Go(func() { stop(testrig.Serve(plantCtx, pty, stations...)) })
	daemon.Go(func() { stop(app.Run(ctx, app.Options{DataDir: dir, ConfigFile: file, Version: buildVersion()})) })

	if err = awaitPlant(ctx, dir); err == nil {
		err = startBatch(ctx, dir)
	}
	if err == nil {
		err = greet(ctx, dir)
	}
	if err == nil {
		err = app.Shell(ctx, dir, os.Stdin, os.Stdout)
	}
	if cause := context.Cause(ctx); cause != nil && !errors.Is(cause, context.Canceled) {
		return cause
	}
	return err
}

func demoPlant(configFile string) (stations []fdl.Station, err error) {
	summary, err := app.Check(configFile)
	if err != nil {
		return nil, err
	}
	for _, s := range summary.Slaves {
		station, err := simulate(s, []fdl.Baud{s.Baud}, 8, func(string) {})
		if err != nil {
			return nil, err
		}
		stations = append(stations, station)
	}
	return stations, nil
}

// awaitPlant returns when every device is exchanging data.
func awaitPlant(ctx context.Context, dir string) error {
	var waiting error
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		var output string
		if output, waiting = app.Command(ctx, dir, []string{"status"}, true); waiting != nil {
			continue
		}
		var status struct {
			Devices []struct{ Name, State, Reason string }
		}
		waiting = json.Unmarshal([]byte(output), &status)
		for _, d := range status.Devices {
			if d.State != "exchanging" {
				waiting = fmt.Errorf("%s: %s", d.Name, d.Reason)
			}
		}
		if waiting == nil {
			return nil
		}
	}
	return fmt.Errorf("the demo's plant did not come up: %w", errors.Join(waiting, ctx.Err()))
}

// startBatch starts one that ends by itself after some seconds of the recorder's flow.
func startBatch(ctx context.Context, dir string) error {
	for _, command := range []string{"batch set 1 name Heat-up", "batch set 1 preset 100", "batch start 1"} {
		if _, err := app.Command(ctx, dir, strings.Fields(command), false); err != nil {
			return fmt.Errorf("%s: %w", command, err)
		}
	}
	return nil
}

// greet shows the plant to a person. A script gets only what it asks for.
func greet(ctx context.Context, dir string) error {
	if info, err := os.Stdin.Stat(); err == nil && info.Mode()&os.ModeCharDevice == 0 {
		return nil
	}
	zones, err := app.Command(ctx, dir, []string{"get", "oven.zone*.actual"}, false)
	fmt.Print("Buskeeper is polling a simulated plant. The zones of its oven are heating up:\n\n", zones)
	if term.IsTerminal(int(os.Stdin.Fd())) {
		fmt.Print(demoHints)
	}
	return err
}
