package engine

import (
	"cmp"
	"errors"
)

// Turning fails unless the engine runs and each of its loops has just shown a sign of
// life, as of the last Poll. A loop whose port is missing, or whose devices are silent, turns.
func (e *Engine) Turning() error {
	if e.process == nil || e.killed {
		return errors.New(cmp.Or(e.failure, "the engine is not running"))
	}
	for _, b := range e.buses {
		if b != nil && (!b.alive() || b.stalled(e.polledAt)) {
			return errors.New("a loop of the engine does not turn")
		}
	}
	return nil
}
