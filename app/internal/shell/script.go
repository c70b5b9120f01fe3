package shell

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/term"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// script is the console.Terminal of commands that come from a pipe, a file or the
// command line. It neither prompts nor pages, and reads its input only on demand.
type script struct {
	ctx        context.Context
	stdio      Stdio
	in         *bufio.Reader
	out, notes *display
	files      files
	// shared says that the input has commands too, so a file in it ends at a line with only a dot.
	shared  bool
	afterCR bool
}

func newScript(ctx context.Context, stdio Stdio) *script {
	return &script{
		ctx: ctx, stdio: stdio, in: bufio.NewReaderSize(stdio.In, 64<<10),
		out: displayOn(stdio.Out, int(stdio.Out.Fd())), notes: displayOn(stdio.Err, int(stdio.Err.Fd())),
	}
}

// RunOne runs one command. Without an error it has taken effect.
func RunOne(ctx context.Context, backend Backend, stdio Stdio, words []string) error {
	return newScript(ctx, stdio).run(backend, words)
}

func (s *script) run(backend Backend, words []string) error {
	s.files = files{named: words}
	s.out.newPage()
	defer s.notes.write("") // wipes a progress line
	return backend.Run(s.ctx, console.Request{Words: words, JSON: s.stdio.JSON, Rows: s.out.rows, Files: true}, s)
}

func (s *script) runAll(backend Backend) error {
	s.shared = true
	failed := 0
	for {
		line, err := s.line()
		if _, refused := errors.AsType[refusedLine](err); err != nil && !refused {
			if !errors.Is(err, io.EOF) && s.ctx.Err() == nil {
				return err
			}
			break
		}
		var words []string
		if err == nil {
			words, err = console.Split(strings.TrimPrefix(line, "\uFEFF"))
		}
		if isExit(words) {
			break
		}
		if len(words) > 0 {
			err = s.run(backend, words)
		}
		if err != nil {
			failed++
			_ = s.notes.print(console.Prose, "Error: "+err.Error()+"\n", nil) // the exit code tells, too
		}
	}
	if failed > 0 {
		return fmt.Errorf("%d of the commands failed", failed)
	}
	return nil
}

// await gives up on a read when ctx ends.
func await[T any](ctx context.Context, read func() (T, error)) (T, error) {
	var value, none T
	if ctx.Err() != nil { // an earlier read may still be under way
		return none, ctx.Err()
	}
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// readLine takes CR, LF or CRLF as a line's end, and keeps no more than limit+1 bytes of it.
func (s *script) readLine(limit int) (line []byte, err error) {
	for {
		b, err := s.in.ReadByte()
		switch afterCR := s.afterCR; {
		case errors.Is(err, io.EOF) && len(line) > 0:
			return line, nil
		case err != nil:
			return nil, err
		case b == '\n' && afterCR:
			s.afterCR = false
		case b == '\n' || b == '\r':
			s.afterCR = b == '\r'
			return line, nil
		default:
			if s.afterCR = false; len(line) <= limit {
				line = append(line, b)
			}
		}
	}
}

func (s *script) line() (string, error) {
	const limit = 1 << 16
	line, err := await(s.ctx, func() ([]byte, error) { return s.readLine(limit) })
	if len(line) > limit {
		return "", refusedLine(fmt.Sprintf("a line is longer than %d bytes, and was ignored", limit))
	}
	return string(line), err
}

func (s *script) Print(style console.Style, output string) error {
	if style == console.Progress || style == console.Note {
		return s.notes.print(style, output, nil)
	}
	s.notes.write("")
	return s.out.print(style, output, nil)
}

func (s *script) Ask(prompt string, secret bool) (answer string, err error) {
	fd := int(s.stdio.In.Fd())
	before, notTerminal := term.GetState(fd)
	if notTerminal == nil {
		s.notes.write(text.Printable(prompt))
	}
	if notTerminal == nil && secret {
		defer s.notes.write("\n")
		defer term.Restore(fd, before) //nolint:errcheck // for Ctrl-C, which leaves the echo off
		typed, err := await(s.ctx, func() ([]byte, error) { return term.ReadPassword(fd) })
		return string(typed), err
	}
	if answer, err = s.line(); errors.Is(err, io.EOF) {
		err = fmt.Errorf("the input ended before an answer to %s", text.Quote(strings.TrimRight(prompt, ": ")))
	}
	return answer, err
}

var errNoXMODEM = errors.New("XMODEM needs the shell on a terminal; name a file instead")

func (s *script) Receive(t console.Transfer) ([]byte, error) {
	switch {
	case t.XMODEM:
		return nil, errNoXMODEM
	case t.Path != "":
		return s.files.read(t)
	case term.IsTerminal(int(s.stdio.In.Fd())):
		s.notes.write("Paste the file, then press Ctrl-D.\n")
	}
	data, err := await(s.ctx, func() ([]byte, error) {
		if s.shared {
			return s.readToDot(t.Limit)
		}
		return config.Read(s.in, "the file", t.Limit)
	})
	if len(data) > t.Limit {
		return nil, config.TooLarge("the file", t.Limit)
	}
	return data, err
}

func (s *script) readToDot(limit int) (data []byte, err error) {
	for {
		line, err := s.readLine(limit)
		switch {
		case errors.Is(err, io.EOF) || bytes.Equal(line, []byte(".")):
			return data, nil
		case err != nil:
			return nil, err
		case len(data) <= limit:
			data = append(append(data, line...), '\n')
		}
	}
}

func (s *script) Send(t console.Transfer) (console.Sink, error) {
	if t.XMODEM {
		return nil, errNoXMODEM
	}
	return s.files.create(t.Path)
}
