package image_test

import (
	"bytes"
	"errors"
	"math"
	"testing"

	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

func up() *image.Device {
	d := image.New(2, 2)
	d.Down = ""
	return d
}

var errPending = errors.New("pending")

func send(t *testing.T, d *image.Device, offset int, b byte) *error {
	result := errPending
	d.Send(func() error { d.Out[offset] = b; return nil }, func(err error) {
		if !errors.Is(result, errPending) {
			t.Error("a write ended twice")
		}
		result = err
	})
	return &result
}

func TestSendEndsWithDelivery(t *testing.T) {
	d := up()
	d.Generation, d.Delivered = math.MaxUint32-1, math.MaxUint32-1 // about to wrap
	first, second := send(t, d, 0, 1), send(t, d, 1, 2)
	for i, want := range [][2]error{{errPending, errPending}, {nil, errPending}, {nil, nil}} {
		if d.Settle(); !errors.Is(*first, want[0]) || !errors.Is(*second, want[1]) {
			t.Errorf("after %d deliveries: %v and %v", i, *first, *second)
		}
		d.Delivered++
	}
}

func TestUnconfirmedWritesAreTakenBack(t *testing.T) {
	d := up()
	kept := send(t, d, 0, 0x11)
	d.Delivered = d.Generation
	lost := []*error{send(t, d, 0, 0x22), send(t, d, 0, 0x33)}
	d.Put(1, []byte{0x44})
	generation := d.Generation
	d.Down = "no answer"
	d.Settle()
	lost = append(lost, send(t, d, 0, 0x55))
	if *kept != nil || !bytes.Equal(d.Out, []byte{0x11, 0x44}) || d.Generation == generation {
		t.Errorf("the outputs are % X; the delivered write gave %v", d.Out, *kept)
	}
	for i, err := range lost {
		if *err == nil || errors.Is(*err, errPending) {
			t.Errorf("write %d gave %v", i, *err)
		}
	}
}

func TestWaitingWritesAreBounded(t *testing.T) {
	d := up()
	for range 10_000 {
		if !errors.Is(*send(t, d, 0, 1), errPending) {
			return
		}
	}
	t.Error("no write was refused")
}

func TestQuality(t *testing.T) {
	for _, c := range []struct {
		device  image.Device
		in, out point.Quality
	}{
		{image.Device{}, point.Good, point.Good},
		{*image.New(0, 0), point.Bad, point.Bad},
		{image.Device{Held: "Clear"}, point.Good, point.Bad},
		{image.Device{Frozen: true}, point.Uncertain, point.Good},
		{image.Device{Synced: true}, point.Good, point.Uncertain},
		{image.Device{Down: "lost", Frozen: true, Synced: true}, point.Bad, point.Bad},
	} {
		if in, out := c.device.Input(0), c.device.Output(0); in.Quality != c.in || out.Quality != c.out {
			t.Errorf("%+v gives %+v and %+v", c.device, in, out)
		}
	}
}
