// Package update is the image's two systems, A and B: installing into the idle one,
// trying it for one boot, and committing it once it has proved healthy.
//
// A [System] runs as root, in short-lived processes that systemd and RAUC start. The
// daemon has only a [Client], which can ask for what the console offers and no more.
package update

import "fmt"

// What the system's folder holds for the daemon.
const (
	socketName  = "update.sock"
	NoticesName = "notices"   // a line for each thing that happened before the daemon started
	FilesName   = "provision" // a folder with ConfigName and the files beside it
	ConfigName  = "buskeeper.toml"
)

// Slot is a boot partition and a root partition that belong together.
type Slot string

// The slots, by their names in RAUC's configuration.
const (
	A Slot = "A"
	B Slot = "B"
)

func parseSlot(name string) (Slot, error) {
	if s := Slot(name); s == A || s == B {
		return s, nil
	}
	return "", fmt.Errorf("there is no slot %q", name)
}

func (s Slot) other() Slot {
	if s == A {
		return B
	}
	return A
}

// State is how far a slot has come.
type State string

// The states.
const (
	Empty      State = "empty"
	Incomplete State = "incomplete" // being written, or left half so
	Waiting    State = "waiting"    // for the next restart to try it
	OnTrial    State = "on trial"
	Committed  State = "committed" // every boot starts it
	Previous   State = "previous"  // was committed once, so a rollback may try it
	Failed     State = "failed"
)

// SlotStatus describes a slot.
type SlotStatus struct {
	Slot    Slot   `json:"slot"`
	Version string `json:"version"`
	State   State  `json:"state"`
	Reason  string `json:"reason,omitempty"` // why its last trial failed
}

// Status describes both slots.
type Status struct {
	Board   string     `json:"board"`
	Running SlotStatus `json:"running"`
	Other   SlotStatus `json:"other"`
}

// Progress is how far an install has come.
type Progress struct {
	Percent int    `json:"percent"`
	Step    string `json:"step"`
}
