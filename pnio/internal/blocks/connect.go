package blocks

import "github.com/buskeeper/buskeeper/pnio/internal/wire"

// Kinds of connection.
const (
	ARController = 1
	ARSupervisor = 6
)

// Bits of ARRequest.Properties.
const (
	ARActive          = 0x00000001
	ARByController    = 0x00000010 // the controller writes the parameters
	ARDeviceAccess    = 0x00000100
	ARAdvancedStartup = 0x40000000
)

// Directions, of an IOCR and of a submodule's data.
const (
	Input  = 1
	Output = 2
)

// ARRequest opens a connection (ARBlockReq).
type ARRequest struct {
	ARType     uint16
	AR         wire.UUID
	SessionKey uint16
	MAC        [6]byte
	Object     wire.UUID
	Properties uint32
	Timeout    uint16 // in 100 ms
	UDPPort    uint16
	Name       string
}

// Header implements Block.
func (*ARRequest) Header() (Type, uint8) { return TypeAR, 0 }
func (b *ARRequest) walk(c *wire.Codec) {
	c.U16(&b.ARType)
	c.UUID(&b.AR)
	c.U16(&b.SessionKey)
	c.Array(b.MAC[:])
	c.UUID(&b.Object)
	c.U32(&b.Properties)
	c.U16(&b.Timeout, &b.UDPPort)
	c.Counted(&b.Name, 2)
}

// ARResponse is ARBlockRes.
type ARResponse struct {
	ARType     uint16
	AR         wire.UUID
	SessionKey uint16
	MAC        [6]byte
	UDPPort    uint16
}

// Header implements Block.
func (*ARResponse) Header() (Type, uint8) { return TypeAR.Answer(), 0 }
func (b *ARResponse) walk(c *wire.Codec) {
	c.U16(&b.ARType)
	c.UUID(&b.AR)
	c.U16(&b.SessionKey)
	c.Array(b.MAC[:])
	c.U16(&b.UDPPort)
}

// IOCRRequest lays out the cyclic frame of one direction (IOCRBlockReq).
type IOCRRequest struct {
	Direction, Reference, EtherType uint16
	Properties                      uint32 // the real-time class in bits 0-3
	DataLength, FrameID             uint16
	SendClock, Reduction            uint16
	Phase, Sequence                 uint16
	SendOffset                      uint32
	Watchdog, DataHold              uint16
	Tag                             uint16
	Multicast                       [6]byte
	APIs                            []IOCRAPI
}

// IOCRAPI places the submodules of one API.
type IOCRAPI struct {
	API        uint32
	Data, IOCS []FrameItem
}

// FrameItem is a submodule's offset in a cyclic frame.
type FrameItem struct{ Slot, Subslot, Offset uint16 }

// Header implements Block.
func (*IOCRRequest) Header() (Type, uint8) { return TypeIOCR, 0 }
func (b *IOCRRequest) walk(c *wire.Codec) {
	c.U16(&b.Direction, &b.Reference, &b.EtherType)
	c.U32(&b.Properties)
	c.U16(&b.DataLength, &b.FrameID, &b.SendClock, &b.Reduction, &b.Phase, &b.Sequence)
	c.U32(&b.SendOffset)
	c.U16(&b.Watchdog, &b.DataHold, &b.Tag)
	c.Array(b.Multicast[:])
	item := func(i *FrameItem) { c.U16(&i.Slot, &i.Subslot, &i.Offset) }
	wire.List(c, &b.APIs, func(a *IOCRAPI) {
		c.U32(&a.API)
		wire.List(c, &a.Data, item)
		wire.List(c, &a.IOCS, item)
	})
}

// IOCRResponse is IOCRBlockRes.
type IOCRResponse struct{ Direction, Reference, FrameID uint16 }

