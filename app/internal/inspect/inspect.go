// Package inspect describes vendors' device description files.
package inspect

import (
	"fmt"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/gsd"
)

// File describes the file at path.
func File(path string, asJSON bool) (string, error) {
	data, err := config.ReadFile(path, gsd.MaxSize)
	if err != nil {
		return "", err
	}
	file, err := gsd.Parse(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	report := newGSDReport(file)
	if asJSON {
		return text.JSON(report)
	}
	return text.PrintableLines(report.String()), nil
}
