package shell

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// screen is the console.Terminal of one command in the interactive shell.
type screen struct {
	*shell
	ctx context.Context // ends with Ctrl-C
}

func (s *shell) screen(ctx context.Context) screen { return screen{s, ctx} }

// errEnough is the user leaving the pager.
var errEnough = errors.New("the rest was not wanted")

func (s screen) Print(style console.Style, output string) error {
	if style == console.Frame && s.unprobed {
		s.probe()
	}
	if style == console.Frame || style == console.Stream {
		s.in.quitOnQ()
	}
	return s.out.print(style, output, s.pause)
}

// probe asks where the cursor is. A terminal that answers can also move it.
func (s screen) probe() {
	if s.in.pending(s.ctx, 0) { // the answer would come after what was typed ahead
		return
	}
	s.unprobed = false
	s.out.write("\x1b[6n")
	if b, _ := s.in.peek(s.ctx, 500*time.Millisecond); b == keyEscape {
		_, _ = s.in.next(s.ctx, 0) // it is there
		s.out.ansi = strings.HasSuffix(s.in.sequence(s.ctx), "R")
	}
	s.out.write("\r    \r")
}

// pause waits at the foot of a page, unless more commands have been pasted: those
// are no answer to it.
func (s screen) pause() error {
	if s.in.pending(s.ctx, 0) {
		s.out.used = 0
		return nil
	}
	for {
		if err := s.out.print(console.Progress, "-- More: Space for a page, Enter for a line, q to stop --", nil); err != nil {
			return err
		}
		switch key, err := s.in.key(s.ctx, s.idle); {
		case err != nil:
			return err
		case key == ' ':
			s.out.used = 0
			return nil
		case key == '\n' || key == keyDown:
			s.out.used--
			return nil
		case key == 'q' || key == 'Q' || key == ctrlC:
			return errEnough
		}
	}
}

func (s screen) Ask(prompt string, secret bool) (string, error) {
	for {
		e := editor{in: s.in, out: s.out, prompt: s.out.plain(text.Printable(prompt)), secret: secret, idle: s.idle}
		answer, err := e.read(s.ctx)
		if _, again := errors.AsType[refusedLine](err); !again {
			return answer, err
		}
		s.complain(err)
	}
}
