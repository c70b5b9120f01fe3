package console_test

import (
	"slices"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/console"
)

func TestSplit(t *testing.T) {
	for line, want := range map[string][]string{
		" set\tio.out  01 \r":        {"set", "io.out", "01"},
		`log add "two  blanks" ''`:   {"log", "add", "two  blanks", ""},
		`log add pump #2 isn't "on"`: {"log", "add", "pump", "#2", "isn't", "on"},
		"  # a comment":              nil,
		"":                           nil,
	} {
		if got, err := console.Split(line); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q gives %q, %v", line, got, err)
		}
	}
	if got, err := console.Split(`log add "open`); err == nil {
		t.Errorf("an open quote gives %q", got)
	}
}
