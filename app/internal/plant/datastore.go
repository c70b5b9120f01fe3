package plant

import (
	"context"
	"maps"
	"slices"
	"strconv"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/storage"
)

// dataStore is the data manager's way to the disk.
type dataStore struct{ p *Plant }

// later runs work off the loop, and done on it.
func (e *Env) later(work func() error, done func(error)) {
	e.Background(func() {
		err := work()
		e.post(func() { done(err) })
	})
}

func (s dataStore) Load(key string, done func([]byte, error)) {
	var data []byte
	log := s.p.env.Log
	s.p.env.later(func() (err error) {
		data, err = log.Value(context.Background(), key)
		return err
	}, func(err error) { done(data, err) })
}

func (s dataStore) Keep(c storage.Change) { s.p.env.Log.Keep(c) }

func (s dataStore) Commit(c storage.Change, done func(error)) {
	env := s.p.env
	env.Log.Commit(c, func(err error) { env.post(func() { done(err) }) })
}

// SaveLimits writes the thresholds into the configuration, so that there is one
// truth, and an export carries them to a spare.
func (s dataStore) SaveLimits(changed map[int]datamgr.Thresholds, user string, done func(error)) {
	type setting struct {
		path  []string
		value any
	}
	var settings []setting
	for _, number := range slices.Sorted(maps.Keys(changed)) {
		for key, value := range changed[number].Changes(s.p.Config.Data.Limit[number-1].Thresholds) {
			settings = append(settings, setting{[]string{"limit", strconv.Itoa(number), key}, value})
		}
	}
	if len(settings) == 0 {
		done(nil)
		return
	}
	env := s.p.env
	env.later(func() error {
		return env.Settings.Amend(user, "limits accepted", func(text string) (_ string, err error) {
			for _, s := range settings {
				if text, err = config.Edit(text, s.path, s.value); err != nil {
					break
				}
			}
			return text, err
		})
	}, done)
}
