package plant

import (
	"fmt"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/logbook"
	"github.com/buskeeper/buskeeper/storage"
)

// stored gives a retained value if it has the size, or any for size 0.
func (e *Env) stored(key string, size int) []byte {
	value, _, err := e.Settings.Get(key)
	if err != nil {
		e.Log.Add(logbook.System, "", fmt.Sprintf("cannot read the stored %s: %v", key, err))
	}
	if len(value) != size && size != 0 {
		return nil
	}
	return value
}

// retain stores a value that nobody waits for, and logs the consequence if it cannot.
func (e *Env) retain(value storage.Value, consequence string) {
	e.Background(func() {
		if err := e.Settings.Put(value); err != nil {
			e.Log.Add(logbook.System, "", consequence+": "+err.Error())
		}
	})
}

// renew makes the next configure start afresh whatever has read one of these
// retained values. A key is KIND/BUS, and perhaps more.
func (p *Plant) renew(keys []string) {
	for _, key := range keys {
		parts := strings.Split(key, "/")
		at := slices.IndexFunc(p.buses, func(b bus) bool { return len(parts) > 1 && b.name() == parts[1] })
		if at < 0 {
			continue
		}
		m, isMaster := p.buses[at].(*Master)
		if !isMaster {
			p.buses[at].remove(p.now)
			p.buses = slices.Delete(p.buses, at, at+1)
			continue
		}
		for _, s := range m.slaves {
			if s.identKey() == key {
				m.byAddr[s.peer.Address] = nil
			}
		}
	}
}
