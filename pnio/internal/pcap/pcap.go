// Package pcap reads and writes classic capture files of Ethernet frames.
package pcap

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

const (
	magicMicro   = 0xA1B2C3D4
	magicNano    = 0xA1B23C4D
	linkEthernet = 1
)

// Packet is a frame and its time since the epoch.
type Packet struct {
	Time  time.Duration
	Frame []byte
}

// Parse decodes a file of either byte order. The frames alias it.
func Parse(file []byte) ([]Packet, error) {
	c := wire.Reader(file)
	c.Little = len(file) > 0 && file[0] != 0xA1
	var magic, link uint32
	c.U32(&magic)
	c.Pad(16)
	c.U32(&link)
	if magic != magicMicro && magic != magicNano || link != linkEthernet {
		return nil, errors.New("pcap: not a classic capture of Ethernet")
	}
	unit := time.Microsecond
	if magic == magicNano {
		unit = time.Nanosecond
	}
	var list []Packet
	for c.Left() > 0 {
		var seconds, fraction, size, original uint32
		var p Packet
		c.U32(&seconds, &fraction, &size, &original)
		if c.Slice(&p.Frame, int(size)); c.Err() != nil {
			return list, errors.New("pcap: file cut short")
		}
		p.Time = time.Duration(seconds)*time.Second + time.Duration(fraction)*unit
		list = append(list, p)
	}
	return list, nil
}

// File encodes the packets.
func File(list []Packet) []byte {
	var b []byte
	words := func(ws ...uint32) {
		for _, w := range ws {
			b = binary.LittleEndian.AppendUint32(b, w)
		}
	}
	words(magicMicro, 4<<16|2, 0, 0, 0xFFFF, linkEthernet)
	for _, p := range list {
		size := uint32(len(p.Frame))
		words(uint32(p.Time/time.Second), uint32(p.Time%time.Second/time.Microsecond), size, size)
		b = append(b, p.Frame...)
	}
	return b
}
