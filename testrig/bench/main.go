// Bench measures the appliance beside its peers, and says which targets it meets.
// It uses only ptys and network namespaces of its own, and needs root for those
// and for real-time scheduling. docs/performance.md gives each method.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

type options struct {
	Measures []string `arg:"" optional:"" help:"Any of ${measures}; default: all."`

	Appliance  string `type:"existingfile" placeholder:"FILE" help:"The binary to measure; default: built from this source tree."`
	Cyclictest string `default:"cyclictest" help:"cyclictest, from rt-tests."`
	Pyprofibus string `type:"existingdir" placeholder:"DIR" help:"A checkout of pyprofibus."`
	Python     string `default:"python3" help:"A Python that has pyserial."`
	PNet       string `name:"p-net" type:"existingfile" placeholder:"FILE" help:"p-net's sample device, pn_dev."`

	Dir     string        `type:"existingdir" placeholder:"DIR" help:"A folder on the disk to measure with, with 1 GB free; default: the temporary one."`
	Time    time.Duration `default:"30s" help:"For each short measurement."`
	Hold    time.Duration `default:"10m" help:"For \"hold\"."`
	Soak    time.Duration `default:"30m" help:"For \"memory\"."`
	Entries int           `default:"1000000" help:"A full logbook."`
}

type measure struct {
	name string
	run  func(*bench) error
}

var measures = []measure{
	{"lateness", (*bench).lateness},
	{"exchange", (*bench).exchange},
	{"virtual", (*bench).virtual},
	{"profinet", (*bench).profinet},
	{"start", (*bench).start},
	{"scale", (*bench).scale},
	{"hold", (*bench).hold},
	{"memory", (*bench).memory},
}

func measureNames() (names []string) {
	for _, m := range measures {
		names = append(names, m.name)
	}
	return names
}

// bench is one run of the program.
type bench struct {
	options
	report
	ctx      context.Context
	scratch  string
	logbooks map[int]string // filled data folders, by their entries
	undo     []func()       // what the present measurement has started
}

func main() {
	runChild()
	var o options
	kong.Parse(&o, kong.Name("bench"), kong.Description("Measures Buskeeper beside its peers. Stop any other real-time program first."),
		kong.Vars{"measures": strings.Join(measureNames(), ", ")})
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	if err := run(ctx, o, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// run fails if a measurement could not be made. A missed target is a result.
func run(ctx context.Context, o options, out io.Writer) (err error) {
	for _, name := range o.Measures {
		if !slices.Contains(measureNames(), name) {
			return fmt.Errorf("there is no measure %q: choose from %s", name, strings.Join(measureNames(), ", "))
		}
	}
	if min(o.Time, o.Hold, o.Soak) < time.Second || o.Entries < 10 {
		return errors.New("too little to measure: give each time at least 1s, and at least 10 entries")
	}
	b := &bench{options: o, report: report{out}, ctx: ctx, logbooks: map[int]string{}}
	if b.scratch, err = os.MkdirTemp(o.Dir, "bench"); err != nil {
		return err
	}
	defer os.RemoveAll(b.scratch)
	if b.Appliance == "" {
		b.Appliance = filepath.Join(b.scratch, "appliance")
		build := exec.CommandContext(ctx, "go", "build", "-o", b.Appliance, module+"/cmd/appliance")
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		if output, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("cannot build the appliance (%w): run this in its source tree, or give --appliance\n%s", err, output)
		}
	}
	b.machine()
	for _, m := range measures {
		if ctx.Err() == nil && (len(o.Measures) == 0 || slices.Contains(o.Measures, m.name)) {
			if failure := b.scoped(func() error { return m.run(b) }); failure != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", m.name, failure))
			}
		}
	}
	return errors.Join(err, ctx.Err())
}

const module = "github.com/buskeeper/buskeeper"

// scoped ends, in reverse order, what f has started.
func (b *bench) scoped(f func() error) error {
	outer := b.undo
	b.undo = nil
	defer func() {
		for _, undo := range slices.Backward(b.undo) {
			undo()
		}
		b.undo = outer
	}()
	return f()
}

func (b *bench) afterwards(undo func()) { b.undo = append(b.undo, undo) }

func (b *bench) sleep(d time.Duration) error {
	select {
	case <-b.ctx.Done():
		return b.ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// await repeats test until it passes, and after a minute gives its last error.
func (b *bench) await(test func() error) error {
	for deadline := time.Now().Add(time.Minute); ; {
		err := test()
		if err == nil || time.Now().After(deadline) || b.sleep(5*time.Millisecond) != nil {
			return err
		}
	}
}
