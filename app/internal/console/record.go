package console

import (
	"fmt"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/plant"
	"github.com/buskeeper/buskeeper/app/internal/text"
)

// recordAddress reads SLOT, or SLOT/SUBSLOT, and INDEX.
func (c *call) recordAddress() (at plant.RecordAddress, err error) {
	slot, subslot, hasSubslot := strings.Cut(strings.Replace(c.args[1], ".", "/", 1), "/")
	if at.Slot, err = number(slot, "the slot", 0, 0x7FFF); err == nil && hasSubslot {
		at.Subslot, err = number(subslot, "the subslot", 0, 0xFFFF)
	}
	if err == nil {
		at.Index, err = number(c.args[2], "the index", 0, 0xFFFF)
	}
	return at, err
}

func recordResult(data []byte) result {
	return result{map[string]string{"data": text.Hex(data)}, text.Wrap(text.Hex(data), "", 16*3)}
}

func readRecord(c *call) (result, error) {
	at, err := c.recordAddress()
	length := 0
	if err == nil && len(c.args) > 3 {
		length, err = number(c.args[3], "the length", 1, 0xFFFF)
	}
	if err != nil {
		return result{}, err
	}
	data, err := c.Loop.ReadRecord(c.ctx, c.args[0], at, length)
	return recordResult(data), err
}

func writeRecord(c *call) (result, error) {
	at, err := c.recordAddress()
	if err != nil {
		return result{}, err
	}
	data, err := text.ParseHex(c.rest(3))
	if err == nil {
		err = c.Loop.WriteRecord(c.ctx, c.args[0], at, data)
	}
	if err != nil {
		return result{}, err
	}
	c.record(c.args[0], "%s: record %s of slot %s written: %s", c.args[0], c.args[2], c.args[1], text.Hex(data))
	return result{recordResult(data).json, "Written.\n"}, nil
}

func readPlate(c *call) (result, error) {
	p, err := c.Loop.ReadPlate(c.ctx, c.args[0])
	sw := p.SoftwareRevision
	software := fmt.Sprintf("%c%d.%d.%d", sw[0], sw[1], sw[2], sw[3])
	return result{
		map[string]any{
			"manufacturer": p.Manufacturer, "order_id": p.OrderID, "serial_number": p.Serial, "hardware_revision": p.HardwareRevision,
			"software_revision": software, "revision_counter": p.RevisionCounter, "profile": p.Profile, "profile_type": p.ProfileType,
		},
		text.Table([][]string{
			{"Manufacturer", fmt.Sprintf("0x%04X", p.Manufacturer)}, {"Order ID", p.OrderID}, {"Serial number", p.Serial},
			{"Hardware", fmt.Sprint(p.HardwareRevision)}, {"Software", software}, {"Profile", fmt.Sprintf("0x%04X", p.Profile)},
		}),
	}, err
}
