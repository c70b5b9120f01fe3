package network

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/buskeeper/buskeeper/hal"
	"github.com/buskeeper/buskeeper/pnio/snmp"
)

const (
	// snmpRetry is how soon a port that could not be had is tried again.
	snmpRetry = time.Second
	// snmpPause follows each request, so that a flood takes a bounded share of a core.
	snmpPause = time.Millisecond
)

// SNMP is an agent's socket on one interface. It opens, and reopens, by itself.
type SNMP struct {
	stop    context.CancelFunc
	trouble atomic.Pointer[error]
}

// ServeSNMP calls answer for one request after the other, on a goroutine of its own. A
// nil answer is silence. A hub has no SNMP, and there it does nothing.
func ServeSNMP(iface string, answer func(request []byte) []byte) *SNMP {
	ctx, stop := context.WithCancel(context.Background())
	s := &SNMP{stop: stop}
	s.trouble.Store(new(error))
	if _, onHub := parseHubPlace(iface); onHub {
		return s
	}
	go func() {
		for ctx.Err() == nil {
			err := s.serve(ctx, iface, answer)
			s.trouble.Store(&err)
			select {
			case <-ctx.Done():
			case <-time.After(snmpRetry):
			}
		}
	}()
	return s
}

func (s *SNMP) serve(ctx context.Context, iface string, answer func([]byte) []byte) error {
	socket, err := hal.OpenUDP(iface, snmp.UDPPort)
	if err != nil {
		return err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, socket.Wake)()
	s.trouble.Store(new(error))
	for buf := make([]byte, maxDatagram); ctx.Err() == nil; time.Sleep(snmpPause) {
		n, from, err := socket.Receive(buf, hal.Now()+time.Hour)
		if err != nil {
			return err
		}
		if n == 0 {
			continue
		}
		if response := answer(buf[:n]); response != nil {
			_ = socket.Send(response, from) // a peer may name any address
		}
	}
	return nil
}

// Trouble says why the agent cannot be reached, or is nil.
func (s *SNMP) Trouble() error { return *s.trouble.Load() }

// Stop does not wait for a request in progress.
func (s *SNMP) Stop() { s.stop() }
