package blocks

import "github.com/buskeeper/buskeeper/pnio/internal/wire"

// InputData is a submodule's inputs, read as a record.
type InputData struct {
	IOCS, IOPS uint8
	Data       []byte
}

// Header implements Block.
func (*InputData) Header() (Type, uint8) { return TypeInputData, 0 }
func (b *InputData) walk(c *wire.Codec) {
	c.Count(1, 1)
	c.U8(&b.IOCS)
	c.Count(1, 1)
	c.U8(&b.IOPS)
	c.Slice(&b.Data, c.Count(len(b.Data), 2))
}

// OutputData is a submodule's outputs, read as a record.
type OutputData struct {
	SubstituteActive uint16
	IOCS, IOPS       uint8
	Data             []byte
	Blocks           []Block // a Substitute
}

// Header implements Block.
func (*OutputData) Header() (Type, uint8) { return TypeOutputData, 0 }
func (b *OutputData) walk(c *wire.Codec) {
	c.U16(&b.SubstituteActive)
	c.Count(1, 1)
	c.Count(1, 1)
	n := c.Count(len(b.Data), 2)
	c.U8(&b.IOCS)
	c.Slice(&b.Data, n)
	c.U8(&b.IOPS)
	nested(c, &b.Blocks)
}

// Substitute is what replaces outputs that are not valid.
type Substitute struct {
	Mode  uint16 // 0 zeros, 1 the last value, 2 Data
	IOCS  uint8
	Data  []byte
	Valid uint8
}

// Header implements Block.
func (*Substitute) Header() (Type, uint8) { return TypeSubstitute, 0 }
func (b *Substitute) walk(c *wire.Codec) {
	c.U16(&b.Mode)
	c.U8(&b.IOCS)
	c.Slice(&b.Data, c.Left()-1)
	c.U8(&b.Valid)
}

// LogBook is the device's latest connection errors. Times count 31.25 µs.
type LogBook struct {
	Now     uint64
	Entries []LogEntry
}

// LogEntry is one error.
type LogEntry struct {
	Time           uint64
	AR             wire.UUID
	Status, Detail uint32
}

// Header implements Block.
func (*LogBook) Header() (Type, uint8) { return TypeLogBook, 0 }
func (b *LogBook) walk(c *wire.Codec) {
	c.U64(&b.Now)
	wire.List(c, &b.Entries, func(e *LogEntry) {
		c.U64(&e.Time)
		c.UUID(&e.AR)
		c.U32(&e.Status, &e.Detail)
	})
}

// ARData lists the open connections.
type ARData struct{ ARs []AREntry }

// AREntry is one connection.
type AREntry struct {
	AR, Object, ParameterServer   wire.UUID
	Properties                    uint32
	ARType, AlarmCRType           uint16
	LocalAlarmRef, RemoteAlarmRef uint16
	InitiatorPort, ResponderPort  uint16
	Name, ParameterServerName     string
	IOCRs                         []IOCREntry
	APIs                          []uint32
	Extras                        [][]byte // whole blocks
}

// IOCREntry is one direction of a connection.
type IOCREntry struct {
	Properties                  uint32
	Direction, FrameID, Counter uint16
	DataStatus, TransferStatus  uint8
}

// Header implements Block.
func (*ARData) Header() (Type, uint8) { return TypeARData, 1 }
func (b *ARData) walk(c *wire.Codec) {
	count := func(n int) int {
		n = c.Count(n, 2)
		c.Pad(2)
		return n
	}
	wire.List(c, &b.ARs, func(e *AREntry) {
		c.UUID(&e.AR)
		c.UUID(&e.Object)
		c.UUID(&e.ParameterServer)
		c.U32(&e.Properties)
		c.U16(&e.ARType, &e.AlarmCRType, &e.LocalAlarmRef, &e.RemoteAlarmRef, &e.InitiatorPort, &e.ResponderPort)
		c.Counted(&e.Name, 2)
		c.Align4()
		c.Counted(&e.ParameterServerName, 2)
		c.Align4()
		wire.Items(c, &e.IOCRs, count(len(e.IOCRs)), func(cr *IOCREntry) {
			c.U32(&cr.Properties)
			c.U16(&cr.Direction, &cr.FrameID, &cr.Counter)
			c.U8(&cr.DataStatus)
			c.U8(&cr.TransferStatus)
		})
		wire.Items(c, &e.APIs, count(len(e.APIs)), func(api *uint32) { c.U32(api) })
		wire.Items(c, &e.Extras, count(len(e.Extras)), func(block *[]byte) {
			var head [4]byte
			body := (*block)[copy(head[:], *block):]
			c.Array(head[:])
			c.Slice(&body, int(head[2])<<8|int(head[3]))
			*block = append(head[:], body...)
		})
		c.Align4()
	})
}
