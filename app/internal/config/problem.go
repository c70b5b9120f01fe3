package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/text"
)

// Place is where a key stands in the file.
type Place struct {
	Line int
	Key  string
}

// Problem is one thing wrong with a configuration. Its text names the remedy.
type Problem struct {
	Place
	Text string
}

func (p Problem) String() string {
	switch {
	case p.Line == 0:
		return text.Printable(p.Text)
	case p.Key == "":
		return text.Printable(fmt.Sprintf("line %d: %s", p.Line, p.Text))
	}
	return text.Printable(fmt.Sprintf("line %d: %s: %s", p.Line, p.Key, p.Text))
}

// Problems is all that is wrong with a configuration. It is an error.
type Problems []Problem

const maxProblems = 100

// Add notes a problem.
func (ps *Problems) Add(at Place, format string, args ...any) {
	if len(*ps) < maxProblems {
		*ps = append(*ps, Problem{at, fmt.Sprintf(format, args...)})
	}
}

// Err is nil, or the problems in the order of their lines.
func (ps Problems) Err() error {
	if len(ps) == 0 {
		return nil
	}
	slices.SortStableFunc(ps, func(a, b Problem) int { return a.Line - b.Line })
	return ps
}

func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

// In names the file on each line, as a compiler would.
func (ps Problems) In(path string) error {
	prefix := text.Printable(path) + ": "
	return errors.New(prefix + strings.ReplaceAll(ps.Error(), "\n", "\n"+prefix))
}
