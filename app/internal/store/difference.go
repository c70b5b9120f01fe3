package store

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/storage"
)

// Difference is one thing that a commit changes: a key, a file or a retained value.
// A value that is absent is empty, and a key's value is written as TOML.
type Difference struct {
	Key    string `json:"key"`
	Old    string `json:"old,omitempty"`
	New    string `json:"new,omitempty"`
	device string // that it concerns, for the logbook's filter
}

// layoutKey stands for a change that leaves every value as it is.
const layoutKey = "(comments and layout)"

func (d Difference) String() string {
	switch {
	case d.Key == layoutKey:
		return "only comments or layout change"
	case d.Old == "":
		return d.Key + " added: " + d.New
	case d.New == "":
		return d.Key + " deleted; it was " + d.Old
	}
	return d.Key + ": " + d.Old + " -> " + d.New
}

// Compare lists the changes from one revision to another.
func Compare(from, to storage.Revision) []Difference {
	return differences(from, string(to.Text), to.Files, nil)
}

// differences counts a file only if it replaces one: a new one shows as the key that names it.
func differences(from storage.Revision, source string, files map[string][]byte, retained []retainedChange) []Difference {
	list := []Difference{}
	literal := func(v any) string {
		if v == nil {
			return ""
		}
		return config.Literal(v)
	}
	for _, c := range config.Diff(string(from.Text), source) {
		d := Difference{Key: config.JoinKey(c.Path), Old: literal(c.Old), New: literal(c.New)}
		if len(c.Path) > 1 && c.Path[0] == "device" {
			d.device = c.Path[1]
		}
		list = append(list, d)
	}
	if len(list) == 0 && source != string(from.Text) {
		list = append(list, Difference{Key: layoutKey})
	}
	describe := func(data []byte) string { return fmt.Sprintf("%d bytes (%.4x)", len(data), sha256.Sum256(data)) }
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if old, ok := from.Files[name]; ok && !bytes.Equal(old, files[name]) {
			list = append(list, Difference{Key: "file " + name, Old: describe(old), New: describe(files[name])})
		}
	}
	show := func(data []byte) string {
		if s := string(data); len(s) > 4 && text.Printable(s) == s {
			return s
		}
		return text.Hex(data)
	}
	for _, c := range retained {
		list = append(list, Difference{Key: "retained " + c.Key, Old: show(c.Old), New: show(c.New)})
	}
	return list
}
