package rsg45

import (
	"fmt"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/app/internal/point"
)

// monitorBurst is how many changes a minute the status monitor logs singly.
const monitorBurst = 300

// Face shows a data manager to one PLC as an RSG45. In the image, In comes from the
// PLC and Out goes to it.
type Face struct {
	Records Records
	// Monitor shows and logs the status bytes that the PLC sends.
	Monitor bool

	gives   []given
	takes   []*taken
	former  []*taken // those before Unbind, for Bind to go on with
	plc     *image.Device
	running bool
	log     *logbook.Throttle
}

type given struct {
	Item
	source *point.Point // nil for an unused position
	sides  *datamgr.Sides
}

type taken struct {
	Item
	point  *point.Point
	status int // the last one logged, or -1
}

// NewFace returns a face with no layout. Log gets the status monitor's lines.
func NewFace(manager *datamgr.Manager, bus Bus, log func(text string)) *Face {
	f := &Face{Records: Records{Manager: manager, Bus: bus, PLC: true}, log: logbook.NewThrottle("the status monitor", log)}
	f.log.Burst = monitorBurst
	return f
}

// Unbind takes the PLC's values away from their channels.
func (f *Face) Unbind() {
	for _, t := range f.takes {
		f.Records.Manager.Feed(t.Name, nil)
	}
	f.gives, f.takes, f.former = nil, nil, append(f.former, f.takes...)
}

// Bind ties a layout's items to their points. It must follow each Configure of the
// manager. Output data for a channel that another bus feeds is not used.
func (f *Face) Bind(items []Item, plc *image.Device, points point.Table) {
	f.Unbind()
	m := f.Records.Manager
	for _, it := range items {
		if !it.Output {
			f.gives = append(f.gives, given{it, points.Point(it.Name), m.Sides(it.Name)})
			continue
		}
		t := f.take(it, plc)
		for _, o := range f.former { // so that no pulse is lost over a change elsewhere
			if o.Item == it && f.plc == plc {
				t = o
			}
		}
		if it.Name != "" && m.Feed(it.Name, t.point) {
			f.takes = append(f.takes, t)
		}
	}
	f.plc, f.former = plc, nil
}

func (f *Face) take(it Item, plc *image.Device) *taken {
	read := func() (point.Sample, byte) { return it.get(plc.In, plc.InputAt(it.Offset, 0)) }
	p := &point.Point{Name: it.Name, Read: func() point.Sample {
		s, _ := read()
		return s
	}}
	if offset, bit, isState := it.stateBit(); isState {
		p.Rises = plc.Edges(offset, bit)
	} else {
		p.Received = func() (byte, bool) {
			_, status := read()
			return status, f.Monitor && plc.Down == ""
		}
	}
	return &taken{Item: it, point: p, status: -1}
}

// Watch follows the PLC. It is for every turn of the loop.
func (f *Face) Watch(now time.Duration) {
	running := f.plc != nil && f.plc.Down == ""
	if f.running && !running {
		f.Records.Manager.ReleaseRelays(&f.Records)
	}
	f.running = running
	for _, t := range f.takes {
		if t.point.Received == nil {
			continue
		}
		switch status, shown := t.point.Received(); {
		case !shown:
			t.status = -1
		case int(status) != t.status:
			t.status = int(status)
			channel := strings.TrimPrefix(t.Name, "u")
			f.log.Add(now, fmt.Sprintf("%s %s:%02Xh %s", [...]string{"DP", "PN"}[f.Records.Bus], channel, status, StatusName(status)))
		}
	}
	f.log.Tick(now)
}

// Publish writes the points for the PLC. It is for every scan.
func (f *Face) Publish() {
	for _, g := range f.gives {
		var s point.Sample
		if g.source != nil {
			s = g.source.Read()
		}
		g.write(f.plc, f.Records.Bus, s, byte(*g.sides))
	}
}

// Undefined is what a PLC gets while the data manager does not run: every value marked bad.
func Undefined(items []Item, size int, bus Bus) []byte {
	data := make([]byte, size)
	for _, it := range items {
		if !it.Output {
			it.put(data[it.Offset:], bus, point.Sample{}, 0)
		}
	}
	return data
}
