package console

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

const (
	defaultLast      = 50
	lastBeforeFollow = 10
	maxNote          = 1000
)

type logEntry struct {
	Seq      uint64    `json:"seq"` // 0 while the disk refuses it
	Time     time.Time `json:"time"`
	Text     string    `json:"text"`
	Kind     string    `json:"kind"`
	Device   string    `json:"device,omitempty"`
	User     string    `json:"user,omitempty"`
	Boot     uint32    `json:"boot"`
	Uptime   float64   `json:"uptime_s"`
	Unsynced bool      `json:"clock_unsynced"`
}

func entryJSON(e storage.Entry) logEntry {
	return logEntry{e.Seq, e.Time.UTC().Truncate(time.Millisecond), e.Text, e.Kind, e.Device, e.User, e.Boot, float64(e.Uptime.Milliseconds()) / 1000, e.Unsynced}
}

func entryLine(e storage.Entry, zone *time.Location) string {
	if e.User != "" {
		e.Text += " (" + e.User + ")"
	}
	return fmt.Sprintf("%6d %s %s\n", e.Seq, e.Time.In(zone).Format(time.DateTime), text.Printable(e.Text))
}

var logKinds = []string{
	logbook.System, logbook.Config, logbook.Login, logbook.Device, logbook.Diagnosis, logbook.Command,
	logbook.Note, logbook.Event, logbook.Limit, logbook.Relay, logbook.Batch, logbook.PLC,
}

func (c *call) logFilter(s span) (func(storage.Entry) bool, error) {
	var kinds []string
	for word := range strings.SplitSeq(c.options["kind"], ",") {
		if i, err := choose(word, logKinds...); err == nil {
			kinds = append(kinds, logKinds[i])
		} else if c.has("kind") {
			return nil, err
		}
	}
	device, part := c.options["device"], strings.ToLower(c.options["text"])
	return func(e storage.Entry) bool {
		return s.holds(e.Time) && (kinds == nil || slices.Contains(kinds, e.Kind)) && (device == "" || strings.EqualFold(e.Device, device)) &&
			(part == "" || strings.Contains(strings.ToLower(e.Text), part))
	}, nil
}

// selection is the entries that a command's options ask for.
type selection struct {
	journal[storage.Entry]
	history   *storage.History
	last      int             // of the stored ones
	unwritten []storage.Entry // these come after them
}

func (c *call) selectEntries(fallback int) (s selection, err error) {
	var within span
	if within, s.last, err = c.period(fallback); err != nil {
		return s, err
	}
	if s.matches, err = c.logFilter(within); err != nil {
		return s, err
	}
	c.flushLog()
	s.unwritten = slices.DeleteFunc(c.Log.Unwritten(), func(e storage.Entry) bool { return !s.matches(e) })
	if s.unwritten = s.unwritten[max(len(s.unwritten)-s.last, 0):]; s.last != all {
		s.last -= len(s.unwritten)
	}
	if s.history, err = c.Log.History(c.ctx); err == nil {
		s.read, s.seq, s.chunk = s.history.Entries, func(e storage.Entry) uint64 { return e.Seq }, 500
		err = s.catchUp()
	}
	if len(s.unwritten) > 0 { // they may be all that tells what is wrong with the disk
		return s, nil
	}
	return s, err
}

func (s *selection) catchUp() error {
	newest, err := s.history.Last(1)
	if len(newest) > 0 {
		s.newest = newest[0].Seq
	}
	return err
}

func (s *selection) visit(c *call, visit func(storage.Entry) error) error {
	err := s.each(c, s.last, visit)
	for _, e := range s.unwritten {
		if err == nil {
			err = visit(e)
		}
	}
	return err
}

func (s *selection) writeJSON(c *call, w io.Writer, lineEnd string) error {
	return writeArray(w, lineEnd, func(add func(any) error) error {
		return s.visit(c, func(e storage.Entry) error { return add(entryJSON(e)) })
	})
}

