package plant

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/storage"
)

// This file has what a user can ask of a PROFIBUS master. The functions wait for
// the bus, so they are for goroutines other than the loop's.

// pollPause spaces the looks at something that has no callback.
const pollPause = 10 * time.Millisecond

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// SetMode changes a master's mode, and returns when the bus is in it. The mode is
// stored first: a power cut must not put a machine back to work that was stopped.
// A disk that fails does not keep a bus from stopping.
func (l *Loop) SetMode(ctx context.Context, bus string, mode dp.Mode) error {
	m, err := Ask(ctx, l, func(p *Plant) (*Master, error) {
		m, err := p.Master(bus)
		if err == nil && mode < m.bus.WantedMode() {
			m.bus.SetMode(mode)
		}
		return m, err
	})
	if err != nil {
		return err
	}
	stored := storage.Value{Key: m.modeKey()}
	if mode != dp.Operate {
		stored.Data = []byte{byte(mode)}
	}
	notStored := l.env.Settings.Put(stored)
	for reached := false; !reached && err == nil; {
		reached, err = Ask(ctx, l, func(*Plant) (bool, error) {
			m.bus.SetMode(mode)
			return m.bus.Status().Master.Mode == mode || m.bus.Down() != "" || m.trouble.state == StateStarting, nil
		})
		if !reached && err == nil {
			err = pause(ctx, pollPause)
		}
	}
	if err == nil && notStored != nil {
		return fmt.Errorf("the mode holds only until the next start: %w", notStored)
	}
	return err
}

// Control sends Sync, Freeze or their ends to a group, 1-8.
func (l *Loop) Control(ctx context.Context, bus string, control dp.Control, group int) error {
	return Do(ctx, l, func(p *Plant, done func(error)) {
		m, err := p.Master(bus)
		if err == nil {
			err = m.checkGroup(control, group)
		}
		if err != nil {
			done(err)
			return
		}
		m.bus.Control(control, 1<<(group-1), func(err error) { done(plain(err)) })
	})
}

// checkGroup keeps a command from a slave that would leave data exchange over it.
func (m *Master) checkGroup(control dp.Control, group int) error {
	key, members := "freeze", 0
	if control&(dp.Sync|dp.Unsync) != 0 {
		key = "sync"
	}
	for _, s := range m.slaves {
		if s.peer.Groups&(1<<(group-1)) == 0 {
			continue
		}
		if members++; key == "sync" && !s.peer.Sync || key == "freeze" && !s.peer.Freeze {
			return fmt.Errorf("%s is in group %d but lacks %s = true", s.device.cfg.Name, group, key)
		}
	}
	if members == 0 {
		return fmt.Errorf("no device is in group %d; give some %s = true", group, key)
	}
	return nil
}

// plain drops the package prefix from an error that is meant for a user.
func plain(err error) error {
	if err == nil || !strings.HasPrefix(err.Error(), "dp: ") {
		return err
	}
	return errors.New(strings.TrimPrefix(err.Error(), "dp: "))
}

var (
	errNoAnswer = errors.New("no answer")
	errRefused  = errors.New("the station answers")
)

// job runs a job, waiting its turn behind another, and gives its data.
func (l *Loop) job(ctx context.Context, bus string, job dp.Job) ([]byte, error) {
	for {
		r, err := Await(ctx, l, func(p *Plant, done func(dp.JobResult, error)) {
			unit, err := p.masterLine(bus)
			if err != nil {
				done(dp.JobResult{}, err)
				return
			}
			unit.Submit(job, func(r *dp.JobResult, err error) {
				if err != nil {
					r = &dp.JobResult{}
				}
				done(*r, err)
			})
		})
		switch {
		case err == nil:
			return r.Data.Bytes(), jobError(&r)
		case !errors.Is(err, dp.ErrPending):
			return nil, plain(err)
		}
		if err := pause(ctx, pollPause); err != nil {
			return nil, err
		}
	}
}

var errNoRoom = errors.New("the record does not fit between two bus cycles")

func jobError(r *dp.JobResult) error {
	switch r.Outcome {
	case dp.JobOK:
		return nil
	case dp.JobNoAnswer:
		return errNoAnswer
	case dp.JobRefused:
		return fmt.Errorf("%w %v", errRefused, r.Reply)
	case dp.JobFailed:
		return r.Error
	case dp.JobTimeout:
		return errors.New("the device did not finish in time, and is being started again; a write may or may not have acted")
	case dp.JobIllegal:
		return fmt.Errorf("the device's reply does not suit the request: %s", text.Hex(r.Data.Bytes()))
	case dp.JobNoRoom:
		return fmt.Errorf("%w; lengthen cycle by %v", errNoRoom, r.Needs.Truncate(time.Millisecond)+time.Millisecond)
	}
	return errors.New("the connection was lost meanwhile; a write may or may not have acted")
}

// Station is what any DP slave tells whoever asks.
type Station struct {
	Address int    `json:"address"`
	Ident   int    `json:"ident"`
	Cfg     string `json:"cfg"`
	Owner   *int   `json:"owner"` // nil if it has none
	Flags   string `json:"flags"`
}

// Identify asks a station for its diagnosis and identifiers, which disturbs no master.
func (l *Loop) Identify(ctx context.Context, bus string, address byte) (Station, error) {
	data, err := l.job(ctx, bus, dp.Job{Kind: dp.ReadDiagnosis, Address: address})
	d, ok := dp.ParseDiagnosis(data)
	if err == nil && !ok {
		err = errors.New("the station is no DP slave")
	}
	if err != nil {
		return Station{}, fmt.Errorf("address %d: %w", address, err)
	}
	s := Station{Address: int(address), Ident: int(d.Ident), Flags: d.Flags.String()}
	if d.Master != dp.NoMaster {
		s.Owner = new(int(d.Master))
	}
	if cfg, err := l.job(ctx, bus, dp.Job{Kind: dp.ReadCfg, Address: address}); err == nil { // not every slave tells
		s.Cfg = text.Hex(cfg)
	}
	return s, nil
}

// Readdress gives a slave a new address with Set_Slave_Add, and checks that it is there.
func (l *Loop) Readdress(ctx context.Context, bus string, from, to byte) (Station, error) {
	switch _, err := l.job(ctx, bus, dp.Job{Kind: dp.ReadDiagnosis, Address: to}); {
	case err == nil:
		return Station{}, fmt.Errorf("address %d is taken; choose a free one", to)
	case !errors.Is(err, errNoAnswer):
		return Station{}, fmt.Errorf("address %d: %w", to, err)
	}
	old, err := l.Identify(ctx, bus, from)
	if err != nil {
		return old, err
	}
	if old.Owner != nil {
		return old, fmt.Errorf("the slave belongs to master %d, and takes an address only while it has none; stop that master first", *old.Owner)
	}
	job := dp.Job{Kind: dp.SetAddress, Address: from}
	job.Data.Set([]byte{to, byte(old.Ident >> 8), byte(old.Ident), 0})
	// A lost acknowledge proves as little as a received one.
	if _, err := l.job(ctx, bus, job); err != nil && !errors.Is(err, errNoAnswer) {
		return old, fmt.Errorf("the slave takes no address from the bus, so use its switches: %w", err)
	}
	const tries = 10 // it may store the address and restart
	for range tries {
		if s, err := l.Identify(ctx, bus, to); !errors.Is(err, errNoAnswer) {
			return s, err
		}
		if err := pause(ctx, 300*time.Millisecond); err != nil {
			return old, err
		}
	}
	return old, fmt.Errorf("the slave does not answer at address %d; its address may be locked, or need a power cycle to take effect", to)
}
