package datamgr

import (
	"strings"
	"time"
)

// firstYear is before this program was written, so an earlier clock has not been set.
const firstYear = 2026

// How much of a date names each period.
const (
	dayDigits   = len("2006-01-02")
	monthDigits = len("2006-01")
	yearDigits  = len("2006")
)

// calendar is the date that the day, month and year totals are for, as in 2027-03-12.
type calendar struct {
	Date string `json:"date"`
	// Left is the date that the clock was set back from. A board without a battery
	// starts in the past, and ends no period by finding its way back.
	Left string `json:"left,omitempty"`
}

// turn moves to a date, and reports which periods that ends.
func (c *calendar) turn(date string) (day, month, year bool) {
	before := *c
	switch c.Date = date; {
	case len(before.Date) != len(date) || date == before.Date:
		return false, false, false
	case date < before.Date:
		c.Left = before.Date
		return false, false, false
	case date >= before.Left:
		c.Left = ""
	}
	ends := func(digits int) bool {
		return date[:digits] != before.Date[:digits] && (len(before.Left) != len(date) || date[:digits] != before.Left[:digits])
	}
	return ends(dayDigits), ends(monthDigits), ends(yearDigits)
}

// leap is a jump of the clock into a later date, kept in case that was a mistake. It is
// not retained: after a restart, a clock in the past is more likely the wrong one.
type leap struct {
	from  calendar
	by    time.Duration
	ended map[*channel]Total // the period totals that it set to zero
}

// minLeap is more than a time service corrects, or a stall passes for.
const minLeap = time.Minute

// turnCalendar starts the periods anew when the local date moves on.
func (m *Manager) turnCalendar() {
	if m.now < m.dateAt {
		return
	}
	m.dateAt = m.now + time.Second
	wall := m.wall()
	if m.cfg.Zone != nil {
		wall = wall.In(m.cfg.Zone)
	}
	if wall.Year() < firstYear {
		return
	}
	date, zero := wall.Format(time.DateOnly), wall.Add(-m.now)
	var jump time.Duration
	if !m.wallZero.IsZero() {
		jump = zero.Sub(m.wallZero)
	}
	leaps := jump > minLeap && date > m.calendar.Date
	switch m.wallZero = zero; {
	case leaps:
		m.leap = &leap{from: m.calendar, by: jump, ended: map[*channel]Total{}}
	case m.leap != nil && -jump > m.leap.by/2 && date >= m.leap.from.Date:
		m.undoLeap(date)
	}
	day, month, year := m.calendar.turn(date)
	for _, c := range m.channels {
		var ended Total
		if day {
			ended.Day, c.total.Day = c.total.Day, 0
		}
		if month {
			ended.Month, c.total.Month = c.total.Month, 0
		}
		if year {
			ended.Year, c.total.Year = c.total.Year, 0
		}
		if leaps {
			m.leap.ended[c] = ended
		}
	}
}

// undoLeap takes up again the periods that a leap ended and the corrected date is still in.
func (m *Manager) undoLeap(date string) {
	from := m.leap.from
	resumes := func(digits int) bool { return strings.HasPrefix(from.Date, date[:digits]) }
	for c, ended := range m.leap.ended {
		if resumes(dayDigits) {
			c.total.Day += ended.Day
		}
		if resumes(monthDigits) {
			c.total.Month += ended.Month
		}
		if resumes(yearDigits) {
			c.total.Year += ended.Year
		}
	}
	m.calendar, m.leap = calendar{Date: date, Left: from.Left}, nil
}
