package config

import (
	"time"
	_ "time/tzdata" // the image has no zone files

	"github.com/buskeeper/buskeeper/app/internal/text"
)

// System is what concerns the appliance as a whole.
type System struct {
	Zone       *time.Location // of displayed times, and of the calendar's totals
	IdleLogout time.Duration
}

func (r *reader) readSystem(n *node) {
	s := &r.cfg.System
	s.Zone = time.Local
	zone := n.key("time_zone")
	if name, ok := zone.text(); ok {
		found, err := time.LoadLocation(name)
		if err != nil || name == "" || name == "Local" {
			zone.fail(`%s is no time zone; use a name such as "Europe/Berlin", "America/Chicago" or "UTC", and mind the letter case`, text.Quote(name))
		} else {
			s.Zone, r.cfg.Data.Zone = found, found
		}
	}
	s.IdleLogout = n.key("idle_logout").duration(10*time.Minute, time.Second, 24*time.Hour)
	n.finish()
}
