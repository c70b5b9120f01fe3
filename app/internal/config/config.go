// Package config reads the appliance's configuration from TOML, and says for each
// error where it is and how to mend it.
package config

import (
	"maps"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/led"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// Config is a whole configuration. What only its points can show to be wrong, such
// as a link to none, is found when the plant is built from it.
type Config struct {
	Text  string            // as given, in UTF-8
	Files map[string][]byte // the device descriptions that it names

	Masters       []*Master
	Slaves        []*Slave
	IODevices     []*IODevice
	IOControllers []*IOController
	Devices       []*Device
	Links         []Link
	System        System
	Data          datamgr.Config
	LEDs          map[string]led.Config

	Warnings Problems // what is allowed, but probably not meant
	root     *node
}

// Link makes a writable point follow another.
type Link struct {
	Place          Place
	Target, Source string
}

// Opener gives a file that a configuration names.
type Opener func(name string) ([]byte, error)

// Parse reads a configuration. Its error is of type Problems.
func Parse(data []byte, open Opener) (*Config, error) {
	cfg, problems := parse(data, open)
	if len(problems) > 0 {
		return nil, problems.Err()
	}
	return cfg, nil
}

// parse gives what it could read even of a faulty configuration, if that is TOML.
func parse(data []byte, open Opener) (_ *Config, problems Problems) {
	if len(data) > MaxSize {
		return nil, Problems{{Text: TooLarge("the configuration", MaxSize).Error()}}
	}
	source, err := decodeText(data)
	if err != nil {
		return nil, Problems{{Text: err.Error()}}
	}
	root := parseTree(source, &problems)
	if root == nil {
		return nil, problems
	}
	r := reader{
		cfg:  &Config{Text: source, Files: map[string][]byte{}, LEDs: map[string]led.Config{}, root: root},
		open: open, files: descriptions{read: map[string]description{}}, buses: map[string]*Master{},
	}
	r.read(root)
	if r.files.bytes > 1<<20 { // parsing takes ten times a file's size, which the runtime would keep for minutes
		debug.FreeOSMemory()
	}
	return r.cfg, problems
}

// reader is the state of one Parse.
type reader struct {
	cfg   *Config
	open  Opener
	files descriptions
	buses map[string]*Master // nil for one that is no master, or is faulty
	ports map[string]string  // who uses a port or a GPIO line
}

func (r *reader) read(root *node) {
	r.readData(root)
	r.readSystem(root.key("system").table())
	r.readLEDs(root.key("led"))
	for _, n := range root.key("profibus").entries() {
		r.readProfibus(n)
	}
	for _, n := range root.key("profinet").entries() {
		r.readProfinet(n)
	}
	r.checkInterfaces()
	for _, n := range root.key("device").entries() {
		if len(*n.problems) == maxProblems { // a further one could not be told
			break
		}
		r.readDevice(n)
	}
	for _, m := range r.cfg.Masters {
		m.settle(&r.cfg.Warnings)
	}
	r.readLinks(root.key("link"), "")
	root.finish()
}

// readLinks takes a target in quotes, or as a dotted key.
func (r *reader) readLinks(table *node, prefix string) {
	for _, n := range table.entries() {
		if n.isTable {
			r.readLinks(n, prefix+n.name+".")
		} else if source, ok := n.text(); ok {
			r.cfg.Links = append(r.cfg.Links, Link{Place: n.Place, Target: prefix + n.name, Source: source})
		}
	}
}

// claim gives a port or a GPIO line to the one key that may use it.
func (r *reader) claim(n *node, resource string) {
	if r.ports == nil {
		r.ports = map[string]string{}
	}
	if other, taken := r.ports[resource]; taken {
		n.fail("%s is already used by %s; each needs one of its own", resource, other)
		return
	}
	r.ports[resource] = n.Key
}

// busOf finds the master that a device names.
func (r *reader) busOf(n *node) *Master {
	name, ok := n.text()
	if !ok {
		return nil
	}
	m, known := r.buses[name]
	if slices.ContainsFunc(r.cfg.Slaves, func(s *Slave) bool { return s.Name == name }) {
		n.fail(`on bus %s the appliance is a slave, and polls nothing; name a bus with role = "master"`, name)
	}
	if slices.ContainsFunc(r.cfg.IODevices, func(d *IODevice) bool { return d.Name == name }) {
		n.fail(`on bus %s the appliance is a device, and polls nothing; name a bus with role = "controller"`, name)
	}
	if !known {
		names := slices.Sorted(maps.Keys(r.buses))
		fallback := "add a [profibus." + name + `] table with role = "master"`
		if len(names) > 0 {
			fallback = "use " + strings.Join(names, " or ") + ", or " + fallback
		}
		n.fail("there is no bus %s; %s", text.Quote(name), text.Suggest(name, slices.Values(names), fallback))
	}
	return m
}

// IsEmpty reports that the configuration has no key at all.
func (c *Config) IsEmpty() bool { return len(c.root.children) == 0 }

// Buses counts the buses of every kind.
func (c *Config) Buses() int {
	return len(c.Masters) + len(c.Slaves) + len(c.IODevices) + len(c.IOControllers)
}

// Place finds a key or, if it is absent, the nearest table that would hold it.
func (c *Config) Place(path ...string) Place {
	n := c.root
	for _, name := range path {
		if n.byName[name] == nil {
			break
		}
		n = n.byName[name]
	}
	return n.Place
}
