// Package shell is the user's end of the console: login, line editing, paging and
// file transfer on a terminal, and the same commands from a script.
package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// Backend runs commands for one user, in this process or in the daemon.
type Backend interface {
	Run(ctx context.Context, req console.Request, t console.Terminal) error
	// Complete gives what could stand in place of a line's last word.
	Complete(ctx context.Context, line string) []console.Choice
}

// shell is a terminal, and whoever is at it.
type shell struct {
	life     context.Context
	in       *input
	out      *display
	unprobed bool   // it is not known whether the terminal can move its cursor
	resize   func() // or nil

	backend Backend
	prompt  string
	history []string
	idle    time.Duration
	// lapsed, if set, says why the login no longer holds.
	lapsed   func() error
	json     bool
	hasFiles bool
	files    *files
}

// run takes commands until the user leaves, which is no error.
func (s *shell) run(ctx context.Context) error {
	for s.out.err == nil {
		if err := s.check(); err != nil {
			return err
		}
		e := editor{in: s.in, out: s.out, prompt: s.prompt, idle: s.idle, history: s.history, assist: s.assist}
		line, err := e.read(ctx)
		switch _, refused := errors.AsType[refusedLine](err); {
		case refused:
			s.complain(err)
			continue
		case errors.Is(err, errInterrupted):
			continue
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		if err := s.check(); err != nil {
			return err
		}
		s.remember(line)
		words, err := console.Split(line)
		if isExit(words) {
			return nil
		}
		if err == nil && len(words) > 0 {
			err = s.command(ctx, words)
		}
		switch {
		case errors.Is(err, errIdle):
			return err
		case err != nil && !errors.Is(err, errEnough):
			s.complain(err)
		}
	}
	return s.out.err
}

func (s *shell) check() error {
	if s.resize != nil {
		s.resize()
	}
	if s.lapsed == nil {
		return nil
	}
	return s.lapsed()
}

func isExit(words []string) bool {
	_, err := choose(strings.Join(words, " "), "exit", "quit", "logout")
	return err == nil
}

func choose(word string, choices ...string) (string, error) {
	for _, choice := range choices {
		if strings.EqualFold(word, choice) {
			return choice, nil
		}
	}
	return "", fmt.Errorf("%s is not known here; use %s", text.Quote(word), text.List(choices))
}

func (s *shell) remember(line string) {
	if n := len(s.history); strings.TrimSpace(line) != "" && (n == 0 || s.history[n-1] != line) {
		s.history = append(s.history[max(n+1-maxHistory, 0):], line)
	}
}

func (s *shell) command(ctx context.Context, words []string) error {
	if strings.EqualFold(words[0], "terminal") && !console.AsksForHelp(words) {
		return s.setTerminal(words[1:])
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.in.onInterrupt(cancel)
	defer func() { s.in.onInterrupt(nil) }()
	if s.files = (&files{}); s.hasFiles {
		s.files.named = words
	}
	s.out.newPage()
	return s.backend.Run(ctx, console.Request{Words: words, JSON: s.json, Rows: s.out.rows, Files: s.hasFiles}, s.screen(ctx))
}

func (s *shell) setTerminal(words []string) error {
	for _, word := range words {
		if rows, err := strconv.Atoi(word); err == nil && (rows == 0 || rows >= 10 && rows <= 500) {
			s.out.rows, s.resize = rows, nil
			continue
		}
		switch choice, err := choose(word, "ansi", "dumb", "ascii", "utf8"); choice {
		case "ansi", "dumb":
			s.out.ansi, s.unprobed = choice == "ansi", false
		case "ascii", "utf8":
			s.out.ascii = choice == "ascii"
		default:
			return fmt.Errorf("%w, or the number of rows: 10 to 500, or 0 for no paging", err)
		}
	}
	kind := map[bool]string{true: "ansi", false: "dumb"}[s.out.ansi]
	if s.unprobed {
		kind = "ansi if it answers as one"
	}
	s.say(fmt.Sprintf("Terminal: %s, %s, %d rows.\n", kind, map[bool]string{true: "ascii", false: "utf8"}[s.out.ascii], s.out.rows))
	return nil
}

// say and complain leave a failure to the loop, which looks at the display's error.
func (s *shell) say(message string) { _ = s.out.print(console.Prose, message, nil) }

func (s *shell) complain(err error) { s.say("Error: " + err.Error() + "\n") }
