package gsd

import (
	"fmt"
	"strings"
	"time"
)

var rateNames = map[string]int{
	"9.6": 9600, "19.2": 19200, "31.25": 31250, "45.45": 45450, "93.75": 93750, "187.5": 187500,
	"500": 500000, "1.5m": 1500000, "3m": 3000000, "6m": 6000000, "12m": 12000000,
}

// alarmBits are the enable bits of the second DP-V1 status byte.
var alarmBits = map[string]byte{
	"pull_plug": 0x80, "process": 0x40, "diagnostic": 0x20,
	"manufacturer_specific": 0x10, "status": 0x08, "update": 0x04,
}

func (p *parser) ident(s statement) error {
	v, ok := parseNumber(strings.Trim(s.value, `"`))
	if !ok || v < 0 || v > 0xFFFF {
		return fmt.Errorf("line %d: Ident_Number is %q; it must be a number from 0x0000 to 0xFFFF", s.line, shorten(s.value, 40))
	}
	if p.identLine != 0 && uint16(v) != p.file.Ident {
		return fmt.Errorf("line %d: Ident_Number differs from the one in line %d; keep each device in a file of its own", s.line, p.identLine)
	}
	p.file.Ident, p.identLine = uint16(v), s.line
	return nil
}

// deviceStatement reads the keywords that describe the station as a whole.
func (p *parser) deviceStatement(s statement) bool {
	f := p.file
	switch s.key {
	case "vendor_name":
		f.Vendor = s.text()
	case "model_name":
		f.Model = s.text()
	case "revision":
		f.Revision = s.text()
	case "station_type":
		p.setNumber(&f.StationType, s)
	case "modular_station":
		f.Modular = p.flag(s)
	case "min_slave_intervall", "min_slave_interval":
		v, _ := p.number(s)
		f.MinSlaveInterval = time.Duration(v) * 100 * time.Microsecond
	case "sync_mode_supp":
		f.Sync = p.flag(s)
	case "freeze_mode_supp":
		f.Freeze = p.flag(s)
	case "auto_baud_supp":
		f.AutoBaud = p.flag(s)
	case "set_slave_add_supp":
		f.SetSlaveAdd = p.flag(s)
	case "fail_safe":
		f.FailSafe = p.flag(s)
	case "fail_safe_required":
		f.FailSafeRequired = p.flag(s)
	case "max_module":
		p.setNumber(&f.limits.modules, s)
	case "max_input_len":
		p.setNumber(&f.limits.in, s)
	case "max_output_len":
		p.setNumber(&f.limits.out, s)
	case "max_data_len":
		p.setNumber(&f.limits.data, s)
	case "max_user_prm_data_len":
		p.setNumber(&f.limits.prm, s)
	case "modul_offset":
		p.setNumber(&f.firstSlot, s)
	case "fixpresetmodules":
		f.fixPresets = p.flag(s)
	default:
		return p.dpv1Statement(s) || p.rateStatement(s)
	}
	return true
}

func (p *parser) dpv1Statement(s statement) bool {
	d := &p.file.DPV1
	switch s.key {
	case "dpv1_slave":
		d.Slave = p.flag(s)
	case "c1_read_write_supp":
		d.ReadWrite = p.flag(s)
	case "c1_read_write_required":
		d.Required = p.flag(s)
	case "c1_max_data_len":
		p.setNumber(&d.MaxDataLen, s)
	case "c1_response_timeout":
		v, _ := p.number(s)
		d.ResponseTimeout = time.Duration(v) * 10 * time.Millisecond
	case "extra_alarm_sap_supp":
		d.ExtraAlarmSAP = p.flag(s)
	default:
		kind, demand, _ := strings.Cut(s.key, "_alarm_")
		bit, ok := alarmBits[kind]
		switch {
		case !ok:
			return false
		case demand == "supp" && p.flag(s):
			d.Alarms |= bit
		case demand == "required" && p.flag(s):
			d.AlarmsRequired |= bit
		}
	}
	return true
}

func (p *parser) rateStatement(s statement) bool {
	if name, ok := strings.CutSuffix(s.key, "_supp"); ok && rateNames[name] != 0 {
		p.rates[rateNames[name]] = p.flag(s)
		return true
	}
	if name, ok := strings.CutPrefix(s.key, "maxtsdr_"); ok && rateNames[name] != 0 {
		p.tsdr[rateNames[name]], _ = p.number(s)
		return true
	}
	return false
}

func (p *parser) finishDevice() {
	f := p.file
	for rate, supported := range p.rates {
		if supported {
			f.MaxTsdr[rate] = p.tsdr[rate]
		}
	}
	// What a slave demands, it supports.
	f.FailSafe = f.FailSafe || f.FailSafeRequired
	d := &f.DPV1
	d.ReadWrite = d.ReadWrite || d.Required
	d.Alarms |= d.AlarmsRequired
	d.Required = d.Required || d.AlarmsRequired != 0
	d.Slave = d.Slave || d.Required
}
