// Package storage keeps what must outlive a power cut, in two bbolt files:
// [Settings] for configuration revisions and retained settings, and [History]
// for the logbook, reports and totals. A damaged history thus never costs the
// configuration.
//
// A change is on disk when the call that makes it returns. Both types are safe
// for concurrent use. The format is described in docs/storage.md.
package storage

import "strings"

// Options adjusts how a file is opened. The zero value works.
type Options struct {
	// Verify checks a file before it is opened; see [VerifyCommand]. Only an
	// error that wraps [ErrDamaged] sets the file aside. Nil means [Verify],
	// in this process. It may be called for two files at once.
	Verify func(path string) error

	// LogEntries is how many entries the logbook keeps. Zero means 1,000,000.
	LogEntries int
}

func (o Options) verify(path string) error {
	if o.Verify == nil {
		return Verify(path)
	}
	return o.Verify(path)
}

// Recovery tells what was wrong with a file when it was opened, and what was
// done about it.
type Recovery struct {
	File       string // path of the file
	Cause      string // what was wrong with it
	SetAsideAs string // path it was moved to, or "" if it was not moved
	Restored   bool   // the settings, or the history's retained values, are whole
	Outcome    string // what was kept and what was lost, in words
}

// String gives the whole story in one line, for the logbook.
func (r Recovery) String() string {
	parts := []string{r.File + ": " + r.Cause}
	if r.SetAsideAs != "" {
		parts = append(parts, "set aside as "+r.SetAsideAs)
	}
	if r.Outcome != "" {
		parts = append(parts, r.Outcome)
	}
	return strings.Join(parts, "; ")
}
