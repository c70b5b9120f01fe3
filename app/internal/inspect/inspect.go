// Package inspect describes vendors' device description files.
package inspect

import (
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
		return "", fmt.Errorf("%s: %w", path, err)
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
	if IsGSDML(data) {
		file, err := gsdml.Parse(data)
		if err != nil {
			return nil, err
		}
		return newGSDMLReport(file), nil
	}
	file, err := gsd.Parse(data)
	if err != nil {
		return nil, err
	}
	return newGSDReport(file), nil
}
