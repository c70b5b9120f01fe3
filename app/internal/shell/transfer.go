package shell

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/xmodem"
)

// This file moves files through the terminal itself: pasted, or by XMODEM.

const (
	progressStep = 16 << 10
	// pasteEnd is a pause that no terminal program makes within a paste.
	pasteEnd = 500 * time.Millisecond
)

func (s screen) Receive(t console.Transfer) ([]byte, error) {
	switch {
	case t.XMODEM:
		s.say("Start the XMODEM upload in your terminal program now. Ctrl-C cancels.\n")
		line := s.binary()
		defer line.release()
		return xmodem.Receive(line, t.Limit)
	case t.Path != "":
		return s.files.read(t)
	}
	s.say("Paste the file, then press Ctrl-D, or type a line with only a dot.\nIt is not echoed. Ctrl-C cancels.\n")
	data, err := s.paste(t.Limit)
	if errors.Is(err, context.Canceled) { // the rest of it must not run as commands
		for s.in.pending(s.life, pasteEnd) {
			_, _ = s.in.next(s.life, 0) // it is there
		}
	}
	return data, err
}

func (s screen) paste(limit int) ([]byte, error) {
	var data, line []byte
	for size := 0; ; size++ {
		b, err := s.in.nextText(s.ctx, s.idle)
		switch {
		case timedOut(err):
			return nil, errIdle
		case err != nil:
			return nil, err
		case b == keyEOF || b == '\n' && string(line) == ".":
			if size > limit {
				return nil, config.TooLarge("the file", limit)
			}
			if string(line) == "." {
				line = nil
			}
			return append(data, line...), nil
		case size > limit: // it is read to its end all the same
			data, line = nil, append(line[:min(len(line), 1)], b)
		default:
			line = append(line, b)
		}
		if b == '\n' {
			data, line = append(data, line...), line[:0]
		}
		if size > 0 && size%progressStep == 0 {
			_ = s.Print(console.Progress, fmt.Sprintf("%d KiB received", size>>10)) // the next read fails too
		}
	}
}

func (s screen) Send(t console.Transfer) (console.Sink, error) {
	if !t.XMODEM {
		return s.files.create(t.Path)
	}
	s.say("Start the XMODEM download in your terminal program now. Ctrl-C cancels.\n")
	line := s.binary()
	w, err := xmodem.NewWriter(line)
	if err != nil {
		line.release()
		return nil, err
	}
	return download{w, line}, nil
}

type download struct {
	*xmodem.Writer
	line binaryLine
}

func (d download) Finish(whole bool) (err error) {
	defer d.line.release()
	if whole {
		err = d.Close()
	}
	if !whole || err != nil {
		d.Abort()
	}
	return err
}

// binaryLine is the terminal while no byte has a meaning of its own.
type binaryLine struct {
	screen
	interrupt func()
}

func (s screen) binary() binaryLine { return binaryLine{s, s.in.onInterrupt(nil)} }

func (l binaryLine) Write(p []byte) (int, error) { return l.out.w.Write(p) }

func (l binaryLine) Next(within time.Duration) (byte, error) { return l.in.next(l.ctx, within) }

// release lets the terminal program close its transfer window, so that it shows what follows.
func (l binaryLine) release() {
	l.in.pending(l.ctx, pasteEnd)
	l.in.onInterrupt(l.interrupt)
	l.out.write("\n")
}
