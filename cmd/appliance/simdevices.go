package main

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/buskeeper/buskeeper/app"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/testrig"
)

// simIdent stands in where a configuration names none. It is no vendor's.
const simIdent = 0x4242

// stockSlaves are the devices of the demo's plant.
var stockSlaves = map[string]app.Slave{
	"feller-fp": {Peer: dp.PeerConfig{Address: 7}},
	"rsg45":     {Peer: dp.PeerConfig{Address: 5, Ident: simIdent, Cfg: []byte{0xD9, 0x91, 0xA4}, DPV1: true}},
	"generic":   {Peer: dp.PeerConfig{Address: 8, Ident: 0x000B, Cfg: []byte{0x20, 0x10}, DPV1: true}},
}

// simulate makes a device that suits what a master expects.
func simulate(s app.Slave, rates []fdl.Baud, zones int) (fdl.Station, error) {
	p := s.Peer
	if s.Driver == "feller-fp" {
		return testrig.NewFeller(testrig.FellerConfig{Address: p.Address, Rates: rates, Zones: zones, Cfg: p.Cfg})
	}
	cfg := dp.SlaveConfig{
		Address: p.Address, Rates: rates, Ident: p.Ident, Cfg: p.Cfg, DPV1: p.DPV1,
		Sync: true, Freeze: true, FailSafe: true, SetAddress: p.Address == fdl.DefaultAddress,
	}
	if p.LearnIdent {
		cfg.Ident = simIdent
	}
	if s.Driver == "rsg45" {
		return testrig.NewSlave(cfg, measure(p.Cfg))
	}
	return testrig.NewSlave(cfg, testrig.Loopback)
}

// measure fills an RSG45's input modules with slow waves.
func measure(cfg []byte) func(time.Duration, *dp.Slave) {
	modules, _ := dp.ParseIdentifiers(cfg)
	return func(now time.Duration, s *dp.Slave) {
		in, channel := s.Inputs()[:0], 1.0
		for _, m := range modules {
			if m.In == 2 {
				in = append(in, byte(now/(5*time.Second)), 0xFF)
				continue
			}
			for range m.In / 5 {
				value := float32(math.Round(1000*channel+200*math.Sin(now.Seconds()/channel/3)) / 100)
				in, channel = append(binary.BigEndian.AppendUint32(in, math.Float32bits(value)), 0x80), channel+1
			}
		}
	}
}
