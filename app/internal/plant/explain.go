package plant

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/config"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/fdl/dp"
	"github.com/buskeeper/buskeeper/fdl/gsd"
)

// This file puts into an engineer's words why a PROFIBUS device is not talking.

// line is what matters about a bus as a whole. It can be compared, so that the
// words are made only when it changes.
type line struct {
	down    string
	stopped bool
	ring    fdl.RingState
	others  fdl.AddressSet
	garbage bool
}

func lineOf(bus *engine.Bus, s engine.Status, now time.Duration) line {
	l := line{down: bus.Down(), stopped: bus.WantedMode() == dp.Stop, ring: s.Link.State}
	if l.ring == fdl.Listening {
		// Garbage without a pause counts as one fault, however long it lasts.
		l.others = s.Link.Others
		l.garbage = s.Link.Faults > 0 && (l.others.Len() == 0 || now-s.Link.FaultAt < time.Second)
	}
	return l
}

const suspectLine = "suspect the baud rate or the wiring (A and B swapped, termination), or two stations at one address"

func (l line) explain(c *config.Master) verdict {
	switch {
	case l.down == starting.reason:
		return starting
	case l.down != "":
		return verdict{StateOffline, strings.TrimPrefix(l.down, "hal: ")}
	case l.stopped:
		return verdict{StateOffline, `the bus is in Stop; "bus mode ` + c.Name + ` operate" starts it`}
	case l.ring == fdl.DuplicateAddress:
		return verdict{StateOffline, fmt.Sprintf("another station uses this master's address %d; give one of them another", c.DP.Bus.Address)}
	case l.ring == fdl.InRing:
		return verdict{}
	case l.garbage:
		return verdict{StateOffline, "garbage on the bus keeps the master from speaking; " + suspectLine}
	case l.others.Len() > 0:
		return verdict{StateStarting, fmt.Sprintf("waiting for master %s to let us into the token ring; its highest station address must be %d or more",
			text.List(addresses(l.others)), c.DP.Bus.Address)}
	}
	return verdict{StateStarting, "listening for other masters"}
}

func addresses(set fdl.AddressSet) (list []string) {
	for a := range byte(fdl.Broadcast) {
		if set.Has(a) {
			list = append(list, strconv.Itoa(int(a)))
		}
	}
	return list
}

func (s *slave) explain(status *dp.PeerStatus) verdict {
	state := func(state, format string, args ...any) verdict { return verdict{state, fmt.Sprintf(format, args...)} }
	in, out := s.peer.Lengths()
	switch status.Condition {
	case dp.Exchanging:
		return exchanging
	case dp.NoAnswer:
		return state(StateAbsent, "no answer from address %d; check its power, address switch and cable, and that it supports %d bit/s",
			status.Address, s.master.cfg.Serial.Baud)
	case dp.Garbled:
		return state(StateAbsent, "garbage in place of an answer from address %d (%s); %s", status.Address, status.Fault.Text(), suspectLine)
	case dp.WrongIdent:
		return state(StateRefused, "wrong ident: expected 0x%04X, but the device at address %d is 0x%04X; %s",
			status.WantIdent, status.Address, status.Ident, s.identRemedy(status.Ident))
	case dp.WrongCfg:
		has := "the device does not tell its own"
		if cfg := status.Cfg.Bytes(); len(cfg) > 0 {
			has = "the device has " + text.Hex(cfg)
		}
		if len(s.peer.Cfg) == 0 {
			return state(StateRefused, "wrong identifiers: expected %d input and %d output bytes, %s; name its GSD file, or give cfg", in, out, has)
		}
		return state(StateRefused, "wrong identifiers: configured %s, %s; make the modules agree", text.Hex(s.peer.Cfg), has)
	case dp.PrmRefused:
		return state(StateRefused, "the device refuses its parameters [%s]; %s", text.Hex(s.peer.UserPrm), s.prmRemedy())
	case dp.NotSupported:
		return state(StateRefused, "the device lacks a function that it is asked for; turn off sync, freeze, fail_safe or dpv1")
	case dp.Locked:
		return state(StateRefused, "held by another master, at address %d; remove the device from that master's project, or stop it", status.Owner)
	case dp.NotReady:
		return state(StateFaulty, "the device is connected but says that it has no valid data (%s); see its diagnosis", s.flags(status))
	case dp.Refused:
		return state(StateRefused, "the station at address %d answers %v; check that it is a DP slave", status.Address, status.Reply)
	case dp.WrongLength:
		return state(StateRefused, "a reply of the wrong length: %d bytes, where the identifiers give %d input bytes; check the modules", status.Length, in)
	case dp.Restarted:
		return state(StateStarting, "it left data exchange: it restarted, or its watchdog ran out")
	case dp.RecordTimeout:
		return state(StateStarting, "it never finished a DP-V1 job, and is being started again")
	case dp.Unpolled:
		return state(StateOffline, "the master cannot poll it: the port is gone, the token does not come, or garbage fills the line")
	case dp.Stopped:
		return state(StateOffline, "the bus is in Stop")
	}
	return starting
}

func (s *slave) flags(status *dp.PeerStatus) dp.DiagFlags {
	d, _ := dp.ParseDiagnosis(status.Diagnosis.Bytes())
	return d.Flags & (dp.DiagNotReady | dp.DiagStatDiag)
}

func (s *slave) identRemedy(found uint16) string {
	if s.learnt {
		return fmt.Sprintf("if it was replaced on purpose, set ident = 0x%04X", found)
	}
	return "check the address, and the ident or GSD file"
}

func (s *slave) prmRemedy() string {
	switch {
	case s.device.cfg.GSD != nil:
		return "check their values, and that the GSD file suits its firmware"
	case s.peer.DPV1:
		return "name its GSD file, or give prm, or set dpv1 = false"
	}
	return "name its GSD file, or give prm"
}

// findings decodes the slave's last diagnosis.
func (s *slave) findings() []string {
	d, _ := dp.ParseDiagnosis(s.status.Diagnosis.Bytes())
	findings := gsd.Describe(d.Ext, s.device.cfg.Station, s.peer.DPV1)
	if len(findings) == 0 && d.Flags&dp.DiagExtDiag != 0 {
		findings = append(findings, "a fault, with no details")
	}
	if d.Flags&dp.DiagOverflow != 0 {
		findings = append(findings, "more than fits a telegram")
	}
	return findings
}
