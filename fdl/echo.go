package fdl

import "slices"

// maxEchoes covers a USB adapter's latency at the shortest cycle.
const maxEchoes = 64

// echoFilter recognises our own frames, which some adapters hand back, so that they
// do not pass for those of a station with our address. It relies on their order and
// not on time, as a host may read them late.
type echoFilter struct {
	sent [maxEchoes]echoKey // oldest first
	n    int
}

type echoKey struct {
	token bool
	da    byte
	fc    FC
}

func keyOf(t Telegram) echoKey { return echoKey{t.Kind == Token, t.DA, t.FC} }

func (e *echoFilter) expect(t Telegram) {
	e.keep(maxEchoes - 1)
	e.sent[e.n] = keyOf(t)
	e.n++
}

func (e *echoFilter) take(t Telegram) bool {
	i := slices.Index(e.sent[:e.n], keyOf(t))
	e.keep(e.n - (i + 1))
	return i >= 0
}

// keep forgets all but the newest n frames.
func (e *echoFilter) keep(n int) {
	if n < e.n {
		e.n = copy(e.sent[:], e.sent[e.n-n:e.n])
	}
}
