package engine

import (
	"os"
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

// The supervisor switches the relays' GPIO lines itself. The engine only makes them safe without it.

const guardPeriod = 50 * time.Millisecond

// OpenRelay opens a line that takes the safe level while the supervisor hangs, and when it dies.
func (e *Engine) OpenRelay(line string, level, safe bool) (hal.Output, error) {
	return e.relays.Open(line, level, safe)
}

// restoreRelays ends the safe state of a stall.
func (e *Engine) restoreRelays() {
	if n := e.mem.madeSafe.Load(); n != e.madeSafe {
		e.madeSafe = n
		e.opts.Log("the supervisor stalled; the relays on GPIO lines were safe meanwhile")
		if err := e.relays.Restore(); err != nil {
			e.opts.Log("a relay stays in its safe state after a stall: " + err.Error())
		}
	}
}

// guardRelays is the engine's side. Before it exits, the engine calls finish.
func guardRelays(mem *memory, post *os.File) (finish func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		hal.StandGuard(post, guardPeriod, func() bool { return mem.silence(hal.Now()) > maxSilence }, func() { mem.madeSafe.Add(1) })
	}()
	return func() {
		select {
		case <-done:
		case <-time.After(2 * guardPeriod): // the supervisor lives, and keeps its relays
		}
	}
}
