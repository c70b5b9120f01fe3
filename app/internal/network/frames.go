// Package network is the appliance's way to an Ethernet interface, for PROFINET.
// An interface is the kernel's or, for a demo without any privilege, a place on a hub in memory.
package network

import (
	"time"

	"github.com/buskeeper/buskeeper/hal"
)

// EtherTypes.
const (
	typeIP       = 0x0800
	typeARP      = 0x0806
	typeProfinet = 0x8892
	typeLLDP     = 0x88CC
)

var (
	cyclicIDs = []hal.FrameIDRange{{First: 0x8000, Last: 0xFBFF}}
	alarmIDs  = []hal.FrameIDRange{{First: 0xFC01, Last: 0xFC01}, {First: 0xFE01, Last: 0xFE01}}
	dcpIDs    = []hal.FrameIDRange{{First: 0xFEFC, Last: 0xFEFF}}
)

// Frames is a raw socket, as hal.Ethernet is.
type Frames interface {
	Send(frame []byte) error
	Receive(buf []byte, deadline time.Duration) (int, error)
	JoinGroup(group [6]byte) error
	Admit(senders []hal.Sender) error
	SetBacklog(bytes int) error
	Close() error
}

// OpenCyclic opens the engine's socket, which gets cyclic frames and nothing else.
func OpenCyclic(iface string) (Frames, error) {
	return openFrames(hal.EthernetConfig{Interface: iface, EtherType: typeProfinet, FrameIDs: cyclicIDs, Unicast: true})
}

func openFrames(c hal.EthernetConfig) (Frames, error) {
	if place, ok := parseHubPlace(c.Interface); ok {
		return place.open(c)
	}
	return hal.OpenEthernet(c)
}
