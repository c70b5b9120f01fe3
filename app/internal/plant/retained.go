package plant

import (
	"slices"
	"strings"
)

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
