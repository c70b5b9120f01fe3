// Package inspect describes vendors' device description files.
package inspect

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/gsd"
	"github.com/buskeeper/buskeeper/pnio/gsdml"
)

// File describes the file at path.
func File(path string, asJSON bool) (string, error) {
	data, err := config.ReadFile(path, gsd.MaxSize)
	if err != nil {
		return "", err
	}
	return Data(path, data, asJSON)
}

// Data describes a file that has been read.
func Data(path string, data []byte, asJSON bool) (string, error) {
	report, err := read(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", text.Printable(path), err)
	}
	if asJSON {
		return text.JSON(report)
	}
	return text.PrintableLines(report.String()), nil
}

// IsGSDML goes by the content, as file names are not to be relied on.
func IsGSDML(data []byte) bool {
	const marksAndBlanks = "\x00\xEF\xBB\xBF\xFE\xFF \t\r\n"
	first := slices.IndexFunc(data, func(b byte) bool { return strings.IndexByte(marksAndBlanks, b) < 0 })
	return first >= 0 && data[first] == '<'
}

func read(data []byte) (fmt.Stringer, error) {
	if len(data) == 0 {
		return nil, errors.New("the file is empty; get it again from the vendor")
	}
	left := &room{maxReport}
	if IsGSDML(data) {
		file, err := gsdml.Parse(data)
		if err != nil {
			return nil, err
		}
		return left.gsdmlReport(file), left.err()
	}
	file, err := gsd.Parse(data)
	if err != nil {
		return nil, err
	}
	return left.gsdReport(file), left.err()
}

// maxReport is roughly in bytes. What a file defines once is listed at each use, so a
// small file could make a listing that fills the memory.
const maxReport = 16 << 20

// room is what is left of maxReport.
type room struct{ bytes int }

// take counts a line with these texts, and reports whether it fits.
func (r *room) take(texts ...string) bool {
	r.bytes -= 64
	for _, s := range texts {
		r.bytes -= len(s)
	}
	return r.bytes >= 0
}

// allowed also counts the work of picking a parameter's texts from a longer list.
func (r *room) allowed(p interface{ Allowed() string }, texts, ranges int) string {
	if r.bytes -= texts * (1 + ranges/32); r.bytes < 0 {
		return ""
	}
	return p.Allowed()
}

func (r *room) err() error {
	if r.bytes < 0 {
		return fmt.Errorf("its listing would be longer than %d MiB; look the names up in the file itself", maxReport>>20)
	}
	return nil
}
