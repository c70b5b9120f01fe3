package device

import (
	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
)

// maxStoreWaiters bounds the I&M writes that wait for the disk.
const maxStoreWaiters = 8

// im is I&M0-4 of the device, which stands for all of its submodules.
func (d *Device) im(n int) blocks.Block {
	if n == 0 {
		im0 := blocks.IM0(d.cfg.IM0)
		return &im0
	}
	b := &blocks.IMText{Kind: blocks.TypeIM0 + blocks.Type(n), Text: string(d.store.IM[n-1])}
	if b.Kind == blocks.TypeIM4 && d.store.IM[n-1] == nil {
		b.Text = string(make([]byte, b.Size()))
	}
	return b
}

func (d *Device) writeIM(r *relation, at pnio.Address, n int, data []byte, then func(pnio.Status)) {
	list, err := blocks.Parse(data)
	text := blocks.Find[*blocks.IMText](list)
	switch {
	case n == 0 || at != deviceAddress:
		then(pnio.RecordDenied)
	case err != nil || len(list) != 1:
		then(pnio.RecordBadLength)
	case text == nil || text.Kind != blocks.TypeIM0+blocks.Type(n):
		then(pnio.RecordBadParameter)
	case len(d.store.waiting) >= maxStoreWaiters:
		then(pnio.RecordResourceBusy)
	default:
		kept := &d.store.IM[n-1]
		old := *kept
		*kept = append([]byte{}, text.Text...)
		done := await(d, r, pnio.RecordUnavailable, then)
		d.saveOrUndo(func() { *kept = old }, func(err error) {
			if err != nil {
				done(pnio.RecordWriteError)
				return
			}
			done(0)
		})
	}
}
