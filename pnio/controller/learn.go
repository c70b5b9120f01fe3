package controller

import (
	"errors"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
)

const (
	maxAPIs = 8
	// listLength is enough for the identification or diagnoses of a large station.
	listLength = 16 << 10
)

// learn completes the expected submodules and connects. It asks at every attempt,
// since the device may have been replaced by one with another access point.
func (d *Device) learn(now time.Duration) {
	if d.cfg.hasAccessPoint() {
		d.connectTo(now, d.cfg.Submodules)
		return
	}
	d.phase = preparing
	d.dial()
	if len(d.cfg.Submodules) > 0 {
		d.readIdentification(now, []uint32{0}, nil)
		return
	}
	d.read(now, rpc.ReadImplicit, blocks.Record{Index: blocks.IndexAPIData, Length: listLength}, func(now time.Duration, data []byte, err error) {
		if errors.Is(err, ErrNoAnswer) {
			d.fail(now, d.callFault("reading the list of APIs", NoAccessPoint, err))
			return
		}
		apis := []uint32{0}
		list, _ := blocks.Parse(data) // API 0 alone will do
		if found := blocks.Find[*blocks.APIData](list); found != nil {
			apis = append(apis, found.APIs...)
		}
		slices.Sort(apis)
		apis = slices.Compact(apis)
		d.readIdentification(now, apis[:min(len(apis), maxAPIs)], nil)
	})
}

func (d *Device) readIdentification(now time.Duration, apis []uint32, plugged []pnio.Submodule) {
	if len(apis) == 0 {
		d.learnt(now, plugged)
		return
	}
	request := blocks.Record{API: apis[0], Index: blocks.ScopeAPI, Length: listLength}
	d.read(now, rpc.ReadImplicit, request, func(now time.Duration, data []byte, err error) {
		var list []blocks.Block
		if err == nil {
			list, err = blocks.Parse(data)
		}
		if err != nil && apis[0] == 0 {
			d.fail(now, d.callFault("reading what is in slot 0", NoAccessPoint, err))
			return
		}
		d.readIdentification(now, apis[1:], append(plugged, identified(list, apis[0])...))
	})
}

// identified lists the submodules of one API in a real identification.
func identified(list []blocks.Block, api uint32) (plugged []pnio.Submodule) {
	for _, ident := range blocks.All[*blocks.Identification](list) {
		for _, a := range ident.APIs {
			if a.API != api && !ident.NoAPI {
				continue
			}
			for _, m := range a.Modules {
				for _, s := range m.Submodules {
					plugged = append(plugged, pnio.Submodule{API: api, Slot: m.Slot, Subslot: s.Subslot, ModuleIdent: m.Ident, SubmoduleIdent: s.Ident})
				}
			}
		}
	}
	return plugged
}

func (d *Device) learnt(now time.Duration, plugged []pnio.Submodule) {
	d.plugged, d.dirty = plugged, true
	whole := d.cfg
	whole.Submodules = slices.Clone(whole.Submodules)
	for _, s := range plugged {
		if s.Slot == 0 && s.API == 0 && s.Subslot != 0 {
			whole.Submodules = append(whole.Submodules, s)
		}
	}
	if !whole.hasAccessPoint() {
		d.fail(now, because(NoAccessPoint, "the device lists nothing in slot 0; its GSDML is needed"))
	} else if err := whole.checkModules(); err != nil {
		d.fail(now, because(NoAccessPoint, "with what the device lists in slot 0, %v", err))
	} else {
		d.connectTo(now, whole.Submodules)
	}
}
