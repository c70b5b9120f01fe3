package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	maxLine    = 4096
	maxHistory = 200
)

// refusedLine is a line that must not be acted on. The next one may be fine.
type refusedLine string

func (r refusedLine) Error() string { return string(r) }

var errInterrupted = errors.New("interrupted")

// editor reads one line. It moves the cursor only with CR and backspace, and scrolls
// a long line sideways, so it works on any terminal.
type editor struct {
	in     *input
	out    *display
	prompt string
	secret bool
	idle   time.Duration

	history []string
	// assist, if set, is asked about Tab and ?, and reports whether it dealt with the key.
	assist func(ctx context.Context, e *editor, key rune) bool

	line     []rune
	cursor   int
	recalled int    // how far back in the history the line is from
	draft    []rune // what was being typed before that
	overflow bool

	first int    // the first character in view
	shown string // what the terminal's line holds
	at    int    // and its cursor's column
}

func (e *editor) read(ctx context.Context) (string, error) {
	e.out.newPage()
	for {
		// A paste is drawn once, or its echo would fall behind a serial line.
		if !e.in.pending(ctx, 0) {
			e.draw()
		}
		key, err := e.in.key(ctx, e.idle)
		switch {
		case err != nil:
			e.leave("")
			return "", err
		case key == ctrlC:
			e.leave("^C")
			return "", errInterrupted
		case key == keyEOF && len(e.line) == 0:
			e.leave("")
			return "", io.EOF
		case key == '\n':
			e.leave("")
			return e.result()
		case (key == '\t' || key == '?') && e.assist != nil && e.assist(ctx, e, key):
		default:
			e.edit(key)
		}
	}
}

func (e *editor) result() (string, error) {
	switch {
	case e.overflow:
		return "", refusedLine(fmt.Sprintf("the line is longer than %d characters, and was ignored", maxLine))
	case slices.Contains(e.line, keyDamaged):
		return "", refusedLine("the line has damaged characters, and was ignored; check the cable, and that the terminal is set to 115200 8N1 and UTF-8")
	}
	return string(e.line), nil
}

func (e *editor) edit(key rune) {
	switch key {
	case keyLeft:
		e.cursor = max(e.cursor-1, 0)
	case keyRight:
		e.cursor = min(e.cursor+1, len(e.line))
	case keyHome:
		e.cursor = 0
	case keyEnd:
		e.cursor = len(e.line)
	case keyBackspace:
		e.cut(max(e.cursor-1, 0), e.cursor)
	case keyDelete, keyEOF:
		e.cut(e.cursor, min(e.cursor+1, len(e.line)))
	case keyKillLeft:
		e.cut(0, e.cursor)
	case keyKillRight:
		e.cut(e.cursor, len(e.line))
	case keyKillWord:
		before := strings.TrimRight(e.before(), " ")
		e.cut(utf8.RuneCountInString(before[:strings.LastIndexByte(before, ' ')+1]), e.cursor)
	case keyUp:
		e.recall(min(e.recalled+1, len(e.history)))
	case keyDown:
		e.recall(max(e.recalled-1, 0))
	case keyRedraw:
		e.leave("")
	case '\t':
		e.insert(" ")
	default:
		// Noise before a line does no harm. Within one it may stand for a digit.
		if unicode.IsGraphic(key) && (key != keyDamaged || len(e.line) > 0) {
			e.insert(string(key))
		}
	}
}

// before is the text left of the cursor.
func (e *editor) before() string { return string(e.line[:e.cursor]) }

func (e *editor) insert(s string) {
	added := []rune(s)
	if len(e.line)+len(added) > maxLine {
		e.overflow = true
		return
	}
	e.line, e.cursor = slices.Insert(e.line, e.cursor, added...), e.cursor+len(added)
}

func (e *editor) cut(from, to int) {
	e.line, e.cursor = slices.Delete(e.line, from, to), from
	e.overflow = e.overflow && len(e.line) > 0
}

func (e *editor) recall(back int) {
	if back == e.recalled {
		return
	}
	if e.recalled == 0 {
		e.draft = e.line
	}
	if e.recalled, e.line = back, e.draft; back > 0 {
		e.line = []rune(e.history[len(e.history)-back])
	}
	e.cursor = len(e.line)
}

func (e *editor) draw() {
	if e.secret {
		e.show(e.prompt, len(e.prompt))
		return
	}
	room := max(e.out.columns-1-len(e.prompt), 8)
	if len(e.line) <= room {
		e.first = 0
	} else if e.cursor <= e.first || e.cursor > e.first+room {
		e.first = max(e.cursor-room/2, 0)
	}
	view := slices.Clone(e.line[e.first:min(e.first+room, len(e.line))])
	if e.first > 0 {
		view[0] = '<'
	}
	e.show(e.prompt+e.out.echo(view), len(e.prompt)+e.cursor-e.first)
}

// show makes the terminal's line hold text, with the cursor in a column.
func (e *editor) show(text string, column int) {
	width, before := utf8.RuneCountInString(text), utf8.RuneCountInString(e.shown)
	switch added, grows := strings.CutPrefix(text, e.shown); {
	case text == e.shown && column <= e.at:
		e.out.write(strings.Repeat("\b", e.at-column))
	case grows && e.at == before:
		e.out.write(added + strings.Repeat("\b", width-column))
	case e.at == before && column == width && strings.HasPrefix(e.shown, text):
		e.out.write(strings.Repeat("\b \b", before-width))
	default:
		erase := max(before-width, 0)
		e.out.write("\r" + text + strings.Repeat(" ", erase) + strings.Repeat("\b", width+erase-column))
	}
	e.shown, e.at = text, column
}

// leave shows the whole line and goes below it. The next draw starts afresh.
func (e *editor) leave(suffix string) {
	text := e.prompt
	if !e.secret {
		text += e.out.echo(e.line)
	}
	e.show(text, utf8.RuneCountInString(text))
	e.out.write(suffix + "\n")
	e.shown, e.at = "", 0
}