// Header implements Block.
func (*IOCRResponse) Header() (Type, uint8) { return TypeIOCR.Answer(), 0 }
func (b *IOCRResponse) walk(c *wire.Codec)  { c.U16(&b.Direction, &b.Reference, &b.FrameID) }

// Bits of AlarmCRRequest.Properties.
const (
	AlarmLowOnly = 1
	AlarmOverUDP = 2
)

// AlarmCRRequest is AlarmCRBlockReq.
type AlarmCRRequest struct {
	CRType, EtherType    uint16
	Properties           uint32
	Timeout              uint16 // in 100 ms
	Retries              uint16
	Reference, MaxLength uint16
	TagHigh, TagLow      uint16
}

// Header implements Block.
func (*AlarmCRRequest) Header() (Type, uint8) { return TypeAlarmCR, 0 }
func (b *AlarmCRRequest) walk(c *wire.Codec) {
	c.U16(&b.CRType, &b.EtherType)
	c.U32(&b.Properties)
	c.U16(&b.Timeout, &b.Retries, &b.Reference, &b.MaxLength, &b.TagHigh, &b.TagLow)
}

// AlarmCRResponse is AlarmCRBlockRes.
type AlarmCRResponse struct{ CRType, Reference, MaxLength uint16 }

// Header implements Block.
func (*AlarmCRResponse) Header() (Type, uint8) { return TypeAlarmCR.Answer(), 0 }
func (b *AlarmCRResponse) walk(c *wire.Codec)  { c.U16(&b.CRType, &b.Reference, &b.MaxLength) }

// Expected lists the modules that a controller expects (ExpectedSubmoduleBlockReq).
type Expected struct{ Modules []ExpectedModule }

// ExpectedModule is one slot of one API.
type ExpectedModule struct {
	API        uint32
	Slot       uint16
	Ident      uint32
	Properties uint16
	Submodules []ExpectedSubmodule
}

// Bits of ExpectedSubmodule.Properties, above Input and Output.
const (
	ReduceInput   = 0x08
	ReduceOutput  = 0x10
	DiscardStatus = 0x20
)

// ExpectedSubmodule has two descriptions if it has both inputs and outputs, and
// otherwise one; without any data that is an input of length 0.
type ExpectedSubmodule struct {
	Subslot    uint16
	Ident      uint32
	Properties uint16
	Data       []DataDescription
}

// DataDescription is the size of a submodule's data in one direction.
type DataDescription struct {
	Direction, Length      uint16
	IOCSLength, IOPSLength uint8
}

// Expect describes a submodule with the given numbers of bytes.
func Expect(subslot uint16, ident uint32, in, out int) ExpectedSubmodule {
	s := ExpectedSubmodule{Subslot: subslot, Ident: ident}
	if in > 0 {
		s.Properties |= Input
	}
	if in > 0 || out == 0 {
		s.Data = append(s.Data, DataDescription{Input, uint16(in), 1, 1})
	}
	if out > 0 {
		s.Properties |= Output
		s.Data = append(s.Data, DataDescription{Output, uint16(out), 1, 1})
	}
	return s
}

// Header implements Block.
func (*Expected) Header() (Type, uint8) { return TypeExpected, 0 }
func (b *Expected) walk(c *wire.Codec) {
	wire.List(c, &b.Modules, func(m *ExpectedModule) {
		c.U32(&m.API)
		c.U16(&m.Slot)
		c.U32(&m.Ident)
		c.U16(&m.Properties)
		wire.List(c, &m.Submodules, func(s *ExpectedSubmodule) {
			c.U16(&s.Subslot)
			c.U32(&s.Ident)
			c.U16(&s.Properties)
			n := 1
			if s.Properties&3 == Input|Output {
				n = 2
			}
			wire.Items(c, &s.Data, n, func(d *DataDescription) {
				c.U16(&d.Direction, &d.Length)
				c.U8(&d.IOCSLength)
				c.U8(&d.IOPSLength)
			})
		})
	})
}

