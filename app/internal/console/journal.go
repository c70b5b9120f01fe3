package console

import (
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/app/internal/wall"
)

// This file has what the logbook and the batch reports share: both are far larger
// than memory may be, so they are filtered and written a chunk at a time.

// journal is numbered records, and a selection of them.
type journal[T any] struct {
	// read gives up to most records, from a number on or from the oldest that is kept.
	read    func(from uint64, most int) ([]T, error)
	seq     func(T) uint64
	chunk   int
	newest  uint64
	matches func(T) bool
}

// all is a --last without a limit.
const all = math.MaxInt32

// start finds the first of the last n records that match. A clock can be set back,
// so not even a time narrows the search.
func (j journal[T]) start(c *call, n int) (uint64, error) {
	if n == all {
		return 1, nil
	}
	end := j.newest + 1
	for n > 0 && end > 1 && c.ctx.Err() == nil {
		from := end - min(uint64(j.chunk), end-1)
		records, err := j.read(from, int(end-from))
		if err != nil || len(records) == 0 || j.seq(records[0]) >= end {
			return end, err
		}
		for _, r := range slices.Backward(records) {
			if j.seq(r) < end && j.matches(r) {
				if n--; n == 0 {
					return j.seq(r), nil
				}
			}
		}
		end = from
	}
	return end, c.ctx.Err()
}

// each visits the last n records that match, oldest first.
func (j journal[T]) each(c *call, n int, visit func(T) error) error {
	from, err := j.start(c, n)
	if err != nil {
		return err
	}
	return j.eachFrom(c, from, visit)
}

func (j journal[T]) eachFrom(c *call, from uint64, visit func(T) error) error {
	for from <= j.newest && c.ctx.Err() == nil {
		records, err := j.read(from, j.chunk)
		if err != nil || len(records) == 0 {
			return err
		}
		for _, r := range records {
			if from = j.seq(r) + 1; j.seq(r) <= j.newest && j.matches(r) {
				if err := visit(r); err != nil {
					return err
				}
			}
		}
	}
	return c.ctx.Err()
}

// span is the time that --since and --until leave.
type span struct{ since, before time.Time }

func (s span) holds(t time.Time) bool {
	return !t.Before(s.since) && (s.before.IsZero() || t.Before(s.before))
}

// period reads --since, --until and --last, which is the fallback only without --since.
func (c *call) period(fallback int) (s span, last int, err error) {
	now := wall.Now().In(c.zone())
	for name, into := range map[string]*time.Time{"since": &s.since, "until": &s.before} {
		if !c.has(name) {
			continue
		}
		t, length, ok := parseTime(c.options[name], now)
		if age, isAge := parseDuration(c.options[name]); isAge {
			t, ok = now.Add(-age), true
		}
		if !ok {
			return s, 0, fmt.Errorf("--%s cannot be %s; write 2027-03-12, 14:30, 2027-03-12T14:30, or an age such as 2h or 7d", name, text.Quote(c.options[name]))
		}
		if *into = t; name == "until" {
			*into = t.Add(length)
		}
	}
	if c.has("since") {
		fallback = all
	}
	last, err = c.numberOption("last", fallback, 0, all)
	return s, last, err
}

// wantsJSON is for an export, where --json with a file also shapes the answer about it.
func (c *call) wantsJSON() (asJSON bool, err error) {
	asJSON = c.request.JSON && !strings.EqualFold(filepath.Ext(c.rest(0)), ".csv") || strings.EqualFold(filepath.Ext(c.rest(0)), ".json")
	if c.has("format") {
		var i int
		i, err = choose(c.options["format"], "csv", "json")
		asJSON = i == 1
	}
	return asJSON, err
}

// writeArray writes the values that each gives as one JSON array, with lineEnd between them.
func writeArray(w io.Writer, lineEnd string, each func(add func(any) error) error) error {
	separator, between := "[", ","+lineEnd
	err := each(func(v any) error {
		encoded, err := text.JSON(v)
		if err == nil {
			_, err = io.WriteString(w, separator)
		}
		if err == nil {
			_, err = io.WriteString(w, strings.TrimSuffix(encoded, "\n"))
		}
		separator = between
		return err
	})
	if err == nil {
		_, err = io.WriteString(w, map[bool]string{true: "[]\n", false: "]\n"}[separator == "["])
	}
	return err
}

// cell is a field of CSV that is safe as it is.
type cell string

// textCell keeps a spreadsheet from taking a text for a formula, and a terminal
// from obeying it. The quotes also hold where the separator is a semicolon.
func textCell(s string) cell {
	if s = text.Printable(s); s == "" {
		return ""
	}
	var b strings.Builder
	b.Grow(len(s) + 2)
	b.WriteByte('"')
	// A reader that splits at semicolons sees a new cell after each, quotes or none.
	fresh := true
	for _, r := range s {
		if fresh && strings.ContainsRune("=+-@＝＋－＠", r) {
			b.WriteByte('\'')
		}
		if b.WriteRune(r); r == '"' {
			b.WriteRune(r)
		}
		fresh = r == ';' || fresh && (r == ' ' || r == '"' || r == '\u00A0')
	}
	b.WriteByte('"')
	return cell(b.String())
}

func numberCell[N ~int | ~uint32 | ~uint64](n N) cell { return cell(strconv.FormatUint(uint64(n), 10)) }

func figureCell(v *float64) cell {
	if v == nil {
		return ""
	}
	return cell(text.Number(*v))
}

// timeCells are a local time as spreadsheets read it, and its offset, which they do not.
func timeCells(t time.Time, zone *time.Location) cell {
	return cell(t.In(zone).Format("2006-01-02 15:04:05.000,UTC-07:00"))
}

func writeRow(w io.Writer, cells ...cell) error {
	row := make([]byte, 0, 256)
	for _, c := range cells {
		row = append(append(row, c...), ',')
	}
	row[len(row)-1] = '\n'
	_, err := w.Write(row)
	return err
}