func showLog(c *call) (result, error) {
	fallback, zone := defaultLast, c.zone()
	if c.has("follow") {
		fallback = lastBeforeFollow
	}
	s, err := c.selectEntries(fallback)
	switch {
	case err != nil:
		return result{}, err
	case c.has("follow"):
		return result{}, c.follow(&s, zone)
	case c.request.JSON:
		return result{}, c.stream(Data, func(w io.Writer) error { return s.writeJSON(c, w, "") })
	}
	shown := 0
	err = c.stream(Prose, func(w io.Writer) error {
		return s.visit(c, func(e storage.Entry) error {
			shown++
			_, err := io.WriteString(w, entryLine(e, zone))
			return err
		})
	})
	if shown == 0 && err == nil {
		c.tell(Note, "No entry matches.\n")
	}
	return result{}, err
}

// follow gives JSON as an object a line.
func (c *call) follow(s *selection, zone *time.Location) error {
	if s.history == nil {
		return fmt.Errorf("the logbook cannot be followed: %w", c.Log.Trouble())
	}
	show := func(e storage.Entry) error { return c.show(Stream, result{entryJSON(e), entryLine(e, zone)}) }
	c.tell(Note, "Following the logbook; Ctrl-C ends.\n")
	from, err := s.start(c, s.last)
	return c.repeat(200*time.Millisecond, func() (bool, error) {
		if err == nil {
			err = s.eachFrom(c, from, show)
		}
		if from = s.newest + 1; err == nil {
			err = s.catchUp()
		}
		return true, err
	})
}

func exportLog(c *call) (result, error) {
	asJSON, err := c.wantsJSON()
	if err != nil {
		return result{}, err
	}
	s, err := c.selectEntries(all)
	if err != nil {
		return result{}, err
	}
	zone := c.zone()
	return c.export(func(w io.Writer) error {
		if asJSON {
			return s.writeJSON(c, w, "\n")
		}
		if err := writeRow(w, "seq,time,zone,kind,device,user,text,boot,clock_unsynced"); err != nil {
			return err
		}
		return s.visit(c, func(e storage.Entry) error {
			return writeRow(w, numberCell(e.Seq), timeCells(e.Time, zone), textCell(e.Kind), textCell(e.Device), textCell(e.User), textCell(e.Text),
				numberCell(e.Boot), cell(strconv.FormatBool(e.Unsynced)))
		})
	})
}

func addNote(c *call) (result, error) {
	note := strings.ToValidUTF8(c.rest(0), "\uFFFD")
	switch {
	case strings.TrimSpace(note) == "":
		return result{}, errors.New("the note is empty")
	case len(note) > maxNote:
		return result{}, fmt.Errorf("the note has %d characters; split it into parts of at most %d bytes", utf8.RuneCountInString(note), maxNote)
	}
	e := logbook.Entry(logbook.Note, "", note)
	e.User = c.user
	if err := c.Log.Store(c.ctx, storage.Change{Entries: []storage.Entry{e}}); err != nil {
		return result{}, fmt.Errorf("the note was not logged: %w", err)
	}
	return result{map[string]any{"text": note}, "Logged.\n"}, nil
}

func verifyLog(c *call) (result, error) {
	c.flushLog()
	history, err := c.Log.History(c.ctx)
	if err != nil {
		return result{}, err
	}
	check, err := history.VerifyLog()
	if err == nil && check.Fault != "" {
		err = fmt.Errorf("the logbook has been altered or damaged: %s", check.Fault)
	}
	head := fmt.Sprintf("%x", check.Head)
	return result{
		map[string]any{"ok": true, "entries": check.Entries, "first": check.First, "last": check.Last, "head": head},
		fmt.Sprintf("The chain is sound: %d entries, %d to %d. It ends in\n%s\n", check.Entries, check.First, check.Last, head),
	}, err
}
