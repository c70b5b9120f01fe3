// Package recorder is a simulated RSG45: the data manager behind the profile, with
// made-up signals and a memory that lasts as long as the process.
package recorder

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/image"
	"github.com/buskeeper/buskeeper/app/internal/point"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/storage"
)

// Recorder is not for concurrent use.
type Recorder struct {
	manager *datamgr.Manager
	cfg     datamgr.Config
	signals point.List
	face    *rsg45.Face
	items   []rsg45.Item
	plc     *image.Device
	server  rsg45.DPV1
	log     func(string)
	now     time.Duration
}

// New returns a recorder with the modules that the identifiers name. Its inputs
// show slow waves; what the master sends goes to channels of its own. It has four
// batches, limits 1-4 (upper, lower, gradient, out of band) and remote relays 5-12.
func New(identifiers []byte, log func(text string)) (*Recorder, error) {
	var layout rsg45.Layout
	for _, id := range identifiers {
		i := slices.IndexFunc(rsg45.Modules, func(m rsg45.Module) bool { return m.Identifier == id })
		if i < 0 {
			return nil, fmt.Errorf("an RSG45 has no module with the identifier %02X", id)
		}
		layout = append(layout, rsg45.Slot{Module: rsg45.Modules[i]})
	}
	toPLC, fromPLC, _ := dp.DataLengths(identifiers)
	r := &Recorder{manager: datamgr.New(), items: layout.Items(), plc: image.New(fromPLC, toPLC), log: log}
	r.face = rsg45.NewFace(r.manager, rsg45.Profibus, log)
	r.server = rsg45.DPV1{
		Records: &r.face.Records, Plate: dp.IM0{OrderID: "RSG45 simulator", Serial: "1", SoftwareRevision: [4]byte{'V', 1}},
		SaveTags: func(_ []byte, done func(error)) { done(nil) }, // the server itself remembers them
	}
	r.setUp()
	r.manager.Start(memory{r}, datamgr.Hardware{})
	return r, r.configure()
}

// setUp gives the inputs the channels from the first on, and the outputs those from the last down.
func (r *Recorder) setUp() {
	c := &r.cfg
	c.Scan, c.SaveInterval = datamgr.DefaultScan, time.Hour
	for i := range c.Universal {
		n := float64(i + 1)
		c.Universal[i] = &datamgr.UniversalConfig{
			Scale: 1, Total: datamgr.TotalConfig{Base: time.Second, Factor: 1},
			Source: r.signal(func(t float64) float64 { return math.Round(1000*n+200*math.Sin(t/n/3)) / 100 }),
		}
	}
	for i := range c.Digital {
		period := float64(10 * (i + 1))
		c.Digital[i] = &datamgr.DigitalConfig{
			Function: datamgr.OperatingTime, Factor: 1,
			Source: r.signal(func(t float64) float64 { return math.Floor(2 * math.Mod(t, period) / period) }),
		}
	}
	var used [2][2]int // by state and output
	for i, it := range r.items {
		state, output := int(point.FromBool(it.Form == rsg45.StateBit)), int(point.FromBool(it.Output))
		count := [2]int{datamgr.Universals, datamgr.Digitals}[state]
		if used[state][0]+used[state][1] == count {
			continue
		}
		used[state][output]++
		number := used[state][0]
		switch {
		case it.Output && state == 1:
			number = count + 1 - used[1][1]
			c.Digital[number-1] = &datamgr.DigitalConfig{Source: datamgr.Fieldbus, Function: datamgr.Event, Factor: 1}
		case it.Output:
			number = count + 1 - used[0][1]
			c.Universal[number-1].Source = datamgr.Fieldbus
		}
		r.items[i].Name = fmt.Sprint([2]string{"u", "d"}[state], number)
	}
	for i, l := range []datamgr.LimitConfig{
		{Kind: datamgr.Upper, Thresholds: datamgr.Thresholds{Value: 100}},
		{Kind: datamgr.Lower, Thresholds: datamgr.Thresholds{Value: 0}},
		{Kind: datamgr.Gradient, Thresholds: datamgr.Thresholds{Value: 10, Span: time.Second}},
		{Kind: datamgr.OutOfBand, Thresholds: datamgr.Thresholds{Value: 0, Value2: 100}},
	} {
		l.Channel, l.Relay, c.Limit[i] = "u1", i+1, &l
	}
	for i := range c.Relay {
		c.Relay[i] = &datamgr.RelayConfig{Remote: i >= 4}
	}
	for i := range c.Batch {
		c.Batch[i] = &datamgr.BatchConfig{Counter: "u1"}
	}
}

func (r *Recorder) signal(at func(seconds float64) float64) (name string) {
	name = fmt.Sprint("signal", len(slices.Collect(r.signals.Names())))
	r.signals.Add(&point.Point{Name: name, Read: func() point.Sample {
		return point.Sample{Number: at(r.now.Seconds()), Quality: point.Good}
	}})
	return name
}

func (r *Recorder) configure() error {
	cfg, table := r.cfg, point.Table{r.manager, &r.signals}
	if problems := r.manager.Configure(&cfg, table); len(problems) > 0 {
		return problems[0].Err
	}
	r.face.Bind(r.items, r.plc, table)
	return nil
}

// Behave runs the recorder behind a DP slave. Call it before and after each request.
func (r *Recorder) Behave(now time.Duration, s *dp.Slave) {
	r.now, r.plc.At, r.plc.Down = now, now, "no data from the master"
	if s.Status().OutputsValid {
		r.plc.Down = ""
		copy(r.plc.In, s.Outputs())
	}
	if r.face.Watch(now); r.manager.Step(now) {
		r.face.Publish()
	}
	copy(s.Inputs(), r.plc.Out)
	if req, ok := s.TakeRecord(); ok {
		id := req.ID
		r.server.Serve(req, func(data []byte, err dp.RecordError) { s.AnswerRecord(id, data, err) })
	}
}

// memory is the recorder's datamgr.Store. The manager itself holds all that it would keep.
type memory struct{ r *Recorder }

func (memory) Load(_ string, done func([]byte, error)) { done(nil, nil) }

func (m memory) Keep(c storage.Change) {
	for _, e := range c.Entries {
		m.r.log(e.Text)
	}
}

func (m memory) Commit(c storage.Change, done func(error)) {
	m.Keep(c)
	done(nil)
}

func (m memory) SaveLimits(changed map[int]datamgr.Thresholds, _ string, done func(error)) {
	for number, t := range changed {
		l := *m.r.cfg.Limit[number-1]
		l.Thresholds, m.r.cfg.Limit[number-1] = t, &l
	}
	done(m.r.configure())
}
