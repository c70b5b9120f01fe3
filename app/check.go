package app

import (
	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/store"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// Summary is what a sound configuration describes.
type Summary struct {
	Buses   int
	Devices int
	// Warnings are what is allowed, but probably not meant.
	Warnings []string
	// Slaves are the devices on PROFIBUS.
	Slaves []Slave
}

// Slave is a configured DP slave, as its master expects it.
type Slave struct {
	Name, Driver, Bus string
	Baud              fdl.Baud
	Peer              dp.PeerConfig
}

// Check validates a configuration file without opening any hardware. Its error
// has a line for each problem, with the line, the key and the remedy.
func Check(path string) (*Summary, error) {
	p, err := store.LoadFile(path)
	if err != nil {
		return nil, err
	}
	cfg := p.Config
	s := &Summary{Buses: cfg.Buses(), Devices: len(cfg.Devices)}
	for _, w := range cfg.Warnings {
		s.Warnings = append(s.Warnings, w.String())
	}
	for _, m := range cfg.Masters {
		for _, d := range m.Devices {
			s.Slaves = append(s.Slaves, Slave{d.Name, string(d.Driver), m.Name, m.DP.Bus.Baud, d.Peer})
		}
	}
	return s, nil
}

// ParseBaud reads a PROFIBUS rate as a configuration may spell it.
func ParseBaud(s string) (fdl.Baud, error) { return config.ParseBaud(s) }
