package point

import (
	"fmt"
	"iter"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

// Source owns some points.
type Source interface {
	// Names lists the points that a pattern can match.
	Names() iter.Seq[string]
	// Point finds a point by its full name, listed or not, or returns nil.
	Point(name string) *Point
}

// List is a Source with a fixed set of points. The zero value is empty.
type List struct {
	listed []string
	byName map[string]*Point
}

// Add adds a point that patterns match.
func (l *List) Add(p *Point) {
	l.listed = append(l.listed, p.Name)
	l.AddUnlisted(p)
}

// AddUnlisted adds a point that only its full name finds.
func (l *List) AddUnlisted(p *Point) {
	if l.byName == nil {
		l.byName = map[string]*Point{}
	}
	l.byName[p.Name] = p
}

// Names implements Source.
func (l *List) Names() iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, name := range l.listed {
			if !yield(name) {
				return
			}
		}
	}
}

// Point implements Source.
func (l *List) Point(name string) *Point { return l.byName[name] }

// Table is all the points of an appliance.
type Table []Source

// Names lists the points of every source.
func (t Table) Names() iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, source := range t {
			for name := range source.Names() {
				if !yield(name) {
					return
				}
			}
		}
	}
}

// Point finds a point by its full name, or returns nil.
func (t Table) Point(name string) *Point {
	for _, source := range t {
		if p := source.Point(name); p != nil {
			return p
		}
	}
	return nil
}

// Find is Point with an error for the user.
func (t Table) Find(name string) (*Point, error) {
	if p := t.Point(name); p != nil {
		return p, nil
	}
	// Comparing with every name of a large plant would hold up the loop.
	near := func(yield func(string) bool) {
		compared := 0
		for other := range t.Names() {
			if compared < 5000 && len(name) > 0 && strings.EqualFold(other[:1], name[:1]) && max(len(other)-len(name), len(name)-len(other)) <= 3 {
				if compared++; !yield(other) {
					return
				}
			}
		}
	}
	return nil, fmt.Errorf("there is no point %s; %s", text.Quote(name), text.Suggest(name, near, `"get *" lists them all`))
}

// Match gives the names that a pattern matches; * stands for any run of characters.
func (t Table) Match(pattern string) ([]string, error) {
	if !strings.Contains(pattern, "*") {
		_, err := t.Find(pattern)
		return []string{pattern}, err
	}
	parts := strings.Split(pattern, "*")
	var found []string
	for name := range t.Names() {
		if matches(parts, name) {
			found = append(found, name)
		}
	}
	if len(found) == 0 && pattern != "*" {
		return nil, fmt.Errorf(`no point matches %s; "get *" lists them all`, text.Quote(pattern))
	}
	return found, nil
}

// matches takes a pattern split at its stars, of which it has at least one.
func matches(parts []string, name string) bool {
	rest, ok := strings.CutPrefix(name, parts[0])
	for _, part := range parts[1 : len(parts)-1] {
		if ok {
			_, rest, ok = strings.Cut(rest, part)
		}
	}
	return ok && strings.HasSuffix(rest, parts[len(parts)-1])
}
