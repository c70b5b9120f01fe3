// Package pnio holds what the PROFINET device and controller share: addresses,
// status codes, submodules and their place in the cyclic frames, and a decoder
// for traces.
//
// The roles are state machines. They own no goroutine, clock or socket: whoever
// drives them passes in the time and the bytes heard, and they send through a
// Network. A device and a controller may share one interface and its sockets. Hand
// each of them everything that arrives; they ignore what is the other's.
//
// Inputs go from the device to the controller and outputs the other way, whichever
// role is speaking.
package pnio

import (
	"net/netip"

	"github.com/buskeeper/buskeeper/pnio/internal/rpc"
	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// Never is a wake-up time that does not come.
const Never = wire.Never

// UDPPort is where both roles listen, and the source of all they send.
const UDPPort = rpc.Port

// Network is one Ethernet interface. Its methods must not block, and must not call
// back into the sender. They may keep their argument. What cannot be sent is
// dropped, as on any network; the protocols repeat what matters.
type Network interface {
	// SendFrame sends a whole Ethernet frame, without its checksum.
	SendFrame(frame []byte)
	// SendUDP sends a datagram from UDPPort.
	SendUDP(dst netip.AddrPort, payload []byte)
}

// Link is the physical state of a port.
type Link struct {
	Up         bool
	Mbits      int // 0 if unknown
	HalfDuplex bool
}
