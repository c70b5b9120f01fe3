package blocks

import (
	"encoding/binary"
	"fmt"

	"github.com/buskeeper/buskeeper/pnio/internal/wire"
)

// Parts of an alarm's specifier. The flags give the state after the alarm.
const (
	SpecifierCount     = 0x07FF
	SpecifierChannel   = 0x0800
	SpecifierVendor    = 0x1000
	SpecifierSubmodule = 0x2000
	SpecifierAR        = 0x8000
)

// User structure identifiers. Those below USIChannel are the vendor's.
const (
	USIChannel     = 0x8000
	USIExtended    = 0x8002
	USIQualified   = 0x8003
	USIMaintenance = 0x8100
)

// Notification is an alarm.
type Notification struct {
	High                        bool
	AlarmType                   uint16
	API                         uint32
	Slot, Subslot               uint16
	ModuleIdent, SubmoduleIdent uint32
	Specifier                   uint16
	Maintenance                 *Maintenance
	HasItem                     bool
	USI                         uint16
	Data                        []byte
}

// Header implements Block.
func (b *Notification) Header() (Type, uint8) { return alarmType(b.High), 0 }

func alarmType(high bool) Type {
	if high {
		return TypeAlarmHigh
	}
	return TypeAlarmLow
}

func (b *Notification) walk(c *wire.Codec) {
	const maintenanceItem = 2 + 12
	c.U16(&b.AlarmType)
	c.U32(&b.API)
	c.U16(&b.Slot, &b.Subslot)
	c.U32(&b.ModuleIdent, &b.SubmoduleIdent)
	c.U16(&b.Specifier)
	var rest []byte
	if b.Maintenance != nil {
		rest = Append(binary.BigEndian.AppendUint16(rest, USIMaintenance), b.Maintenance)
	}
	if b.HasItem {
		rest = append(binary.BigEndian.AppendUint16(rest, b.USI), b.Data...)
	}
	if c.Rest(&rest); !c.Reading() {
		return
	}
	if len(rest) >= maintenanceItem && binary.BigEndian.Uint16(rest) == USIMaintenance {
		list, _ := Parse(rest[2:maintenanceItem]) // if it is none, it stays in Data
		if b.Maintenance = Find[*Maintenance](list); b.Maintenance != nil {
			rest = rest[maintenanceItem:]
		}
	}
	if len(rest) >= 2 {
		b.HasItem, b.USI, b.Data = true, binary.BigEndian.Uint16(rest), rest[2:]
	}
}

// Ack is the block that answers b.
func (b *Notification) Ack(status uint32) *AlarmAck {
	return &AlarmAck{b.High, b.AlarmType, b.API, b.Slot, b.Subslot, b.Specifier, status}
}

// AlarmAck says that the receiving application has taken an alarm.
type AlarmAck struct {
	High          bool
	AlarmType     uint16
	API           uint32
	Slot, Subslot uint16
	Specifier     uint16
	Status        uint32
}

// Header implements Block.
func (b *AlarmAck) Header() (Type, uint8) { return alarmType(b.High).Answer(), 0 }
func (b *AlarmAck) walk(c *wire.Codec) {
	c.U16(&b.AlarmType)
	c.U32(&b.API)
	c.U16(&b.Slot, &b.Subslot, &b.Specifier)
	c.U32(&b.Status)
}

// Maintenance sums up a submodule's need for maintenance.
type Maintenance struct{ Status uint32 } // bit 0 required, bit 1 demanded

// Header implements Block.
func (*Maintenance) Header() (Type, uint8) { return TypeMaintenance, 0 }
func (b *Maintenance) walk(c *wire.Codec) {
	c.Pad(2)
	c.U32(&b.Status)
}

// WholeSubmodule is the channel number of a diagnosis that has no channel.
const WholeSubmodule = 0x8000

// Parts of a channel's properties.
const (
	SeverityMask     = 0x0600
	SeverityRequired = 0x0200

	ChangeMask             = 0x1800
	ChangeAllGone          = 0x0000
	ChangeAppears          = 0x0800
	ChangeGone             = 0x1000
	ChangeGoneOthersRemain = 0x1800

	DirectionShift = 13
)

// Diagnosis is one submodule's diagnoses under one USI, in a record.
type Diagnosis struct {
	NoAPI               bool // version 1.0
	API                 uint32
	Slot, Subslot       uint16
	Channel, Properties uint16
	USI                 uint16
	Data                []byte
}

// Header implements Block.
func (b *Diagnosis) Header() (Type, uint8) {
	if b.NoAPI {
		return TypeDiagnosis, 0
	}
	return TypeDiagnosis, 1
}

func (b *Diagnosis) walk(c *wire.Codec) {
	if !b.NoAPI {
		c.U32(&b.API)
	}
	c.U16(&b.Slot, &b.Subslot, &b.Channel, &b.Properties, &b.USI)
	c.Rest(&b.Data)
}

// Channel is one item of a channel-coded diagnosis.
type Channel struct {
	Number, Properties, Error uint16
	Extended                  uint16 // from USIExtended on
	Value                     uint32
	Qualifier                 uint32 // only under USIQualified
}

func (ch *Channel) walk(c *wire.Codec, usi uint16) {
	c.U16(&ch.Number, &ch.Properties, &ch.Error)
	if usi != USIChannel {
		c.U16(&ch.Extended)
		c.U32(&ch.Value)
	}
	if usi == USIQualified {
		c.U32(&ch.Qualifier)
	}
}

// IsChannelCoded reports whether the data under usi is a run of Channel items.
func IsChannelCoded(usi uint16) bool {
	return usi == USIChannel || usi == USIExtended || usi == USIQualified
}

// ParseChannels decodes the data under a USI that IsChannelCoded.
func ParseChannels(usi uint16, data []byte) ([]Channel, error) {
	var list []Channel
	for c := wire.Reader(data); c.Left() > 0; {
		var ch Channel
		if ch.walk(c, usi); c.Err() != nil {
			return list, fmt.Errorf("blocks: channel diagnosis %w", c.Err())
		}
		list = append(list, ch)
	}
	return list, nil
}

// Append appends the item as usi codes it.
func (ch Channel) Append(dst []byte, usi uint16) []byte {
	c := wire.Writer(dst)
	ch.walk(c, usi)
	return c.Bytes()
}
