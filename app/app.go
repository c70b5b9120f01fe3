// Package app is the appliance, for the program that wraps it.
//
// The daemon starts its own binary again, as the engine and to check stored files.
// So a program that calls Run must call RunChild first thing in main.
package app

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/daemon"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

// Options say what Run is to run.
type Options struct {
	DataDir string
	// ConfigFile, if given, is committed as a new revision if it differs from the
	// last one imported.
	ConfigFile string
	// Console, if given, is the terminal on which to offer a login.
	Console string
	Version string
	// Events, if given, gets the logbook's entries as they are made.
	Events io.Writer
	// SetClock, if given, lets the console set the wall clock.
	SetClock func(time.Time) error
	// Now, if given, takes the place of the machine's wall clock in what this process
	// stores: the logbook, revisions, batches, and the periods of totals.
	Now func() time.Time
	// SystemDir, if given, is where the image offers updates and a first configuration.
	SystemDir string
}

// Run runs the appliance until ctx ends, and then takes the outputs to their safe state.
func Run(ctx context.Context, opts Options) error {
	return daemon.Run(ctx, daemon.Options(opts))
}

// RunChild does a child's work and exits, if the daemon started this process.
// Otherwise it returns.
func RunChild() {
	switch args := os.Args[1:]; {
	case len(args) == 1 && args[0] == daemon.EngineCommand:
		if err := engine.Main(); err != nil {
			fmt.Fprintln(os.Stderr, "engine:", err)
			os.Exit(1)
		}
		os.Exit(0)
	case len(args) == 2 && args[0] == daemon.VerifyCommand:
		os.Exit(storage.VerifyMain(args[1]))
	}
}

// Printable escapes what a terminal would obey in a message of one or more lines.
func Printable(message string) string { return text.PrintableLines(message) }
