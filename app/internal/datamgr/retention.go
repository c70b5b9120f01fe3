package datamgr

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/storage"
)

// retainedKey holds all that the data manager retains, as one value, so that
// totals and batches are always of the same moment.
const retainedKey = "datamgr"

type retained struct {
	calendar
	Totals  map[string]Total `json:"totals"`
	Batches *[Batches]batch  `json:"batches"`
}

const (
	maxTransactions = 64
	reloadPause     = 5 * time.Second
)

type retention struct {
	restored    bool
	loadFailure error
	reloadAt    time.Duration

	calendar calendar
	dateAt   time.Duration // when to look at the date again
	wallZero time.Time     // the wall time at which the monotonic clock began, as last seen
	leap     *leap
	saved    []byte
	savedAt  time.Duration

	transactions []transaction
	committing   bool
}

// transaction is a change that takes effect only once it is on disk.
type transaction struct {
	prepare func() (c storage.Change, apply func(), err error)
	done    func(error)
}

func (m *Manager) restore() {
	m.reloadAt = 0
	m.store.Load(retainedKey, func(data []byte, err error) {
		var r retained
		if err == nil && data != nil {
			err = json.Unmarshal(data, &r)
		}
		if m.loadFailure = err; err != nil {
			m.reloadAt = m.now + reloadPause
		} else {
			m.adopt(r)
			m.restored, m.saved, m.savedAt = true, data, m.now
		}
		m.nextTransaction()
	})
}

// adopt adds the retained totals to what has been counted since the start.
func (m *Manager) adopt(r retained) {
	fresh := map[*channel]Total{}
	for name, c := range m.channels {
		fresh[c], c.total = c.total, r.Totals[name]
	}
	m.calendar, m.dateAt, m.wallZero, m.leap = r.calendar, 0, time.Time{}, nil
	m.turnCalendar()
	for c, t := range fresh {
		sum := &c.total
		*sum = Total{sum.Overall + t.Overall, sum.Day + t.Day, sum.Month + t.Month, sum.Year + t.Year, sum.Seconds + t.Seconds}
		if c.table == "universal" && m.universal[c.number-1].following {
			sum.Overall = t.Overall
		}
	}
	for i := 0; r.Batches != nil && i < Batches; i++ {
		b := &m.batches[i]
		b.BatchState, b.Figures = r.Batches[i].BatchState, r.Batches[i].Figures
		if b.Interrupted = b.Running; b.Figures == nil {
			b.Figures = map[string]*figures{}
		}
	}
}

func (m *Manager) snapshot() storage.Value {
	r := retained{Totals: map[string]Total{}, Batches: &m.batches}
	for name, c := range m.channels {
		if c.total != (Total{}) {
			r.Totals[name], r.calendar = c.total, m.calendar
		}
	}
	data, err := json.Marshal(r)
	if err != nil { // a figure has overflowed; what is stored is better than nothing
		data = m.saved
	}
	return storage.Value{Key: retainedKey, Data: data}
}

// settled reports that the state in memory is the one to store.
func (m *Manager) settled() bool { return m.restored && !m.committing }

func (m *Manager) saveWhenDue() {
	switch {
	case m.reloadAt != 0 && m.now >= m.reloadAt:
		m.restore()
	case m.now-m.savedAt >= m.cfg.SaveInterval && m.settled():
		m.save()
	}
}

// save spares the flash when nothing has changed.
func (m *Manager) save() {
	if !m.settled() {
		return
	}
	value := m.snapshot()
	if m.savedAt = m.now; !bytes.Equal(value.Data, m.saved) {
		m.saved = value.Data
		m.store.Keep(storage.Change{Values: []storage.Value{value}})
	}
}

// transact runs changes one at a time, each on the state that the last one left.
func (m *Manager) transact(done func(error), prepare func() (storage.Change, func(), error)) {
	if len(m.transactions) >= maxTransactions {
		done(errors.New("too many changes wait for the disk; try again"))
		return
	}
	m.transactions = append(m.transactions, transaction{prepare, done})
	m.nextTransaction()
}

func (m *Manager) nextTransaction() {
	for len(m.transactions) > 0 && !m.committing && (m.restored || m.loadFailure != nil) {
		t := m.transactions[0]
		m.transactions = m.transactions[1:]
		if !m.restored {
			t.done(m.loadFailure)
			continue
		}
		change, apply, err := t.prepare()
		if err != nil || apply == nil {
			t.done(err)
			continue
		}
		m.committing = true
		m.store.Commit(change, func(err error) {
			if m.committing = false; err == nil {
				apply()
				m.saved = nil
			}
			t.done(err)
			m.nextTransaction()
		})
	}
}

// WhenSettled calls done once the batches are restored, and no change to them is under way.
func (m *Manager) WhenSettled(done func(error)) {
	m.transact(done, func() (storage.Change, func(), error) { return storage.Change{}, nil, nil })
}

// setTotal sets a channel's overall total, as after a meter is changed.
func (m *Manager) setTotal(c *channel, value float64, done func(error)) {
	m.transact(done, func() (storage.Change, func(), error) {
		if c.given != nil {
			return storage.Change{}, nil, fmt.Errorf("the fieldbus sets the total of %s", c.name)
		}
		before := c.total.Overall
		c.total.Overall = value
		change := storage.Change{Values: []storage.Value{m.snapshot()}}
		c.total.Overall = before
		return change, func() { c.total.Overall = value + (c.total.Overall - before) }, nil
	})
}

// LogText stores a line in the logbook.
func (m *Manager) LogText(text, user string, done func(error)) {
	m.store.Commit(logged(logbook.Note, "", user, text), done)
}

func logged(kind, subject, user string, texts ...string) (c storage.Change) {
	for _, text := range texts {
		e := logbook.Entry(kind, subject, text)
		e.User = user
		c.Entries = append(c.Entries, e)
	}
	return c
}
