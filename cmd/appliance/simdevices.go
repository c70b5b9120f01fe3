package main

import (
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
func simulate(s app.Slave, rates []fdl.Baud, zones int, log func(string)) (fdl.Station, error) {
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
		behave, err := app.RSG45Behaviour(p.Cfg, log)
		if cfg.DPV1 = true; err != nil {
			return nil, err
		}
		return testrig.NewSlave(cfg, behave)
	}
	return testrig.NewSlave(cfg, testrig.Loopback)
}
