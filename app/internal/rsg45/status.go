// Package rsg45 is the fieldbus profile of the Endress+Hauser Memograph M RSG45,
// from both ends: the driver for a real one, and the face that the appliance's own
// data manager shows to a PLC.
package rsg45

import (
	"fmt"

	"github.com/buskeeper/buskeeper/app/internal/point"
)

// Bus selects the details in which the profile differs between the two buses.
type Bus uint8

// The buses.
const (
	Profibus Bus = iota
	Profinet
)

// Limit bits of a good or uncertain PROFIBUS status byte.
const (
	lowLimit  = 1
	highLimit = 2
)

const statusGood = 0x80

// statusBytes are those that the instrument sends: uncertain, then bad by point.Fault.
var statusBytes = [...]struct {
	uncertain byte
	bad       [4]byte
}{
	Profibus: {0x48, [4]byte{point.Undefined: 0x18, point.InputFault: 0x10, point.BelowRange: 0x11, point.AboveRange: 0x12}},
	Profinet: {0x4B, [4]byte{point.Undefined: 0x24, point.InputFault: 0x24, point.BelowRange: 0x28, point.AboveRange: 0x28}},
}

// Status is the status byte for a sample. Only PROFIBUS carries the limit bits.
func (b Bus) Status(s point.Sample, limits byte) byte {
	if b != Profibus {
		limits = 0
	}
	switch s.Quality {
	case point.Good:
		return statusGood | limits
	case point.Uncertain:
		return statusBytes[b].uncertain | limits
	}
	return statusBytes[b].bad[s.Fault]
}

// judge lowers a sample to the quality of a status byte.
func judge(s point.Sample, status byte) point.Sample {
	switch {
	case status >= statusGood:
		return s
	case status >= 0x40:
		return s.Worsen(point.Uncertain, statusReasons[status])
	}
	fault := point.Undefined
	switch status {
	case 0x10, 0x24:
		fault = point.InputFault
	case 0x11:
		fault = point.BelowRange
	case 0x12, 0x28:
		fault = point.AboveRange
	}
	return s.Spoil(fault, statusReasons[status])
}

// statusReasons is built once so that reading a point does not allocate.
var statusReasons = func() (reasons [statusGood]string) {
	own := map[int]string{
		0x10: "open circuit, short or input fault", 0x11: "below range", 0x12: "above range",
		0x18: "undefined, or invalid calculation", 0x24: "input fault, or undefined", 0x28: "out of range",
		0x48: "uncertain, or a substitute value", 0x4B: "uncertain, or a substitute value",
	}
	for status := range reasons {
		name := own[status]
		if name == "" {
			name = StatusName(byte(status))
		}
		reasons[status] = fmt.Sprintf("status %02Xh: %s", status, name)
	}
	return reasons
}()

var substatusNames = [4][]string{
	{"non-specific", "configuration error", "not connected", "device failure", "sensor failure",
		"no communication, last usable value", "no communication, no usable value", "out of service",
		"passivated", "maintenance alarm", "process related", 15: "function check"},
	{"non-specific", "last usable value", "substitute value", "initial value", "sensor conversion not accurate",
		"engineering unit violation", "sub-normal", "configuration error", "simulated value", "sensor calibration",
		"maintenance demanded", 14: "process related"},
	{"ok", "update event", "active advisory alarm", "active critical alarm", "unackn. update event",
		"unackn. advisory alarm", "unackn. critical alarm", 8: "initiate fail safe", "maintenance required",
		"maintenance demanded", 15: "function check"},
	{"ok (cascade)", "initialization acknowledged", "initialization request", "not invited", 6: "local override", 8: "initiate fail safe"},
}

// StatusName is a status byte's name in the PROFIBUS PA profile.
func StatusName(status byte) string {
	quality, substatus := status>>6, int(status>>2&0x0F)
	name := fmt.Sprintf("substatus %d", substatus)
	if names := substatusNames[quality]; substatus < len(names) && names[substatus] != "" {
		name = names[substatus]
	}
	return [...]string{"Bad", "Uncertain", "Good", "Good"}[quality] + " " + name
}
