package config

import (
	"errors"
	"maps"
	"slices"

	"github.com/pelletier/go-toml/v2"
)

// Change is a key that differs between two configurations. A value that is absent is nil.
type Change struct {
	Path     []string
	Old, New any
}

// Values reads a configuration's text as plain TOML. One that is not has none.
func Values(source string) map[string]any {
	values := map[string]any{}
	if err := toml.Unmarshal([]byte(source), &values); err != nil {
		return map[string]any{}
	}
	return values
}

// Lookup gives the value at a path, or nil.
func Lookup(values any, path []string) any {
	for _, name := range path {
		table, _ := values.(map[string]any)
		values = table[name]
	}
	return values
}

// Diff lists the changes from one text to another. A device, bus or channel that
// comes or goes is one change.
func Diff(from, to string) []Change { return diff(nil, Values(from), Values(to)) }

func diff(path []string, from, to any) (changes []Change) {
	old, wasTable := from.(map[string]any)
	fresh, isTable := to.(map[string]any)
	if wasTable && isTable || len(path) == 1 && (wasTable && to == nil || isTable && from == nil) {
		names := slices.AppendSeq(slices.Collect(maps.Keys(old)), maps.Keys(fresh))
		slices.Sort(names)
		for _, name := range slices.Compact(names) {
			changes = append(changes, diff(append(slices.Clip(path), name), old[name], fresh[name])...)
		}
		return changes
	}
	if Literal(from) == Literal(to) {
		return nil
	}
	return []Change{{path, from, to}}
}

// Carry makes in onto the changes that led from one text to another, except within
// tables that onto lacks.
func Carry(from, to, onto string) (string, error) {
	if onto == from {
		return to, nil
	}
	values := Values(onto)
	for _, c := range Diff(from, to) {
		if parent := c.Path[:len(c.Path)-1]; len(parent) > 1 && Lookup(values, parent) == nil {
			continue
		}
		switch edited, err := Edit(onto, c.Path, c.New); {
		case err == nil:
			onto = edited
		case !errors.Is(err, ErrNoKey):
			return "", err
		}
	}
	return onto, nil
}

// Keys lists the keys that a table has or may have, for completion. Some show only
// once others are set, as those of a device's driver.
func Keys(source string, table []string, open Opener) []string {
	const probe = "?" // makes the table exist
	if edited, err := Edit(source, append(slices.Clip(table), probe), map[string]any{}); err == nil {
		source = edited
	}
	cfg, _ := parse([]byte(source), open)
	if cfg == nil {
		return nil
	}
	n := cfg.root
	for _, name := range table {
		if n = n.byName[name]; n == nil {
			return nil
		}
	}
	names := slices.AppendSeq(slices.Clone(n.asked), maps.Keys(n.byName))
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == probe })
}
