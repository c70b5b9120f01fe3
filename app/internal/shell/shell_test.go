package shell

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/buskeeper/buskeeper/app/internal/console"
)

// recorder is a backend that notes its commands, and takes a file for "put".
type recorder struct{ ran []string }

func (r *recorder) Run(_ context.Context, req console.Request, t console.Terminal) error {
	r.ran = append(r.ran, strings.Join(req.Words, "|"))
	switch req.Words[0] {
	case "put":
		data, err := t.Receive(console.Transfer{Limit: 20})
		r.ran = append(r.ran, string(data))
		return err
	case "long":
		return t.Print(console.Prose, strings.Repeat("line\n", 100))
	}
	return nil
}

func (*recorder) Complete(_ context.Context, line string) (choices []console.Choice) {
	for _, word := range []string{"status", "set", "setup", "oven."} {
		if strings.HasPrefix(word, line[strings.LastIndexByte(line, ' ')+1:]) {
			choices = append(choices, console.Choice{Word: word})
		}
	}
	return choices
}

// paste runs a shell on input that is all there at once.
func paste(typed string) (ran []string, shown string) {
	var screen strings.Builder
	in := &input{buf: []byte(typed), err: io.EOF}
	backend, ctx := &recorder{}, context.Background()
	s := &shell{life: ctx, in: in, backend: backend, prompt: "> ", idle: forever, out: &display{w: &screen, columns: 80, rows: 24, ascii: true}}
	_ = s.run(ctx) // the input ends
	return backend.ran, screen.String()
}

func TestTyping(t *testing.T) {
	for typed, want := range map[string][]string{
		"a\rb\nc\r\nd\r\x00e\n\r":                       {"a", "b", "c", "d", "e"},
		"abx\bcy\x7f\r\b\b\x7fd\r":                      {"abc", "d"},
		"ac\x1b[Db\x1b[Hx\x1bOFy\x01\x1b[3~\r":          {"abcy"},
		"one two  \x17three\r junk\x15ab\x02\x0b\r":     {"one|three", "a"},
		"a\rb\rb\r\x1b[A\x1b[A\rc\x10\x0e\r":            {"a", "b", "b", "a", "c"},
		"st\tx\rov\tzone\rset\tx\t1\r\ta why?\r":        {"status|x", "oven.zone", "set|x|1", "a|why?"},
		"\xff\x00\xfe\x80\x07a\rb\x1b\rc\x1b[1;\r":      {"a", "b", "c"},
		"set x 1\xff5\rset x 1\xff\b05\rä\xc3\rä\r":     {"set|x|105", "ä"},
		"set " + strings.Repeat("1", maxLine) + "\ra\r": {"a"},
		"long\ra\r":                    {"long", "a"},
		"a\rexit\rb\r":                 {"a"},
		"put\r\na\r\n\r\n.b\n.\r\nc\r": {"put", "a\n\n.b\n", "c"},
		"put\r\ta\xe4\x04c\r":          {"put", "\ta\xe4", "c"},
		"put\r" + strings.Repeat("x.\r", 30) + ".\rc\r": {"put", "", "c"},
	} {
		if got, shown := paste(typed); !slices.Equal(got, want) {
			t.Errorf("%.80q runs %q, want %q; it shows:\n%.500s", typed, got, want, shown)
		}
	}
}

// glass is a terminal's line that knows only CR and backspace.
type glass struct {
	line   []rune
	column int
}

func (g *glass) Write(b []byte) (int, error) {
	for _, r := range string(b) {
		switch r {
		case '\r':
			g.column = 0
		case '\b':
			g.column--
		default:
			g.line = append(g.line, make([]rune, max(g.column+1-len(g.line), 0))...)
			g.line[g.column] = r
			g.column++
		}
	}
	return len(b), nil
}

