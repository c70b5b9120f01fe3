package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/testrig"
)

// demoNetwork is two cables from the appliance: one to the PLC, and one to the tank.
type demoNetwork struct {
	interfaces map[string]string // by the placeholder in the configurations
	start      func(station string, cmd *exec.Cmd) error
	close      func()
}

// demoCables lists each cable's end at the appliance, the far station, and the end there.
var demoCables = [][3]string{{"plc", "plc", "rack"}, {"line", "tank", "tank"}}

// namespaceNetwork gives each station a private network, joined by virtual cables.
func namespaceNetwork() (*demoNetwork, error) {
	spaces := map[string]*hal.Namespace{}
	n := &demoNetwork{
		interfaces: map[string]string{},
		start:      func(station string, cmd *exec.Cmd) error { return spaces[station].Start(cmd) },
		close: func() {
			for _, space := range spaces {
				space.Close()
			}
		},
	}
	for _, station := range demoStations {
		space, err := hal.NewNamespace()
		if err != nil {
			n.close()
			return nil, err
		}
		spaces[station] = space
	}
	for _, cable := range demoCables {
		near, far := cable[0], cable[2]
		if err := spaces["appliance"].Connect(near, spaces[cable[1]], far); err != nil {
			n.close()
			return nil, err
		}
		n.interfaces[near], n.interfaces[far] = near, far
	}
	return n, nil
}

// memoryNetwork needs no privilege at all.
func memoryNetwork(dir string) (*demoNetwork, error) {
	ctx, stop := context.WithCancel(context.Background())
	var hubs sync.WaitGroup
	n := &demoNetwork{
		interfaces: map[string]string{},
		start: func(_ string, cmd *exec.Cmd) error {
			cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
			return cmd.Start()
		},
		close: func() {
			stop()
			hubs.Wait()
		},
	}
	for _, cable := range demoCables {
		// An abstract address, as the folder's path may be too long for a socket.
		path := "@" + filepath.Base(dir) + "-" + cable[0]
		hub, err := testrig.NewHub(path)
		if err != nil {
			n.close()
			return nil, err
		}
		hubs.Go(func() { _ = hub.Serve(ctx) }) // the stations report a hub that fails
		n.interfaces[cable[0]], n.interfaces[cable[2]] = fmt.Sprintf("hub:%s:1", path), fmt.Sprintf("hub:%s:2", path)
	}
	return n, nil
}

// rerunAsNamespaceRoot runs the demo again, as root of a user namespace of its own.
func rerunAsNamespaceRoot(ctx context.Context) error {
	cmd := exec.CommandContext(ctx, "/proc/self/exe", "demo", "--nested")
	cmd.Args[0], cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Args[0], os.Stdin, os.Stdout, os.Stderr
	cmd.SysProcAttr = hal.UserNamespaceAttr()
	cmd.SysProcAttr.Pdeathsig = syscall.SIGTERM
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	err := cmd.Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		os.Exit(max(exit.ExitCode(), 1)) // it has said why
	}
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}
