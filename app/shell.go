package app

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/buskeeper/buskeeper/app/internal/console"
)

// Shell reads commands for the daemon of a data folder until its input ends. On a
// terminal it prompts and edits lines. Otherwise it runs them all, and gives an
// error if one failed.
func Shell(ctx context.Context, dataDir string, in, out *os.File) error {
	w, failures := io.Writer(out), io.Writer(os.Stderr)
	lines := bufio.NewScanner(in)
	readLine := func() (string, error) {
		if lines.Scan() {
			return lines.Text(), nil
		}
		return "", errors.Join(lines.Err(), io.EOF)
	}
	interactive := term.IsTerminal(int(in.Fd()))
	if interactive {
		before, err := term.MakeRaw(int(in.Fd()))
		if err != nil {
			return err
		}
		defer term.Restore(int(in.Fd()), before) //nolint:errcheck // the terminal may be gone
		t := term.NewTerminal(struct {
			io.Reader
			io.Writer
		}{in, out}, "buskeeper> ")
		w, failures, readLine = t, t, t.ReadLine
	}
	failed := 0
	for {
		line, err := await(ctx, readLine)
		if err != nil {
			break
		}
		words, err := console.Split(line)
		if len(words) == 1 && (words[0] == "exit" || words[0] == "quit") {
			break
		}
		if len(words) > 0 {
			var output string
			output, err = Command(ctx, dataDir, words, false)
			fmt.Fprint(w, output)
		}
		if err != nil {
			failed++
			fmt.Fprintln(failures, "Error:", Printable(err.Error()))
		}
	}
	if failed > 0 && !interactive {
		return fmt.Errorf("%d of the commands failed", failed)
	}
	return lines.Err()
}

// await gives up on a read when ctx ends.
func await(ctx context.Context, read func() (string, error)) (line string, err error) {
	type result struct {
		line string
		err  error
	}
	done := make(chan result, 1)
	go func() {
		line, err := read()
		done <- result{line, err}
	}()
	select {
	case r := <-done:
		return r.line, r.err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}
