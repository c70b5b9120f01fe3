package dp

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// slaveService keeps Serve out of Slave's own methods.
type slaveService struct{ s *Slave }

var (
	acknowledged = fdl.Reply{Status: fdl.NR}
	notActive    = fdl.Reply{Status: fdl.RS}
)

func (v slaveService) Serve(now time.Duration, req fdl.Telegram) fdl.Reply {
	s := v.s
	owner := req.SA == s.status.Owner
	running := s.status.State == DataExchange
	if function := req.FC.Function(); function == fdl.SDNLow || function == fdl.SDNHigh {
		if req.DSAP == sapControl && owner && running {
			s.globalControl(req.Data)
		}
		return acknowledged
	}
	if owner {
		s.fedAt = now
	}
	switch sap := req.DSAP; {
	case sap == fdl.NoSAP && owner && running:
		return s.exchange(req.Data)
	case sap == sapDiag:
		s.diagNew = s.diagNew && !owner
		return fdl.Reply{Status: fdl.DL, Data: s.appendDiagnosis(s.reply[:0])}
	case sap == sapGetCfg:
		return dataReply(s.cfg.Cfg)
	case sap == sapSetPrm:
		if owner || s.status.Owner == NoMaster {
			s.setPrm(now, req.SA, req.Data)
		}
		return acknowledged
	case sap == sapCheckCfg:
		if owner {
			s.checkCfg(req.Data)
		}
		return acknowledged
	case sap == sapReadIn && running:
		return dataReply(s.currentInputs())
	case sap == sapReadOut && running:
		return dataReply(s.out)
	case sap == sapSetAddress && s.cfg.SetAddress && !s.status.AddressLocked:
		s.setAddress(req.Data)
		return acknowledged
	case (sap == sapRecords || sap == sapAlarm) && owner && running && s.status.RecordsOpen:
		return s.serveRecords(req.Data, sap == sapAlarm)
	}
	return notActive
}

func dataReply(data []byte) fdl.Reply {
	if len(data) == 0 {
		return acknowledged
	}
	return fdl.Reply{Status: fdl.DL, Data: data}
}

func (s *Slave) currentInputs() []byte {
	if s.status.Frozen {
		return s.frozenIn
	}
	return s.in
}

func (s *Slave) exchange(out []byte) fdl.Reply {
	st := &s.status
	switch {
	case len(out) == 0 && len(s.out) > 0 && (s.cfg.FailSafe || st.Cleared):
		s.safeOutputs()
	case len(out) != len(s.out):
		s.fallBack(LengthRefused, DiagCfgFault)
		return notActive
	case st.Cleared:
	default:
		copy(s.heldOut, out)
		s.heldValid = true
		if !st.Synced {
			s.applyOutputs()
		}
	}
	s.exchanges++
	in := s.currentInputs()
	if !s.diagNew && s.extFlags&DiagStatDiag == 0 {
		return dataReply(in)
	}
	if len(in) == 0 {
		in = append(s.reply[:0], 0) // a short acknowledge cannot carry DH
	}
	return fdl.Reply{Status: fdl.DH, Data: in}
}

func (s *Slave) applyOutputs() {
	if s.heldValid {
		copy(s.out, s.heldOut)
		s.status.OutputsValid = true
	}
}

func (s *Slave) globalControl(data []byte) {
	if len(data) != 2 || data[1] != 0 && data[1]&s.groups == 0 {
		return
	}
	st, command := &s.status, Control(data[0])
	if st.Cleared = command&ClearData != 0; st.Cleared {
		s.safeOutputs()
	}
	if s.cfg.Sync && command&(Sync|Unsync) != 0 {
		st.Synced = command&Unsync == 0
		s.applyOutputs()
	}
	if s.cfg.Freeze && command&(Freeze|Unfreeze) != 0 {
		st.Frozen = command&Unfreeze == 0
		copy(s.frozenIn, s.in)
	}
}

func (s *Slave) setPrm(now time.Duration, master byte, data []byte) {
	st := &s.status
	p, ok := parsePrm(data)
	switch {
	case !ok:
		s.fallBack(PrmInvalid, DiagPrmFault)
		return
	case p.status&prmUnlock != 0:
		s.fallBack(Released, 0)
		return
	case p.status&prmLock == 0:
		s.setMinTsdr(p.minTsdr)
		return
	}
	var dpv1 [3]byte
	if s.cfg.DPV1 {
		copy(dpv1[:], p.user)
	}
	st.AskedIdent = p.ident
	watched := p.status&prmWatchdog != 0
	switch {
	case p.ident != s.cfg.Ident:
		s.fallBack(IdentRefused, DiagPrmFault)
		return
	case p.status&prmReserved != 0, p.status&prmSync != 0 && !s.cfg.Sync, p.status&prmFreeze != 0 && !s.cfg.Freeze:
		s.fallBack(PrmUnsupported, DiagNotSupported)
		return
	case watched && (p.factors[0] == 0 || p.factors[1] == 0),
		s.cfg.FailSafeRequired && dpv1[0]&PrmFailSafe == 0,
		s.cfg.CheckPrm != nil && !s.cfg.CheckPrm(p.user):
		s.fallBack(PrmInvalid, DiagPrmFault)
		return
	}
	st.State, st.Owner, st.Watchdog = max(st.State, WaitCfg), master, 0
	if watched {
		unit := PeerConfig{Base1ms: dpv1[0]&PrmBase1ms != 0}.watchdogUnit()
		st.Watchdog = time.Duration(p.factors[0]) * time.Duration(p.factors[1]) * unit
	}
	s.faults, s.groups, s.fedAt = 0, p.groups, now
	s.setMinTsdr(p.minTsdr)
	// A master that starts over has forgotten its Clear, Sync, Freeze and records.
	st.Cleared, st.Synced, st.Frozen, st.RecordsOpen = false, false, false, dpv1[0]&PrmDPV1 != 0
	s.records.close()
	s.records.alarmsEnabled = dpv1[1]
}

func (s *Slave) setMinTsdr(bits byte) {
	if bits != 0 {
		s.link.SetMinTsdr(int(bits))
	}
}

func (s *Slave) checkCfg(cfg []byte) {
	s.status.AskedCfg.Set(cfg)
	if !bytes.Equal(cfg, s.cfg.Cfg) {
		s.fallBack(CfgRefused, DiagCfgFault)
		return
	}
	s.status.State, s.status.Setback = DataExchange, NoSetback
}

func (s *Slave) setAddress(data []byte) {
	st := &s.status
	if st.State != WaitPrm || len(data) < 4 || data[0] > fdl.MaxAddress || binary.BigEndian.Uint16(data[1:]) != s.cfg.Ident {
		return
	}
	st.Address, st.AddressLocked = data[0], data[3] != 0
	s.link.SetAddress(st.Address)
}
