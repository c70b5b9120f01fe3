package shell

import (
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/buskeeper/buskeeper/app/internal/console"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

const defaultColumns, defaultRows = 80, 24

// display fits text to a terminal. With no columns it is a pipe or a file, and gets the text as it is.
type display struct {
	w             io.Writer
	columns, rows int
	ansi, ascii   bool
	err           error // of the first write that failed

	used     int // rows since the user last had a say
	progress int // the width of a progress line that is still showing
	framed   bool
}

func (d *display) write(s string) {
	if d.progress > 0 {
		s, d.progress = "\r"+strings.Repeat(" ", d.progress)+"\r"+s, 0
	}
	if d.columns > 0 {
		s = strings.ReplaceAll(s, "\n", "\r\n")
	}
	if d.err == nil && s != "" {
		_, d.err = io.WriteString(d.w, s)
	}
}

func (d *display) newPage() { d.used, d.framed = 0, false }

// print calls pause, if given, whenever a page is full.
func (d *display) print(style console.Style, s string, pause func() error) error {
	s = text.PrintableLines(s)
	switch {
	case style == console.Progress:
		if d.columns > 0 {
			s = d.clip(d.plain(s))
			d.write(s)
			d.progress = utf8.RuneCountInString(s)
		}
	case style == console.Frame:
		d.frame(s)
	case style == console.Data || d.columns == 0:
		d.write(s)
	case style == console.Stream || pause == nil || d.rows == 0:
		d.write(strings.Join(d.fit(style, s), ""))
	default:
		for _, line := range d.fit(style, s) {
			height := 1 + max(utf8.RuneCountInString(line)-2, 0)/d.columns
			if d.used > 0 && d.used+height >= d.rows {
				if err := pause(); err != nil {
					return err
				}
			}
			d.used += height
			d.write(line)
		}
	}
	return d.err
}

func (d *display) fit(style console.Style, s string) (lines []string) {
	for line := range strings.Lines(s) {
		switch {
		case style != console.Listing:
			lines = append(lines, wrap(d.plain(line), d.columns-1)...)
		case d.ascii:
			lines = append(lines, escape(line))
		default:
			lines = append(lines, line)
		}
	}
	return lines
}

// frame replaces the last one where the terminal can, and else follows it.
func (d *display) frame(s string) {
	var b strings.Builder
	eol := "\n"
	switch {
	case d.ansi && d.framed:
		b.WriteString("\x1b[H")
	case d.ansi:
		b.WriteString("\x1b[H\x1b[2J")
	case d.framed:
		b.WriteString("\n")
	}
	if d.framed = true; d.ansi {
		eol = "\x1b[K\n"
	}
	for line := range strings.Lines(s) {
		b.WriteString(d.clip(d.plain(strings.TrimSuffix(line, "\n"))) + eol)
	}
	if d.ansi {
		b.WriteString("\x1b[J")
	}
	d.write(b.String())
}

func (d *display) clip(line string) string {
	if runes := []rune(line); d.columns > 0 && len(runes) >= d.columns {
		return string(runes[:d.columns-2]) + ">"
	}
	return line
}

// wrap breaks a line at blanks. What it carries over goes under a table's last column, or is indented.
func wrap(line string, width int) (lines []string) {
	body, ended := strings.CutSuffix(line, "\n")
	rest := []rune(strings.ReplaceAll(body, "\t", " "))
	indent := 4
	for i := indent; i <= width/2 && i < len(rest); i++ {
		if rest[i] != ' ' && rest[i-1] == ' ' && rest[i-2] == ' ' {
			indent = i
		}
	}
	for len(rest) > width {
		cut := width
		for cut > width/2+1 && rest[cut] != ' ' {
			cut--
		}
		if rest[cut] != ' ' {
			cut = width
		}
		lines = append(lines, strings.TrimRight(string(rest[:cut]), " ")+"\n")
		for cut < len(rest) && rest[cut] == ' ' {
			cut++
		}
		if cut == len(rest) {
			return lines
		}
		rest = rest[cut-indent:]
		copy(rest, []rune(strings.Repeat(" ", indent)))
	}
	if ended {
		rest = append(rest, '\n')
	}
	return append(lines, string(rest))
}

// plain spells a line in ASCII if need be, and keeps its columns in line.
func (d *display) plain(line string) string {
	if !d.ascii {
		return line
	}
	var b strings.Builder
	owed := 0
	for i, r := range line {
		switch {
		case r == '°': // "215 C" is clear enough
			owed++
		case owed > 0 && strings.HasPrefix(line[i:], "  "):
			b.WriteString(strings.Repeat(" ", owed+1))
			owed = 0
		default:
			b.WriteRune(nearestASCII(r))
		}
	}
	return b.String()
}

func nearestASCII(r rune) rune {
	if r < utf8.RuneSelf {
		return r
	}
	switch base, _ := utf8.DecodeRuneInString(norm.NFKD.String(string(r))); {
	case base == 'μ':
		return 'u'
	case base == 'ß':
		return 's'
	case base < utf8.RuneSelf && unicode.IsGraphic(base):
		return base
	}
	return '?'
}

// escape spells a line in ASCII as TOML does, so that a copy of it means the same.
func escape(line string) string {
	var b strings.Builder
	for _, r := range line {
		switch {
		case r < utf8.RuneSelf:
			b.WriteRune(r)
		case utf16.RuneLen(r) == 1:
			fmt.Fprintf(&b, `\u%04X`, r)
		default:
			fmt.Fprintf(&b, `\U%08X`, r)
		}
	}
	return b.String()
}

// echo gives a column for each character typed.
func (d *display) echo(typed []rune) string {
	return strings.Map(func(r rune) rune {
		if d.ascii {
			return nearestASCII(r)
		}
		return r
	}, string(typed))
}
