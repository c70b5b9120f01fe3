package network

import (
	"net/netip"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio"
)

const (
	// queueLen bounds what waits for the loop from one socket. Each has its own queue,
	// so a flood of one protocol does not crowd out another.
	queueLen = 64
	// drainTime bounds a turn of the loop even when it gets little of the processor.
	drainTime = 2 * time.Millisecond
	// floodPause lets a flood's frames gather. Waking for each costs far more than reading it.
	floodPause = time.Millisecond
)

// Event is a frame or a datagram that has arrived.
type Event struct {
	Port int            // from 1; it counts only for LLDP
	From netip.AddrPort // valid for a datagram
	Data []byte
}

func (e Event) sender() sender {
	if e.From.IsValid() {
		return senderAt(e.From.Addr())
	}
	return sender(e.Data[6:])
}

// receiver waits for one socket. It gives the length of what it has put in buf, or 0.
type receiver func(buf []byte, deadline time.Duration) (int, Event, error)

// read starts to pass on what a gate admits.
func (i *Interface) read(size int, receive receiver) {
	queue := make(chan Event, queueLen)
	i.queues = append(i.queues, queue)
	i.readers.Go(func() {
		var g gate
		for buf := make([]byte, size); i.ctx.Err() == nil; {
			flooded, err := i.readBatch(buf, receive, &g, queue)
			if err != nil {
				i.fail(err)
				return
			}
			if flooded {
				time.Sleep(floodPause)
			}
		}
	})
}

// readBatch waits for a frame, and then empties the socket.
func (i *Interface) readBatch(buf []byte, receive receiver, g *gate, queue chan<- Event) (flooded bool, err error) {
	for deadline := pnio.Never; ; deadline = 0 {
		n, e, err := receive(buf, deadline)
		if n == 0 || err != nil {
			return flooded, err
		}
		e.Data = buf[:n]
		if from := e.sender(); !g.admits(hal.Now(), from, i.peers.has(from)) {
			flooded = true
			continue
		}
		e.Data = slices.Clone(e.Data)
		select {
		case queue <- e:
		case <-i.ctx.Done():
		}
		select {
		case i.bell <- struct{}{}:
		default:
		}
	}
}

// Drain hands over what has arrived, from each socket in turn and for a bounded time. After
// an error the interface must be closed.
func (i *Interface) Drain(handle func(Event)) error {
	for more, end := true, hal.Now()+drainTime; more && hal.Now() < end; {
		more = false
		for _, queue := range i.queues {
			if len(queue) > 0 {
				handle(<-queue)
				more = true
			}
		}
	}
	if failure := i.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}
