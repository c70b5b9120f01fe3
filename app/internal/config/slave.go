package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/buskeeper/buskeeper/app/internal/datamgr"
	"github.com/buskeeper/buskeeper/app/internal/engine"
	"github.com/buskeeper/buskeeper/app/internal/led"
	"github.com/buskeeper/buskeeper/app/internal/rsg45"
	"github.com/buskeeper/buskeeper/app/internal/text"
	"github.com/buskeeper/buskeeper/fdl"
	"github.com/buskeeper/buskeeper/hal"
)

// placeholderIdent is the slave's ident number unless one is configured. It is not registered.
const placeholderIdent = 0xB05C

// Slave is a PROFIBUS line on which a PLC polls the appliance.
type Slave struct {
	Name    string
	Serial  hal.SerialConfig // with the rate that a search opens the port at
	Auto    bool
	Address byte
	Ident   uint16
	Layout  rsg45.Layout
	Monitor bool
	// Uses are the points that its input modules name.
	Uses []Use
}

// Use is a name that must turn out to be a point.
type Use struct {
	Place Place
	Name  string
	State bool // of kind bool
}

func (r *reader) readSlaveRole(n *node) {
	s := &Slave{Name: n.name, Serial: r.readSerial(n), Monitor: n.key("status_monitor").flag(false)}
	s.Serial.Baud = 19200
	baud := n.key("baud")
	if s.Auto = baud == nil || strings.EqualFold(fmt.Sprint(baud.value), "auto"); !s.Auto {
		if s.Serial.Baud = int(baud.baud()); s.Serial.Baud > engine.MaxSlaveBaud {
			baud.fail(`is too fast for the slave role: no master can wait for a UART's answer at that rate; use "3M" or less`)
		}
	}
	s.Address = byte(n.need("address", "5").integer(0, 0, fdl.DefaultAddress))
	s.Ident = uint16(n.key("ident").integer(placeholderIdent, 0, 0xFFFF))
	slots := n.need("slots", `[{ type = "1 AI-PA", channels = ["u1"] }]`)
	s.Layout, _ = readLayout(slots, "channels", func(n *node, name string, m rsg45.Module) {
		if m.Output {
			r.checkFed(n, name, m)
		} else {
			s.Uses = append(s.Uses, Use{n.Place, name, m.Digital})
		}
	})
	r.cfg.Slaves = append(r.cfg.Slaves, s)
}

// checkFed judges the channel that a position from the PLC feeds.
func (r *reader) checkFed(n *node, name string, m rsg45.Module) {
	data := &r.cfg.Data
	own, isTotal := strings.CutSuffix(name, ".total")
	var source, table string
	var number int
	var ok bool
	if m.Digital {
		if number, ok = text.Numbered(name, "d", datamgr.Digitals); ok && data.Digital[number-1] != nil {
			source = data.Digital[number-1].Source
		}
		table = "digital"
	} else {
		if number, ok = text.Numbered(own, "u", datamgr.Universals); ok && data.Universal[number-1] != nil {
			source = data.Universal[number-1].Source
		}
		table = "universal"
	}
	switch {
	case !ok && m.Digital:
		n.fail("%s is no digital input; a DO bit feeds one of d1 to d%d", text.Quote(name), datamgr.Digitals)
	case !ok:
		n.fail("%s is no universal input; an AO-PA position feeds one of u1 to u%d, or its total", text.Quote(name), datamgr.Universals)
	case source == "":
		r.cfg.Warnings.Add(n.Place, `%s is not configured, so what the PLC sends for it is not used; add [%s.%d] with source = "fieldbus"`, own, table, number)
	case source != datamgr.Fieldbus:
		n.fail(`%s has another source; set source = "fieldbus" in [%s.%d]`, own, table, number)
	case isTotal:
		r.claim(n, "the total of "+own)
	default:
		r.claim(n, "input "+own)
	}
}

func (r *reader) readLEDs(table *node) {
	for _, n := range table.entries() {
		if !slices.Contains(led.Names, n.name) {
			n.fail("there is no such LED; use %s", text.List(led.Names))
			continue
		}
		if n.table() == nil {
			continue
		}
		c := led.Config{Green: r.line(n.key("green")), Red: r.line(n.key("red")), ActiveLow: n.key("active_low").flag(false)}
		n.finish()
		r.cfg.LEDs[n.name] = c
	}
}

// line reads and claims a GPIO line, with or without its prefix.
func (r *reader) line(n *node) string {
	s, ok := n.text()
	if !ok {
		return ""
	}
	s = strings.TrimPrefix(s, datamgr.PrefixGPIO)
	if err := hal.CheckLine(s); err != nil {
		n.fail("%s", strings.TrimPrefix(err.Error(), "hal: "))
	}
	r.claim(n, s)
	return s
}
