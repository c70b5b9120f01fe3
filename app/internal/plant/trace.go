package plant

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/trace"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/storage"
)

// traceSlots is how much of a trace the loop copies at once: 64 KiB.
const traceSlots = 1024

// Tap follows the telegrams of a PROFIBUS line, from its first Read on.
type Tap struct {
	Loop *Loop
	Bus  string // its name, or a borrowed port

	unit *engine.Bus
	next uint64
}

// Traffic is what has been on a line since the last look.
type Traffic struct {
	Chunks  []trace.Chunk
	Skipped bool // the reader was too slow, and the chunks do not follow on
	More    bool // further chunks wait
	Baud    fdl.Baud
	Found   bool   // the rate is known to be right
	Down    string // why the port does not run
}

// Read never makes the bus wait.
func (t *Tap) Read(ctx context.Context) (Traffic, error) {
	return Ask(ctx, t.Loop, func(p *Plant) (tr Traffic, err error) {
		unit, err := p.profibusLine(t.Bus)
		if err != nil {
			return tr, err
		}
		if unit != t.unit {
			t.unit, t.next = unit, unit.TracePosition(0)
		}
		var whole bool
		tr.Chunks, t.next, whole = unit.Trace(t.next, traceSlots)
		tr.Skipped, tr.More, tr.Down = !whole, t.next+traceSlots/2 < unit.TracePosition(0), strings.TrimPrefix(unit.Down(), "hal: ")
		tr.Baud, tr.Found = unit.Baud()
		return tr, nil
	})
}

func (p *Plant) profibusLine(name string) (*engine.Bus, error) {
	if IsPort(name) {
		return p.masterLine(name)
	}
	b, err := find("bus", name, p.buses, bus.name)
	switch b := b.(type) {
	case *Master:
		return b.bus, nil
	case *slaveRole:
		return b.bus, nil
	}
	if err == nil {
		err = fmt.Errorf("%s is no PROFIBUS line; capture Ethernet at a switch's mirror port", name)
	}
	return nil, err
}

const (
	// aftermath is how long a trace goes on after a loss.
	aftermath = 250 * time.Millisecond
	// lossPause spares the flash: once every place has been filled in a rush, a loss is kept only this often.
	lossPause = time.Minute
)

// lossKeeper stores the telegrams around each loss.
type lossKeeper struct {
	spentUntil time.Duration // the loop's; each loss kept moves it on by a pause

	mu   sync.Mutex
	last uint64 // 0 until it has been read
}

// keepLoss copies the trace at once, before the engine overwrites it, and leaves the rest to the background.
func (e *Env) keepLoss(unit *engine.Bus, now, at time.Duration, loss trace.Loss) {
	k := e.losses
	if k.spentUntil = max(k.spentUntil, now); k.spentUntil-now >= trace.KeptLosses*lossPause {
		return
	}
	k.spentUntil += lossPause
	loss.Time = time.Now().Add(at - now).UTC()
	chunks, next, _ := unit.Trace(unit.TracePosition(traceSlots), traceSlots)
	baud, _ := unit.Baud()
	time.AfterFunc(aftermath, func() {
		e.post(func() {
			after, _, _ := unit.Trace(next, traceSlots/4)
			e.Background(func() {
				loss.Events = trace.Around(append(chunks, after...), baud, at, loss.Address)
				k.store(e, loss)
			})
		})
	})
}

// store drops the loss if there is no history; status says why.
func (k *lossKeeper) store(e *Env, loss trace.Loss) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.last == 0 {
		history, err := e.Log.History(context.Background())
		if err != nil {
			return
		}
		if stored, _ := trace.Losses(history); len(stored) > 0 {
			k.last = stored[len(stored)-1].Number
		}
	}
	k.last++
	loss.Number = k.last
	e.Log.Keep(storage.Change{Values: []storage.Value{loss.Value()}})
}
