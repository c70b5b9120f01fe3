package datamgr

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/formula"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

// Problem is an error in a configuration that shows only against the plant's points.
type Problem struct {
	Path []string // of the key
	Err  error
}

// binder is the state of one Configure.
type binder struct {
	*Manager
	table    point.Table
	problems []Problem
	visiting []*channel
	bound    map[*channel]bool
}

func (b *binder) fail(err error, table string, number int, key string) {
	b.problems = append(b.problems, Problem{[]string{table, strconv.Itoa(number), key}, err})
}

// bind finds what a channel reads, and puts it in the scan after those channels.
func (b *binder) bind(c *channel) {
	if b.bound[c] {
		return
	}
	b.visiting, c.reads = append(b.visiting, c), nil
	switch c.table {
	case "universal":
		b.bindSource(c, b.universal[c.number-1].cfg.Source)
	case "digital":
		b.bindSource(c, b.digital[c.number-1].cfg.Source)
	default:
		b.bindFormula(&b.maths[c.number-1])
	}
	b.visiting, b.bound[c], b.order = b.visiting[:len(b.visiting)-1], true, append(b.order, c)
}

func (b *binder) bindSource(c *channel, source string) {
	if source == Fieldbus || strings.HasPrefix(source, PrefixGPIO) || strings.HasPrefix(source, PrefixIIO) {
		return
	}
	p, err := b.input(source)
	if err != nil {
		b.fail(err, c.table, c.number, "source")
		return
	}
	c.reads = []*point.Point{p}
}

func (b *binder) bindFormula(c *maths) {
	f, err := formula.Compile(c.cfg.Formula, func(name string) (bool, error) {
		p, err := b.input(name)
		return err == nil && p.Kind == point.Bool, err
	})
	if err != nil {
		b.fail(err, c.table, c.number, "formula")
		return
	}
	c.formula, c.reasons, c.isState = f, nil, f.IsState
	for _, name := range f.Names {
		c.reads = append(c.reads, b.table.Point(name))
		c.reasons = append(c.reasons, [2]string{point.Bad: name + " is bad", point.Uncertain: name + " is uncertain"})
	}
	if f.IsState { // which only the formula could tell
		b.points.Point(c.name).Kind = point.Bool
		if !c.hasTotal {
			c.hasTotal, c.totalUnit = true, "s"
			for _, period := range []string{"", ".day", ".month", ".year"} {
				b.points.Point(c.name + ".total" + period).Unit = c.totalUnit
			}
			b.points.Add(b.points.Point(c.name + ".total"))
		}
	}
}

// input finds a point to read. If that is a channel's, it binds the channel first.
func (b *binder) input(name string) (*point.Point, error) {
	p, err := b.table.Find(name)
	if err != nil {
		return nil, err
	}
	if p.Kind == point.Bytes {
		return nil, fmt.Errorf("%s is raw bytes; define a typed point for the part that you want", name)
	}
	if err := b.Unconfigured(name); err != nil {
		return nil, err
	}
	own, _, _ := strings.Cut(name, ".")
	c := b.channels[own]
	if at := slices.Index(b.visiting, c); at >= 0 {
		var loop []string
		for _, step := range b.visiting[at:] {
			loop = append(loop, step.name)
		}
		return nil, fmt.Errorf("this makes a loop, %s reads %s; no channel may depend on itself", strings.Join(loop, " reads "), own)
	}
	if c != nil {
		b.bind(c)
	}
	return p, nil
}

// Unconfigured gives an error for a name of the data manager's that has nothing behind it.
func (m *Manager) Unconfigured(name string) error {
	own, _, _ := strings.Cut(name, ".")
	if m.points.Point(own) == nil || slices.Contains(slices.Collect(m.points.Names()), own) {
		return nil
	}
	table := strings.TrimRight(own, "0123456789")
	number := own[len(table):]
	if c := m.channels[own]; c != nil {
		table = c.table
	}
	return fmt.Errorf("%s is not configured; add a [%s.%s] table", own, table, number)
}

func (b *binder) bindSwitches() {
	sides := map[string]*Sides{}
	for i := range b.limits {
		l := &b.limits[i]
		if l.cfg == nil {
			continue
		}
		var err error
		if l.channel, err = b.input(l.cfg.Channel); err != nil {
			b.fail(err, "limit", i+1, "channel")
		}
		if sides[l.cfg.Channel] == nil {
			sides[l.cfg.Channel] = new(Sides)
		}
		l.sides = sides[l.cfg.Channel]
		if *l.sides |= l.violated; l.cfg.Relay != 0 {
			r := &b.relays[l.cfg.Relay-1]
			r.limits = append(r.limits, l)
		}
	}
	for i := range b.relays {
		if r := &b.relays[i]; r.cfg != nil && r.cfg.Output != "" && !strings.HasPrefix(r.cfg.Output, PrefixGPIO) {
			if err := b.bindOutput(r); err != nil {
				b.fail(err, "relay", i+1, "output")
			}
		}
	}
	for i := range b.batches {
		if cfg := b.batches[i].cfg; cfg != nil && cfg.Counter != "" {
			if c := b.channels[cfg.Counter]; c == nil || !c.hasTotal {
				b.fail(errors.New(`must be a channel that has a total, such as "u1" with total = "second"`), "batch", i+1, "counter")
			}
		}
	}
}

func (b *binder) bindOutput(r *relay) error {
	p, err := b.table.Find(r.cfg.Output)
	switch {
	case err != nil:
		return err
	case p.Follow == nil || p.Kind == point.Bytes || b.points.Point(p.Name) != nil:
		return fmt.Errorf(`a relay cannot switch %s; name a device's writable point, or a line such as "gpio:GPIO26"`, p.Name)
	case b.Drives(p) != 0:
		return fmt.Errorf("relay %d switches %s already; an output has one owner", b.Drives(p), p.Name)
	}
	r.target = p
	return nil
}
