package main

import (
	"bytes"
	"cmp"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/buskeeper/buskeeper/app"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

//go:embed demo/*.toml
var demoConfigs embed.FS

// demoStations are the appliance that the user sees, and two more that play its peers.
var demoStations = []string{"appliance", "tank", "plc"}

const demoHints = `
Try:  get oven.zone3.*     set oven.zone3.setpoint 215     status     log
      batch     batch reports     limit     relay set 6 on --device recorder
      get tank.*     slots     get mould.zone1.setpoint   (the PLC sets that one)
      zones oven --watch     watch recorder.*     monitor field --changes
"help" lists the commands, and "exit" ends the demo.
`

type demoCmd struct {
	Memory bool `help:"Carry PROFINET in memory, even where a network namespace can be had."`
	Nested bool `hidden:""`
}

// Run runs the real daemon and engine, with the PROFIBUS devices at the other end of a pty.
func (c *demoCmd) Run(ctx context.Context) error {
	var network *demoNetwork
	if !c.Memory {
		var err error
		if network, err = namespaceNetwork(); err != nil && !c.Nested && hal.CheckUserNamespace() == nil {
			return rerunAsNamespaceRoot(ctx)
		}
	}
	dir, err := os.MkdirTemp("", "buskeeper-demo-")
	if err != nil {
		return fmt.Errorf("%w; set TMPDIR to a folder that this user may write", err)
	}
	defer os.RemoveAll(dir)
	if network == nil {
		if network, err = memoryNetwork(dir); err != nil {
			return err
		}
	}
	defer network.close()
	pty, err := hal.OpenPty()
	if err != nil {
		return err
	}
	defer pty.Close()
	network.interfaces["field"] = pty.Path()
	if err := writeDemoFiles(dir, network.interfaces); err != nil {
		return err
	}
	devices, err := demoPlant(filepath.Join(dir, "appliance.toml"))
	if err != nil {
		return err
	}

	// The devices outlive the daemons, which release them as they stop.
	var plant, daemons sync.WaitGroup
	plantCtx, stopPlant := context.WithCancel(context.Background())
	ctx, stop := context.WithCancelCause(ctx)
	defer func() {
		stop(nil)
		daemons.Wait()
		stopPlant()
		plant.Wait()
	}()
	plant.Go(func() { stop(testrig.Serve(plantCtx, pty, devices...)) })
	for _, station := range demoStations {
		daemons.Go(func() { stop(runStation(ctx, network, dir, station)) })
	}
	err = attend(ctx, filepath.Join(dir, "appliance"))
	if cause := context.Cause(ctx); cause != nil && !errors.Is(cause, context.Canceled) {
		return cause
	}
	return err
}

func writeDemoFiles(dir string, places map[string]string) error {
	for _, station := range demoStations {
		data, err := demoConfigs.ReadFile("demo/" + station + ".toml")
		for placeholder, place := range places {
			data = bytes.ReplaceAll(data, []byte("{"+placeholder+"}"), []byte(place))
		}
		if err = errors.Join(err, os.WriteFile(filepath.Join(dir, station+".toml"), data, 0o600)); err != nil {
			return err
		}
	}
	gsdml, err := app.Describe("gsdml", filepath.Join(dir, "appliance.toml"), "", buildVersion())
	return errors.Join(err, os.WriteFile(filepath.Join(dir, "buskeeper.xml"), gsdml, 0o600))
}

// runStation runs one daemon until ctx ends.
func runStation(ctx context.Context, network *demoNetwork, dir, station string) error {
	runtime.LockOSThread() // the child is killed when the thread that started it ends
	defer runtime.UnlockOSThread()
	data := filepath.Join(dir, station)
	cmd := exec.Command("/proc/self/exe", "run", "--data", data, "--config", data+".toml")
	var said lastLine
	cmd.Args[0], cmd.Stderr, cmd.SysProcAttr = os.Args[0], &said, &syscall.SysProcAttr{Setpgid: true}
	if err := network.start(station, cmd); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Signal(syscall.SIGTERM) })() // it may have ended already
	err := cmd.Wait()
	return fmt.Errorf("the demo's %s has ended (%w): %s", station, cmp.Or(err, errors.New("it was stopped")), said)
}

// lastLine keeps the end of a daemon's messages, to say why it ended.
type lastLine []byte

func (l *lastLine) Write(p []byte) (int, error) {
	*l = append((*l)[:0], bytes.TrimSpace(p)...)
	return len(p), nil
}

// attend waits for the plant, and then opens the console.
func attend(ctx context.Context, dir string) error {
	for _, step := range []func(context.Context, string) error{awaitPlant, startBatch, greet} {
		if err := step(ctx, dir); err != nil {
			return err
		}
	}
	return app.Shell(ctx, dir, nil, false)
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

// awaitPlant returns when every device, and the PLC, is exchanging data.
func awaitPlant(ctx context.Context, dir string) error {
	var waiting error
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		var output string
		if output, waiting = app.Command(ctx, dir, []string{"status"}, true); waiting != nil {
			continue
		}
		var status struct {
			Devices, Buses []struct{ Name, State, Reason string }
		}
		waiting = json.Unmarshal([]byte(output), &status)
		for _, d := range append(status.Devices, status.Buses...) {
			if d.State != "exchanging" && d.State != "running" {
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
