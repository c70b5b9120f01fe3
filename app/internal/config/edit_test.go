package config_test

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/buskeeper/buskeeper/app/internal/config"
)

const editable = `# The plant.

[profibus.field]   # the only bus
baud = 187500      # as the oven wants it

# The oven.
[device.oven]
address = 7
points.a = { offset = 0 }
modules = [
  { type = "x" },
  { type = "y" },
]

# Links.
[link]
"a.b" = "c"
`

func TestEdit(t *testing.T) {
	for _, c := range []struct{ key, typed, old, want string }{
		{"profibus.field.baud", "500k", "187500 ", `"500k" `},
		{"profibus.field.cycle", "20ms", "wants it\n", "wants it\ncycle = \"20ms\"\n"},
		{"device.oven.points.a.bit", "3", "{ offset = 0 }", "{ bit = 3, offset = 0 }"},
		{"device.oven.modules.1", "", "[\n  { type = \"x\" },\n  { type = \"y\" },\n]", `[{ type = "y" }]`},
		{"device.oven.address", "", "address = 7\n", ""},
		{"link.a.b", "d.e", `"c"`, `"d.e"`},
		{"device.io.address", "8", "\"c\"\n", "\"c\"\n\n[device.io]\naddress = 8\n"},
		{"system.time_zone", "2027-03-12", "\"c\"\n", "\"c\"\n\n[system]\ntime_zone = \"2027-03-12\"\n"},
		{"device.oven.address", "nan", "= 7", `= "nan"`},
		{"device.oven.address", "1\nother = 2", "= 7", `= "1\nother = 2"`},
	} {
		var value any
		if c.typed != "" {
			value = config.ParseValue(c.typed)
		}
		if got, err := config.Edit(editable, must(config.SplitKey(c.key)), value); got != strings.Replace(editable, c.old, c.want, 1) {
			t.Errorf("%s = %s gives %v:\n%s", c.key, c.typed, err, got)
		}
	}
	for key, want := range map[string]string{"device.oven.address.x": "plain value", "device.oven.modules.4": "has 2 entries"} {
		if _, err := config.Edit(editable, must(config.SplitKey(key)), int64(1)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", key, err)
		}
	}
	for _, key := range []string{"", "a..b", "a = 1\nb", "[a]\nb", "[a] #", "a b", "a = 1 #"} {
		if path, err := config.SplitKey(key); err == nil {
			t.Errorf("%q is taken as %q", key, path)
		}
	}
}

// seeded makes a property test repeat itself, unless -rapid.seed says otherwise.
func seeded(t *testing.T, property func(*rapid.T)) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		must(0, seed.Set("1"))
	}
	rapid.Check(t, property)
}

func drawValue(t *rapid.T, depth int) any {
	switch rapid.IntRange(0, 6-min(depth, 1)*2).Draw(t, "kind") {
	case 0:
		return rapid.Int64().Draw(t, "integer")
	case 1:
		return rapid.Float64Range(-1e30, 1e30).Draw(t, "number")
	case 2:
		return rapid.Bool().Draw(t, "flag")
	case 3:
		return rapid.String().Draw(t, "text")
	case 4:
		return "two\n\n\nlines # [x]"
	case 5:
		return []any{drawValue(t, 1), drawValue(t, 1)}
	}
	return map[string]any{"a": drawValue(t, 1), "b c": map[string]any{"a": drawValue(t, 1)}}
}

// leaves spells every value that is no table, by its key.
func leaves(into map[string]string, path []string, value any) map[string]string {
	table, isTable := value.(map[string]any)
	if !isTable && value != nil {
		into[config.JoinKey(path)] = config.Literal(value)
	}
	for name, child := range table {
		leaves(into, append(slices.Clip(path), name), child)
	}
	return into
}

func leavesOf(source string) map[string]string {
	return leaves(map[string]string{}, nil, config.Values(source))
}

