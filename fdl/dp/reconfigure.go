package dp

import (
	"errors"
	"reflect"
	"slices"
	"time"
)

// Reconfigure changes the slaves and the cycle of a running master. Slaves whose
// configuration stays the same go on undisturbed. The others get safe outputs and
// are released; Reconfiguring tells when that is over and cfg is in force. From
// then on, what Peer has returned is stale. To keep an ident that was learnt, name
// it: LearnIdent starts that slave anew. The bus parameters belong to the link
// layer, and cannot change. It allocates.
func (m *Master) Reconfigure(now time.Duration, cfg MasterConfig) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	if cfg.Bus != m.cfg.Bus {
		return errors.New("dp: other bus parameters need a new master")
	}
	m.next = &cfg
	for i := range m.peers {
		if p := &m.peers[i]; !p.leaving && !slices.ContainsFunc(cfg.Peers, p.configuredAs) {
			p.leaving = true
			m.retire(now, p)
		}
	}
	return nil
}

// Reconfiguring reports whether the last Reconfigure has yet to take effect.
func (m *Master) Reconfiguring() bool { return m.next != nil }

// configuredAs takes an ident that was learnt as if it had been configured.
func (p *peer) configuredAs(c PeerConfig) bool {
	own := p.cfg
	if !own.LearnIdent {
		own.Ident = p.status.WantIdent
	}
	if own.Address != c.Address || !slices.Equal(own.Cfg, c.Cfg) || !slices.Equal(own.UserPrm, c.UserPrm) {
		return false
	}
	c.Cfg, c.UserPrm = own.Cfg, own.UserPrm // nil and empty are the same
	return reflect.DeepEqual(own, c)
}

// adoptNext changes over between two cycles, once the old slaves are released.
func (m *Master) adoptNext(now time.Duration) {
	if m.next == nil || m.cycle.phase != phaseWaiting || m.purpose != forNothing {
		return
	}
	for i := range m.peers {
		if p := &m.peers[i]; p.leaving && p.present() {
			return
		}
	}
	m.cycle.hurry = m.cycle.hurry || m.next.Cycle != m.cfg.Cycle
	m.cycle.firstRecord, m.cycle.nextRecord, m.cycle.nextProbe = 0, -1, 0
	m.configure(*m.next)
	m.next = nil
	for i := range m.peers {
		if p := &m.peers[i]; p.status.Condition == Stopped && m.wanted != Stop {
			m.setCondition(now, p, Starting)
		}
	}
}

// configure keeps the slaves that are not leaving.
func (m *Master) configure(cfg MasterConfig) {
	old := m.index
	m.cfg, m.budget, m.peers = cfg, newBudget(cfg), make([]peer, len(cfg.Peers))
	clear(m.index[:])
	sorted := slices.SortedFunc(slices.Values(cfg.Peers), func(a, b PeerConfig) int { return int(a.Address) - int(b.Address) })
	for i, c := range sorted {
		if kept := old[c.Address]; kept != nil && !kept.leaving {
			m.peers[i] = *kept
		} else {
			m.peers[i] = newPeer(c)
		}
		m.index[c.Address] = &m.peers[i]
	}
}
