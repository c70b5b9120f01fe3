package device

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/buskeeper/buskeeper/pnio"
)

// maxPorts bounds the ports of an adopted access point.
const maxPorts = 4

// Config describes a device. Its identity must agree with its GSDML.
type Config struct {
	MAC   pnio.MAC // of the interface
	Ports []Port   // one or two

	StationType string
	DeviceID    uint16
	Instance    uint16   // 0 means 1
	IM0         pnio.IM0 // has the vendor ID; the Device fills in Version and Supported

	// The idents of the access point: its module in slot 0, and the submodules of
	// the device and of the interface.
	ModuleIdent, DeviceIdent, InterfaceIdent uint32
	// AdoptAccessPoint takes whatever access point a controller expects. Ports that
	// it expects beyond the real ones exist, with no link.
	AdoptAccessPoint bool

	// MinInterval is the shortest update time accepted; 0 means 1 ms.
	MinInterval time.Duration

	// Retained is what the application was last asked to store, if anything.
	Retained []byte
	// Name and IP, where set, are used at the start instead of the retained ones.
	Name string
	IP   pnio.IPConfig
	// RingDomain, if set, names the ring whose client the device is while no
	// controller has written a role.
	RingDomain string
	// ReadOnlyDCP refuses names, addresses and resets from the network.
	ReadOnlyDCP bool

	// Boot tells this start from earlier ones; the time in seconds will do.
	Boot uint32
}

// Port is an Ethernet port. Ports are numbered from 1.
type Port struct {
	MAC   pnio.MAC // the source of its LLDP frames; zero means the interface's
	Ident uint32
	// Send sends a frame out of this port alone. With one port it may be nil.
	Send func(frame []byte)
}

func (c *Config) complete() error {
	switch {
	case !c.MAC.IsUnicast():
		return fmt.Errorf("device: %v cannot be the interface's address", c.MAC)
	case len(c.Ports) < 1 || len(c.Ports) > 2:
		return errors.New("device: there must be one or two ports")
	case len(c.Ports) == 2 && (c.Ports[0].Send == nil || c.Ports[1].Send == nil):
		return errors.New("device: each of two ports needs its own Send")
	case len(c.StationType) > 240 || len(c.IM0.OrderID) > 20 || len(c.IM0.Serial) > 16:
		return errors.New("device: station type, order ID and serial number have at most 240, 20 and 16 characters")
	}
	if c.Name != "" {
		if err := pnio.CheckName(c.Name); err != nil {
			return err
		}
	}
	c.Ports = slices.Clone(c.Ports)
	c.Instance, c.Boot = max(c.Instance, 1), max(c.Boot, 1)
	if c.MinInterval <= 0 {
		c.MinInterval = time.Millisecond
	}
	if c.IM0.SoftwarePrefix == 0 {
		c.IM0.SoftwarePrefix = 'V'
	}
	c.IM0.Version, c.IM0.Supported = [2]uint8{1, 1}, 0b11110
	return c.IP.Check()
}

// system is the system identification of LLDP and SNMP. The endpoint mapper's has
// no serial number.
func (c *Config) system(withSerial bool) string {
	im := c.IM0
	s := fmt.Sprintf("%-25.25s %-20s ", c.StationType, im.OrderID)
	if withSerial {
		s += fmt.Sprintf("%-16s ", im.Serial)
	}
	return s + fmt.Sprintf("%5d %c%3d%3d%3d", im.HardwareRevision, im.SoftwarePrefix, im.Software[0], im.Software[1], im.Software[2])
}
