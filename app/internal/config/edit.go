package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

// This file changes single keys in a configuration's text. It works on whole
// statements, so the user's comments and order stay as they are.

// statement is a table header, or a key and its value.
type statement struct {
	path     []string // from the root
	header   bool
	array    bool // it is, or lies within, a [[table]]
	section  int  // how much of path the header gives
	from, to int  // its lines
	value    [2]int
}

func statements(source string) ([]statement, error) {
	var parser unstable.Parser
	parser.Reset([]byte(source))
	var list []statement
	var table statement
	for parser.NextExpression() {
		expr := parser.Expression()
		s := statement{header: expr.Kind != unstable.KeyValue, array: expr.Kind == unstable.ArrayTable}
		if !s.header {
			s.path, s.array = slices.Clone(table.path), table.array
		}
		s.section = len(s.path)
		first, end := -1, 0
		for key := expr.Key(); key.Next(); {
			s.path, end = append(s.path, string(key.Node().Data)), int(key.Node().Raw.Offset+key.Node().Raw.Length)
			if first < 0 {
				first = int(key.Node().Raw.Offset)
			}
		}
		if s.header {
			s.section, table = len(s.path), s
		} else {
			s.value[0] = len(source) - len(strings.TrimLeft(source[end:], " \t="))
			end = int(expr.Raw.Offset + expr.Raw.Length)
			s.value[1] = end
		}
		s.from, s.to = strings.LastIndexByte(source[:first], '\n')+1, end+strings.IndexByte(source[end:], '\n')+1
		list = append(list, s)
	}
	return list, parser.Error()
}

func hasPrefix(path, prefix []string) bool {
	return len(path) >= len(prefix) && slices.Equal(path[:len(prefix)], prefix)
}

// SplitKey reads a dotted key, as in device.oven.address or link."recorder.barrel".
func SplitKey(key string) ([]string, error) {
	if target, ok := strings.CutPrefix(key, "link."); ok && !strings.ContainsAny(target, `"'`) {
		return []string{"link", target}, nil // a link's key is a point, dots and all
	}
	list, err := statements(key + " = 0\n")
	if err != nil || len(list) != 1 || len(list[0].path) > maxDepth {
		return nil, fmt.Errorf("%s is no key; write it as in device.oven.address", text.Quote(key))
	}
	return list[0].path, nil
}

// JoinKey undoes SplitKey.
func JoinKey(path []string) string {
	parts := slices.Clone(path)
	for i, part := range parts {
		if !bareKey.MatchString(part) {
			parts[i] = Literal(part)
		}
	}
	return strings.Join(parts, ".")
}

// ParseValue reads a value as it is typed: TOML, or else plain text.
func ParseValue(typed string) any {
	var doc map[string]any
	if err := toml.Unmarshal([]byte("v = "+typed), &doc); err != nil || len(doc) != 1 {
		return typed
	}
	switch v := doc["v"].(type) {
	case string, int64, float64, bool, []any, map[string]any:
		return v
	}
	return typed // it only looks like a date
}

// Literal writes a value as TOML, on one line.
func Literal(value any) string {
	var parts []string
	switch v := value.(type) {
	case string:
		quoted, _ := text.JSON(v) // JSON's escapes are TOML's too
		return strings.TrimSuffix(quoted, "\n")
	case float64:
		if s := strconv.FormatFloat(v, 'f', -1, 64); len(s) <= 18 {
			return s
		}
		return strconv.FormatFloat(v, 'e', -1, 64)
	case []any:
		for _, element := range v {
			parts = append(parts, Literal(element))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			parts = append(parts, JoinKey([]string{key})+" = "+Literal(v[key]))
		}
		return "{ " + strings.Join(parts, ", ") + " }"
	}
	return fmt.Sprint(value)
}

// ErrNoKey says that there is nothing to delete.
var ErrNoKey = errors.New("the configuration has no such key")

