package device

import (
	"bytes"
	"errors"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/dcp"
)

const resetAll = ResetApplication | ResetCommunication | ResetEngineering

var resetModes = map[uint16]Reset{
	1: ResetApplication, 2: ResetCommunication, 3: ResetEngineering, 4: resetAll, 8: resetAll, 9: resetAll,
}

// set carries out a DCP Set an item at a time, and answers when all are done.
func (d *Device) set(from asker, items []dcp.Block) {
	if d.station.changing {
		if from == d.search.setting {
			return
		}
		d.answerDCP(from, dcp.Success, dcp.Answers(items, func(b dcp.Block) dcp.Block { return dcp.ResultBlock(b.Option, dcp.NoResource) }))
		return
	}
	for i := range items {
		items[i].Value = bytes.Clone(items[i].Value)
	}
	d.station.changing, d.search.setting = true, from
	var results []dcp.Block
	var next func()
	next = func() {
		if len(results) == len(items) {
			d.station.changing, d.search.setting = false, asker{}
			d.answerDCP(from, dcp.Success, results)
			return
		}
		b := items[len(results)]
		d.setItem(b, func(r dcp.Result) {
			results = append(results, dcp.ResultBlock(b.Option, r))
			d.later(next)
		})
	}
	next()
}

func (d *Device) setItem(b dcp.Block, then func(dcp.Result)) {
	finish := func(err error) {
		switch {
		case errors.Is(err, errInOperation):
			then(dcp.InOperation)
		case err != nil:
			then(dcp.NoResource)
		default:
			then(dcp.OK)
		}
	}
	permanent := b.Prefix&dcp.Permanent != 0
	switch b.Option {
	case dcp.Begin, dcp.End:
		then(dcp.OK)
	case dcp.Signal:
		d.app.Signal()
		then(dcp.OK)
	case dcp.Name:
		switch name := string(b.Value); {
		case name != "" && pnio.CheckName(name) != nil:
			then(dcp.NotSet)
		case d.cfg.ReadOnlyDCP:
			then(readOnly(name == d.station.name))
		default:
			d.setName(name, permanent, finish)
		}
	case dcp.IP:
		if len(b.Value) != 12 {
			then(dcp.NotSet)
			return
		}
		switch ip, err := checkAddress([12]byte(b.Value)); {
		case err != nil:
			then(dcp.NotSet)
		case d.cfg.ReadOnlyDCP:
			then(readOnly(ip == d.station.address()))
		default:
			d.setIP([12]byte(b.Value), permanent, finish)
		}
	case dcp.Reset, dcp.FactoryReset:
		what := resetAll
		if b.Option == dcp.Reset {
			what = resetModes[b.Prefix>>1]
		}
		switch {
		case what == 0:
			then(dcp.SuboptionUnsupported)
		case d.cfg.ReadOnlyDCP:
			then(dcp.LocalReasons)
		default:
			d.reset(what, finish)
		}
	default:
		then(unsupported(b.Option))
	}
}

// readOnly lets a controller set what is already so, as some do at every start-up.
func readOnly(unchanged bool) dcp.Result {
	if unchanged {
		return dcp.OK
	}
	return dcp.LocalReasons
}