var editStarts = []string{
	"", editable, "# one\ndevice.a.a = 1\ndevice.oven = { a = 2 }\n# two\n[link]\na.a = 3",
	"[device]\n# one\na.a = \"\"\"x\n\n\n\ny\"\"\"\n[device.oven.a]\na = 1\n# two\n[device.oven]\n'b c' = 2\n",
}

// editAtRandom checks that an edit changes its key, and no other value or comment.
func editAtRandom(t *rapid.T, source string) string {
	path := append([]string{rapid.SampledFrom([]string{"device", "link"}).Draw(t, "table")},
		rapid.SliceOfN(rapid.SampledFrom([]string{"a", "oven", "b c", "points"}), 0, 3).Draw(t, "path")...)
	var value any
	if rapid.IntRange(0, 3).Draw(t, "set") > 0 {
		value = drawValue(t, 0)
	}
	key, want := config.JoinKey(path), leavesOf(source)
	blocked := false // by a value on the way
	for n := 1; n < len(path); n++ {
		blocked = blocked || want[config.JoinKey(path[:n])] != ""
	}
	edited, err := config.Edit(source, path, value)
	if absent := value == nil && config.Lookup(config.Values(source), path) == nil; blocked || absent {
		if err == nil || !blocked && !errors.Is(err, config.ErrNoKey) {
			t.Fatalf("%s = %v gives %v in:\n%s", key, value, err, source)
		}
		return source
	}
	for other := range want {
		if other == key || strings.HasPrefix(other, key+".") {
			delete(want, other)
		}
	}
	if got := leavesOf(edited); err != nil || fmt.Sprint(got) != fmt.Sprint(leaves(want, path, value)) {
		t.Fatalf("%s = %v gives %v, from:\n%s\nto:\n%s", key, value, err, source, edited)
	}
	for line := range strings.Lines(source) {
		if strings.HasPrefix(line, "#") && !strings.Contains(edited, line) {
			t.Fatalf("%s = %v has lost %q", key, value, line)
		}
	}
	return edited
}

func TestEditChangesOnlyItsKey(t *testing.T) {
	seeded(t, func(t *rapid.T) {
		first := rapid.SampledFrom(editStarts).Draw(t, "start")
		source := first
		for range rapid.IntRange(1, 12).Draw(t, "edits") {
			source = editAtRandom(t, source)
		}
		// Carried onto the same configuration in other words, the changes give the same values.
		if carried, err := config.Carry(first, source, "# other\n"+first); err != nil || fmt.Sprint(leavesOf(carried)) != fmt.Sprint(leavesOf(source)) {
			t.Fatalf("%v, carried:\n%s\nedited:\n%s", err, carried, source)
		}
	})
}

func TestKeys(t *testing.T) {
	const source = "[device.oven]\ndriver = \"feller-fp\"\n"
	for table, want := range map[string]string{"": "system", "device": "oven", "device.oven": "zones", "device.new": "driver", "system": "time_zone", "universal.3": "unit"} {
		if got := config.Keys(source, strings.FieldsFunc(table, func(r rune) bool { return r == '.' }), fromTestdata); !slices.Contains(got, want) || slices.Contains(got, "?") {
			t.Errorf("the keys of %q are %q", table, got)
		}
	}
}

func FuzzEdit(f *testing.F) {
	for _, source := range editStarts {
		f.Add(source, "device.oven.a", "{ x = [1, 2] }")
	}
	f.Add("[[a]]\nb = 1\n[[a]]\n[a.c]\n", "a.1.b", "")
	f.Fuzz(func(t *testing.T, source, key, typed string) {
		path, err := config.SplitKey(key)
		if err != nil {
			return
		}
		value := config.ParseValue(typed)
		if edited, err := config.Edit(source, path, value); err == nil && len(config.Values(edited)) == 0 {
			t.Errorf("the result is no TOML: %q", edited)
		}
		_, _ = config.Edit(source, path, nil) // it must only return
	})
}
