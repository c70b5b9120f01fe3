package blocks

import "github.com/buskeeper/buskeeper/pnio/internal/wire"

// MRPInstances is version 1.1 of the MRP adjust and check blocks, which wraps one
// MRPAdjust or MRPCheck for each ring.
type MRPInstances struct {
	Kind   Type
	Blocks []Block
}

// Header implements Block.
func (b *MRPInstances) Header() (Type, uint8) { return b.Kind, 1 }
func (b *MRPInstances) walk(c *wire.Codec) {
	c.Pad(1)
	c.Count(len(b.Blocks), 1)
	nested(c, &b.Blocks)
}

// MRPAdjust sets the station's role in a ring.
type MRPAdjust struct {
	Kind     Type
	Instance uint8
	Domain   wire.UUID
	Role     uint16
	Name     string
	Blocks   []Block
}

// Header implements Block.
func (b *MRPAdjust) Header() (Type, uint8) { return b.Kind, 0 }
func (b *MRPAdjust) walk(c *wire.Codec) {
	c.Pad(1)
	c.U8(&b.Instance)
	c.UUID(&b.Domain)
	c.U16(&b.Role)
	c.Pad(2)
	c.Counted(&b.Name, 1)
	c.Align4()
	nested(c, &b.Blocks)
}

// MRPCheckDomain is the bit of MRPCheck.Checks that compares neighbours' domains.
const MRPCheckDomain = 2

// MRPCheck turns the ring's diagnoses on.
type MRPCheck struct {
	Kind     Type
	Instance uint8
	Domain   wire.UUID
	Checks   uint32
}

// Header implements Block.
func (b *MRPCheck) Header() (Type, uint8) { return b.Kind, 0 }
func (b *MRPCheck) walk(c *wire.Codec) {
	c.Pad(1)
	c.U8(&b.Instance)
	c.UUID(&b.Domain)
	c.U32(&b.Checks)
}

// MRPReal is the station's present role in a ring.
type MRPReal struct {
	Minor         uint8
	Domain        wire.UUID
	Role, Version uint16
	Name          string
	Blocks        []Block
}

// Header implements Block.
func (b *MRPReal) Header() (Type, uint8) { return TypeMRPReal, b.Minor }
func (b *MRPReal) walk(c *wire.Codec) {
	c.Pad(2)
	c.UUID(&b.Domain)
	c.U16(&b.Role)
	if b.Minor == 1 {
		c.U16(&b.Version)
	}
	c.Counted(&b.Name, 1)
	if b.Minor == 0 {
		c.U16(&b.Version)
	}
	c.Align4()
	nested(c, &b.Blocks)
}

// MRPPort makes a port a ring port, or says that it is one.
type MRPPort struct {
	Kind            Type
	Minor, Instance uint8
	Domain          wire.UUID
}

// Header implements Block.
func (b *MRPPort) Header() (Type, uint8) { return b.Kind, b.Minor }
func (b *MRPPort) walk(c *wire.Codec) {
	c.Pad(1)
	c.U8(&b.Instance)
	c.UUID(&b.Domain)
}

// MRPClient has a client's timers, in milliseconds.
type MRPClient struct{ LinkDown, LinkUp, Repeats uint16 }

// Header implements Block.
func (*MRPClient) Header() (Type, uint8) { return TypeMRPClient, 0 }
func (b *MRPClient) walk(c *wire.Codec)  { c.U16(&b.LinkDown, &b.LinkUp, &b.Repeats) }
