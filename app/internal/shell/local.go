package shell

import (
	"context"
	"io"
	"os"

	"golang.org/x/term"
)

// Stdio is the standard files of a user on the appliance's own machine.
type Stdio struct {
	In, Out, Err *os.File
	JSON         bool // every answer is wanted in JSON
}

// Run takes commands until the input ends. On a terminal it is the shell of the
// serial console. Otherwise it runs them all, and gives an error if one failed.
func Run(ctx context.Context, backend Backend, stdio Stdio) error {
	fd := int(stdio.In.Fd())
	if !term.IsTerminal(fd) {
		return newScript(ctx, stdio).runAll(backend)
	}
	before, err := term.MakeRaw(fd)
	if err != nil {
		return err
	}
	defer term.Restore(fd, before) //nolint:errcheck // the terminal may be gone
	out := displayOn(stdio.Out, fd)
	s := &shell{
		life: ctx, in: newInput(ctx, stdio.In), out: out, resize: func() { out.measure(fd) },
		backend: backend, prompt: "buskeeper> ", idle: forever, json: stdio.JSON, hasFiles: true,
	}
	if err := s.run(ctx); ctx.Err() == nil {
		return err
	}
	return nil
}

// displayOn writes to w as suits the terminal fd, if that is one.
func displayOn(w io.Writer, fd int) *display {
	d := &display{w: w}
	if term.IsTerminal(fd) {
		d.ascii = os.Getenv("TERM") == "dumb"
		d.ansi = !d.ascii
		d.measure(fd)
	}
	return d
}

func (d *display) measure(fd int) {
	var err error
	if d.columns, d.rows, err = term.GetSize(fd); err != nil || d.columns < 20 || d.rows < 10 {
		d.columns, d.rows = defaultColumns, defaultRows
	}
}