func FuzzEditorShowsItsLine(f *testing.F) {
	f.Add(strings.Repeat("abcdefg ", 9) + "\x02\x02\x08\x01x\x05\x17\x10\x0e" + strings.Repeat("\x02", 50) + "\x0b\x15")
	f.Fuzz(func(t *testing.T, keys string) {
		var g glass
		e := editor{out: &display{w: &g, columns: 30}, prompt: "> ", history: []string{"old"}}
		for _, key := range strings.ReplaceAll(keys, "\x0c", "") {
			e.edit(key)
			e.draw()
			visible, want := g.line[2:g.column], e.line[e.first:e.cursor]
			if len(g.line) >= 30 || len(visible) != len(want) || len(want) > 1 && !slices.Equal(visible[1:], want[1:]) ||
				strings.TrimRight(string(g.line), " ") != strings.TrimRight(e.shown, " ") {
				t.Fatalf("%q, at %d, shows as %q, at %d", string(e.line), e.cursor, string(g.line), g.column)
			}
		}
	})
}

func FuzzNoiseIsNeverEchoed(f *testing.F) {
	f.Add("\x1b[2J\x9b\xc2\x9b\xe2\x80\xae\aterminal \x1b\x1b]0;x\rst\t?\"\r")
	f.Fuzz(func(t *testing.T, typed string) {
		_, shown := paste(typed)
		if strings.ContainsFunc(shown, func(r rune) bool { return !unicode.IsGraphic(r) && !strings.ContainsRune("\r\n\b", r) }) {
			t.Errorf("the terminal got %q", shown)
		}
	})
}

func FuzzWrap(f *testing.F) {
	f.Add("  0.1  2 > 8  Data_Exchange  "+strings.Repeat("00 ", 60), 79)
	f.Add(strings.Repeat("ä", 200)+"\t \n", 19)
	f.Fuzz(func(t *testing.T, line string, width int) {
		if width < 19 || width > 200 || !utf8.ValidString(line) {
			return
		}
		lines := wrap(line, width)
		for _, l := range lines {
			if utf8.RuneCountInString(strings.TrimSuffix(l, "\n")) > width {
				t.Errorf("%q is wider than %d", l, width)
			}
		}
		if ink := func(s string) string { return strings.Join(strings.Fields(s), "") }; ink(strings.Join(lines, "")) != ink(line) {
			t.Errorf("it becomes %q", lines)
		}
	})
}

func TestASCIIKeepsColumnsAndMeaning(t *testing.T) {
	for style, want := range map[console.Style]string{
		console.Prose:   "Olbad  20 C   5 um3 ?\\x1B\r\n",
		console.Listing: `\u00D6lbad  20 \u00B0C  5 \u00B5m\u00B3 \U0001F600\x1B` + "\r\n",
		console.Data:    "Ölbad  20 °C  5 µm³ 😀\\x1B\r\n",
	} {
		var screen strings.Builder
		d := display{w: &screen, columns: 80, ascii: true}
		if err := d.print(style, "Ölbad  20 °C  5 µm³ 😀\x1b\n", nil); err != nil || screen.String() != want {
			t.Errorf("style %d gives %q, %v", style, screen.String(), err)
		}
	}
}

func TestTypeaheadIsBoundedAndLosesNothing(t *testing.T) {
	const size = maxTypeahead + 50_000
	in := newInput(t.Context(), iotest.HalfReader(strings.NewReader(strings.Repeat("x", size))))
	for n := 0; ; n++ {
		in.mu.Lock()
		held := len(in.buf)
		in.mu.Unlock()
		if _, err := in.next(t.Context(), time.Minute); err != nil || held > maxTypeahead+4096 {
			if n != size {
				t.Errorf("after %d bytes, with %d held: %v", n, held, err)
			}
			return
		}
	}
}

func TestDaemonReachesOnlyNamedFiles(t *testing.T) {
	path := t.TempDir() + "/a"
	f := files{named: []string{"config", "export", path}}
	if _, err := f.create(path + "b"); err == nil {
		t.Error("a file that was not named can be written")
	}
	for content, whole := range map[string]bool{"whole": true, "part": false} {
		sink, err := f.create(path)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := io.WriteString(sink, content); err != nil || sink.Finish(whole) != nil {
			t.Fatal(err)
		}
	}
	if data, err := new(files).read(console.Transfer{Path: path, Limit: 9}); err == nil {
		t.Errorf("the serial console reads %q", data)
	}
	if data, err := f.read(console.Transfer{Path: path, Limit: 9}); string(data) != "whole" {
		t.Errorf("the file has %q, %v", data, err)
	}
}
