package plant

import (
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

// link makes a writable point follow another, quality included.
type link struct {
	place          config.Place
	target, source *point.Point
	failing        error
	log            *logbook.Throttle
}

func (p *Plant) buildLinks(problems *config.Problems) {
	for _, c := range p.Config.Links {
		if err := p.addLink(c); err != nil {
			problems.Add(c.Place, "%v", err)
		}
	}
	feeders := map[*link]*link{}
	for _, l := range p.links {
		feeders[l] = p.linkTo(l.source)
	}
	for _, l := range p.links {
		if feedsItself(l, feeders) {
			problems.Add(l.place, "the links form a loop: %s would follow itself; remove one of them", l.target.Name)
		}
	}
}

func (p *Plant) addLink(c config.Link) error {
	target, err := p.Points.Find(c.Target)
	if err != nil {
		return err
	}
	source, err := p.Points.Find(c.Source)
	switch {
	case err != nil:
		return err
	case p.Data.Unconfigured(c.Source) != nil:
		return p.Data.Unconfigured(c.Source)
	case target.Follow == nil:
		return fmt.Errorf("%s cannot follow another point; put the writable point on the left, and its source on the right", target.Name)
	case p.ownerOf(target) != "":
		return fmt.Errorf("%s has an owner already: %s", target.Name, p.ownerOf(target))
	case (target.Kind == point.Bytes) != (source.Kind == point.Bytes):
		return fmt.Errorf("raw bytes can be linked only to raw bytes; define a typed point for %s or %s", target.Name, source.Name)
	}
	if want, have := len(target.Read().Raw), len(source.Read().Raw); want != have {
		return fmt.Errorf("%s has %d bytes and %s has %d; link typed points instead", target.Name, want, source.Name, have)
	}
	p.links = append(p.links, &link{place: c.Place, target: target, source: source})
	return nil
}

func (p *Plant) linkTo(target *point.Point) *link {
	for _, l := range p.links {
		if l.target.Overlaps(target) {
			return l
		}
	}
	return nil
}

// ownerOf says who writes a point, or is empty. An output has one owner.
func (p *Plant) ownerOf(target *point.Point) string {
	if l := p.linkTo(target); l != nil {
		return fmt.Sprintf("the link in line %d makes %s follow %s", l.place.Line, l.target.Name, l.source.Name)
	}
	if relay := p.Data.Drives(target); relay != 0 {
		return fmt.Sprintf("relay %d switches it", relay)
	}
	return p.plcOwning(target)
}

func (p *Plant) plcOwning(target *point.Point) string {
	for _, r := range busesOf[*deviceRole](p) {
		if owner := r.gateway.owner(target); owner != "" {
			return owner
		}
	}
	return ""
}

func feedsItself(start *link, feeders map[*link]*link) bool {
	l := start
	for range feeders {
		if l = feeders[l]; l == nil || l == start {
			break
		}
	}
	return l == start
}

func (l *link) start(env *Env) {
	l.log = logbook.NewThrottle("the link to "+l.target.Name, func(text string) { env.Log.Add(logbook.Device, "", text) })
}

func (l *link) step(now time.Duration) {
	err := l.target.Follow(l.source.Read())
	if err != nil && l.failing == nil {
		l.log.Add(now, l.trouble(err))
	}
	l.failing = err
	l.log.Tick(now)
}

func (l *link) trouble(err error) string {
	return fmt.Sprintf("%s cannot follow %s: %v", l.target.Name, l.source.Name, err)
}