// Edit gives the text with a key set to a value, or with nil deleted. The result is
// valid TOML; whether it is a valid configuration is for Parse to say.
func Edit(source string, path []string, value any) (string, error) {
	if !strings.HasSuffix(source, "\n") && source != "" {
		source += "\n"
	}
	list, err := statements(source)
	if err != nil {
		return "", err
	}
	edited, err := edit(source, list, path, value)
	if err != nil {
		return "", err
	}
	if err := toml.Unmarshal([]byte(edited), new(map[string]any)); err != nil || len(edited) > MaxSize {
		return "", fmt.Errorf("%s cannot be changed by itself; set the whole of the key that holds it", JoinKey(path))
	}
	return edited, nil
}

func edit(source string, list []statement, path []string, value any) (string, error) {
	for _, s := range list {
		if s.header || s.array || !hasPrefix(path, s.path) || len(path) == len(s.path) && value == nil {
			continue
		}
		inner, err := replace(ParseValue(source[s.value[0]:s.value[1]]), path[len(s.path):], value)
		return source[:s.value[0]] + Literal(inner) + source[s.value[1]:], err
	}
	kept := source
	for _, s := range slices.Backward(list) {
		if hasPrefix(s.path, path) {
			kept = kept[:s.from] + kept[s.to:]
		}
	}
	switch {
	case kept == source && value == nil:
		return "", ErrNoKey
	case value == nil:
		return strings.ReplaceAll(kept, "\n\n\n", "\n\n"), nil
	}
	list, err := statements(kept)
	return insert(kept, list, path, value), err
}

// replace changes what lies at a path within an inline value. Arrays count from 1.
func replace(within any, path []string, value any) (any, error) {
	if len(path) == 0 {
		return value, nil
	}
	var err error
	switch v := within.(type) {
	case nil:
		return replace(map[string]any{}, path, value)
	case map[string]any:
		if v[path[0]] == nil && value == nil {
			return nil, ErrNoKey
		}
		if v[path[0]], err = replace(v[path[0]], path[1:], value); v[path[0]] == nil {
			delete(v, path[0])
		}
		return v, err
	case []any:
		n, ok := text.Numbered(path[0], "", len(v)+1)
		if !ok || n > len(v) && value == nil {
			return nil, fmt.Errorf("the list has %d entries, counted from 1", len(v))
		}
		v = append(v, nil)
		v[n-1], err = replace(v[n-1], path[1:], value)
		return slices.DeleteFunc(v, func(element any) bool { return element == nil }), err
	}
	return nil, fmt.Errorf("%s is a plain value, and has no key %s", Literal(within), text.Quote(path[0]))
}

// singleTables are the top-level tables that hold keys themselves, not tables by name.
var singleTables = []string{"link", "data", "system"}

// insert adds a key to the table that it belongs to, or a new table at the end.
func insert(source string, list []statement, path []string, value any) string {
	depth := 2
	if slices.Contains(singleTables, path[0]) {
		depth = 1
	}
	var home *statement
	for i, s := range list {
		inTable := hasPrefix(path[:len(path)-1], s.path[:s.section]) && !s.array
		if inTable && (s.section >= depth || len(s.path) > depth && hasPrefix(path, s.path[:depth])) && (home == nil || s.section >= home.section) {
			home = &list[i]
		}
	}
	if home != nil {
		return source[:home.to] + JoinKey(path[home.section:]) + " = " + Literal(value) + "\n" + source[home.to:]
	}
	if source != "" {
		source = strings.TrimRight(source, "\n") + "\n\n"
	}
	table, isTable := value.(map[string]any)
	switch {
	case len(path) > depth:
		return source + "[" + JoinKey(path[:depth]) + "]\n" + JoinKey(path[depth:]) + " = " + Literal(value) + "\n"
	case !isTable && len(path) == 1:
		return JoinKey(path) + " = " + Literal(value) + "\n" + source
	case !isTable:
		return source + "[" + JoinKey(path[:1]) + "]\n" + JoinKey(path[1:]) + " = " + Literal(value) + "\n"
	}
	source += "[" + JoinKey(path) + "]\n"
	for _, key := range slices.Sorted(maps.Keys(table)) {
		source += JoinKey([]string{key}) + " = " + Literal(table[key]) + "\n"
	}
	return source
}
