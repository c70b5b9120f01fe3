package device

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
)

// ErrRetained says that Config.Retained is damaged, or of a later version.
var ErrRetained = errors.New("device: the retained state cannot be read")

const (
	retainedVersion = 1
	retryAfter      = 10 * time.Second
)

// retained is what survives a restart.
type retained struct {
	Version  int       `json:"version"`
	Name     string    `json:"name,omitempty"`
	IP       [12]byte  `json:"ip,omitzero"`
	IM       [4][]byte `json:"im,omitzero"` // the texts of I&M1-4; nil if never written
	Physical physical  `json:"physical,omitzero"`
}

// store keeps one write in flight, and folds the changes made meanwhile into the
// next one.
type store struct {
	retained
	onDisk  []byte // nil if a failure has left that unknown
	dirty   bool
	busy    bool
	waiting []func(error)
	err     error
	retryAt time.Duration
}

func (s *store) load(state []byte) error {
	s.Version = retainedVersion
	if len(state) > 0 {
		s.Version = 0
		if err := json.Unmarshal(state, &s.retained); err != nil {
			return fmt.Errorf("%w: %w", ErrRetained, err)
		}
		if s.Version != retainedVersion {
			return fmt.Errorf("%w: it has version %d", ErrRetained, s.Version)
		}
	}
	_, err := checkAddress(s.IP)
	if err == nil && s.Name != "" {
		err = pnio.CheckName(s.Name)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrRetained, err)
	}
	s.onDisk = s.encode()
	return nil
}

func (s *store) encode() []byte {
	state, _ := json.Marshal(s.retained) // plain data cannot fail
	return state
}

// save stores the retained state. Then, if not nil, learns whether that worked.
func (d *Device) save(then func(error)) {
	d.store.dirty = true
	if then != nil {
		d.store.waiting = append(d.store.waiting, then)
	}
	d.flush()
}

// saveOrUndo is save for a change that is to be refused if it cannot be kept.
func (d *Device) saveOrUndo(undo func(), then func(error)) {
	d.save(func(err error) {
		if err != nil {
			undo()
		}
		then(err)
	})
}

func (d *Device) flush() {
	s := &d.store
	if s.busy || !s.dirty {
		return
	}
	state, waiting := s.encode(), s.waiting
	s.busy, s.dirty, s.waiting = true, false, nil
	done := d.awaitError(func(err error) {
		s.onDisk, s.err = state, err
		if err != nil {
			s.onDisk, s.retryAt = nil, d.now+retryAfter
		}
		for _, then := range waiting {
			then(err)
		}
		s.busy = false
		d.flush()
	})
	// A controller sends the same records at every start-up; spare the flash.
	if bytes.Equal(state, s.onDisk) {
		done(nil)
		return
	}
	d.app.Store(bytes.Clone(state), done)
}

func (d *Device) stepStore() time.Duration {
	switch s := &d.store; {
	case s.err == nil || s.busy:
	case d.now < s.retryAt:
		return s.retryAt
	default:
		d.save(nil)
	}
	return pnio.Never
}
