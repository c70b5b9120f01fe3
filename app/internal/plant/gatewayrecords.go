package plant

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/device"
)

// recordTimeout ends a record that is passed through before the device's own limit does.
const recordTimeout = 30 * time.Second

func (g *gatewayState) read(at device.Record, maxLen int, done func([]byte, pnio.Status)) {
	if x := g.proxy(at.Slot); x != nil && x.zones != nil {
		done(x.zones.Read(at.Subslot, at.Index))
		return
	}
	var data []byte
	g.passThrough(at, 0, func(ctx context.Context, port dpRecords, to RecordAddress) (err error) {
		length := max(maxLen, 1)
		if length >= port.most {
			length = 0
		}
		// A PLC asks for as much as its buffer holds, and the record may be far shorter.
		if data, err = port.read(ctx, to, length); length > 0 && errors.Is(err, errNoRoom) {
			data, err = port.read(ctx, to, 0)
		}
		return err
	}, func(status pnio.Status) { done(data, status) })
}

func (g *gatewayState) write(at device.Record, data []byte, done func(pnio.Status)) {
	if x := g.proxy(at.Slot); x != nil && x.zones != nil {
		x.zones.Write(at.Subslot, at.Index, data, func(p *point.Point) bool { return g.plant.ownerOf(p) != "" }, done)
		return
	}
	g.passThrough(at, len(data), func(ctx context.Context, port dpRecords, to RecordAddress) error { return port.write(ctx, to, data) }, done)
}

// passThrough runs a record as the DP-V1 index of that number, in the DP slot of its subslot.
func (g *gatewayState) passThrough(at device.Record, length int, run func(context.Context, dpRecords, RecordAddress) error, done func(pnio.Status)) {
	x, env := g.proxy(at.Slot), g.plant.env
	if x == nil || !x.peer.DPV1 || at.Index > 0xFF {
		done(pnio.RecordBadIndex)
		return
	}
	switch port := x.dpRecords(env.loop); {
	case length > port.most:
		done(pnio.RecordBadLength)
	case x.device.connection != exchanging:
		done(pnio.RecordUnavailable)
	default:
		env.later(func() error {
			ctx, cancel := context.WithTimeout(context.Background(), recordTimeout)
			defer cancel()
			return run(ctx, port, RecordAddress{Slot: int(at.Subslot) - 1, Index: int(at.Index)})
		}, func(err error) {
			if err != nil && !errors.As(err, new(dp.RecordError)) { // the PLC gets only a code
				x.device.reports.Add(g.plant.now, fmt.Sprintf("%s: the PLC's record %d of subslot %d failed: %v", x.slot.Name, at.Index, at.Subslot, err))
			}
			done(recordStatus(err))
		})
	}
}
