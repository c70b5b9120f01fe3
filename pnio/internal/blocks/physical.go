package blocks

import "github.com/buskeeper/buskeeper/pnio/internal/wire"

// InterfaceReal is the station's name and addresses.
type InterfaceReal struct {
	Name string
	MAC  [6]byte
	IP   [12]byte // address, mask, gateway
}

// Header implements Block.
func (*InterfaceReal) Header() (Type, uint8) { return TypeInterfaceReal, 0 }
func (b *InterfaceReal) walk(c *wire.Codec) {
	c.Counted(&b.Name, 1)
	c.Align4()
	c.Array(b.MAC[:])
	c.Pad(2)
	c.Array(b.IP[:])
}

// InterfaceAdjust selects the form of LLDP names.
type InterfaceAdjust struct{ Mode uint32 } // bit 0: the form of version 2.3

// Header implements Block.
func (*InterfaceAdjust) Header() (Type, uint8) { return TypeInterfaceAdjust, 0 }
func (b *InterfaceAdjust) walk(c *wire.Codec) {
	c.Pad(2)
	c.U32(&b.Mode)
}

// Link states.
const (
	LinkUp   = 1
	LinkDown = 2
)

// PortReal is a port's state and its neighbours.
type PortReal struct {
	Slot, Subslot                   uint16
	Name                            string
	Peers                           []Peer
	MAUType                         uint16
	SyncBoundary, MulticastBoundary uint32
	PortState, Link                 uint8
	Media                           uint32
}

// Peer is a neighbour. A check has only its names.
type Peer struct {
	Port, Station string
	LineDelay     uint32
	MAC           [6]byte
}

// Header implements Block.
func (*PortReal) Header() (Type, uint8) { return TypePortReal, 0 }
func (b *PortReal) walk(c *wire.Codec) {
	c.Pad(2)
	c.U16(&b.Slot, &b.Subslot)
	c.Counted(&b.Name, 1)
	n := c.Count(len(b.Peers), 1)
	c.Align4()
	wire.Items(c, &b.Peers, n, func(p *Peer) {
		c.Counted(&p.Port, 1)
		c.Counted(&p.Station, 1)
		c.Align4()
		c.U32(&p.LineDelay)
		c.Array(p.MAC[:])
		c.Pad(2)
	})
	c.U16(&b.MAUType)
	c.Pad(2)
	c.U32(&b.SyncBoundary, &b.MulticastBoundary)
	c.U8(&b.PortState)
	c.U8(&b.Link)
	c.Pad(2)
	c.U32(&b.Media)
}

// Statistics are the counters of a port or of the interface.
type Statistics struct {
	Minor                   uint8
	Unsupported             uint16 // from version 1.1, a bit for each counter
	InOctets, OutOctets     uint32
	InDiscards, OutDiscards uint32
	InErrors, OutErrors     uint32
}

// Header implements Block.
func (b *Statistics) Header() (Type, uint8) { return TypeStatistics, b.Minor }
func (b *Statistics) walk(c *wire.Codec) {
	c.U16(&b.Unsupported)
	c.U32(&b.InOctets, &b.OutOctets, &b.InDiscards, &b.OutDiscards, &b.InErrors, &b.OutErrors)
}

// Multiple gathers the blocks of one submodule.
type Multiple struct {
	API           uint32
	Slot, Subslot uint16
	Blocks        []Block
}

// Header implements Block.
func (*Multiple) Header() (Type, uint8) { return TypeMultiple, 0 }
func (b *Multiple) walk(c *wire.Codec) {
	c.Pad(2)
	c.U32(&b.API)
	c.U16(&b.Slot, &b.Subslot)
	nested(c, &b.Blocks)
}

// PortData holds a port's checks or its adjustments.
type PortData struct {
	Kind          Type
	Slot, Subslot uint16
	Blocks        []Block
}

// Header implements Block.
func (b *PortData) Header() (Type, uint8) { return b.Kind, 0 }
func (b *PortData) walk(c *wire.Codec) {
	c.Pad(2)
	c.U16(&b.Slot, &b.Subslot)
	nested(c, &b.Blocks)
}

// CheckPeers names the neighbours that a port should have.
type CheckPeers struct{ Peers []Peer }

// Header implements Block.
func (*CheckPeers) Header() (Type, uint8) { return TypeCheckPeers, 0 }
func (b *CheckPeers) walk(c *wire.Codec) {
	wire.Items(c, &b.Peers, c.Count(len(b.Peers), 1), func(p *Peer) {
		c.Counted(&p.Port, 1)
		c.Counted(&p.Station, 1)
	})
	c.Align4()
}

// Check is a port check of one number.
type Check struct {
	Kind  Type
	Value uint32
}

// Header implements Block.
func (b *Check) Header() (Type, uint8) { return b.Kind, 0 }
func (b *Check) walk(c *wire.Codec) {
	if b.Kind == TypeCheckLineDelay {
		c.Pad(2)
		c.U32(&b.Value)
		return
	}
	b.Value = uint32(c.Count(int(b.Value), 2))
}

// Adjust is a port setting.
type Adjust struct {
	Kind       Type
	Minor      uint8
	Value      uint32
	Egress     uint32 // the second value of a sync boundary in version 1.1
	Properties uint16
}

// Header implements Block.
func (b *Adjust) Header() (Type, uint8) { return b.Kind, b.Minor }
func (b *Adjust) walk(c *wire.Codec) {
	c.Pad(2)
	switch b.Kind {
	case TypeAdjustMAU, TypeAdjustLink, TypeAdjustPreamble:
		b.Value = uint32(c.Count(int(b.Value), 2))
	default:
		c.U32(&b.Value)
	}
	if b.Minor == 1 {
		c.U32(&b.Egress)
	}
	c.U16(&b.Properties)
	c.Align4()
}
