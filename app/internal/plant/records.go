package plant

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/fdl/dp"
)

// This file reaches devices' records, and the appliance's own in the same way.
// The functions wait, so they are for goroutines other than the loop's.

// RecordAddress locates a record in a device.
type RecordAddress struct {
	Slot, Subslot, Index int // PROFIBUS has no subslots
}

// recordPort reads and writes one device's records. A length of 0 takes all there is.
type recordPort interface {
	read(ctx context.Context, at RecordAddress, length int) ([]byte, error)
	write(ctx context.Context, at RecordAddress, data []byte) error
	// plate reads I&M0.
	plate(ctx context.Context) (dp.IM0, error)
}

func (l *Loop) recordPort(ctx context.Context, device string) (recordPort, error) {
	return Ask(ctx, l, func(p *Plant) (recordPort, error) {
		d, err := p.Device(device)
		if err != nil {
			return nil, err
		}
		return d.records(l)
	})
}

func (d *Device) records(l *Loop) (recordPort, error) {
	if d.connection != exchanging {
		return nil, fmt.Errorf("%s is not exchanging data: %s", d.cfg.Name, d.connection.reason)
	}
	return d.side.records(l)
}

// ReadRecord reads a record of a device.
func (l *Loop) ReadRecord(ctx context.Context, device string, at RecordAddress, length int) ([]byte, error) {
	port, err := l.recordPort(ctx, device)
	if err != nil {
		return nil, err
	}
	return port.read(ctx, at, length)
}

// WriteRecord writes a record of a device.
func (l *Loop) WriteRecord(ctx context.Context, device string, at RecordAddress, data []byte) error {
	port, err := l.recordPort(ctx, device)
	if err != nil {
		return err
	}
	return port.write(ctx, at, data)
}

// ReadPlate reads a device's I&M0.
func (l *Loop) ReadPlate(ctx context.Context, device string) (dp.IM0, error) {
	port, err := l.recordPort(ctx, device)
	if err != nil {
		return dp.IM0{}, err
	}
	return port.plate(ctx)
}

// dpRecords is a DP-V1 slave's class 1 connection.
type dpRecords struct {
	loop    *Loop
	bus     string
	address byte
	most    int
}

func (s *slave) records(l *Loop) (recordPort, error) {
	if !s.peer.DPV1 {
		return nil, fmt.Errorf("%s is not set up for records; if it is a DP-V1 slave, add dpv1 = true", s.device.cfg.Name)
	}
	return s.dpRecords(l), nil
}

func (s *slave) dpRecords(l *Loop) dpRecords {
	return dpRecords{l, s.master.cfg.Name, s.peer.Address, min(cmp.Or(s.peer.MaxRecord, dp.MaxRecord), dp.MaxRecord)}
}

func (r dpRecords) run(ctx context.Context, job dp.Job, at RecordAddress, length int) ([]byte, error) {
	switch {
	case at.Slot > 254 || at.Index > 255 || at.Subslot != 0:
		return nil, errors.New("on PROFIBUS a slot is 0 to 254 and has no subslots, and an index is 0 to 255")
	case length > r.most:
		return nil, fmt.Errorf("%d bytes are too many; this device's records have at most %d", length, r.most)
	}
	job.Address, job.Slot, job.Index = r.address, byte(at.Slot), byte(at.Index)
	return r.loop.job(ctx, r.bus, job)
}

func (r dpRecords) read(ctx context.Context, at RecordAddress, length int) ([]byte, error) {
	return r.run(ctx, dp.Job{Kind: dp.ReadRecord, Length: byte(length)}, at, length)
}

func (r dpRecords) write(ctx context.Context, at RecordAddress, data []byte) error {
	job := dp.Job{Kind: dp.WriteRecord}
	job.Data.Set(data)
	_, err := r.run(ctx, job, at, len(data))
	return err
}

func (r dpRecords) plate(ctx context.Context) (dp.IM0, error) {
	at := RecordAddress{Index: dp.IMIndex}
	if err := r.write(ctx, at, dp.IMCall(0)); err != nil {
		return dp.IM0{}, fmt.Errorf("the device gives no I&M data: %w", err)
	}
	data, err := r.read(ctx, at, dp.IMCallLen+dp.IMLen)
	n, record, isCall := dp.ParseIMCall(data)
	plate, whole := dp.ParseIM0(record)
	if err == nil && (!isCall || n != 0 || !whole) {
		err = errors.New("the device's answer is no I&M0 record")
	}
	return plate, err
}

// instrument is a real RSG45's four records.
type instrument struct {
	port recordPort
	bus  rsg45.Bus
}

func (i instrument) Read(ctx context.Context, r rsg45.Record, length int) ([]byte, error) {
	return i.port.read(ctx, RecordAddress{Index: i.bus.Index(r)}, length)
}

func (i instrument) Write(ctx context.Context, r rsg45.Record, data []byte) error {
	return i.port.write(ctx, RecordAddress{Index: i.bus.Index(r)}, data)
}

// localRecords are the data manager's four records, as the console uses them.
type localRecords struct {
	records rsg45.Records
	turn    sync.Mutex
}

type localPort struct {
	loop *Loop
	user string
}

func (p localPort) Read(ctx context.Context, r rsg45.Record, _ int) ([]byte, error) {
	return Await(ctx, p.loop, func(plant *Plant, done func([]byte, error)) { plant.local.records.Read(r, done) })
}

func (p localPort) Write(ctx context.Context, r rsg45.Record, data []byte) error {
	return Do(ctx, p.loop, func(plant *Plant, done func(error)) {
		records := &plant.local.records
		records.Manager, records.User = plant.Data, p.user
		records.Write(r, data, done)
	})
}

// WithInstrument lends f a configured RSG45 or, without a name, the appliance
// itself. One borrower at a time has it, as a status belongs to the last command.
func (l *Loop) WithInstrument(ctx context.Context, device, user string, f func(rsg45.Client) error) error {
	var turn *sync.Mutex
	port, err := Ask(ctx, l, func(p *Plant) (rsg45.Port, error) {
		if device == "" {
			turn, p.local.records.Manager = &p.local.turn, p.Data
			return localPort{l, user}, nil
		}
		d, err := p.Device(device)
		if err != nil {
			return nil, err
		}
		if turn = &d.turn; d.cfg.Driver != config.RSG45 {
			return nil, fmt.Errorf("%s has the driver %s; this command is for an rsg45", device, d.cfg.Driver)
		}
		port, err := d.records(l)
		return instrument{port, d.profileBus()}, err
	})
	if err != nil {
		return err
	}
	turn.Lock()
	defer turn.Unlock()
	return f(rsg45.Client{Port: port})
}
