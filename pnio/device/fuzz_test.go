package device_test

import (
	"errors"
	"testing"

	"github.com/buskeeper/buskeeper/pnio/device"
)

// FuzzRetained demands that a stored state, which an import can bring, is refused or leaves a device that works.
func FuzzRetained(f *testing.F) {
	f.Add(wholeLife(f).app.stored)
	f.Add([]byte(`{"version":1,"name":"a","ip":[10,0,0,2,255,0,0,0,0,0,0,0],"im":["QQ==",null,"",null],` +
		`"physical":{"legacy_names":true,"records":{"98347":"AgAADAEAAAAAAIAB"}}}`))
	f.Fuzz(func(t *testing.T, state []byte) {
		r := newRig(t, twoPorts)
		r.cfg.Retained = state
		if _, err := device.New(r.cfg, r, r.full); errors.Is(err, device.ErrRetained) {
			return
		}
		r.app.stored = state
		r.boot()
		r.recovers()
	})
}
