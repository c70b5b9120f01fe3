package fdl

import "math/bits"

// AddressSet is a set of station addresses, 0-127.
type AddressSet [2]uint64

// Has reports whether a is in the set.
func (s AddressSet) Has(a byte) bool { return s[a>>6&1]&(1<<(a&63)) != 0 }

// Len counts the addresses.
func (s AddressSet) Len() int { return bits.OnesCount64(s[0]) + bits.OnesCount64(s[1]) }

func (s *AddressSet) add(a byte)    { s[a>>6&1] |= 1 << (a & 63) }
func (s *AddressSet) remove(a byte) { s[a>>6&1] &^= 1 << (a & 63) }

// between reports whether the token passes over a on its way from one master to
// the next. From a master to itself it passes over all others.
func between(from, a, to byte) bool {
	if from < to {
		return from < a && a < to
	}
	return a > from || a < to
}

// ring is the list of active masters (LAS), as one master knows it.
type ring struct {
	self   byte
	others AddressSet
	// wraps counts the token's returns to the lowest address since the list last
	// changed. The first only starts a rotation.
	wraps int
}

// witness corrects the list from a token that went from sa to da.
func (r *ring) witness(sa, da byte) {
	before := r.others
	for a := range byte(Broadcast) {
		if between(sa, a, da) {
			r.others.remove(a)
		}
	}
	if sa != r.self {
		r.others.add(sa)
	}
	if r.others != before && !r.known() {
		r.wraps = 0
	}
	if da <= sa && !r.known() {
		r.wraps++
	}
}

// known reports whether two whole rotations have agreed.
func (r *ring) known() bool { return r.wraps >= 3 }

func (r *ring) assumeKnown() { r.wraps = 3 }

func (r *ring) alone() bool { return r.others == AddressSet{} }

func (r *ring) next() byte { return r.neighbour(1) }

func (r *ring) previous() byte { return r.neighbour(127) }

func (r *ring) neighbour(step byte) byte {
	if r.alone() {
		return r.self
	}
	a := r.self
	for !r.others.Has(a) {
		a = (a + step) & 127
	}
	return a
}
