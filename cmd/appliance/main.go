// Appliance is Buskeeper: the daemon, its console and its tools.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/buskeeper/buskeeper/app"
	"github.com/buskeeper/buskeeper/hal"
)

// version is set by a release build, with -ldflags "-X main.version=...".
var version string

type cli struct {
	Demo     demoCmd     `cmd:"" help:"Run against a simulated plant, and open the console. Needs no root or hardware."`
	Run      runCmd      `cmd:"" help:"Run the daemon."`
	Ctl      ctlCmd      `cmd:"" help:"Run one console command in a running daemon; \"help\" lists them."`
	Check    checkCmd    `cmd:"" help:"Validate a configuration without opening hardware."`
	Inspect  inspectCmd  `cmd:"" help:"Describe a GSD or GSDML file."`
	Describe describeCmd `cmd:"" help:"Print the file that a PLC's engineering tool needs."`
	Sim      simCmd      `cmd:"" help:"Simulate PROFIBUS devices on a port."`
	System   systemCmd   `cmd:"" hidden:"" help:"A job of the image's units, as root."`
	Version  versionCmd  `cmd:"" help:"Print the version."`
}

func main() {
	app.RunChild()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	if len(os.Args) == 1 {
		os.Args = append(os.Args, "--help")
	}
	command := kong.Parse(&cli{}, kong.Name("appliance"), kong.Description("Buskeeper, a fieldbus appliance."),
		kong.BindTo(ctx, (*context.Context)(nil)), kong.ShortUsageOnError(), kong.Writers(os.Stdout, printableStderr{}))
	if err := command.Run(); err != nil {
		fmt.Fprintln(os.Stderr, app.Printable(err.Error()))
		os.Exit(1)
	}
}

// printableStderr is for the parser's errors, which repeat what was typed.
type printableStderr struct{}

func (printableStderr) Write(b []byte) (int, error) {
	_, err := os.Stderr.WriteString(app.Printable(string(b)))
	return len(b), err
}

type runCmd struct {
	Data    string `required:"" placeholder:"DIR" help:"The data folder; it is made if need be."`
	Config  string `placeholder:"FILE" help:"Commit this configuration if it differs from the last one imported."`
	Console string `placeholder:"TTY" help:"Offer a login on this serial port, at 115200 8N1."`
	System  string `placeholder:"DIR" help:"On the image: the folder with the update service's socket and what the boot has found."`
}

func (c *runCmd) Run(ctx context.Context) error {
	signal.Ignore(syscall.SIGPIPE) // a reader of the events that goes away must not stop the plant
	return app.Run(ctx, app.Options{DataDir: c.Data, ConfigFile: c.Config, Console: c.Console, SystemDir: c.System, Version: buildVersion(), Events: os.Stderr, SetClock: hal.SetClock})
}

type ctlCmd struct {
	Data    string   `required:"" placeholder:"DIR" help:"The daemon's data folder."`
	JSON    bool     `name:"json" help:"Answer in JSON."`
	Command []string `arg:"" optional:"" passthrough:"partial" help:"The command. Without one: the shell, or the commands on standard input."`
}

func (c *ctlCmd) Run(ctx context.Context) error {
	return app.Shell(ctx, c.Data, c.Command, c.JSON)
}

type checkCmd struct {
	File string `arg:"" help:"The configuration."`
}

func (c *checkCmd) Run() error {
	summary, err := app.Check(c.File)
	if err == nil {
		for _, warning := range summary.Warnings {
			fmt.Println("Warning:", warning)
		}
		fmt.Printf("%s is valid. Buses: %d, devices: %d.\n", app.Printable(c.File), summary.Buses, summary.Devices)
	}
	return err
}

type inspectCmd struct {
	JSON bool   `name:"json" help:"Answer in JSON."`
	File string `arg:"" help:"The device description."`
}

func (c *inspectCmd) Run() error {
	output, err := app.Inspect(c.File, c.JSON)
	if err == nil {
		_, err = fmt.Print(output)
	}
	return err
}

type describeCmd struct {
	Format string `arg:"" enum:"gsd,gsdml" help:"gsd for PROFIBUS, gsdml for PROFINET."`
	Config string `required:"" placeholder:"FILE" help:"The configuration."`
	Bus    string `placeholder:"NAME" help:"Which of its buses; default: the first that a PLC uses."`
}

func (c *describeCmd) Run() error {
	file, err := app.Describe(c.Format, c.Config, c.Bus, buildVersion())
	if err == nil {
		_, err = os.Stdout.Write(file)
	}
	return err
}

type versionCmd struct{}

func (versionCmd) Run() error {
	_, err := fmt.Println("Buskeeper", buildVersion())
	return err
}

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "0.1.0-dev"
}
