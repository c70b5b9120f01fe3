package dp

import (
	"time"

	"github.com/buskeeper/buskeeper/fdl"
)

// Condition says whether a master exchanges data with a slave and, if not, why.
type Condition uint8

// The conditions. A fault stays until the slave exchanges data or shows another.
const (
	Starting      Condition = iota
	Exchanging              // the only one in which the inputs are valid
	NoAnswer                // silence
	Garbled                 // see PeerStatus.Fault
	WrongIdent              // see PeerStatus.Ident
	WrongCfg                // see PeerStatus.Cfg
	PrmRefused              // Prm_Fault, or it keeps asking for parameters
	NotSupported            // it lacks something that Set_Prm asks for
	Locked                  // see PeerStatus.Owner
	NotReady                // it has no valid data yet, or any more
	Refused                 // a negative reply; see PeerStatus.Reply
	WrongLength             // see PeerStatus.Length
	Restarted               // it left data exchange by itself
	RecordTimeout           // the master restarts it for a DP-V1 job that never ended
	Unpolled                // the master cannot get onto the bus
	Stopped                 // the master is in Stop
)

// PeerStatus is what a master knows of one slave. It holds no pointer.
type PeerStatus struct {
	Address   byte
	Condition Condition
	Fault     fdl.Fault
	Reply     fdl.Status
	Length    int    // of a reply that had the wrong one
	Seen      bool   // it has given a diagnosis, so Ident and Owner are known
	Ident     uint16 // as the slave reports it
	WantIdent uint16 // as configured or learnt
	Owner     byte
	Frozen    bool // by a single Freeze: its inputs stand still
	Synced    bool // by a single Sync: it holds new outputs back

	// Connection changes whenever the flow of outputs starts anew: after a start-up,
	// a gap, or Clear. A command meant for one connection must not go out on the next.
	Connection uint32
	// Alarms counts the DP-V1 alarms. One that comes again leaves the diagnosis as it was.
	Alarms uint32

	Cfg       Buffer // the identifiers that the slave reported, if it was asked
	Diagnosis Buffer // the last one, whole
}

// PeerCounters count what happened with one slave.
type PeerCounters struct {
	Exchanges    uint64
	Losses       uint64
	Retries      uint64
	WorstRetries uint64 // in one request
	Garbled      uint64 // requests during which a bad frame came
	Negative     uint64 // negative replies
	Illegal      uint64 // replies of the wrong length or form
	// Response and MaxResponse time a data exchange, both frames included.
	Response, MaxResponse time.Duration
}

func (c *PeerCounters) note(r fdl.Result) {
	c.Retries += uint64(r.Retries)
	c.WorstRetries = max(c.WorstRetries, uint64(r.Retries))
	if r.Fault != 0 {
		c.Garbled++
	}
	if r.Outcome == fdl.Answered && !r.Status().Positive() {
		c.Negative++
	}
}
