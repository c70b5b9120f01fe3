package datamgr

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/storage"
)

// Why a batch refuses a command.
var (
	ErrMissingEntry  = errors.New("a required entry is missing")
	ErrNoUser        = errors.New("no responsible user is logged in")
	ErrRunning       = errors.New("the batch is already running")
	ErrNotConfigured = errors.New("the batch is not configured")
	ErrControlled    = errors.New("the batch is run by a control input")
	ErrAutoNumber    = errors.New("automatic batch numbers are on")
)

// User is who starts or stops a batch. The zero value is nobody in particular.
type User struct{ ID, Name string }

func (u User) String() string {
	if u == (User{}) {
		return ""
	}
	return u.ID + ";" + u.Name
}

// BatchState is what a batch retains.
type BatchState struct {
	Running     bool   `json:"running"`
	Designation string `json:"designation"`
	Name        string `json:"name"`
	Number      string `json:"number"`
	Preset      string `json:"preset"`
	LastNumber  uint64 `json:"last_auto_number,omitempty"`
	ControlHigh bool   `json:"control_high,omitempty"`

	Started   time.Time `json:"started,omitzero"`
	StartedBy string    `json:"started_by,omitempty"`
	Seconds   float64   `json:"duration_s"` // while the appliance ran; no clock can spoil it
	Counter   float64   `json:"counter"`
	// Interrupted says that the appliance restarted during the batch, so some of it was not seen.
	Interrupted bool `json:"interrupted,omitempty"`
}

type batch struct {
	cfg *BatchConfig
	BatchState
	Figures map[string]*figures `json:"figures,omitempty"` // by channel
}

// Batch gives a batch's state, and whether it is configured. Numbers are from 1.
func (m *Manager) Batch(number int) (BatchState, bool) {
	b := &m.batches[number-1]
	return b.BatchState, b.cfg != nil
}

func (s *BatchState) field(f Field) *string {
	return [...]*string{&s.Designation, &s.Name, &s.Number, &s.Preset}[f]
}

// SetBatchField sets an entry of a stopped batch. A preset must be a number.
func (m *Manager) SetBatchField(number int, f Field, value string, done func(error)) {
	m.changeBatch(number, done, func(b *batch) (storage.Change, error) {
		switch {
		case b.Running:
			return storage.Change{}, ErrRunning
		case f == Number && b.cfg.AutoNumber:
			return storage.Change{}, ErrAutoNumber
		}
		*b.field(f) = value
		return storage.Change{}, nil
	})
}

// RunBatch starts or stops a batch. Stopping one that is stopped does nothing.
func (m *Manager) RunBatch(number int, run bool, user User, done func(error)) {
	m.changeBatch(number, done, func(b *batch) (storage.Change, error) {
		name, known := m.cfg.Users[user.ID]
		switch {
		case b.cfg.Control != 0:
			return storage.Change{}, ErrControlled
		case run && b.Running:
			return storage.Change{}, ErrRunning
		case len(m.cfg.Users) > 0 && (!known || name != user.Name):
			return storage.Change{}, ErrNoUser
		case run:
			return m.startBatch(b, number, user)
		}
		return m.endBatch(b, number, user, "stopped by command"), nil
	})
}

// changeBatch tries a change on a copy, which takes the batch's place once it is on disk.
func (m *Manager) changeBatch(number int, done func(error), change func(*batch) (storage.Change, error)) {
	m.transact(done, func() (storage.Change, func(), error) {
		b := &m.batches[number-1]
		if b.cfg == nil {
			return storage.Change{}, nil, ErrNotConfigured
		}
		after := *b
		c, err := change(&after)
		if err != nil || after.BatchState == b.BatchState { // a PLC may well repeat an entry for ever
			return c, nil, err
		}
		*b, after = after, *b
		c.Values = append(c.Values, m.snapshot())
		*b, after = after, *b
		return c, func() {
			if after.cfg = b.cfg; !b.Running || !after.Running {
				*b = after
			}
		}, nil
	})
}

func (m *Manager) startBatch(b *batch, number int, user User) (storage.Change, error) {
	for f, required := range b.cfg.Required {
		if required && *b.field(Field(f)) == "" && (Field(f) != Number || !b.cfg.AutoNumber) {
			return storage.Change{}, ErrMissingEntry
		}
	}
	if b.cfg.AutoNumber {
		b.LastNumber++
		b.Number = strconv.FormatUint(b.LastNumber, 10)
	}
	b.Running, b.Started, b.StartedBy, b.Seconds, b.Counter, b.Interrupted = true, m.wall().UTC(), user.String(), 0, 0, false
	b.Figures = map[string]*figures{}
	m.measure(b, 0)
	return batchEntries(number, "started", user), nil
}

func (m *Manager) endBatch(b *batch, number int, user User, cause string) storage.Change {
	if !b.Running {
		return storage.Change{}
	}
	b.Running = false
	r := Report{Batch: number, BatchState: b.BatchState, Ended: m.wall().UTC(), EndedBy: user.String(), Cause: cause, Channels: m.reportChannels(b)}
	b.Figures = nil
	c := batchEntries(number, "terminated", user)
	if data, err := json.Marshal(r); err == nil {
		c.Reports = [][]byte{data}
	} else {
		c.Entries = append(c.Entries, logbook.Entry(logbook.Batch, "", "Its report cannot be written: "+err.Error()))
	}
	return c
}

func batchEntries(number int, verb string, user User) storage.Change {
	texts := []string{fmt.Sprintf("Batch %d %s", number, verb)}
	if user.ID != "" {
		texts = append(texts, "Remote ("+user.ID+")")
	}
	return logged(logbook.Batch, fmt.Sprint("batch", number), "", texts...)
}

// scanBatch measures, and starts or stops what needs no command. That cannot wait
// for the disk: the process does not.
func (m *Manager) scanBatch(b *batch, number int, dt time.Duration) {
	if b.Running && dt > 0 {
		m.measure(b, dt)
	}
	if !m.settled() || b.cfg == nil && !b.Running {
		return
	}
	var c storage.Change
	before := b.BatchState
	preset, _ := strconv.ParseFloat(cmp.Or(b.Preset, "0"), 64) // it was checked when it was set
	switch {
	case b.cfg == nil:
		c = m.endBatch(b, number, User{}, "removed from the configuration")
	case b.Running && preset > 0 && b.cfg.Counter != "" && b.Counter >= preset:
		c = m.endBatch(b, number, User{}, "the counter reached the preset")
	case b.cfg.Control != 0:
		c = m.followControl(b, number)
	}
	if b.BatchState != before {
		c.Values = append(c.Values, m.snapshot())
		m.store.Keep(c)
	}
}

// followControl acts on edges, so a batch that its preset has ended stays ended.
func (m *Manager) followControl(b *batch, number int) storage.Change {
	in := m.digital[b.cfg.Control-1].value
	if !in.Usable() {
		return storage.Change{}
	}
	rose := in.Bool() && !b.ControlHigh
	if b.ControlHigh = in.Bool(); !b.ControlHigh {
		return m.endBatch(b, number, User{}, "stopped by its control input")
	}
	if !rose || b.Running {
		return storage.Change{}
	}
	c, err := m.startBatch(b, number, User{})
	if err != nil {
		return logged(logbook.Batch, fmt.Sprint("batch", number), "", fmt.Sprintf("Batch %d cannot start: %v", number, err))
	}
	return c
}
