package console

import (
	"fmt"

	"github.com/buskeeper/buskeeper/app/internal/plant"
)

// portNotes describes a PROFINET device's ports and its ring.
func portNotes(s plant.BusStatus) (notes []string) {
	for _, p := range s.Ports {
		note := fmt.Sprintf("port %d (%s): %s", p.Number, p.Interface, p.State)
		if p.Speed > 0 {
			note += fmt.Sprintf(", %d Mbit/s", p.Speed)
		}
		for _, neighbour := range p.Neighbours {
			note += ", to " + neighbour
		}
		for _, fault := range p.Faults {
			note += "; " + fault
		}
		notes = append(notes, note)
	}
	if r := s.Ring; r != nil && r.Client {
		notes = append(notes, fmt.Sprintf("ring %s; MRP client in %s", r.State, r.Domain))
	} else if r != nil {
		notes = append(notes, "ring "+r.State)
	}
	return notes
}
