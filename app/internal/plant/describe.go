package plant

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/fdl"
)

// Describe gives the device description of a bus that a PLC uses, or of the first.
func (p *Plant) Describe(format, bus, version string) ([]byte, error) {
	if format != "gsd" {
		return nil, fmt.Errorf("there is no format %q", format)
	}
	slaves := busesOf[*slaveRole](p)
	if len(slaves) == 0 {
		return nil, errors.New(`a GSD file describes a DP slave, and no [profibus.NAME] table has role = "slave"`)
	}
	s, err := find("PROFIBUS slave", cmp.Or(bus, slaves[0].name()), slaves, (*slaveRole).name)
	if err != nil {
		return nil, err
	}
	g := rsg45.GSD{Ident: s.cfg.Ident, SetAddress: s.cfg.Address == fdl.DefaultAddress, Version: version, Layout: s.cfg.Layout}
	if !s.cfg.Auto {
		g.Baud = fdl.Baud(s.cfg.Serial.Baud)
	}
	return []byte(g.String()), nil
}
