package plant

import (
	"context"
	"slices"

	"github.com/buskeeper/buskeeper/app/internal/led"
)

// ShowUpdate shows the firmware pattern until end is called.
func (l *Loop) ShowUpdate() (end func()) {
	count := func(n int) {
		_ = Do(context.Background(), l, func(p *Plant, done func(error)) { // a loop that has ended shows nothing
			p.updates += n
			done(nil)
		})
	}
	count(1)
	return func() { count(-1) }
}

// withUpdateLight takes over the module lamp, also where no PROFINET role has a use for it.
func (p *Plant) withUpdateLight(states []led.State) []led.State {
	if p.updates == 0 {
		return states
	}
	states = slices.DeleteFunc(states, func(s led.State) bool { return s.Name == led.PNModule })
	return append(states, led.State{Name: led.PNModule, Pattern: led.RedAndGreen, Meaning: "firmware update"})
}
