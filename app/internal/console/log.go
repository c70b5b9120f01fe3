package console

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

const (
	defaultLast = 50
	maxLast     = 100_000
	maxNote     = 1000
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

func entryLine(e storage.Entry) string {
	if e.User != "" {
		e.Text += " (" + e.User + ")"
	}
	return fmt.Sprintf("%6d %s %s\n", e.Seq, e.Time.Local().Format(time.DateTime), text.Printable(e.Text))
}

func showLog(c *call) (r result, err error) {
	last := defaultLast
	if word, ok := c.options["last"]; ok {
		// More than the logbook has is no error.
		if last, err = number(word, "--last", 0, 1<<31-1); err != nil {
			return r, err
		}
	}
	_ = c.Log.Sync(c.ctx) // what cannot be written is shown all the same
	entries := c.Log.Unwritten()
	history, err := c.Log.History(c.ctx)
	if err == nil {
		var stored []storage.Entry
		stored, err = history.Last(min(last, maxLast+1))
		entries = append(stored, entries...)
	}
	if err != nil && len(entries) == 0 {
		return r, err
	}
	if entries = entries[max(len(entries)-last, 0):]; len(entries) > maxLast {
		return r, fmt.Errorf("that is more than %d entries at once; ask for fewer", maxLast)
	}
	list := make([]logEntry, len(entries))
	var b strings.Builder
	for i, e := range entries {
		list[i] = entryJSON(e)
		b.WriteString(entryLine(e))
	}
	return result{list, b.String()}, nil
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
	_ = c.Log.Sync(c.ctx) // what is stored can be checked all the same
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
