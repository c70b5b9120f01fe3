package controller

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/pnio"
	"github.com/buskeeper/buskeeper/pnio/rt"
)

// State is how far a device has come.
type State uint8

// States. A device stays Down through all attempts until one succeeds.
const (
	Starting   State = iota // nothing has gone wrong yet
	Down                    // see the Reason
	Exchanging              // though some submodules may not be; see Differences
	Removed                 // the last Status
)

func (s State) String() string {
	return nameOf(s, "starting", "down", "exchanging", "removed")
}

// Reason is what is wrong.
type Reason uint8

// Reasons. Only SubmoduleDiffers occurs in the state Exchanging.
const (
	NoReason         Reason = iota
	LinkDown                // of our own interface
	NoOwnAddress            // our interface has no IP address
	OwnNameTaken            // another station has the controller's name
	NotFound                // no station has the device's name
	NameTaken               // more than one has
	WrongIdentity           // another vendor or device ID, or not a device
	NoAddress               // the device has none, and none is configured
	AddressInUse            // by another station, or by us
	OutsideSubnet           // the device's address is not in our subnet
	AddressRefused          // the device did not take the address
	NoAccessPoint           // slot 0 could not be learnt
	NoAnswer                // to a step of the start-up
	ConnectRefused          // or PrmEnd was
	RecordRefused           // a start-up record
	SubmoduleDiffers        // the others exchange data
	Watchdog                // cyclic frames stopped, or never came
	Aborted                 // by the device
	Dropped                 // by our own application
	ProtocolError           // the device sent what makes no sense
)

func (r Reason) String() string {
	return nameOf(r, "none", "link down", "no own address", "own name taken", "not found", "name taken",
		"wrong identity", "no address", "address in use", "outside the subnet", "address refused", "no access point",
		"no answer", "connection refused", "record refused", "submodule differs", "watchdog", "aborted",
		"dropped", "protocol error")
}

func nameOf[T ~uint8](value T, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprint(uint8(value))
}

// Status is all that is known of a device.
type Status struct {
	State  State
	Reason Reason
	Text   string      // the reason in an engineer's words; empty if there is none
	Code   pnio.Status // the device's own word on it, if it gave one

	// Station is what last answered to the name; zero if nothing did.
	Station Station
	// Plugged is the device's real identification, which has no data lengths. It is
	// read only to learn slot 0, and for APIs other than 0 only if no submodule at
	// all is configured.
	Plugged []pnio.Submodule

	// These are set while Exchanging.
	DataStatus  rt.DataStatus
	Differences []Difference
	Diagnoses   []Diagnosis
}

// fault is why an attempt or a connection ended.
type fault struct {
	reason Reason
	text   string
	code   pnio.Status
}

func because(reason Reason, format string, args ...any) fault {
	return fault{reason: reason, text: fmt.Sprintf(format, args...)}
}

func (f fault) with(code pnio.Status) fault {
	f.code = code
	return f
}

// Status is the device's state now. The caller may keep it.
func (d *Device) Status() Status {
	s := Status{Reason: d.fault.reason, Text: d.fault.text, Code: d.fault.code, Station: d.station, Plugged: slices.Clone(d.plugged)}
	switch k := d.open(); {
	case d.removed:
		return Status{State: Removed}
	case k != nil && k.exchanging:
		s.State, s.DataStatus = Exchanging, k.dataStatus
		s.Differences, s.Diagnoses = k.listDifferences(), slices.Clone(k.diagnoses)
		if s.Text = summarize(s.Differences); s.Text != "" {
			s.Reason = SubmoduleDiffers
		}
	case s.Reason != NoReason:
		s.State = Down
	}
	return s
}

// summarize names the first few submodules that have no data.
func summarize(list []Difference) string {
	const most = 3
	var parts []string
	for _, diff := range list {
		if diff.Kind != Substitute {
			parts = append(parts, diff.String())
		}
	}
	if len(parts) > most {
		parts = append(parts[:most], fmt.Sprintf("and %d more", len(parts)-most))
	}
	return strings.Join(parts, "; ")
}

func (d *Device) publish() {
	if !d.dirty {
		return
	}
	d.dirty = false
	if s := d.Status(); !reflect.DeepEqual(s, d.published) {
		d.published = d.Status()
		d.c.later(func() { d.app.StatusChanged(s) })
	}
}
