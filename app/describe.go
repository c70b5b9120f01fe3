package app

import (
	"fmt"

	"github.com/buskeeper/buskeeper/app/internal/store"
)

// Describe gives the file that a PLC's engineering tool needs for a configuration.
// The format is "gsd" or "gsdml". Without a bus it takes the first that a PLC uses.
func Describe(format, configFile, bus, version string) ([]byte, error) {
	p, err := store.LoadFile(configFile)
	if err != nil {
		return nil, err
	}
	file, err := p.Describe(format, bus, version)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", configFile, err)
	}
	return file, nil
}
