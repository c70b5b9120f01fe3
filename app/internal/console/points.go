package console

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/wall"
)

// reading is a point at one moment, free of the loop.
type reading struct {
	Name    string    `json:"name"`
	Value   any       `json:"value"`
	Quality string    `json:"quality"`
	Reason  string    `json:"reason,omitempty"`
	Unit    string    `json:"unit,omitempty"`
	Label   string    `json:"label,omitempty"`
	Status  string    `json:"received_status,omitempty"`
	Time    time.Time `json:"time,omitzero"`

	shown string // for people
}

func read(p *point.Point, now time.Duration) reading {
	s := p.Read()
	r := reading{Name: p.Name, Quality: s.Quality.String(), Reason: s.Reason, Unit: p.Unit, Label: p.Label, shown: p.Show(s)}
	switch p.Kind {
	case point.Bool:
		r.Value = s.Bool()
	case point.Bytes:
		r.Value = p.Format(s)
	default:
		r.Value = json.Number(p.Format(s))
	}
	if s.At != 0 {
		r.Time = wall.Now().Add(s.At - now).UTC().Round(time.Millisecond)
	}
	if p.Received != nil {
		if status, shown := p.Received(); shown {
			r.Status = fmt.Sprintf("%02X", status)
		}
	}
	return r
}

// readChunk is how many points are read in one go. The loop must turn in between:
// a plant can have tens of thousands.
const readChunk = 500

func (c *call) readPoints(patterns []string) ([]reading, error) {
	readings := []reading{}
	for _, pattern := range patterns {
		names, err := plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) ([]string, error) { return p.Points.Match(pattern) })
		for ; err == nil && len(names) > 0; names = names[min(readChunk, len(names)):] {
			var chunk []reading
			chunk, err = plant.Ask(c.ctx, c.Loop, func(p *plant.Plant) (chunk []reading, _ error) {
				for _, name := range names[:min(readChunk, len(names))] {
					if found := p.Points.Point(name); found != nil {
						chunk = append(chunk, read(found, p.Now()))
					}
				}
				return chunk, nil
			})
			readings = append(readings, chunk...)
		}
		if err != nil {
			return nil, err
		}
	}
	return readings, nil
}

func getPoints(c *call) (result, error) {
	readings, err := c.readPoints(c.args)
	return result{readings, tabulate(readings)}, err
}

// tabulate gives a long reason once, as many points share one.
func tabulate(readings []reading) string {
	const shortReason = 32
	var rows, notes [][]string
	said := ""
	for _, r := range readings {
		quality, note := r.Quality, ""
		switch {
		case r.Reason == "":
		case len(r.Reason) <= shortReason:
			quality += ": " + r.Reason
		case r.Reason != said:
			note, said = r.Reason, r.Reason
		}
		rows, notes = append(rows, []string{strings.TrimSpace(r.Name + " " + r.Label), r.shown, quality}), append(notes, []string{note})
	}
	return annotated(rows, notes)
}

func setPoint(c *call) (result, error) {
	name := c.args[0]
	type change struct{ before, after reading }
	done, err := plant.Await(c.ctx, c.Loop, func(p *plant.Plant, done func(change, error)) {
		target, err := p.Writable(name)
		var value point.Sample
		if err == nil {
			value, err = target.Parse(c.rest(1))
		}
		if err != nil {
			done(change{}, err)
			return
		}
		before := read(target, p.Now())
		target.Set(value, func(err error) {
			if err != nil {
				err = fmt.Errorf("%s: %w", name, err)
			}
			done(change{before, read(target, p.Now())}, err)
		})
	})
	if err != nil {
		return result{}, err
	}
	device, _, _ := strings.Cut(name, ".")
	c.record(device, "set %s to %s; it was %s", name, c.rest(1), done.before.shown)
	return result{done.after, tabulate([]reading{done.after})}, nil
}