// Values of DiffModule.State.
const (
	ModuleAbsent = iota
	ModuleWrong
	ModuleProper
	ModuleSubstitute
)

// Parts of DiffSubmodule.State.
const (
	StateFormat = 0x8000 // always set

	StateIdentMask  = 0x7800
	StateSubstitute = 0x0800
	StateWrong      = 0x1000
	StateAbsent     = 0x1800

	StateOwnerMask    = 0x0780
	StateReadyPending = 0x0080

	StateFault    = 0x0040
	StateDemanded = 0x0020
	StateRequired = 0x0010
)

// ModuleDiff lists what differs from the controller's expectation.
type ModuleDiff struct{ APIs []DiffAPI }

// DiffAPI is the differing modules of one API.
type DiffAPI struct {
	API     uint32
	Modules []DiffModule
}

// DiffModule has the ident that is really there.
type DiffModule struct {
	Slot       uint16
	Ident      uint32
	State      uint16
	Submodules []DiffSubmodule
}

// DiffSubmodule has the ident that is really there.
type DiffSubmodule struct {
	Subslot uint16
	Ident   uint32
	State   uint16
}

// Header implements Block.
func (*ModuleDiff) Header() (Type, uint8) { return TypeModuleDiff, 0 }
func (b *ModuleDiff) walk(c *wire.Codec) {
	wire.List(c, &b.APIs, func(a *DiffAPI) {
		c.U32(&a.API)
		wire.List(c, &a.Modules, func(m *DiffModule) {
			c.U16(&m.Slot)
			c.U32(&m.Ident)
			c.U16(&m.State)
			wire.List(c, &m.Submodules, func(s *DiffSubmodule) {
				c.U16(&s.Subslot)
				c.U32(&s.Ident)
				c.U16(&s.State)
			})
		})
	})
}

// ARServer names the device in an advanced start-up.
type ARServer struct{ Name string }

// Header implements Block.
func (*ARServer) Header() (Type, uint8) { return TypeARServer, 0 }
func (b *ARServer) walk(c *wire.Codec) {
	c.Counted(&b.Name, 2)
	c.Align4()
}

// Container is one of the two blocks that only wrap fast start-up parameters.
type Container struct {
	Kind   Type
	Blocks []Block
}

// Header implements Block.
func (b *Container) Header() (Type, uint8) { return b.Kind, 0 }
func (b *Container) walk(c *wire.Codec) {
	c.Pad(2)
	nested(c, &b.Blocks)
}

// FastStartParameter names a set of parameters that a device may have kept.
type FastStartParameter struct {
	Mode uint32
	ID   wire.UUID
}

// Header implements Block.
func (*FastStartParameter) Header() (Type, uint8) { return TypeFastStartParameter, 0 }
func (b *FastStartParameter) walk(c *wire.Codec) {
	c.Pad(2)
	c.U32(&b.Mode)
	c.UUID(&b.ID)
}

// Values of Control.Command.
const (
	CommandPrmEnd  = 0x0001
	CommandReady   = 0x0002
	CommandRelease = 0x0004
	CommandDone    = 0x0008
)

// Control is PrmEnd, ApplicationReady, Release, or the answer to one of them.
type Control struct {
	Kind                Type
	AR                  wire.UUID
	SessionKey          uint16
	AlarmSeq            uint16 // only after a plug alarm
	Command, Properties uint16
}

// Done is the block that answers b.
func (b *Control) Done() *Control {
	return &Control{Kind: b.Kind.Answer(), AR: b.AR, SessionKey: b.SessionKey, AlarmSeq: b.AlarmSeq, Command: CommandDone}
}

// Header implements Block.
func (b *Control) Header() (Type, uint8) { return b.Kind, 0 }
func (b *Control) walk(c *wire.Codec) {
	c.Pad(2)
	c.UUID(&b.AR)
	c.U16(&b.SessionKey, &b.AlarmSeq, &b.Command, &b.Properties)
}
