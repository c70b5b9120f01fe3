package gsdml

import (
	"fmt"
	"maps"
	"slices"
)

// noChoice stands for the device, and for what the file plugs.
const noChoice = -1

// maxPlugs is the most that a frame has status bytes for.
const maxPlugs = maxFrame

// rack is the slots of a device or the subslots of a module, which follow the
// same rules.
type rack struct {
	unit   string // "slot" or "subslot"
	labels []label
	places []Places
	plugs  map[int64]plug
}

// plug is what sits in a slot or subslot.
type plug struct {
	offer  int // index into labels and places
	choice int // index of the wish, or noChoice
}

// wish is a choice of module or submodule. A position of 0 leaves that open.
type wish struct {
	name     string
	position int
}

func newRack(unit string) *rack { return &rack{unit: unit, plugs: map[int64]plug{}} }

func (r *rack) offer(l label, p Places) {
	r.labels, r.places = append(r.labels, l), append(r.places, p)
}

func (r *rack) positions() []int64 { return slices.Sorted(maps.Keys(r.plugs)) }

// fill puts each offer into the free ones of the positions that pick gives for it.
func (r *rack) fill(pick func(offer int) []Range) error {
	count := 0
	for offer := range r.places {
		for _, span := range pick(offer) {
			for at := span.Min; at <= span.Max; at++ {
				if count++; count > maxPlugs {
					return fmt.Errorf("the GSDML file fills more than %d %ss, which PROFINET cannot carry", maxPlugs, r.unit)
				}
				if _, taken := r.plugs[at]; !taken {
					r.plugs[at] = plug{offer, noChoice}
				}
			}
		}
	}
	return nil
}

// arrange plugs what is fixed and then the wishes. After an error, blamed is
// the index of the wish at fault, or noChoice.
func (r *rack) arrange(wishes []wish) (blamed int, err error) {
	if len(wishes) > maxPlugs {
		return maxPlugs, fmt.Errorf("PROFINET carries at most %d %ss; choose fewer", maxPlugs, r.unit)
	}
	if err := r.fill(func(offer int) []Range { return r.places[offer].Fixed }); err != nil {
		return noChoice, err
	}
	// Stated positions go first, so that no other wish takes them.
	for _, stated := range []bool{true, false} {
		previous := int64(-1)
		for i, w := range wishes {
			at := int64(w.position)
			if (at != 0) == stated {
				offer, err := find(r.labels, w.name)
				if err == nil && stated {
					err = r.check(offer, at)
				} else if err == nil {
					at, err = r.vacancy(offer, previous)
				}
				if err != nil {
					return i, err
				}
				r.plugs[at] = plug{offer, i}
			}
			previous = at
		}
	}
	return noChoice, nil
}

// open reports whether a position is empty, or has this very offer fixed in it
// and is not yet spoken for.
func (r *rack) open(offer int, at int64) bool {
	pl, taken := r.plugs[at]
	return !taken || pl == plug{offer, noChoice}
}

func (r *rack) check(offer int, at int64) error {
	if all := r.places[offer].all(); !inRanges(all, at) {
		return fmt.Errorf("%s %d does not take it; %s", r.unit, at, r.fitting(all))
	}
	if !r.open(offer, at) {
		return fmt.Errorf("%s %d already has %q; choose another", r.unit, at, r.labels[r.plugs[at].offer].key)
	}
	return nil
}

// vacancy prefers the offer's fixed positions, then the first after previous,
// then any.
func (r *rack) vacancy(offer int, previous int64) (int64, error) {
	all := r.places[offer].all()
	for _, try := range []struct {
		ranges []Range
		from   int64
	}{{r.places[offer].Fixed, 0}, {all, previous + 1}, {all, 0}} {
		for _, span := range try.ranges {
			for at := max(span.Min, try.from); at <= span.Max; at++ {
				if r.open(offer, at) {
					return at, nil
				}
			}
		}
	}
	return 0, fmt.Errorf("no %s is free for it; %s", r.unit, r.fitting(all))
}

func (r *rack) fitting(all []Range) string {
	if all == nil {
		return "the GSDML file allows it in none"
	}
	return fmt.Sprintf("it fits %s %s", r.unit, shorten(formatRanges(all, " to ", ", "), maxText))
}

// plugOnly plugs the last offer, which the caller knows to be the only candidate.
func (r *rack) plugOnly() {
	offer := len(r.places) - 1
	if at, err := r.vacancy(offer, -1); err == nil {
		r.plugs[at] = plug{offer, noChoice}
	}
}
