package config

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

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
	if err != nil || len(list) != 1 || list[0].value[0] != len(key+" = ") || len(list[0].path) > maxDepth {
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
	case string, int64, bool, []any, map[string]any:
		return v
	case float64:
		if !math.IsNaN(v) && !math.IsInf(v, 0) {
			return v
		}
	}
	return typed // it only looks like a date, or like "inf"
}

// Literal writes a value as TOML, on one line.
func Literal(value any) string {
	var parts []string
	switch v := value.(type) {
	case string:
		return quote(v)
	case float64:
		if v == 0 {
			return "0" // also for -0
		}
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

// quote writes a basic string. Go's and JSON's escapes each have some that TOML lacks.
func quote(s string) string {
	b := []byte{'"'}
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case r == '\n':
			b = append(b, `\n`...)
		case unicode.IsGraphic(r):
			b = utf8.AppendRune(b, r)
		case r <= 0xFFFF:
			b = fmt.Appendf(b, `\u%04X`, r)
		default:
			b = fmt.Appendf(b, `\U%08X`, r)
		}
	}
	return string(b) + `"`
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
	if len(edited) > MaxSize {
		return "", fmt.Errorf("the configuration would be larger than the limit of %d MiB", MaxSize>>20)
	}
	if !isTOML(edited) {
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
			before, after := kept[:s.from], kept[s.to:]
			if s.header && strings.HasSuffix(before, "\n\n") && (after == "" || after[0] == '\n') {
				before = before[:len(before)-1] // the blank line that set the table off
			}
			kept = before + after
		}
	}
	switch {
	case kept == source && value == nil:
		return "", ErrNoKey
	case value == nil:
		return kept, nil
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

// insert adds a key where a reader would look for it. TOML lets a table be opened
// only once, in one of several ways, so it takes the first place that is valid.
func insert(source string, list []statement, path []string, value any) string {
	depth := 2 // of the headers that people write
	if slices.Contains(singleTables, path[0]) {
		depth = 1
	}
	line := func(section int) string { return JoinKey(path[section:]) + " = " + Literal(value) + "\n" }
	after := func(s statement) string { return source[:s.to] + line(s.section) + source[s.to:] }

	var places []string
	if home, ok := lastWithin(list, path, func(s statement) bool {
		return s.section >= depth || len(s.path) > depth && hasPrefix(path, s.path[:depth])
	}); ok {
		places = append(places, after(home))
	}
	end := strings.TrimRight(source, "\n") + "\n\n"
	if source == "" {
		end = ""
	}
	if table, isTable := value.(map[string]any); isTable && len(path) <= depth {
		end += "[" + JoinKey(path) + "]\n"
		for _, key := range slices.Sorted(maps.Keys(table)) {
			end += JoinKey([]string{key}) + " = " + Literal(table[key]) + "\n"
		}
		places = append(places, end)
	} else if section := min(depth, len(path)-1); section > 0 {
		places = append(places, end+"["+JoinKey(path[:section])+"]\n"+line(section))
	}
	if home, ok := lastWithin(list, path, func(s statement) bool { return s.path[0] == path[0] }); ok {
		places = append(places, after(home))
	}
	if at := slices.IndexFunc(places, isTOML); at >= 0 {
		return places[at]
	}
	return line(0) + source
}

// lastWithin finds the last statement that fits, in the innermost table that could hold a path.
func lastWithin(list []statement, path []string, fits func(statement) bool) (last statement, found bool) {
	for _, s := range list {
		if !s.array && hasPrefix(path[:len(path)-1], s.path[:s.section]) && fits(s) && s.section >= last.section {
			last, found = s, true
		}
	}
	return last, found
}

func isTOML(source string) bool { return toml.Unmarshal([]byte(source), new(map[string]any)) == nil }
