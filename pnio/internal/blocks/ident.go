package blocks

import "github.com/buskeeper/buskeeper/pnio/internal/wire"

// Identification lists submodules: the real ones, the expected ones, or those that
// have I&M data.
type Identification struct {
	Kind  Type
	NoAPI bool // version 1.0 of the real and expected lists, which has one API
	APIs  []IdentAPI
}

// IdentAPI is the modules of one API.
type IdentAPI struct {
	API     uint32
	Modules []IdentModule
}

// IdentModule is one slot.
type IdentModule struct {
	Slot       uint16
	Ident      uint32
	Submodules []IdentSubmodule
}

// IdentSubmodule is one subslot.
type IdentSubmodule struct {
	Subslot uint16
	Ident   uint32
}

// Header implements Block.
func (b *Identification) Header() (Type, uint8) {
	if b.NoAPI || b.Kind >= TypeFilterSubmodules {
		return b.Kind, 0
	}
	return b.Kind, 1
}

func (b *Identification) walk(c *wire.Codec) {
	modules := func(a *IdentAPI) {
		wire.List(c, &a.Modules, func(m *IdentModule) {
			c.U16(&m.Slot)
			c.U32(&m.Ident)
			wire.List(c, &m.Submodules, func(s *IdentSubmodule) {
				c.U16(&s.Subslot)
				c.U32(&s.Ident)
			})
		})
	}
	if b.NoAPI {
		wire.Items(c, &b.APIs, 1, modules)
		return
	}
	wire.List(c, &b.APIs, func(a *IdentAPI) {
		c.U32(&a.API)
		modules(a)
	})
}

// APIData lists a device's APIs.
type APIData struct{ APIs []uint32 }

// Header implements Block.
func (*APIData) Header() (Type, uint8) { return TypeAPIData, 0 }
func (b *APIData) walk(c *wire.Codec)  { wire.List(c, &b.APIs, func(api *uint32) { c.U32(api) }) }

// IM0 is the nameplate. It converts to and from pnio.IM0.
type IM0 struct {
	VendorID         uint16
	OrderID, Serial  string
	HardwareRevision uint16
	SoftwarePrefix   byte
	Software         [3]uint8
	RevisionCounter  uint16
	Profile          uint16
	ProfileType      uint16
	Version          [2]uint8
	Supported        uint16
}

// Header implements Block.
func (*IM0) Header() (Type, uint8) { return TypeIM0, 0 }
func (b *IM0) walk(c *wire.Codec) {
	c.U16(&b.VendorID)
	c.Text(&b.OrderID, 20)
	c.Text(&b.Serial, 16)
	c.U16(&b.HardwareRevision)
	c.U8(&b.SoftwarePrefix)
	c.Array(b.Software[:])
	c.U16(&b.RevisionCounter, &b.Profile, &b.ProfileType)
	c.Array(b.Version[:])
	c.U16(&b.Supported)
}

// IMText is I&M1 (function in 32 characters, location in 22), I&M2 (date), I&M3
// (descriptor) or I&M4 (signature).
type IMText struct {
	Kind Type
	Text string // without the spaces at its end
}

// Size is the number of bytes that the block holds.
func (b *IMText) Size() int {
	if b.Kind == TypeIM2 {
		return 16
	}
	return 54
}

// Header implements Block.
func (b *IMText) Header() (Type, uint8) { return b.Kind, 0 }
func (b *IMText) walk(c *wire.Codec)    { c.Text(&b.Text, b.Size()) }
