package managertest

import (
	"maps"
	"slices"
	"strconv"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/storage"
)

// Disk is a datamgr.Store. The zero value is empty, and answers at once.
type Disk struct {
	Fault error // fails all that reports an outcome
	Slow  bool  // holds all of that back until Finish

	Values  map[string][]byte
	Reports [][]byte
	Writes  int // of retained values

	rig     *Rig
	log     []string
	waiting []func()
}

// Cut is what the disk would hold if the power failed now.
func (d *Disk) Cut() *Disk {
	return &Disk{Values: maps.Clone(d.Values), Reports: slices.Clone(d.Reports)}
}

// TakeLog gives the entries since the last call.
func (d *Disk) TakeLog() (texts []string) {
	texts, d.log = d.log, nil
	return texts
}

// Finish does what waits, and ends the slowness.
func (d *Disk) Finish() {
	waiting := d.waiting
	d.Slow, d.waiting = false, nil
	for _, f := range waiting {
		f()
	}
}

func (d *Disk) do(f func()) {
	if d.Slow {
		d.waiting = append(d.waiting, f)
	} else {
		f()
	}
}

// Load implements datamgr.Store.
func (d *Disk) Load(key string, done func([]byte, error)) {
	d.do(func() { done(d.Values[key], d.Fault) })
}

// Keep implements datamgr.Store.
func (d *Disk) Keep(c storage.Change) {
	for _, e := range c.Entries {
		d.log = append(d.log, e.Text)
	}
	for _, v := range c.Values {
		if d.Values == nil {
			d.Values = map[string][]byte{}
		}
		d.Values[v.Key] = v.Data
		d.Writes++
	}
	d.Reports = append(d.Reports, c.Reports...)
}

// Commit implements datamgr.Store.
func (d *Disk) Commit(c storage.Change, done func(error)) {
	d.do(func() {
		if d.Fault == nil {
			d.Keep(c)
		}
		done(d.Fault)
	})
}

// SaveLimits implements datamgr.Store.
func (d *Disk) SaveLimits(changed map[int]datamgr.Thresholds, _ string, done func(error)) {
	d.do(func() {
		toml, err := d.rig.Parsed.Text, d.Fault
		for number, t := range changed {
			for key, value := range t.Changes(d.rig.Config().Limit[number-1].Thresholds) {
				if err == nil {
					toml, err = config.Edit(toml, []string{"limit", strconv.Itoa(number), key}, value)
				}
			}
		}
		if err == nil {
			err = d.rig.configure(toml)
		}
		done(err)
	})
}
