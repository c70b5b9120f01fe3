package datamgr

import "time"

// firstYear is before this program was written, so an earlier clock has not been set.
const firstYear = 2026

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
	return ends(len("2006-01-02")), ends(len("2006-01")), ends(len("2006"))
}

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
	day, month, year := m.calendar.turn(wall.Format(time.DateOnly))
	for _, c := range m.channels {
		if day {
			c.total.Day = 0
		}
		if month {
			c.total.Month = 0
		}
		if year {
			c.total.Year = 0
		}
	}
}
