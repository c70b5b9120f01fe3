package console

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/app/internal/wall"
)

// parseTime reads a date, a time of today, or both. It also gives the span that the
// last figure stands for, so that "until" a date can include it.
func parseTime(typed string, now time.Time) (t time.Time, span time.Duration, ok bool) {
	if t, err := time.Parse(time.RFC3339, typed); err == nil {
		return t, time.Second, true
	}
	typed = strings.Replace(typed, "T", " ", 1)
	if !strings.Contains(typed, "-") {
		typed = now.Format(time.DateOnly) + " " + typed
	}
	for layout, span := range map[string]time.Duration{time.DateTime: time.Second, "2006-01-02 15:04": time.Minute, time.DateOnly: 0} {
		if t, err := time.ParseInLocation(layout, typed, now.Location()); err == nil {
			if span == 0 {
				span = t.AddDate(0, 0, 1).Sub(t) // not every day has 24 hours
			}
			return t, span, true
		}
	}
	return time.Time{}, 0, false
}

func showClock(c *call) (result, error) {
	now, zone := wall.Now().In(c.zone()), c.zone().String()
	if zone == "Local" {
		zone = "as the machine has it"
	}
	synced := !logbook.Entry("", "", "").Unsynced
	source := map[bool]string{true: "a time service", false: "nothing; it runs free"}[synced]
	return result{
		map[string]any{"time": now.Truncate(time.Millisecond), "zone": c.zone().String(), "synchronised": synced},
		text.Table([][]string{{"Time", now.Format(time.DateTime + " MST (-07:00)")}, {"Zone", zone}, {"Kept by", source}}),
	}, nil
}

func setClock(c *call) (result, error) {
	before := wall.Now().In(c.zone())
	t, span, ok := parseTime(c.rest(0), before)
	switch {
	case !ok || span > time.Minute:
		return result{}, fmt.Errorf("%s is no time; write it as in 2027-03-12 14:30", text.Quote(c.rest(0)))
	case t.Year() < 2026 || t.Year() > 2099:
		return result{}, fmt.Errorf("the year %d cannot be right; give the date too, as in 2027-03-12 14:30", t.Year())
	case c.SetClock == nil:
		return result{}, errors.New("the clock is this computer's own, and is left alone here")
	}
	if err := c.SetClock(t); err != nil {
		return result{}, err
	}
	c.record("", "clock set to %s; it was %s", c.when(t), c.when(before))
	c.flushLog()
	return result{map[string]any{"time": t}, "The clock is set to " + c.when(t) + ".\n"}, nil
}

func setZone(c *call) (result, error) {
	err := c.Store.Amend(c.user, "time zone set", func(source string) (string, error) {
		return config.Edit(source, []string{"system", "time_zone"}, c.args[0])
	})
	if problems, ok := errors.AsType[config.Problems](err); ok {
		err = errors.New(problems[0].Text)
	}
	if err != nil {
		return result{}, err
	}
	c.flushLog()
	return showClock(c)
}
