package dp

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// SlaveConfig describes a slave to itself.
type SlaveConfig struct {
	Address byte
	Rates   []fdl.Baud // one, or several to search among
	Ident   uint16
	Cfg     []byte

	Sync, Freeze     bool
	FailSafe         bool // it takes an exchange without outputs as Clear
	FailSafeRequired bool
	SetAddress       bool // a master may change Address
	DPV1             bool // its first three user parameters are the DP-V1 status bytes

	// CheckPrm judges the user parameters; nil accepts any. It must not block.
	CheckPrm func(user []byte) bool
}

// SlaveState is the state of a slave.
type SlaveState uint8

// The states, named as in the standard.
const (
	WaitPrm SlaveState = iota
	WaitCfg
	DataExchange
)

// Setback is why a slave last fell back to WaitPrm.
type Setback uint8

// The setbacks.
const (
	NoSetback       Setback = iota
	WatchdogExpired         // the master fell silent
	Released                // by the master
	IdentRefused            // see SlaveStatus.AskedIdent
	PrmInvalid              // other parameters
	PrmUnsupported          // Sync, Freeze or a reserved bit
	CfgRefused              // see SlaveStatus.AskedCfg
	LengthRefused           // outputs of the wrong length
	TakenOffBus             // by Restart
)

// SlaveStatus is what a slave knows of its master. It holds no pointer.
type SlaveStatus struct {
	State         SlaveState
	Setback       Setback
	Address       byte
	AddressLocked bool // Set_Slave_Add forbade later changes
	Owner         byte // or NoMaster
	Baud          fdl.Baud
	BaudFound     bool
	Watchdog      time.Duration // 0: none
	OutputsValid  bool
	Cleared       bool
	Synced        bool
	Frozen        bool
	RecordsOpen   bool
	AskedIdent    uint16 // in the last Set_Prm
	AskedCfg      Buffer // in the last Chk_Cfg
}

// Slave is a DP slave, link layer included. It is an fdl.Station. The program
// above it sets inputs and reads outputs between calls.
type Slave struct {
	cfg    SlaveConfig
	link   *fdl.Responder
	status SlaveStatus
	faults DiagFlags // the verdict on the last start-up
	groups byte
	fedAt  time.Duration

	in, frozenIn []byte
	out, heldOut []byte
	heldValid    bool
	exchanges    uint64

	extFlags DiagFlags
	ext      Buffer
	diagNew  bool
	records  recordServer
	reply    [MaxData]byte
}

// NewSlave returns a slave that waits for parameters.
func NewSlave(cfg SlaveConfig) (*Slave, error) {
	in, out, whole := DataLengths(cfg.Cfg)
	switch {
	case cfg.Address > fdl.DefaultAddress:
		return nil, fmt.Errorf("dp: address %d is above %d", cfg.Address, fdl.DefaultAddress)
	case len(cfg.Rates) == 0 || slices.Min(cfg.Rates) <= 0:
		return nil, fmt.Errorf("dp: the slave needs a rate to listen at")
	case !whole || len(cfg.Cfg) == 0 || len(cfg.Cfg) > MaxData:
		return nil, fmt.Errorf("dp: the identifiers [% X] are missing, cut short or more than %d bytes", cfg.Cfg, MaxData)
	case in > MaxData || out > MaxData:
		return nil, fmt.Errorf("dp: %d input and %d output bytes; the limit each way is %d", in, out, MaxData)
	}
	cfg.Cfg = bytes.Clone(cfg.Cfg)
	s := &Slave{
		cfg: cfg, status: SlaveStatus{Address: cfg.Address, Owner: NoMaster, Baud: cfg.Rates[0]},
		in: make([]byte, in), frozenIn: make([]byte, in), out: make([]byte, out), heldOut: make([]byte, out),
	}
	s.link = fdl.NewResponder(cfg.Address, cfg.Rates, slaveService{s})
	return s, nil
}

// Status stays the slave's, and changes as it runs.
func (s *Slave) Status() *SlaveStatus { return &s.status }

// Exchanges counts the data exchanges.
func (s *Slave) Exchanges() uint64 { return s.exchanges }

// Faults counts the bad frames heard.
func (s *Slave) Faults() uint64 { return s.link.Faults() }

// Inputs is the image that goes to the master. Write into it.
func (s *Slave) Inputs() []byte { return s.in }

// Outputs is the image from the master. It is all zeros unless Status says OutputsValid.
func (s *Slave) Outputs() []byte { return s.out }

// SetDiagnosis sets the extended diagnosis and the flags DiagExtDiag and
// DiagStatDiag. A change is announced to the master.
func (s *Slave) SetDiagnosis(flags DiagFlags, ext []byte) {
	flags &= DiagExtDiag | DiagStatDiag
	if limit := MaxData - diagHeaderLen; len(ext) > limit {
		flags, ext = flags|DiagOverflow, ext[:limit]
	}
	if flags != s.extFlags || !bytes.Equal(ext, s.ext.Bytes()) {
		s.extFlags, s.diagNew = flags, true
		s.ext.Set(ext)
	}
}

// Restart leaves data exchange, so that the master has to start the slave again.
func (s *Slave) Restart() { s.fallBack(TakenOffBus, 0) }

// Hear implements fdl.Station.
func (s *Slave) Hear(now time.Duration, data []byte, damaged bool) {
	s.watch(now)
	s.link.Hear(now, data, damaged)
}

// Step implements fdl.Station. Follow Status().Baud after it.
func (s *Slave) Step(now time.Duration) ([]byte, time.Duration) {
	expiry := s.watch(now)
	s.link.HoldBaud(expiry != fdl.Never)
	send, wake := s.link.Step(now)
	s.status.Baud, s.status.BaudFound = s.link.Baud()
	return send, min(wake, expiry)
}

// watch runs the watchdog and returns its expiry.
func (s *Slave) watch(now time.Duration) time.Duration {
	if s.status.Watchdog == 0 {
		return fdl.Never
	}
	if expiry := s.fedAt + s.status.Watchdog; now < expiry {
		return expiry
	}
	s.fallBack(WatchdogExpired, 0)
	return fdl.Never
}

func (s *Slave) fallBack(why Setback, faults DiagFlags) {
	st := &s.status
	st.State, st.Setback, st.Owner, st.Watchdog = WaitPrm, why, NoMaster, 0
	st.Cleared, st.Synced, st.Frozen, st.RecordsOpen = false, false, false, false
	s.faults = faults
	s.safeOutputs()
	s.records.close()
}

func (s *Slave) safeOutputs() {
	clear(s.out)
	s.status.OutputsValid, s.heldValid = false, false
}

func (s *Slave) appendDiagnosis(b []byte) []byte {
	st := &s.status
	b = Diagnosis{
		Flags: s.faults | s.extFlags | bitIf(st.State == WaitPrm, DiagPrmReq) | bitIf(st.State != DataExchange, DiagNotReady) |
			bitIf(st.Watchdog > 0, DiagWatchdogOn) | bitIf(st.Synced, DiagSyncMode) | bitIf(st.Frozen, DiagFreezeMode),
		Master: st.Owner, Ident: s.cfg.Ident, Ext: s.ext.Bytes(),
	}.Append(b)
	return s.records.appendAlarms(b)
}
