package device

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/internal/blocks"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

const logBookSize = 16

// State is how far the device is from exchanging data.
type State uint8

// States.
const (
	NoLink State = iota
	NoName
	NameTaken
	NoAddress
	Waiting
	Starting
	Exchanging
)

var stateNames = [...]string{"no link", "no name", "name taken", "no address", "waiting", "starting", "exchanging"}

func (s State) String() string {
	if int(s) < len(stateNames) {
		return stateNames[s]
	}
	return fmt.Sprintf("state %d", uint8(s))
}

// Difference is a submodule that is not what the controller expects.
type Difference struct {
	Expected pnio.Submodule
	Verdict
}

func (f Difference) String() string {
	describe := func(s pnio.Submodule) string {
		return fmt.Sprintf("module %#08x submodule %#08x (%d bytes in, %d out)", s.ModuleIdent, s.SubmoduleIdent, s.InLen, s.OutLen)
	}
	found := describe(f.Real)
	if f.Match == Absent {
		found = "nothing"
	}
	return fmt.Sprintf("%v: the controller expects %s, and there is %s", f.Expected.Address(), describe(f.Expected), found)
}

// Incident is the end or the refusal of a connection.
type Incident struct {
	At         time.Duration
	Controller Controller
	Status     pnio.Status // 0 if there has been no such incident
	Text       string
}

// Status is a copy of the device's state.
type Status struct {
	State State
	// Reason says in a line why data is not exchanged, or not all of it.
	Reason string

	Name    string
	IP      pnio.IPConfig
	TakenBy pnio.MAC // another station of this name

	Controller   Controller // zero without an IO connection
	DeviceAccess bool       // a tool is connected for records
	// Differences are those of the latest IO connection, even after it has ended.
	Differences []Difference
	Diagnoses   int

	LastEnd, LastRefusal Incident
	Refusals             uint64
	StoreError           error // why the retained state is not on disk
}

// history is what Status and the log book record tell of the past.
type history struct {
	differences  []Difference
	end, refusal Incident
	refusedLast  bool // the refusal is later than the last connection and its end
	refusals     uint64
	log          []blocks.LogEntry // newest first
}

func (d *Device) note(r *relation, status pnio.Status, text string) Incident {
	h, e := &d.history, blocks.LogEntry{Time: uint64(d.now / rt.Tick), Status: uint32(status)}
	if r.ar != nil {
		e.AR = r.ar.AR
	}
	h.log = slices.Insert(h.log[:min(len(h.log), logBookSize-1)], 0, e)
	return Incident{d.now, r.controller, status, text}
}

func (d *Device) noteRefusal(r *relation, status pnio.Status, err error) {
	h := &d.history
	h.refusal, h.refusedLast = d.note(r, status, strings.ReplaceAll(err.Error(), "pnio: ", "")), true
	h.refusals++
}

func (d *Device) noteEnd(r *relation, reason pnio.Status) {
	d.history.end, d.history.refusedLast = d.note(r, reason, reason.String()), false
}

func (d *Device) noteConnection(r *relation) {
	h := &d.history
	h.differences, h.refusedLast = nil, false
	for i, v := range r.verdicts {
		if v.Match < Substitute {
			h.differences = append(h.differences, Difference{r.expected[i].Submodule, v})
		}
	}
	d.search.takenBy = pnio.MAC{}
}

// Status describes the device as of the latest Step.
func (d *Device) Status() Status {
	h := &d.history
	s := Status{
		Name: d.station.name, IP: d.station.address(), TakenBy: d.search.takenBy, DeviceAccess: d.access != nil,
		Differences: slices.Clone(h.differences), LastEnd: h.end, LastRefusal: h.refusal, Refusals: h.refusals,
		StoreError: d.store.err,
	}
	for _, list := range d.diagnoses.at {
		s.Diagnoses += len(list)
	}
	if d.io != nil {
		s.Controller = d.io.controller
	}
	var reason string
	s.State, reason = d.state()
	parts := []string{reason}
	if n := len(h.differences); n > 0 && s.State >= Waiting {
		parts = append(parts, h.differences[0].String())
		if n > 1 {
			parts = append(parts, fmt.Sprintf("%d submodules differ in all", n))
		}
	}
	switch {
	case h.refusedLast && d.io != nil && h.refusal.Status.Is(pnio.CallNoFreeAR):
		parts = append(parts, fmt.Sprintf("a second controller, %v, was refused", h.refusal.Controller))
	case d.io != nil:
	case h.refusedLast:
		parts = append(parts, fmt.Sprintf("%v: %s", h.refusal.Controller, h.refusal.Text))
	case h.end.Status != 0:
		parts = append(parts, h.end.Text)
	}
	s.Reason = strings.Join(slices.DeleteFunc(parts, func(p string) bool { return p == "" }), "; ")
	return s
}

func (c Controller) String() string { return fmt.Sprintf("%q at %v", cmp.Or(c.Name, "?"), c.IP) }

func (d *Device) state() (State, string) {
	r, s := d.io, &d.station
	switch {
	case r != nil && r.exchanging():
		return Exchanging, ""
	case r != nil:
		return Starting, [...]string{
			parameters: "the controller is writing parameters", applying: "the parameters are being applied",
			announcing: "the controller has not answered ApplicationReady", established: "no cyclic frame has arrived yet",
		}[r.phase]
	case !d.anyLink():
		return NoLink, "no link: check the cable"
	case s.name == "":
		return NoName, "no name: assign one with the engineering tool"
	case d.search.takenBy != pnio.MAC{}:
		return NameTaken, fmt.Sprintf("name taken: %v is also called %q", d.search.takenBy, s.name)
	case s.address().IsSet():
		return Waiting, "no controller is connected"
	case s.err != nil:
		return NoAddress, "no address: " + s.err.Error()
	}
	return NoAddress, fmt.Sprintf("no address: no controller has looked for %q and given it one", s.name)
}
