package testrig

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

const (
	beaconEtherType = 0x88B5 // for local experiments
	beaconPeriod    = 2 * time.Millisecond
)

// Beacon sends numbered broadcasts into a private network, and counts their copies at
// each listener. A copy too many is a loop, and a run of missing ones is an outage.
// It falls silent at the first such copy, so as not to feed a storm.
type Beacon struct {
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	looped  atomic.Bool

	mu    sync.Mutex
	heard []Reception
	err   error
}

// Reception is what one listener has heard of a [Beacon].
type Reception struct {
	Latest     uint32 // the highest number
	Duplicates int
	// LongestGap is the most time between two broadcasts that had lost ones between
	// them, since the last call of Receptions.
	LongestGap time.Duration
}

// StartBeacon sends from an interface of n.
func StartBeacon(n *hal.Namespace, iface string) (*Beacon, error) {
	b := new(Beacon)
	b.ctx, b.stop = context.WithCancel(context.Background())
	var number uint32
	return b, b.run(n, iface, func(socket *hal.Ethernet) error {
		number++
		source := socket.MAC()
		frame := binary.BigEndian.AppendUint16(append([]byte{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}, source[:]...), beaconEtherType)
		if hal.SleepUntil(hal.Now() + beaconPeriod); b.looped.Load() {
			return nil
		}
		frame = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(frame, number), uint64(hal.Now()))
		return socket.Send(append(frame, make([]byte, 60-len(frame))...))
	})
}

// Listen adds a listener on an interface of n.
func (b *Beacon) Listen(n *hal.Namespace, iface string) error {
	b.mu.Lock()
	index := len(b.heard)
	b.heard = append(b.heard, Reception{})
	b.mu.Unlock()
	seen, buf := map[uint32]bool{}, make([]byte, 64)
	var last time.Duration
	return b.run(n, iface, func(socket *hal.Ethernet) error {
		if n, err := socket.Receive(buf, hal.Now()+50*time.Millisecond); n == 0 {
			return err
		}
		number, sent := binary.BigEndian.Uint32(buf[14:]), time.Duration(binary.BigEndian.Uint64(buf[18:]))
		b.mu.Lock()
		defer b.mu.Unlock()
		switch r := &b.heard[index]; {
		case seen[number]:
			r.Duplicates++
			b.looped.Store(true)
		case number > r.Latest:
			if r.Latest > 0 && number > r.Latest+1 {
				r.LongestGap = max(r.LongestGap, sent-last)
			}
			r.Latest, last = number, sent
		}
		seen[number] = true
		return nil
	})
}

func (b *Beacon) run(n *hal.Namespace, iface string, step func(*hal.Ethernet) error) error {
	return n.Do(func() error {
		socket, err := hal.OpenEthernet(hal.EthernetConfig{Interface: iface, EtherType: beaconEtherType})
		if err != nil {
			return err
		}
		b.running.Go(func() {
			var err error
			for err == nil && b.ctx.Err() == nil {
				err = step(socket)
			}
			err = errors.Join(err, socket.Close())
			b.mu.Lock()
			defer b.mu.Unlock()
			b.err = errors.Join(b.err, err)
		})
		return nil
	})
}

// Receptions has an entry for each listener, in the order in which they were added.
func (b *Beacon) Receptions() []Reception {
	b.mu.Lock()
	defer b.mu.Unlock()
	heard := slices.Clone(b.heard)
	for i := range b.heard {
		b.heard[i].LongestGap = 0
	}
	return heard
}

// Close stops the beacon and its listeners, and reports what stopped any of them earlier.
func (b *Beacon) Close() error {
	b.stop()
	b.running.Wait()
	return b.err
}
